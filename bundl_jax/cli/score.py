"""`bundl score`: SzCORE scores of detected seizures against true ones."""

import argparse
import json
import math
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from bundl_jax.cli.reader_options import add_reader_options, reader_options
from bundl_jax.data.datasets.options import TEXT_OPTIONS
from bundl_jax.evaluation.event_files import read_comparisons
from bundl_jax.evaluation.szcore import szcore_scores
from bundl_jax.reporting.quantities import UNDEFINED, counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    either = "an events file, or a folder with *_events.tsv files at any depth"
    truth = f"the truth: {either}; or any corpus, such as recordings with a seizure table"
    parser.add_argument("reference", type=Path, metavar="REFERENCE", help=truth)
    parser.add_argument(
        "hypothesis", type=Path, metavar="HYPOTHESIS", help=f"the detections: {either}"
    )
    parser.add_argument("--json", action="store_true", help="print JSON; undefined is null")
    add_reader_options(parser, TEXT_OPTIONS)


def run(args: argparse.Namespace) -> None:
    comparisons = read_comparisons(args.reference, args.hypothesis, reader_options(args))
    scores = szcore_scores(comparisons)
    if args.json:
        defined = {
            kind: {name: None if math.isnan(value) else value for name, value in values.items()}
            for kind, values in scores.items()
        }
        print(json.dumps(defined, indent=2))
        return
    table = Table("Scoring", box=box.SIMPLE_HEAD, show_edge=False)
    for header in ("Sensitivity", "Precision", "F1", "False per day"):
        table.add_column(header, justify="right")
    for kind, values in scores.items():
        table.add_row(kind, *(UNDEFINED if math.isnan(v) else f"{v:.3f}" for v in values.values()))
    Console().print(table)
    n_subjects = len({comparison.subject for comparison in comparisons})
    print(
        f"{counted(len(comparisons), 'recording')} of {counted(n_subjects, 'subject')}. "
        "A sample is one second."
    )
