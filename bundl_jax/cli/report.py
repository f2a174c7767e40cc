"""`bundl report`: rebuilds the report of a run."""

import argparse

from rich.console import Console

from bundl_jax.errors import UserError
from bundl_jax.reporting.copilot.report import build_copilot_report
from bundl_jax.reporting.copilot.tables import copilot_summary
from bundl_jax.reporting.report import build_report
from bundl_jax.reporting.summary import summary_table
from bundl_jax.workdir import Workdir, is_in_bucket


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "workdir", metavar="WORKDIR", help="of a run, finished or not; a folder or gs://..."
    )


def run(args: argparse.Namespace) -> None:
    if not is_in_bucket(args.workdir):
        _report(Workdir(args.workdir))
        return
    # Only now, since it loads JAX and orbax.
    from bundl_jax.sweep.bucket_workdir import reading

    with reading(args.workdir, (".csv", "config.json", ".npz")) as workdir:
        if not workdir.config_file.exists():
            raise UserError(f"{workdir} has no config.json. Give the workdir of a run.")
        _report(workdir)


def _report(workdir: Workdir) -> None:
    if workdir.holds_copilot():
        report, summary = build_copilot_report(workdir), copilot_summary(workdir)
    else:
        report, summary = build_report(workdir), summary_table(workdir)
    workdir.publish()
    Console().print(summary)
    print(f"Report: {workdir.address(report)}")
