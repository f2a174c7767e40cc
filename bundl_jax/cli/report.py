"""`bundl report`: rebuilds the report of a run."""

import argparse
from pathlib import Path

from rich.console import Console

from bundl_jax.reporting.report import build_report
from bundl_jax.reporting.summary import summary_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("workdir", type=Path, metavar="WORKDIR", help="the folder with results.csv")


def run(args: argparse.Namespace) -> None:
    report = build_report(args.workdir)
    Console().print(summary_table(args.workdir))
    print(f"Report: {report}")
