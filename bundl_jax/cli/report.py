"""`bundl report`: rebuilds the report of a run."""

import argparse
from pathlib import Path

from rich.console import Console

from bundl_jax.reporting.copilot.report import build_copilot_report
from bundl_jax.reporting.copilot.tables import copilot_summary
from bundl_jax.reporting.report import build_report
from bundl_jax.reporting.summary import summary_table
from bundl_jax.workdir import Workdir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("workdir", type=Path, metavar="WORKDIR", help="the folder with results.csv")


def run(args: argparse.Namespace) -> None:
    if Workdir(args.workdir).holds_copilot():
        report, summary = build_copilot_report(args.workdir), copilot_summary(args.workdir)
    else:
        report, summary = build_report(args.workdir), summary_table(args.workdir)
    Console().print(summary)
    print(f"Report: {report}")
