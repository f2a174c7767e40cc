"""The seizures that the rows of a lab's table give, by the kind of each row."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bundl_jax.data.datasets.kinds import NO_COLUMN, Kinds, kind_columns
from bundl_jax.data.datasets.marks import MarkReader, Reading
from bundl_jax.data.datasets.pairing import Mark
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.datasets.seizure_table import REVIEW_COLUMNS, SPELLINGS, TIMES, row_event
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES, Role
from bundl_jax.data.tables import column_name
from bundl_jax.errors import UserError, unknown_name


def table_kinds(table: pd.DataFrame, marks: MarkReader) -> Kinds:
    """By the option `kind_column` where it is set. Without columns, every row is a seizure."""
    chosen = column_name(marks.options.kind_column)
    if chosen and chosen not in (*table.columns, NO_COLUMN):
        raise unknown_name("kind_column", chosen, [*table.columns, NO_COLUMN])
    if chosen:
        return Kinds(table, [] if chosen == NO_COLUMN else [chosen], marks)
    # A reviewer's comment never changes their verdict.
    taken = (*SPELLINGS, *(REVIEW_COLUMNS if REVIEW_COLUMNS[0] in table else ()))
    return Kinds(table, kind_columns(table, marks, taken), marks)


def lists_points(table: pd.DataFrame, marks: MarkReader) -> bool:
    """Whether rows mark the starts or ends of seizures."""
    columns = kind_columns(table, marks, tuple(SPELLINGS))
    columns += table.columns.intersection([column_name(marks.options.kind_column)]).tolist()
    cells = {cell for column in columns for cell in table[column]}
    return any(marks.meaning([cell], True).role in (Role.START, Role.END) for cell in cells)


def read_rows(path: Path, found: Sequence[Row], kinds: Kinds, marks: MarkReader) -> Reading:
    """The seizures of one recording, by all of its raters."""
    if not kinds.columns:
        return Reading(tuple(event for row in found if (event := row_event(row))))
    by_rater = defaultdict(list)
    for row in found:
        if mark := _mark(row, kinds, marks):
            by_rater[row.text("rater")].append(mark)
    total = Reading()
    for rater, theirs in by_rater.items():
        reading = marks.read(path, theirs)
        total += replace(reading, events=tuple(replace(e, rater=rater) for e in reading.events))
    return total


def _mark(row: Row, kinds: Kinds, marks: MarkReader) -> Mark | None:
    if not any(map(row.has, TIMES)):
        # It says that the file was reviewed, which is only the whole truth without a seizure.
        if kinds.meaning(row, of_seizures=True).role in (*SEIZURE_ROLES, Role.UNCLEAR):
            raise UserError(f"{row.where} says {kinds.text(row)!r} and has no onset. Fill it in.")
        return None
    meaning = kinds.known_meaning(row)
    if meaning.role not in SEIZURE_ROLES:
        marks.unmatched[kinds.text(row)] += 1
        return None
    if row.has("onset") and (row.has("offset") or row.has("duration")):
        event = row_event(row)
        assert event is not None
        onset_s, offset_s = event.onset_s, event.offset_s
    else:
        is_in_offset = meaning.role is Role.END and row.has("offset")
        onset_s = offset_s = row.seconds("offset" if is_in_offset else "onset")
    confidence = row.share("confidence", default=1.0)
    return Mark(onset_s, offset_s, kinds.text(row), meaning, confidence, row.position)
