"""Entry point of `bundl`."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from bundl_jax import __version__, console
from bundl_jax.cli import user_modules

# Each is a module of this package with `add_arguments(parser)` and `run(args)`. `train` has only
# `main(argv)`, since its flags depend on the config.
COMMANDS: dict[str, str] = {
    "download": "Fetch a public corpus from its publisher.",
    "train": "Cross-validate a config's grid, or fit one final model.",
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
    parser.add_argument("--version", action="version", version=f"bundl-jax {__version__}")
    user_modules.add_arguments(parser)
    chosen = user_modules.command_of(argv)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        is_plain = name != "train"
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, add_help=is_plain
        )
        # Import only the chosen command: together they take seconds to load.
        if name == chosen and is_plain:
            module = importlib.import_module(f"bundl_jax.cli.{name.replace('-', '_')}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    args, rest = (
        parser.parse_known_args(argv) if chosen == "train" else (parser.parse_args(argv), [])
    )
    with console.command():
        user_modules.import_all(args.user_modules)
        if chosen == "train":
            importlib.import_module("bundl_jax.cli.train").main(rest)
        else:
            args.run(args)


if __name__ == "__main__":
    main()
