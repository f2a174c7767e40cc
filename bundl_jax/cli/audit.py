"""`bundl audit`: ranks a run's doubtful labels, and writes a page to review them."""

import argparse
import logging
from collections import Counter
from pathlib import Path

from bundl_jax.annotation.audit import audit
from bundl_jax.annotation.audit_files import ALL_FILES, check_replaceable, write_audit
from bundl_jax.data.derivation import name_a_few
from bundl_jax.errors import UserError, require
from bundl_jax.methods.label_errors import describe_errors
from bundl_jax.sweep.audit import (
    PREFERRED_METHODS,
    choose_cell,
    labelled_recordings,
    out_of_fold_predictions,
    recording_spectra,
)
from bundl_jax.workdir import Workdir

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("workdir", type=Path, metavar="WORKDIR", help="of a finished run")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--cell", default="", help="whose predictions to use, from results.csv")
    parser.add_argument("--root", type=Path, metavar="DIR", help="the corpus, if it has moved")
    parser.add_argument("--top", type=int, default=50, help="events on the page (default: 50)")
    parser.add_argument(
        "--min-shift",
        type=float,
        default=2.0,
        metavar="SECONDS",
        help="leave a boundary alone that is off by less (default: 2)",
    )


def run(args: argparse.Namespace) -> None:
    require(args.top >= 1, "--top", args.top, "at least 1")
    require(args.min_shift > 0, "--min-shift", args.min_shift, "above 0")
    check_replaceable(args.out)
    workdir = Workdir(args.workdir)
    cell = choose_cell(workdir, args.cell)
    root = args.root or cell.settings.data.root
    if root and args.out.resolve().is_relative_to(Path(root).resolve()):
        raise UserError(
            f"{args.out} lies in the corpus, where its tables would be read as labels. "
            "Choose an --out elsewhere."
        )
    predictions = out_of_fold_predictions(workdir, cell)
    recordings = labelled_recordings(cell, predictions, args.root, workdir)
    spectra = recording_spectra(cell, recordings)
    if spectra is None and cell.method not in PREFERRED_METHODS:
        logger.warning(
            "%s learns whatever the labels get wrong systematically, and cannot point that out. "
            "Add boundary to grid.method.",
            cell.method,
        )
    if untested := len(recordings) - len(predictions):
        logger.warning("%d recordings were in no test fold; their labels are not judged.", untested)
    found = audit(predictions, args.min_shift, spectra)
    write_audit(
        args.out, found, predictions, recordings, cell.preprocessing, origin=cell.id, top=args.top
    )
    print(describe_errors(found.errors))
    print(f"Doubts in {len(predictions)} recordings: {len(found.doubts)}")
    for problem, count in Counter(doubt.problem for doubt in found.doubts).most_common():
        print(f"  {problem}: {count}")
    subjects = {prediction.name: prediction.subject for prediction in predictions}
    if blind := Counter(subjects[one.recording] for one in found.abstentions):
        names = name_a_few([f"{subject} ({count})" for subject, count in blind.most_common()], 10)
        print(f"Cannot tell for {blind.total()} seizures, unseen or too brief: {names}")
    print(*(args.out / name for name in ALL_FILES), sep="\n")
