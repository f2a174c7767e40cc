"""`bundl annotate`: label recordings in rounds, with a model choosing what to look at."""

import argparse
import dataclasses
import json
import logging
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from bundl_jax.annotation.live import loop
from bundl_jax.annotation.live.project import Options
from bundl_jax.annotation.live.reviews import UNNAMED
from bundl_jax.annotation.live.status import read_status
from bundl_jax.workdir import SPECTRAL

logger = logging.getLogger(__name__)

_HEADS = {
    "none": "none yet; it needs answers with a seizure and without",
    "current": "trained on all answers",
    "stale": "behind the answers; the next query, submit or export retrains it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(required=True, metavar="STEP")

    def step(name: str, function: Callable[..., None], summary: str) -> Callable[..., Any]:
        subparser = steps.add_parser(name, help=summary, description=summary)
        subparser.add_argument("project", type=Path, metavar="PROJECT", help="its folder")
        subparser.set_defaults(step=function)
        return subparser.add_argument

    add = step("init", _init, "Start a project: learn features of the EEG, without labels.")
    add("--data", type=_absolute, metavar="DIR", help="recordings (default: simulated clips)")
    add("--dataset", metavar="NAME", help="their layout (default: recognised)")
    add("--subjects", type=_absolute, metavar="TABLE", help="with the columns file and subject")
    add("--montage", help="as for bundl inspect (default: one that fits all files)")
    add("--interpolate", action="store_true", default=None, help="allow missing electrodes")
    add(
        "--backbone",
        help="spectral (default on the scalp), small (elsewhere), resnet50, or a folder",
    )
    add("--guide", help="of the first round: spectral (default with that backbone) or none")
    add("--epochs", type=int, help="of pretraining (default: 10 for small, 150 for resnet50)")
    add("--strategy", help=f"how stretches are chosen (default: {Options.strategy})")
    add("--seconds", type=float, help=f"of EEG in each round (default: {Options.seconds:g})")
    add("--seed", type=int, help=f"root of every draw (default: {Options.seed})")

    moved = {"type": _absolute, "metavar": "DIR", "help": "the recordings, if they have moved"}
    add = step("query", _query, "Write a page with the stretches to review next.")
    add("--seconds", type=float, help="of EEG in this round (default: the project's)")
    add("--data", **moved)

    add = step("submit", _submit, "Store the answers that a page exported, and retrain.")
    add("file", type=Path, metavar="FILE", help="the page's export")
    add("--rater", default="", metavar="NAME", help="of the rows that name none")
    add("--restore", action="store_true", help="return to answers that were corrected since")

    add = step("status", _status, "Say how much is reviewed, and how well the model does.")
    add("--json", action="store_true", help="print it as JSON")

    add = step("export", _export, "Write the labels as a table that trains a detector.")
    add("--out", type=Path, required=True, metavar="FILE", help="a .csv or .tsv file")
    add("--data", **moved)


def run(args: argparse.Namespace) -> None:
    args.step(args)


def _absolute(path: str) -> Path:
    return Path(path).expanduser().absolute()


def _next(step: str, project: Path, *more: str) -> str:
    return shlex.join(["bundl", "annotate", step, str(project), *more])


def _init(args: argparse.Namespace) -> None:
    from bundl_jax.annotation.live.start import PRETRAINING, start
    from bundl_jax.sweep.copilot.pretrained import pretrained_network

    if args.backbone and args.backbone not in (SPECTRAL, *PRETRAINING):
        args.backbone = _absolute(args.backbone)
    given = {field.name: getattr(args, field.name) for field in dataclasses.fields(Options)}
    flags = {k: str(v) if isinstance(v, Path) else v for k, v in given.items() if v is not None}
    project = start(args.project, flags, pretrained_network)
    print(f"Ready, with {project.n_windows:,} s of EEG. Next: {_next('query', args.project)}")


def _query(args: argparse.Namespace) -> None:
    asking = loop.query(args.project, args.seconds, args.data)
    if asking is None:
        then = _next("export", args.project, "--out", "labels.csv")
        print(f"Nothing is left to review, but for gaps too short to judge. Next: {then}")
        return
    count, seconds = len(asking.questions), asking.asked().sum()
    logger.info("Round %d: %d s of EEG. Stretches: %d.", asking.number, seconds, count)
    logger.info("Open the page, answer, export, then: %s", _next("submit", args.project, "FILE"))
    print(asking.page)


def _submit(args: argparse.Namespace) -> None:
    found = loop.submit(args.project, args.file, args.rater, args.restore)
    if any(review.rater == UNNAMED for review in found.new):
        logger.warning("Answers without a rater were stored as %r. The page has a field.", UNNAMED)
    if found.outdated:
        logger.warning(
            "Answers that were submitted before and corrected since: %d, first in %s. "
            "The corrections stand; --restore returns to these.",
            len(found.outdated),
            found.outdated[0].where,
        )
    print(
        f"Stretches: {len(found.new) - len(found.corrections)} new, "
        f"{len(found.corrections)} corrected, {len(found.known + found.outdated)} submitted before."
    )
    print(f"Next: {_next('query', args.project)}" if found.new else "No label changed.")


def _export(args: argparse.Namespace) -> None:
    command = loop.export(args.project, args.out, args.data)
    logger.info("Wrote %s. This trains and scores a detector on it:", args.out)
    print(command)


def _status(args: argparse.Namespace) -> None:
    status = read_status(args.project)
    if args.json:
        print(json.dumps(status, indent=2))
        return
    for warning in status["warnings"]:
        logger.warning("%s", warning)
    # As `repr`, since a terminal would obey control characters in a name.
    raters = ", ".join(f"{name!r} ({seconds:,.0f} s)" for name, seconds in status["raters"].items())
    print(
        "Recordings: {recordings}. Subjects: {subjects}. Montage: {montage}. "
        "Backbone: {backbone}.\n"
        "Reviewed: {reviewed_s:,} of {total_s:,} s ({reviewed_share:.1%}).\n"
        "Seizures: {seizures} ({seizure_s:,} s). Disputed: {disputed_s:,} s.".format(**status)
    )
    print(f"Raters: {raters or 'none'}.\nHead: {_HEADS[status['head']]}.")
    print(f"Waiting for answers: {status['pending_page'] or 'no page.'}")
    if status["rounds"]:
        print()
        Console(markup=False, highlight=False).print(_rounds_table(status["rounds"]))
        print("\nAccuracy and F1: of each round's head or guide, on answers that it had not seen.")
        print("Stability: how far its detections in all recordings match the round's before.")


def _rounds_table(rounds: list[dict[str, Any]]) -> Table:
    table = Table("Round", "Chosen by", box=None, pad_edge=False)
    for heading in ("Answered s", "Seizure s", "Accuracy", "F1", "Stability"):
        table.add_column(heading, justify="right")
    for one in rounds:
        scores = (one[name] for name in ("accuracy", "f1", "stability"))
        table.add_row(
            str(one["round"]),
            ", ".join(one["chosen_by"]),
            f"{one['answered_s']} of {one['asked_s']}",
            str(one["seizure_s"]),
            *("-" if score is None else f"{score:.2f}" for score in scores),
        )
    return table
