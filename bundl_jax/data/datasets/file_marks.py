"""The annotations that come with signal files: their own, and those in an EDF+ file beside them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.marks import MarkReader, Reading
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.formats import read_annotations
from bundl_jax.data.text import read_text
from bundl_jax.errors import UserError

# What EDF+ writers put where the date is unknown or was removed.
_NO_DATE = datetime(1985, 1, 1)


class FileMarks:
    """Reads the marks of signal files, with those of the annotation files that belong to them.

    Attributes:
        annotation_files: Those of `paths` that hold annotations and no signals.
        orphans: Those of them that belong to none of the others.
    """

    def __init__(self, paths: Iterable[Path], marks: MarkReader, corpus: CorpusBuilder) -> None:
        self._marks, self._corpus = marks, corpus
        paths = list(paths)
        self.annotation_files = [p for p in paths if (h := corpus.header(p)) and not h.labels]
        self._signals = [path for path in paths if path not in self.annotation_files]
        self._names = {signal: _words(signal) for signal in self._signals}
        self._companions: dict[Path, list[Path]] = defaultdict(list)
        self._unread_tables: dict[Path, Path] = {}
        self.orphans = []
        for path in self.annotation_files:
            if owner := self._owner(path):
                self._companions[owner].append(path)
            else:
                self.orphans.append(path)

    def read(self, signal: Path, of_seizures: bool = False) -> Reading:
        if self._corpus.header(signal) is None:
            return Reading()  # It is named as unreadable, and refused once it is opened.
        try:
            annotations = read_annotations(signal)
        except UserError as error:
            return Reading(problem=str(error))
        reading = self._marks.read_annotations(signal, annotations, of_seizures)
        for companion in self._companions[signal]:
            self._corpus.note("Annotation files read", f"{companion.name} for {signal.name}")
            reading += self._read_companion(companion, signal, of_seizures)
        if reading.is_seizure_free and signal in self._unread_tables:
            return Reading(
                problem=f"{self._unread_tables[signal]} seems to mark a seizure, but is no seizure "
                "table. Put its rows in one table with the columns file, onset and offset."
            )
        return reading

    def add_unread_table(self, path: Path) -> None:
        """A recording is not seizure-free while such a file, named after it, marks a seizure."""
        signal = self._namesake(path)
        # `bundl predict` writes its events beside their probabilities.
        probabilities = path.with_name(path.name.replace("_events.tsv", "_probabilities.csv"))
        if signal is None or (probabilities != path and probabilities.exists()):
            return
        try:
            cells = set(re.split(r'[,;|"\t\r\n]', read_text(path, warn=lambda _: None)))
        except UserError:
            return
        meanings = (self._marks.meaning([cell]) for cell in cells)
        if any(meaning.role in SEIZURE_ROLES and not meaning.is_bare for meaning in meanings):
            self._unread_tables[signal] = path

    def read_orphan(self, path: Path) -> Reading:
        """Refuses seizures that may belong to a recording which would pass for seizure-free."""
        reading = self.read(path)
        bare = [signal.name for signal in self._signals if not self._companions[signal]]
        if bare and not reading.is_seizure_free:
            raise UserError(
                f"{path} marks seizures and holds no signals, and it is unclear whether it belongs "
                f"to {name_a_few(bare)}. Name it <recording>_annotations.edf, or move it away."
            )
        return reading

    def _read_companion(self, path: Path, signal: Path, of_seizures: bool) -> Reading:
        """Its times count from the start in its own header."""
        header = self._corpus.header(signal)
        assert header is not None
        start, own_start = header.start, self._start(path)
        shift_s = 0.0
        if start and own_start and own_start != _NO_DATE:
            if _NO_DATE.date() in (start.date(), own_start.date()):
                own_start = datetime.combine(start.date(), own_start.time())
            shift_s = (own_start - start).total_seconds()
        annotations = [(at + shift_s, length, text) for at, length, text in read_annotations(path)]
        reading = self._marks.read_annotations(path, annotations, of_seizures)
        remedy = "List the seizures in a table"
        if reading.events and any("discontinuous" in warning for warning in header.warnings):
            return Reading(problem=f"{path} counts clock time, and {signal} has gaps. {remedy}.")
        if shift_s and any(not 0 <= e.onset_s < header.duration_s for e in reading.events):
            return Reading(
                problem=f"{path} starts at {own_start} and {signal} at {start}, which puts a "
                f"seizure outside the recording. {remedy}, or correct the start."
            )
        if shift_s:
            self._corpus.warn(f"{path} starts {shift_s:+g} s from {signal.name}: its times moved.")
        return reading

    def _owner(self, path: Path) -> Path | None:
        """By name; or else by its start; or else because there is no other."""
        if namesake := self._namesake(path):
            return namesake
        start = self._start(path)
        same_start = [signal for signal in self._signals if self._start(signal) == start]
        if start and start.date() != _NO_DATE.date() and len(same_start) == 1:
            return same_start[0]
        # A number in its name may be that of a recording which is absent.
        is_only_pair = len(self._signals) == len(self.annotation_files) == 1
        return self._signals[0] if is_only_pair and not re.search(r"\d", path.stem) else None

    def _namesake(self, path: Path) -> Path | None:
        """The one signal with the longest name that `path` has too; its own folder goes first."""
        words = _words(path)
        named = {s: n for s, theirs in self._names.items() if (n := _shared_words(words, theirs))}
        named = {s: n for s, n in named.items() if s.parent == path.parent} or named
        best = [signal for signal, count in named.items() if count == max(named.values())]
        return best[0] if len(best) == 1 else None

    def _start(self, path: Path) -> datetime | None:
        header = self._corpus.header(path)
        return header.start if header else None


def _words(path: Path) -> list[str]:
    words = re.findall(r"[^\W\d_]+|\d+", path.stem.casefold())
    return words[:-1] if words[1:] and words[-1] in ("eeg", "ieeg", "psg", "raw") else words


def _shared_words(ours: Sequence[str], signal: Sequence[str]) -> int:
    """The length of the signal's name, if ours is that name with words before or after it."""
    count = len(signal)
    # night_2_marks belongs to night_2, and not to night.
    begins = ours[:count] == signal and not "".join(ours[count : count + 1]).isdigit()
    return count if begins or ours[-count:] == signal else 0
