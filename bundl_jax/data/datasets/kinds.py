"""The columns of a table that say what each row is: a seizure, its start, an artifact."""

import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from bundl_jax.data.cells import is_missing
from bundl_jax.data.datasets.marks import MarkReader
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES, Meaning, Role
from bundl_jax.errors import UserError

# As `kind_column`: every row is a seizure.
NO_COLUMN = "none"

_NAMES = (
    *("eventtype", "event_type", "trial_type", "label", "labels", "event_label", "type", "kind"),
    *("class", "classification", "category", "event", "event_name", "annotation"),
    *("annotation_type", "marker", "mark", "tag", "seizure", "is_seizure"),
    *("label_id", "label_name", "class_id", "class_name", "class_label", "event_class"),
    *("event_code", "event_kind", "typ", "tipo"),
)
# These may hold a row's kind, or only a remark on a seizure.
_REMARKS = ("description", "text", "name", "value", "seizure_type")
# These hold free text.
NOTES = ("comment", "comments", "note", "notes", "remark", "remarks")
# Holding only yes and no, these say whether a row is a seizure. `seizure_no` numbers them.
_FLAG = re.compile(
    r"((is|has)_?)?(seizure|seiz|sz|ictal)\W*(_?(present|flag|label|binary))?"
    r"([\W_]*(y/n|yes/no|0/1|1/0)\W*)?|(class_)?label|class|(label|class)_id|target|y"
)
# These may number the rows instead.
_COUNTERS = ("event", "seizure", "annotation", "marker", "mark")
YES = ("1", "1.0", "yes", "y", "true", "x")
NO = ("0", "0.0", "no", "n", "false")


def kind_columns(table: pd.DataFrame, marks: MarkReader, taken: Sequence[str] = ()) -> list[str]:
    """Found by their names, or by what they hold.

    Args:
        taken: Columns that are known to hold something else.
    """

    def gives_kinds(column: str) -> bool:
        cells = {cell for cell in table[column] if not is_missing(cell)}
        if _FLAG.fullmatch(column) and cells and _is_yes_or_no(cells):
            return True
        if column in _NAMES:
            is_counter = column in _COUNTERS and all(map(str.isdecimal, cells))
            return bool(cells) and (cells == {"0", "1"} or not is_counter)
        texts = cells if column in _REMARKS else set(filter(_has_letters, cells))
        if column == "seizure_type":
            return bool(_roles(texts, marks) & {Role.BACKGROUND, Role.OTHER, Role.END})
        if column not in NOTES and _mixes_seizures_with_others(texts, marks):
            return True
        roles = _roles(texts, marks)
        has_others = Role.BACKGROUND in roles or (Role.OTHER in roles and Role.SEIZURE in roles)
        if column in _REMARKS:
            return has_others or Role.END in roles or (Role.SEIZURE in roles and column == "value")
        return (has_others and Role.SEIZURE in roles) or {Role.START, Role.END} <= roles

    return [column for column in table.columns if column not in taken and gives_kinds(column)]


def remark_columns(table: pd.DataFrame, marks: MarkReader) -> list[str]:
    """Columns of free text that speak of seizures."""
    return [
        column
        for column in table.columns.intersection([*_REMARKS, *NOTES])
        if _roles(set(table[column]), marks) & {*SEIZURE_ROLES, Role.UNCLEAR}
    ]


class Kinds:
    """Tells the kind of each row of a table, from its `columns`.

    Args:
        levels: For each column, what its codes stand for.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        columns: Sequence[str],
        marks: MarkReader,
        levels: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        self.columns, self._marks, self._levels = columns, marks, dict(levels or {})
        self._meanings: dict[tuple[tuple[str, ...], bool], Meaning] = {}
        for column in columns:
            cells = {cell for cell in table[column] if not is_missing(cell)}
            is_flag = "seizure" in column or _FLAG.fullmatch(column)
            if is_flag and not self._levels.get(column) and _is_yes_or_no(cells):
                self._levels[column] = {c: "seizure" if c.lower() in YES else "bckg" for c in cells}

    def text(self, row: Row) -> str:
        return " ".join(dict.fromkeys(row.text(c) for c in self.columns if row.has(c))) or "n/a"

    def meaning(self, row: Row, of_seizures: bool) -> Meaning:
        texts = []
        for column in filter(row.has, self.columns):
            cell = row.text(column)
            spelled_out = self._levels.get(column, {}).get(cell)
            is_code = spelled_out and self._marks.meaning([cell]).role is Role.UNKNOWN
            texts.append(spelled_out if spelled_out and is_code else cell)
        key = tuple(dict.fromkeys(texts)), of_seizures
        if key not in self._meanings:
            self._meanings[key] = self._marks.meaning(*key)
        return self._meanings[key]

    def known_meaning(self, row: Row) -> Meaning:
        """For a table of seizures, where a row of an unknown kind is refused."""
        meaning = self.meaning(row, of_seizures=True)
        if meaning.role in (*SEIZURE_ROLES, Role.BACKGROUND, Role.OTHER):
            return meaning
        columns = " and ".join(self.columns)
        every_row = f"If every row is a seizure, set kind_column to {NO_COLUMN!r}."
        if not any(map(row.has, self.columns)):
            raise UserError(f"{row.where} has no {columns}. Fill it in. {every_row}")
        raise UserError(
            f"{row.where}: {columns} {self.text(row)!r} is no known kind of event. Set "
            f"seizure_pattern to match all seizures, or ignore_pattern if this is none. {every_row}"
        )


def _roles(cells: Iterable[str], marks: MarkReader) -> set[Role]:
    return {marks.meaning([cell]).role for cell in cells}


def _mixes_seizures_with_others(cells: set[str], marks: MarkReader) -> bool:
    """A type such as GTCS is not enough: the other cells may then describe seizures too."""
    seizures = {cell for cell in cells if marks.meaning([cell], True).role in SEIZURE_ROLES}
    is_plain = (re.search("seiz|sz|ictal", cell, re.IGNORECASE) for cell in seizures)
    return seizures != cells and any(is_plain)


def _has_letters(cell: str) -> bool:
    return any(map(str.isalpha, cell))


def _is_yes_or_no(cells: set[str]) -> bool:
    return all(cell.lower() in (*YES, *NO) for cell in cells)
