"""Pairs detected `*_events.tsv` files with the true seizures, for SzCORE scoring."""

import logging
import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.datasets.bids import NOT_RAW, read_labels, report_texts
from bundl_jax.data.datasets.bids_events import read_events_file
from bundl_jax.data.datasets.bids_layout import Entry, Sidecars, find_entries, recording_name
from bundl_jax.data.datasets.bids_sidecars import stated_duration_s
from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.file_marks import FileMarks
from bundl_jax.data.datasets.files import Files, list_files
from bundl_jax.data.datasets.marks import MarkReader, Reading
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.file_source import FileSource
from bundl_jax.data.labels import merge_raters
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError
from bundl_jax.evaluation.event_metrics import Spans, as_spans
from bundl_jax.evaluation.szcore import Comparison

logger = logging.getLogger(__name__)

# Scoring holds ten samples a second in memory.
MAX_DURATION_S = 366 * 86_400

_ROUNDING_S = 1.0


def read_comparisons(
    reference: Path,
    hypothesis: Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
) -> list[Comparison]:
    """From two files, or from two trees whose files are paired by name.

    A recording without a hypothesis counts as one without detections. A hypothesis without a
    reference is left out, unless the reference tree holds the recording itself, which is then
    seizure-free. A reference whose seizures cannot all be made out is left out. Each of these
    gives a warning. A reference tree that is not BIDS is read as any other corpus is.

    Args:
        options: How the reference words its seizures. A hypothesis may also use the usual words.
    """
    for path in (reference, hypothesis):
        if not path.exists():
            raise UserError(f"There is no file or folder {path}.")
    if reference.is_dir() != hypothesis.is_dir():
        raise UserError(
            f"Give two files or two folders, not {reference} and {hypothesis}. For a table of "
            "seizures, give the folder that holds it and the recordings."
        )
    if reference.is_dir():
        files = _list(reference, apart_from=hypothesis)
        reader = _Reader(options, files.signals)
        detections = _list(hypothesis, apart_from=reference)
        if files.signals and not find_entries(files, reader.sidecars, lambda sentence: None):
            _compare_corpus(reference, options, detections, reader)
        else:
            _compare_trees(files, detections, reader)
    else:
        reader = _Reader(options, [])
        entry = Entry(recording_name(reference), reference, None, reference)
        reader.compare(reference.name, entry, hypothesis)
    comparisons = reader.finish()
    untimed = dict.fromkeys(c.subject for c in comparisons if math.isnan(c.duration_s))
    _warn("No recordingDuration or sidecar, so no false alarms per day", list(untimed))
    return comparisons


class _Reader:
    """Collects the comparisons of one reference with one hypothesis."""

    def __init__(self, options: ReadOptions, signals: Sequence[Path]) -> None:
        self.sidecars = Sidecars()
        self.comparisons: list[Comparison] = []
        self._problems: list[str] = []
        self._true_marks = MarkReader(options)
        self._detected_marks = MarkReader(options, keep_vocabulary=True)
        # It only keeps the headers here: what it says of the signals does not bear on scores.
        self._corpus = CorpusBuilder()
        self._file_marks = FileMarks(signals, self._true_marks, self._corpus)

    def truth(self, entry: Entry) -> tuple[Reading, float | None]:
        """A recording's seizures, and the duration that its events file states."""
        content = None
        if entry.events:
            content = read_events_file(entry.events, self._true_marks, self.sidecars, _say)
        reading = read_labels(entry, content, self._file_marks, self._corpus)
        return reading, content.duration_s if content else None

    def compare(self, subject: str, entry: Entry, hypothesis: Path | None) -> None:
        reading, duration_s = self.truth(entry)
        if reading.problem:
            self._problems.append(reading.problem)
            return
        detected: Sequence[Event] = ()
        other_s = None
        if hypothesis:
            content = read_events_file(hypothesis, self._detected_marks, self.sidecars, _say)
            detected = content.all_events()
            other_s = content.duration_s or stated_duration_s(hypothesis, self.sidecars, _say)
        true_s = duration_s or self._described_duration_s(entry)
        if true_s and other_s and abs(true_s - other_s) > _ROUNDING_S:
            logger.warning(
                "%s says the recording lasts %g s; the reference's %g s is used.",
                *(hypothesis, other_s, true_s),
            )
            other_s = None
        # Sidecars often give the time of the last sample, which is a little short.
        stated_s = duration_s or other_s or true_s
        ends_s = (event.offset_s for event in (*reading.events, *detected))
        duration_s = stated_s or max(ends_s, default=0.0)
        if duration_s > MAX_DURATION_S:
            raise UserError(
                f"{entry.events or hypothesis}: a recording of {duration_s:g} s is over the limit "
                "of a year. Give all times in seconds from its start."
            )
        truth = _spans(entry.events or entry.path, reading.events, duration_s)
        found = _spans(hypothesis, detected, duration_s)
        self.comparisons.append(Comparison(subject, stated_s or math.nan, truth, found))

    def compare_recording(self, recording: Recording, hypothesis: Path | None) -> None:
        detected: Sequence[Event] = ()
        if hypothesis:
            content = read_events_file(hypothesis, self._detected_marks, self.sidecars, _say)
            detected = content.all_events()
        duration_s = recording.duration_s
        truth = as_spans(merge_raters(recording, "majority").events, duration_s)
        found = _spans(hypothesis, detected, duration_s)
        self.comparisons.append(Comparison(recording.subject, duration_s, truth, found))

    def finish(self) -> list[Comparison]:
        if self._problems and not self.comparisons:
            raise UserError(self._problems[0])
        for marks in (self._true_marks, self._detected_marks):
            report_texts(marks, _say)
        for problem in self._problems:
            logger.warning("Left out of the scores: %s", problem)
        return self.comparisons

    def _described_duration_s(self, entry: Entry) -> float | None:
        header = self._corpus.header(entry.signal)
        return header.duration_s if header else stated_duration_s(entry.path, self.sidecars, _say)


def _compare_trees(reference: Files, hypothesis: Files, reader: _Reader) -> None:
    truths, detections = defaultdict(list), defaultdict(list)
    for entry in find_entries(reference, reader.sidecars, _say):
        truths[_key(entry.name)].append(entry)
    for name, entries in truths.items():
        # One events file serves the scalp and the intracranial signals of a recording.
        distinct = {entry.events: entry for entry in entries if entry.events}
        truths[name] = list(distinct.values()) or entries[:1]
    for path in hypothesis.named(r".+_events\.tsv"):
        detections[_key(recording_name(path))].append(path)
    everyone = [entry for entries in truths.values() for entry in entries]
    # Without an events file, a recording may still have marks of its own.
    unmarked = {e for e in everyone if not e.events and reader.truth(e)[0].is_seizure_free}
    for files, is_empty in (
        (reference, len(unmarked) == len(everyone)),
        (hypothesis, not detections),
    ):
        if is_empty:
            raise UserError(f"There is no *_events.tsv under {files.root}. Check the folder.")
    if not truths.keys() & detections.keys():
        raise UserError(
            f"No file under {hypothesis.root} is named like one under {reference.root}, such as "
            f"{everyone[0].name}_events.tsv. Give each hypothesis its reference's name."
        )

    missing, unmatched = [], []
    quiet: list[str] = []
    unscored: list[str] = []
    for name, entries in truths.items():
        partners = detections.pop(name, [])
        for entry in entries:
            relative = entry.path.relative_to(reference.root).with_name(f"{entry.name}_events.tsv")
            partner = _partner(relative, partners, hypothesis.root, is_unique=len(entries) == 1)
            if entry in unmarked:
                (quiet if partner else unscored).append(name)
            elif not partner:
                missing.append(str(relative))
            if partner:
                partners.remove(partner)
            if partner or entry not in unmarked:
                reader.compare(_subject(relative.as_posix()), entry, partner)
        unmatched += partners
    unmatched += [path for paths in detections.values() for path in paths]

    _warn("Recordings without a hypothesis file, scored as having no detections", missing)
    _warn("Recordings without a reference file, scored as seizure-free", quiet)
    _warn("Hypotheses without a reference, left out", [path.name for path in unmatched])
    _warn("Recordings with neither file, left out", unscored)
    nameless = [c.subject for c in reader.comparisons if not c.subject.startswith("sub-")]
    _warn("Files without sub-<label>, each counted as a subject", nameless)


def _compare_corpus(root: Path, options: ReadOptions, hypothesis: Files, reader: _Reader) -> None:
    corpus = read_corpus(root, options=options)
    for sentence in corpus.warnings:
        _say(sentence)
    if not any(recording.events for recording in corpus.recordings):
        raise UserError(
            f"There is no *_events.tsv under {root}, and no other file there gives a seizure. "
            "Check the folder."
        )
    signals = {
        recording.name: recording.source.path.absolute()
        for recording in corpus.recordings
        if isinstance(recording.source, FileSource)
    }
    folders, detections = defaultdict(set), defaultdict(list)
    for path in signals.values():
        folders[_key(path.stem)].add(path.parent)
    for path in hypothesis.named(r".+_events\.tsv"):
        detections[_key(recording_name(path))].append(path)
    if not folders.keys() & detections.keys():
        raise UserError(
            f"No *_events.tsv under {hypothesis.root} is named after a recording under {root}. "
            "Give the --out folder of `bundl predict`."
        )

    missing, unscored = [], []
    for recording in corpus.recordings:
        is_part = recording.start_s > 0 or recording.name.endswith("@0")
        if recording.name not in signals or not recording.is_labelled or is_part:
            unscored.append(recording.name)
            continue
        path = signals[recording.name]
        partners, namesakes = detections[_key(path.stem)], folders[_key(path.stem)]
        # `bundl predict` keeps only the folders that tell namesakes apart.
        relative = path.relative_to(os.path.commonpath(list(namesakes)))
        if partner := _partner(relative, partners, hypothesis.root, len(namesakes) == 1):
            partners.remove(partner)
        else:
            missing.append(recording.name)
        reader.compare_recording(recording, partner)
    if not reader.comparisons:
        raise UserError(f"No recording under {root} is labelled throughout. See `bundl inspect`.")
    _warn("Recordings without signals, or not labelled throughout, left out", unscored)
    _warn("Recordings without a hypothesis file, scored as having no detections", missing)
    unmatched = [path.name for paths in detections.values() for path in paths]
    _warn("Hypotheses without a reference, left out", unmatched)


def _list(root: Path, apart_from: Path) -> Files:
    """The other tree is passed over where it lies inside this one."""
    inner, outer = apart_from.resolve(), root.resolve()

    def belongs(path: Path) -> bool:
        relative = path.relative_to(root)
        is_foreign = outer in inner.parents and inner in (outer / relative).parents
        return not is_foreign and NOT_RAW.isdisjoint(relative.parts)

    return Files(root, tuple(filter(belongs, list_files(root).paths)))


def _key(name: str) -> str:
    """`bundl predict` names its output for x_eeg.edf x_eeg_events.tsv; BIDS, x_events.tsv."""
    return re.sub(r"(_split-\d+)?_i?eeg$", "", name.lower())


def _partner(relative: Path, namesakes: Sequence[Path], root: Path, is_unique: bool) -> Path | None:
    """The one file of that name; where a name recurs, the one in the same folder."""
    if is_unique and len(namesakes) == 1:
        return namesakes[0]
    beside = [path for path in namesakes if path.parent == root / relative.parent]
    if len(beside) > 1 or (is_unique and namesakes and not beside):
        raise UserError(f"{namesakes[0]} and {namesakes[1]} both match {relative}. Remove one.")
    return beside[0] if beside else None


def _subject(relative: str) -> str:
    match = re.search(r"(?:^|/)(sub-[^_/]+)", relative.lower())
    return match[1] if match else relative


def _spans(path: Path | None, events: Sequence[Event], duration_s: float) -> Spans:
    """Every row counts, whatever its confidence: a detector's threshold may lie below 0.5."""
    for event in events:
        where = f"{path}: the seizure from {event.onset_s:g} s to {event.offset_s:g} s"
        if event.duration_s == 0:
            logger.warning("%s has no length and is left out.", where)
        elif event.onset_s >= duration_s or event.offset_s <= 0:
            raise UserError(f"{where} lies outside the recording's {duration_s:g} s. Correct it.")
        elif event.onset_s < -_ROUNDING_S or event.offset_s > duration_s + _ROUNDING_S:
            logger.warning("%s is cut to the recording's %g s.", where, duration_s)
    return as_spans([Event(event.onset_s, event.offset_s) for event in events], duration_s)


def _warn(what: str, names: Sequence[str]) -> None:
    if names:
        logger.warning("%s (%d): %s.", what, len(names), name_a_few(names))


def _say(sentence: str) -> None:
    logger.warning("%s", sentence)
