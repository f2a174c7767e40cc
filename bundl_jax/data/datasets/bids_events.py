"""One `*_events.tsv` file, as BIDS and SzCORE define it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bundl_jax.data.datasets.bids_layout import Sidecars
from bundl_jax.data.datasets.kinds import NO_COLUMN, Kinds, kind_columns, remark_columns
from bundl_jax.data.datasets.marks import MarkReader, Reading, explain
from bundl_jax.data.datasets.pairing import Mark
from bundl_jax.data.datasets.rows import Row, rows
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES, Meaning, Role
from bundl_jax.data.montages import electrode_name
from bundl_jax.data.recording import Event
from bundl_jax.data.tables import column_name, read_table
from bundl_jax.errors import UserError

_TYPE_COLUMNS = ("eventtype", "trial_type")
_NUMBERS = ("onset", "duration", "confidence", "recordingduration")
_ALIASES = {"event_type": "eventtype", "recording_duration": "recordingduration"}


@dataclass(frozen=True)
class EventsFile:
    """What an events file says.

    Attributes:
        duration_s: The recording's, if the file states it.
        has_background: A `bckg` row says outright that the rest is no seizure.
        instants: Seizure rows whose duration is given as 0, and which nothing ends.
    """

    path: Path
    reading: Reading
    duration_s: float | None
    has_background: bool
    instants: tuple[Mark, ...]

    def all_events(self) -> tuple[Event, ...]:
        """Sorted, with the `instants`; a `UserError` if any other row is left unresolved."""
        if others := [mark for mark in self.reading.unresolved if mark not in self.instants]:
            raise UserError(explain(self.path, others))
        if self.reading.problem and not self.reading.unresolved:
            raise UserError(self.reading.problem)
        points = [Event(mark.onset_s, mark.onset_s, mark.confidence) for mark in self.instants]
        return tuple(sorted([*self.reading.events, *points], key=lambda event: event.onset_s))


def is_ictal(name: str) -> bool:
    """Whether a recording's name says that it holds a seizure, as in OpenNeuro's epilepsy sets."""
    return "task-ictal" in name.lower().split("_")


def read_events_file(
    path: Path, marks: MarkReader, sidecars: Sidecars, warn: Callable[[str], None]
) -> EventsFile:
    table = read_table(path, ("onset", "duration"), aliases=_ALIASES, warn=warn)
    chosen = column_name(marks.options.kind_column)
    chosen = _ALIASES.get(chosen, chosen)
    standard = [column for column in _TYPE_COLUMNS if column in table]
    described = sidecars.fields(path, "events.json", warn)
    levels = {column_name(name): _levels(description) for name, description in described.items()}
    if chosen == NO_COLUMN:
        columns = []
    elif chosen in table:
        columns = [chosen]
    elif chosen and not standard and len(table):
        raise UserError(f"{path} has no column {chosen!r}, which kind_column names. Correct it.")
    else:
        found = kind_columns(table, marks, taken=(*_NUMBERS, "channels"))
        codes = ["value"] if "value" in table and (levels.get("value") or not standard) else []
        columns = list(dict.fromkeys([*standard, *found, *codes, *remark_columns(table, marks)]))
        if not columns and len(table):
            raise UserError(
                f"{path} has no column eventType or trial_type. Add one that says 'sz' for a "
                f"seizure, or set kind_column to the column that does, or to {NO_COLUMN!r}."
            )
    kinds = Kinds(table, columns, marks, levels)
    unread = [] if chosen else [c for c in table if c not in (*columns, *_NUMBERS, "channels")]

    found_marks, instants, channels, unknown = [], [], [], []
    duration_s, has_background = None, False
    for row in rows(path, table, _NUMBERS, marks.options.decimal_mark):
        duration_s = _recording_duration_s(row, duration_s)
        # BIDS lets a trial type be anything, so only other columns must hold known kinds.
        if not columns:
            meaning = Meaning(Role.SEIZURE)
        elif standard:
            meaning = kinds.meaning(row, is_ictal(path.name))
        else:
            meaning = kinds.known_meaning(row)
        text = kinds.text(row)
        if text.lower() == "bckg" and meaning.role is Role.BACKGROUND:
            has_background = True
        elif meaning.role in (*SEIZURE_ROLES, Role.UNCLEAR, Role.DETECTION):
            found_marks.append(mark := _mark(row, text, meaning))
            if mark.role is Role.SEIZURE and row.has("duration") and not mark.duration_s:
                instants.append(mark)
            if mark.role in (Role.START, Role.SEIZURE) and row.has("channels"):
                channels += re.findall(r"[^,\s][^,]*", row.text("channels"))
        else:
            marks.unmatched[text] += 1
            if meaning.role is Role.UNKNOWN:
                _refuse_seizure_in(unread, row, marks)
                unknown.append(row)
    reading = marks.read(path, found_marks)
    if unknown and not reading.problem:
        damaged = sidecars.damaged(path, "events.json")
        reading = replace(reading, problem=_untold_kind(unknown, len(table), kinds, damaged))
    electrodes = (electrode_name(label) or label for label in channels if label.lower() != "all")
    reading = replace(reading, channels=tuple(dict.fromkeys([*electrodes, *reading.channels])))
    unended = tuple(mark for mark in instants if mark in reading.unresolved)
    return EventsFile(path, reading, duration_s, has_background, unended)


def _untold_kind(unknown: Sequence[Row], n_rows: int, kinds: Kinds, damaged: Sequence[Path]) -> str:
    """Why one of the rows of an unknown kind may be a seizure; "" if nothing suggests it."""
    if damaged:
        return f"{damaged[0]} may say what {unknown[0].where} is, but cannot be read. Correct it."
    blank = [row for row in unknown if not any(map(row.has, (*kinds.columns, "value")))]
    lasting = [row for row in blank if row.has("duration") and row.seconds("duration")]
    # BIDS lets an event have no type, but SzCORE does not.
    if lasting and ("eventtype" in kinds.columns or len(blank) == n_rows):
        return (
            f"{lasting[0].where} has no type. Fill it in, or set kind_column to {NO_COLUMN!r} if "
            "every row is a seizure."
        )
    return ""


def _refuse_seizure_in(unread: Sequence[str], row: Row, marks: MarkReader) -> None:
    for column in unread:
        cell = row.cells[column]
        meaning = marks.meaning([cell]) if cell[:1].isalpha() else Meaning(Role.UNKNOWN)
        if meaning.role in SEIZURE_ROLES and not meaning.is_bare:
            raise UserError(
                f"{row.where} says {cell!r} under {column!r}, and its type does not. Set "
                "kind_column to the column that counts."
            )


def _mark(row: Row, text: str, meaning: Meaning) -> Mark:
    onset_s = row.seconds("onset")
    length_s = row.seconds("duration") if row.has("duration") else 0.0
    if length_s < 0:
        raise UserError(f"{row.where}: duration {length_s:g} is negative. Correct it.")
    offset_s = round(onset_s + length_s, 9)
    confidence = row.share("confidence", default=1.0) if meaning.role in SEIZURE_ROLES else 1.0
    return Mark(onset_s, offset_s, text, meaning, confidence, row.position)


def _recording_duration_s(row: Row, earlier_s: float | None) -> float | None:
    if not row.has("recordingduration"):
        return earlier_s
    duration_s = row.seconds("recordingduration")
    if duration_s < 0 or earlier_s not in (None, duration_s):
        raise UserError(
            f"{row.where}: recordingDuration {duration_s:g} is negative or differs from "
            "an earlier row's. Correct it."
        )
    return duration_s


def _levels(description: Any) -> Mapping[str, str]:
    """What a column's codes stand for, from its entry in `events.json`."""
    levels = description.get("Levels") if isinstance(description, dict) else None
    return {
        code: str(level.get("Description", "") if isinstance(level, dict) else level)
        for code, level in (levels.items() if isinstance(levels, dict) else ())
    }
