"""A lab's own folder: EDF files with one table of seizures, or with annotations of their own."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.files import SIGNAL_PATTERN, Files
from bundl_jax.data.datasets.marks import MarkReader
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.datasets.reviewed import reviewed_crops
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.datasets.seizure_table import (
    REVIEW_COLUMNS,
    SPELLINGS,
    is_review,
    read_seizure_table,
    row_event,
    row_file,
    seizure_rows,
)
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.edf import read_annotations
from bundl_jax.data.recording import Recording
from bundl_jax.data.text import match_key
from bundl_jax.errors import UserError

_TABLE = r".*\.(csv|tsv|txt|xlsx|xlsm|xls|ods)"
# The BIDS reader names a recording without these, and so does the export of its review.
_BIDS_ENDINGS = ("_eeg", "_ieeg")
_LEAK = "each counts as its own subject, so a split may put one person on both sides"


def recognises(files: Files) -> bool:
    return bool(files.named(f"{SIGNAL_PATTERN}|{_TABLE}"))


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    if options.decimal_mark not in ("", ".", ","):
        raise UserError(f"decimal_mark is {options.decimal_mark!r}. Use '.' or ','.")
    signals = signals_by_name(files)
    tables, refusals = _find_tables(files, options, corpus)
    if len(tables) > 1:
        raise UserError(
            f"{files.root} has several seizure tables ({name_a_few([p.name for p in tables])}). "
            "Choose one with the table option."
        )
    if tables:
        _add_from_table(*tables.popitem(), signals, options, corpus)
    elif not _add_from_marks(signals, options, corpus):
        # With no label anywhere, a table that was refused is most likely the one meant.
        for path, refusal in refusals.items():
            if path.suffix.lower() != ".txt" or not signals:
                raise refusal
    for refusal in refusals.values():
        corpus.warn(f"Not used as a seizure table: {refusal}")


def signals_by_name(files: Files) -> dict[str, Path]:
    """A recording's name is its path within the folder, without the suffix."""
    signals: dict[str, Path] = {}
    for path in files.named(SIGNAL_PATTERN):
        name = path.relative_to(files.root).with_suffix("").as_posix()
        if signals.setdefault(name, path) != path:
            raise UserError(f"{signals[name]} and {path} share a name. Rename one.")
    return signals


def _find_tables(
    files: Files, options: ReadOptions, corpus: CorpusBuilder
) -> tuple[dict[Path, pd.DataFrame], dict[Path, UserError]]:
    if options.table:
        given = Path(options.table).expanduser()
        path = files.root / given if (files.root / given).is_file() else given
        return {path: read_seizure_table(path, options.encoding, corpus.warn)}, {}
    tables, refusals = {}, {}
    for path in files.named(_TABLE):
        try:
            tables[path] = read_seizure_table(path, options.encoding, corpus.warn)
        except UserError as error:
            refusals[path] = error
    return tables, refusals


def _add_from_marks(signals: dict[str, Path], options: ReadOptions, corpus: CorpusBuilder) -> bool:
    """Returns whether any seizure was marked."""
    marks = MarkReader(options)
    for name, signal in signals.items():
        try:
            annotations = read_annotations(signal)
        except UserError as error:
            corpus.warn(str(error))
            annotations = []
        corpus.add(Recording(name, name, math.nan, marks.events(signal, annotations)), signal)
    for sentence in marks.report():
        corpus.warn(sentence)
    if not marks.matched:
        corpus.warn("No seizure table was read, and no annotation in the files marks a seizure.")
    if len(signals) > 1:
        corpus.warn(f"No table gives the files' subjects: {_LEAK}.")
    return bool(marks.matched)


def _add_from_table(
    path: Path,
    table: pd.DataFrame,
    signals: dict[str, Path],
    options: ReadOptions,
    corpus: CorpusBuilder,
) -> None:
    reviewed_only = is_review(path, table)
    known = (*SPELLINGS, *(REVIEW_COLUMNS if reviewed_only else ()), "")
    if unused := [repr(column) for column in table.columns if column not in known]:
        corpus.warn(f"Columns of {path} that were not read: {name_a_few(unused)}.")
    for column in table.columns.intersection(["subject", "rater"]):
        table[column] = _unify_spellings(list(table[column]), corpus)

    index = FileIndex(list(signals), _BIDS_ENDINGS if reviewed_only else ())
    by_name = defaultdict(list)
    for row in seizure_rows(path, table, options.decimal_mark):
        by_name[index.name(row)].append(row)
    _refuse_near_misses(by_name, signals)
    everyone = {row.text("rater") for found in by_name.values() for row in found} - {""}
    for name in signals | by_name:
        found = by_name.get(name, [])
        if not found and reviewed_only:
            corpus.note(f"EDF files that {path.name} does not name, left out as not reviewed", name)
            continue
        if not found:
            corpus.note(f"EDF files that {path.name} does not name, read as seizure-free", name)
        if everyone and (unsigned := [row for row in found if not row.text("rater")]):
            raise UserError(f"{unsigned[0].where} has no rater, as other rows do. Fill it in.")
        raters = sorted({row.text("rater") for row in found} - {""})
        for rater in sorted(everyone.difference(raters)):
            corpus.note(f"Files with no row by {rater!r}, taken as not reviewed by them", name)
        events = tuple(event for row in found if (event := row_event(row)))
        subject = _subject(name, found, corpus)
        whole = corpus.checked(
            Recording(name, subject, math.nan, events, raters=tuple(raters)), signals.get(name)
        )
        for recording in reviewed_crops(whole, path, found, corpus) if reviewed_only else [whole]:
            corpus.keep(recording)


def _refuse_near_misses(by_name: dict[str, list[Row]], signals: dict[str, Path]) -> None:
    """A garbled name would leave its file to pass for seizure-free.

    Spreadsheets drop leading zeros, and a wrong code page changes all letters beyond ASCII.
    """

    def skeleton(name: str) -> str:
        return re.sub(r"(?<!\d)0+|[^a-z\d]", "", name.rpartition("/")[2].lower())

    unnamed = {skeleton(name): path for name, path in signals.items() if name not in by_name}
    for name, found in by_name.items():
        if name not in signals and (path := unnamed.get(skeleton(name))):
            raise UserError(
                f"{found[0].where} names {name!r}, which is absent, and no row names {path}. "
                "Correct the name or set encoding; if they differ, add a row for that file."
            )


def _unify_spellings(names: list[str], corpus: CorpusBuilder) -> list[str]:
    first: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (earlier := first.setdefault(match_key(name), name)) != name:
            corpus.warn(f"{name!r} was read as {earlier!r}.")
    return [unicodedata.normalize("NFC", first[match_key(name)]) for name in names]


def _subject(name: str, found: Sequence[Row], corpus: CorpusBuilder) -> str:
    named = [row for row in found if row.has("subject")]
    if not named:
        corpus.note(f"Files without a subject; {_LEAK}", name)
        return name
    subject = named[0].text("subject")
    for row in named:
        if row.text("subject") != subject:
            raise UserError(
                f"{row.where} gives {name} the subject {row.text('subject')!r}, and an earlier "
                f"row {subject!r}. Correct one."
            )
    return subject


class FileIndex:
    """Finds the recording that a row means: by name or path, in any case, suffix or not."""

    def __init__(self, names: Sequence[str], optional_endings: Sequence[str] = ()) -> None:
        self._optional_endings = optional_endings
        self._by_last_part: dict[str, list[str]] = defaultdict(list)
        self._absent: dict[str, str] = {}
        for name in names:
            self._by_last_part[match_key(name).split("/")[-1]].append(name)

    def name(self, row: Row) -> str:
        typed = re.sub(r"^\./|\.(edf|bdf)$", "", row_file(row).replace("\\", "/"), flags=re.I)
        endings = ("", *self._optional_endings)
        last_part = match_key(typed).split("/")[-1]
        typed += next((end for end in endings if last_part + end in self._by_last_part), "")
        key = match_key(typed)
        # A typed path may start below the corpus's root, or above it.
        found = [
            name
            for name in self._by_last_part.get(key.split("/")[-1], [])
            if f"/{match_key(name)}".endswith(f"/{key}") or key.endswith(f"/{match_key(name)}")
        ]
        exact = [name for name in found if match_key(name) == key]
        found = [typed] if typed in found else exact or found
        if len(found) > 1:
            raise UserError(
                f"{row.where}: {row.text('file')!r} could be {' or '.join(found[:3])}. "
                "Give its path within the folder."
            )
        return (
            found[0] if found else self._absent.setdefault(key, unicodedata.normalize("NFC", typed))
        )
