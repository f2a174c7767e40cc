"""BIDS trees of EEG or iEEG, SzCORE's among them: signal files with `*_events.tsv`."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bundl_jax.data.datasets.bids_events import EventsFile, is_ictal, read_events_file
from bundl_jax.data.datasets.bids_layout import Entry, Sidecars, find_entries, is_signal_name
from bundl_jax.data.datasets.bids_sidecars import bad_channels, stated_duration_s
from bundl_jax.data.datasets.builder import ROUNDING_S, CorpusBuilder
from bundl_jax.data.datasets.chbmit import person
from bundl_jax.data.datasets.file_marks import FileMarks
from bundl_jax.data.datasets.files import Files
from bundl_jax.data.datasets.marks import MarkReader, Reading
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.recording import Event, Recording

logger = logging.getLogger(__name__)

# These hold other copies of the recordings, and detectors' output under the same names.
NOT_RAW = frozenset({"derivatives", "sourcedata"})
_EVENTS = r".+_events\.tsv"
# What the specification defines, and so holds no labels or is read as such.
_SPECIFIED = re.compile(
    r".*\.json|(.+_)?(events|channels|electrodes|scans|sessions|participants)\.tsv", re.IGNORECASE
)
_STANDARD_TYPE = re.compile(r"seizure|sz(_(foc|gen|uo)\w*)?", re.IGNORECASE)


def read_events(
    path: Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
) -> tuple[tuple[Event, ...], float | None]:
    """The seizures of one events file, sorted, and the recording's duration if it states one.

    Raises:
        UserError: A row speaks of a seizure that cannot be made out, such as a start with no end.
    """
    marks = MarkReader(options)
    content = read_events_file(path, marks, Sidecars(), logger.warning)
    events = content.all_events()
    report_texts(marks, logger.warning)
    return events, content.duration_s


def recognises(files: Files) -> bool:
    signals = list(filter(is_signal_name, files.signals))
    if any(path.name.startswith("sub-") for path in [*signals, *files.named(_EVENTS)]):
        return True
    # Outside BIDS names, a lab's `recording.edf` may have a detector's output lying beside it.
    return bool(files.named(_EVENTS)) and len(signals) == len(files.signals)


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    raw = []
    for path in files.paths:
        if folders := NOT_RAW.intersection(path.relative_to(files.root).parts):
            corpus.warn(f"The folder {min(folders)} was not read.")
        else:
            raw.append(path)
    files = Files(files.root, tuple(raw))
    sidecars, marks = Sidecars(), MarkReader(options)
    entries = [e for e in find_entries(files, sidecars, corpus.warn) if e.signal or e.events]
    file_marks = FileMarks(files.signals, marks, corpus)
    file_marks.add_side_files(path for path in raw if not _SPECIFIED.fullmatch(path.name))
    for sentence in files.unreadable:
        corpus.warn(sentence)
    for path in files.signals:
        if path in file_marks.orphans:
            corpus.note("Annotation files left out, belonging to no recording", path.name)
        elif not is_signal_name(path) and path not in file_marks.annotation_files:
            corpus.note("Signal files left out, not being named *_eeg or *_ieeg", path.name)

    names = Counter(entry.name for entry in entries)
    for entry in entries:
        content = None
        if entry.events:
            content = read_events_file(entry.events, marks, sidecars, corpus.warn)
        reading = read_labels(entry, content, file_marks, corpus)
        duration_s = content.duration_s if content else None
        duration_s = duration_s or stated_duration_s(entry.path, sidecars, corpus.warn)
        header = corpus.header(entry.signal)
        if header and duration_s and abs(header.duration_s - duration_s) > ROUNDING_S:
            corpus.note("Recordings whose stated duration is not their signal's", entry.name)
        recording = Recording(
            # Scalp and intracranial EEG that were recorded together differ only in the last part.
            entry.path.stem if names[entry.name] > 1 else entry.name,
            _subject(entry.name, corpus),
            duration_s or math.nan,
            _from_first_sample(entry.name, reading.events, corpus),
            onset_channels=reading.channels,
            label_problem=reading.problem,
        )
        bad = bad_channels(entry.signal, sidecars) if entry.signal else ()
        if bad:
            corpus.note("Recordings with channels that channels.tsv rules out", recording.name)
        corpus.add(recording, entry.signal, bad)
    report_texts(marks, corpus.warn)


def read_labels(
    entry: Entry, content: EventsFile | None, file_marks: FileMarks, corpus: CorpusBuilder
) -> Reading:
    """From the recording's events file or, if it has none, from its signal file."""
    reading = content.reading if content else Reading()
    if content and reading.events and not content.path.name.startswith(f"{entry.name}_events"):
        corpus.note(f"Recordings that inherit the seizures of {content.path.name}", entry.name)
    if entry.signal and reading.is_seizure_free and not (content and content.has_background):
        own = file_marks.read(entry.signal, is_ictal(entry.name))
        reading = own
        if content and own.events:
            reading = Reading(
                problem=f"{entry.signal} marks a seizure at {own.events[0].onset_s:.10g} s, and "
                f"{content.path.name} has none. Add it there, or set ignore_pattern to match it."
            )
        elif own.events:
            corpus.note("Recordings without an events file, labelled by their marks", entry.name)
    if (
        reading.is_seizure_free
        and is_ictal(entry.name)
        and not (content and content.has_background)
    ):
        return Reading(
            problem=f"{entry.path} is named task-ictal, but nothing marks its seizure. Set "
            "seizure_pattern and seizure_end_pattern, or add the seizure to its events file."
        )
    if reading.is_seizure_free and not content:
        corpus.note("Recordings without an events file, read as seizure-free", entry.name)
    return reading


def report_texts(marks: MarkReader, warn: Callable[[str], None]) -> None:
    """The types that BIDS and SzCORE themselves give to a seizure go without saying."""
    for text in list(filter(_STANDARD_TYPE.fullmatch, marks.matched)):
        del marks.matched[text]
    for sentence in marks.report():
        warn(sentence)


def _subject(name: str, corpus: CorpusBuilder) -> str:
    if match := re.match(r"sub-([^_]+)", name):
        return person(match[1], corpus)
    corpus.note("Files without sub-<label>, whose split may leak a person", name)
    return name


def _from_first_sample(
    name: str, events: tuple[Event, ...], corpus: CorpusBuilder
) -> tuple[Event, ...]:
    """BIDS allows onsets before the recording starts."""
    if any(event.onset_s < 0 for event in events):
        corpus.note("Recordings with seizure time before their start, which was cut", name)
    return tuple(replace(e, onset_s=max(e.onset_s, 0.0)) for e in events if e.offset_s > 0)
