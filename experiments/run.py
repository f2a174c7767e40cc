"""Runs a sweep, or the co-pilot experiment.

    python -m experiments.run --config=configs/chbmit.py --config.data.root=DIR --workdir=OUT

Set any config field with --config.FIELD=VALUE; docs/configuration.md and docs/copilot.md list them.
The same command resumes an interrupted run.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from bundl_jax import console
from bundl_jax.errors import UserError
from bundl_jax.reporting.copilot.tables import copilot_summary
from bundl_jax.reporting.summary import summary_table
from bundl_jax.reporting.workdir_kind import is_copilot
from bundl_jax.sweep.copilot.experiment import Copilot
from bundl_jax.sweep.cross_validation import Sweep
from bundl_jax.sweep.settings import find_config, load_settings
from bundl_jax.training import hosts
from bundl_jax.training.devices import cache_compilations, keep_freed_memory


def main(argv: Sequence[str] | None = None) -> None:
    args, rest = _parser().parse_known_args(argv)
    keep_freed_memory()
    with console.command():
        settings = load_settings(args.config, _overrides(rest))
        path, variant = find_config(args.config)
        workdir = args.workdir or Path("runs") / "_".join(filter(None, (path.stem, variant)))
        hosts.connect(args.coordinator, args.num_processes, args.process_id)
        with hosts.together("start"):
            experiment = (Copilot if is_copilot(settings) else Sweep)(settings, workdir)
        if args.dry_run:
            print(f"{experiment.describe()}\nWorkdir: {workdir}")
            return
        cache_compilations(Path(settings["data.cache_dir"]))
        if report := experiment.run():
            Console().print((copilot_summary if is_copilot(settings) else summary_table)(workdir))
            print(f"Report: {report}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.run",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--config", required=True, metavar="FILE[:quick]")
    parser.add_argument("--workdir", type=Path, help="default: runs/<config name>")
    parser.add_argument("--dry_run", action="store_true", help="print the plan and train nothing")
    several = parser.add_argument_group("several hosts (not needed on Slurm or a TPU pod)")
    several.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    several.add_argument("--num_processes", type=int)
    several.add_argument("--process_id", type=int)
    return parser


def _overrides(arguments: list[str]) -> list[tuple[str, str]]:
    """From `--config.a.b=1`, `--config.a.b 1`, or `--config.a.b` alone for true."""
    overrides = []
    while arguments:
        flag, equals, text = arguments.pop(0).partition("=")
        if not flag.startswith("--config."):
            raise UserError(f"Unknown argument {flag}. Config fields are set as --config.FIELD=...")
        if not equals:
            has_value = arguments and not arguments[0].startswith("--")
            text = arguments.pop(0) if has_value else "true"
        overrides.append((flag.removeprefix("--config."), text))
    return overrides


if __name__ == "__main__":
    main()
