"""Entry point of `bundl`."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from bundl_jax import console
from bundl_jax.cli import user_modules

# Each is a module of this package with `add_arguments(parser)` and `run(args)`.
COMMANDS: dict[str, str] = {
    "download": "Fetch a public corpus from its publisher.",
    "inspect": "Say what would be read from a corpus, repaired or left out.",
    "predict": "Detect seizures in recordings with a saved model.",
    "import-torch": "Turn a published PyTorch state dict into a saved model.",
    "agreement": "Measure how far several raters agree.",
    "audit": "Rank the doubtful labels of a run, and write a page to review them.",
    "annotate": "Label recordings in rounds, with a model choosing what to review.",
    "flops": "Count parameters and FLOPs per model and method.",
    "report": "Rebuild the report and tables of a run.",
    "score": "Give the SzCORE scores of detected seizures against true ones.",
}


def main(argv: Sequence[str] | None = None) -> None:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(
        prog="bundl", description="Seizure detection on EEG. Research software, not for diagnosis."
    )
    user_modules.add_arguments(parser)
    chosen = user_modules.command_of(argv)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        # Import only the chosen command: together they take seconds to load.
        if name == chosen:
            module = importlib.import_module(f"bundl_jax.cli.{name.replace('-', '_')}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    with console.command():
        user_modules.import_all(args.user_modules)
        args.run(args)


if __name__ == "__main__":
    main()
