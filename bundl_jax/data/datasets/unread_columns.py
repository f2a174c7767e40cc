"""Checking that the columns of a seizure table which are not read do not gainsay the others."""

import re
from collections.abc import Sequence

from bundl_jax.data.cells import is_missing
from bundl_jax.data.datasets.kinds import NO, NO_COLUMN, NOTES, YES, Kinds
from bundl_jax.data.datasets.marks import MarkReader
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.datasets.seizure_table import ALIASES, TIMES
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES, denies_seizure
from bundl_jax.errors import UserError

_ACCEPTS = re.compile(
    r"(is_?)?(valid|confirmed|accept(ed)?|approved|included?|keep|true_positive|verdict|decision)\W*"
)
_OTHER_UNIT = re.compile(r"ms|msecs?|milliseconds?|mins?|minutes?|h|hours?|samples?", re.IGNORECASE)
_REJECTS = re.compile(
    r"(is_?)?(invalid|reject(ed)?|excluded?|deleted|ignore|art[ie]fact|false_(positive|alarm))\W*"
)


def check_unread_columns(row: Row, columns: Sequence[str], kinds: Kinds, marks: MarkReader) -> None:
    """Refuses a row whose other cells hold a further seizure, or say that this one is none."""
    has_times = any(map(row.has, TIMES))
    for column in columns:
        if is_missing(cell := row.cells[column]):
            continue
        if _is_further_time(column):
            raise UserError(
                f"{row.where} has further times under {column!r}. Give each seizure a row of its "
                "own, or rename the column if it holds something else."
            )
        if column in ("unit", "units", "time_unit") and _OTHER_UNIT.fullmatch(cell):
            raise UserError(f"{row.where} has its times in {cell}. Give them in seconds.")
        if marks.options.kind_column:
            continue  # The user has said which column counts.
        says = f"{row.where} says {cell!r} under {column!r}"
        if not has_times and column in NOTES and marks.meaning([cell]).role in SEIZURE_ROLES:
            raise UserError(f"{says} and has no onset. Fill it in, or reword that cell.")
        if has_times and _rejects(column, cell) and _is_seizure(row, kinds):
            raise UserError(
                f"{says}, so it may be no seizure. Clear its times if it is none. If it is one, "
                f"set kind_column to {(kinds.columns or [NO_COLUMN])[0]!r}."
            )


def _is_further_time(column: str) -> bool:
    """Such as `onset_2` or `sz2_start`, in a table with a row for each file."""
    plain = re.sub(r"^sz", "seizure", re.sub(r"[\W_]*\d+(?=_|$)", "", column))
    return bool(re.search(r"\d", column)) and ALIASES.get(plain) in TIMES


def _rejects(column: str, cell: str) -> bool:
    if _ACCEPTS.fullmatch(column) and cell.lower() in NO:
        return True
    return bool(_REJECTS.fullmatch(column) and cell.lower() in YES) or denies_seizure(cell)


def _is_seizure(row: Row, kinds: Kinds) -> bool:
    return not kinds.columns or kinds.meaning(row, of_seizures=True).role in SEIZURE_ROLES
