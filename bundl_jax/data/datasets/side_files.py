"""Files beside the recordings that are not read as labels, but seem to hold some."""

import re
from collections.abc import Sequence
from pathlib import Path

from bundl_jax.data.datasets.marks import MarkReader
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES, Role
from bundl_jax.data.derivation import quiet_mne
from bundl_jax.data.formats import is_recording, read_annotations
from bundl_jax.data.tables import read_workbook
from bundl_jax.data.text import read_text
from bundl_jax.errors import UserError

_WORKBOOKS = (".xlsx", ".xlsm")
_TABLES = (".csv", ".tsv", ".txt", *_WORKBOOKS)
_TEXTS = (".json", ".xml", ".yaml", ".yml", ".evt", ".ann", ".lbl", ".mrk", ".vmrk", ".lay", ".rml")
_PREDICTIONS = re.compile(r"_(events\.tsv|(probabilities|uncertain)\.csv)$")
_NONE = re.compile(r"""seizures?["']?\s*[:=]\s*(\[\s*\]|(false|null|none|no|0)(?![\w.:]))""", re.I)
_LABELS = re.compile(r"labels?|annot\w*|events|marks")
_START = re.compile(r"((seizure|sz|eeg)[\W_]*)?(onset|start|begin)", re.IGNORECASE)
_END = re.compile(r"((seizure|sz|eeg)[\W_]*)?(offset|end|stop|duration)", re.IGNORECASE)

_Rows = Sequence[Sequence[str]]


def is_prediction(path: Path) -> bool:
    """`bundl predict` writes its events beside their probabilities."""
    name, count = _PREDICTIONS.subn("_probabilities.csv", path.name)
    return bool(count) and path.with_name(name).exists()


def marks_seizure(path: Path, more_words: Sequence[str], marks: MarkReader) -> bool:
    """For a file that has the name of a recording, and `more_words`."""
    is_named_so = _names_seizures([*more_words, path.suffix], marks)
    if is_recording(path) or path.name.lower().endswith("annot.fif"):
        roles = {marks.meaning([text]).role for text in _annotation_texts(path)}
        return bool(roles & {*SEIZURE_ROLES, Role.UNCLEAR})
    if path.suffix.lower() not in (*_TABLES, *_TEXTS):
        return is_named_so
    rows = _rows(path)
    cells = {cell for row in rows for cell in row}
    if not any(map(_has_amount, cells)):
        return False
    meanings = (marks.meaning([cell]) for cell in cells if _is_text(cell))
    if is_named_so or any(m.role in SEIZURE_ROLES and not m.is_bare for m in meanings):
        return True
    is_only_times = not any(_is_text(cell) for row in rows[1:] for cell in row)
    return is_only_times and any(map(_heads_times, rows)) and all(map(_LABELS.match, more_words))


def timed_cells(path: Path, marks: MarkReader) -> set[str]:
    """The cells of those rows that seem to time a seizure, in a table of several recordings."""
    if path.suffix.lower() not in _TABLES:
        return set()
    rows = _rows(path)
    is_list = _names_seizures([path.stem], marks) or any(map(_heads_times, rows[:50]))
    found: set[str] = set()
    for row in rows:
        roles = {marks.meaning([cell]).role for cell in row if _is_text(cell)}
        has_time = any(_has_amount(cell) and not _is_text(cell) for cell in row)
        if has_time and (Role.START in roles or (is_list and Role.BACKGROUND not in roles)):
            found.update(row)
    return found


def _rows(path: Path) -> _Rows:
    """Split at anything that may separate cells, since the layout is unknown."""
    try:
        if path.suffix.lower() in _WORKBOOKS:
            return [row for sheet in read_workbook(path).values() for row in sheet if any(row)]
        text = _NONE.sub("", read_text(path, warn=lambda _: None))
    except UserError:
        return []
    lines = filter(str.strip, text.splitlines())
    return [[cell.strip() for cell in re.split(r"""[,;|"'<>=\t]|  +""", line)] for line in lines]


def _annotation_texts(path: Path) -> set[str]:
    try:
        if is_recording(path):
            return {text for _, _, text in read_annotations(path)}
        import mne

        with quiet_mne():
            return set(mne.read_annotations(path).description)
    except UserError:
        # A Persyst layout for another maker's file holds that file's comments.
        is_text = path.suffix.lower() in _TEXTS
        return {row[-1] for row in _rows(path) if len(row) > 4} if is_text else set()
    except (OSError, ValueError):
        return set()


def _names_seizures(words: Sequence[str], marks: MarkReader) -> bool:
    return marks.meaning([" ".join(words)]).role in (Role.SEIZURE, Role.START, Role.UNCLEAR)


def _heads_times(row: Sequence[str]) -> bool:
    return any(map(_START.match, row)) and any(map(_END.match, row))


def _has_amount(cell: str) -> bool:
    return bool(re.search("[1-9]", cell))


def _is_text(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", cell))
