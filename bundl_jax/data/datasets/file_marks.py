"""The annotations that come with signal files: their own, and those in an EDF+ file beside them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.marks import MarkReader, Reading
from bundl_jax.data.datasets.names import name_words, names_within
from bundl_jax.data.datasets.side_files import is_prediction, marks_seizure, timed_cells
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.formats import read_annotations, recording_of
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
        self._names = {signal: name_words(signal.stem) for signal in self._signals}
        self._by_name = defaultdict(list)
        for signal, name in self._names.items():
            self._by_name[name].append(signal)
        self._companions: dict[Path, list[Path]] = defaultdict(list)
        self._side_files: dict[Path, Path] = {}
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
        if reading.is_seizure_free and signal in self._side_files:
            return Reading(
                problem=f"{self._side_files[signal]} seems to mark a seizure in it, but was not "
                "read. List all seizures in one table with the columns file, onset and offset, "
                "and give that as the table option; or move that file away if it marks none."
            )
        return reading

    def add_side_files(self, paths: Iterable[Path], only_namesakes: bool = False) -> None:
        """A recording is not seizure-free while one of these seems to mark a seizure in it."""
        signals = {*self._signals, *self.annotation_files}
        for path in paths:
            if path in signals or is_prediction(path) or recording_of(path) != path:
                continue
            if signal := self._namesake(path):
                more = [word for word in name_words(path.stem) if word not in self._names[signal]]
                marked = [signal] if marks_seizure(path, more, self._marks) else []
            elif only_namesakes:
                continue
            else:
                stems = (re.split(r"[\\/]", cell)[-1] for cell in timed_cells(path, self._marks))
                names = {name_words(re.sub(r"\.[a-zA-Z]+$", "", stem)) for stem in stems}
                # A bare number is more likely a time than the name of a file.
                names = {name for name in names if not all(map(str.isdigit, name))}
                marked = [signal for name in names for signal in self._by_name.get(name, ())]
            self._side_files |= dict.fromkeys(marked, path)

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
        names = names_within(name_words(path.stem))
        named = {signal: len(name) for name in names for signal in self._by_name.get(name, ())}
        named = {s: n for s, n in named.items() if s.parent == path.parent} or named
        best = [signal for signal, count in named.items() if count == max(named.values())]
        return best[0] if len(best) == 1 else None

    def _start(self, path: Path) -> datetime | None:
        header = self._corpus.header(path)
        return header.start if header else None
