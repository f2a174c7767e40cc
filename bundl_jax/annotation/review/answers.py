"""The table that a review page exports, read and written from Python."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bundl_jax.data.datasets.reviewed import SAME_TIME_S, clip_events
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.datasets.seizure_table import (
    END_OF_FILE,
    REVIEW_COLUMNS,
    REVIEW_FORMAT_VERSION,
    REVIEWED,
    read_seizure_table,
    row_event,
    row_file,
    row_review,
    seizure_rows,
)
from bundl_jax.data.recording import Event
from bundl_jax.data.tables import write_table
from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)

COLUMNS = ("file", "subject", "rater", "onset", "offset", "confidence", *REVIEW_COLUMNS)
DECIMALS = 6


@dataclass(frozen=True)
class Answer:
    """One row of an export. Times count from the start of the source file.

    A stretch with several seizures has an answer for each.

    Attributes:
        file: The `source_name` of a recording.
        reviewed_to_s: Infinite for "to the end" of a file of unknown length.
        event: None for "no". Its confidence is 1 for "yes" and 0.5 for "maybe".
        where: The table and row, for error messages; it does not count in comparisons.
        is_artefact: A "no" that says what the stretch holds instead.
        is_checked: False for a row that no person has looked at.
    """

    file: str
    subject: str
    rater: str
    reviewed_from_s: float
    reviewed_to_s: float
    event: Event | None
    where: str = field(default="", compare=False)
    is_artefact: bool = False
    comment: str = ""
    is_checked: bool = True


def read_answers(path: str | Path) -> list[Answer]:
    """Reads an export, also after a spreadsheet has saved it again.

    Raises:
        UserError: A column is missing or any row is malformed; it names the first such row.
    """
    path = Path(path)
    table = read_seizure_table(path, "", logger.warning, also_required=REVIEWED)
    return [_answer(path, row) for row in seizure_rows(path, table)]


def write_answers(path: str | Path, answers: Iterable[Answer]) -> None:
    """Writes the table that the page would export, whole or not at all."""
    write_table(Path(path), pd.DataFrame(map(_cells, answers), columns=COLUMNS))


def _answer(path: Path, row: Row) -> Answer:
    file, event = row_file(row), row_event(row)
    from_s, to_s = row_review(path, row)
    if event is not None:
        seizure = f"{row.where}: the seizure at {event.onset_s:.10g} to {event.offset_s:.10g} s"
        if event.duration_s == 0:
            raise UserError(f"{seizure} has no length. Correct the times, or clear both.")
        if max(from_s - event.onset_s, event.offset_s - to_s) > SAME_TIME_S:
            raise UserError(
                f"{seizure} reaches beyond the reviewed stretch, {from_s:.10g} to {to_s:.10g} s. "
                "Correct one."
            )
        (event,) = clip_events([event], from_s, to_s)
    names = file, row.text("subject"), row.text("rater")
    verdict = row.text("verdict").lower()
    remarks = verdict == "artefact", row.text("comment"), verdict != "unchecked"
    return Answer(*names, from_s, to_s, event, row.where, *remarks)


def _cells(answer: Answer) -> tuple[object, ...]:
    event = answer.event
    seizure, verdict = ["", "", ""], "artefact" if answer.is_artefact else "no"
    if event is not None:
        seizure = [_number(x) for x in (event.onset_s, event.offset_s, event.confidence)]
        verdict = "yes" if seizure[-1] == "1" else "maybe"
    if not answer.is_checked:
        verdict = "unchecked"
    reviewed = _number(answer.reviewed_from_s), _number(answer.reviewed_to_s)
    names = answer.file, answer.subject, answer.rater
    return (*names, *seizure, *reviewed, verdict, REVIEW_FORMAT_VERSION, answer.comment)


def _number(value: float) -> str:
    return END_OF_FILE if value == math.inf else f"{value:.{DECIMALS}f}".rstrip("0").rstrip(".")
