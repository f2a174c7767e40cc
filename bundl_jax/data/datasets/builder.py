"""What all readers share: checking events against their recording, and saying what was done."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bundl_jax.data.datasets.files import natural_order
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.formats import Header, file_source, read_header
from bundl_jax.data.recording import Corpus, Event, Recording
from bundl_jax.errors import UserError

# Times are often rounded to whole seconds, and a recording's length to whole data records.
ROUNDING_S = 1.0


class CorpusBuilder:
    """Collects a corpus's recordings and warnings."""

    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}
        self._warnings: list[str] = []
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._headers: dict[Path, Header | None] = {}

    def warn(self, sentence: str) -> None:
        self._warnings.append(sentence)

    def note(self, finding: str, name: str) -> None:
        """Adds `name` to the one warning that lists everything with this finding."""
        self._notes[finding].append(name)

    def header(self, signal: Path | None) -> Header | None:
        """None for an absent or unreadable file. The latter is refused only once it is opened."""
        if signal is None:
            return None
        if signal not in self._headers:
            try:
                header = self._headers[signal] = read_header(signal)
                self._warnings += [f"{signal}: {warning}" for warning in header.warnings]
            except UserError as error:
                self._headers[signal] = None
                self.warn(str(error))
        return self._headers[signal]

    def add(self, recording: Recording, signal: Path | None, bad: Iterable[str] = ()) -> None:
        """Adds a recording as its annotations describe it. The signal's duration prevails."""
        self.keep(self.checked(recording, signal, bad))

    def keep(self, recording: Recording) -> None:
        """Adds a recording from `checked`, or a crop of one."""
        if recording.name in self._recordings:
            raise UserError(f"Two recordings are named {recording.name}. Rename or remove one.")
        self._recordings[recording.name] = recording

    def checked(
        self, recording: Recording, signal: Path | None, bad: Iterable[str] = ()
    ) -> Recording:
        """The recording with its signal's source and duration, and events that lie inside it.

        One with a `label_problem` loses its labels. `bad` channels count as missing.
        """
        name = recording.name
        if header := self.header(signal):
            recording = replace(recording, duration_s=header.duration_s)
        if signal is None:
            self.note("Recordings with annotations but no signals", name)
        source = None if signal is None else file_source(signal, bad)
        problem = recording.label_problem
        inside = [] if problem else [self._fit(e, recording, signal) for e in recording.events]
        kept = [event for event in inside if event.duration_s > 0]
        if inside and not kept:
            problem = "Its only seizures have no length. Give them an end, or remove them."
        if problem:
            self.warn(f"{name} is left out, as its seizures are not all known. {problem}")
            return replace(
                recording, events=(), source=source, is_labelled=False, label_problem=problem
            )
        events = merge_events(kept)
        if len(events) < len(kept):
            self.note("Recordings in which one rater's overlapping seizures were joined", name)
        return replace(recording, events=events, source=source)

    def finish(self, name: str) -> Corpus:
        notes = [
            f"{finding} ({len(names)}): {name_a_few(names, limit=10)}."
            for finding, names in self._notes.items()
        ]
        recordings = [self._recordings[key] for key in sorted(self._recordings, key=natural_order)]
        return Corpus(name, recordings, list(dict.fromkeys(self._warnings + notes)))

    def _fit(self, event: Event, recording: Recording, signal: Path | None) -> Event:
        end_s = math.inf if math.isnan(recording.duration_s) else recording.duration_s
        rater = f" (rater {event.rater})" if event.rater else ""
        seizure = (
            f"{signal or recording.name}: the seizure at "
            f"{event.onset_s:.10g} to {event.offset_s:.10g} s{rater}"
        )
        if event.duration_s < 0:
            raise UserError(f"{seizure} ends before it starts. Correct the annotation.")
        if event.duration_s == 0:
            self.warn(f"{seizure} has no length and was left out.")
            return event
        fitted = replace(
            event,
            onset_s=max(float(event.onset_s), 0.0),
            offset_s=min(float(event.offset_s), end_s),
        )
        overhang_s = max(-event.onset_s, event.offset_s - end_s)
        if overhang_s > ROUNDING_S or fitted.duration_s <= 0:
            extent = f"lasts {end_s:.10g} s" if event.onset_s >= 0 else "starts at 0 s"
            raise UserError(
                f"{seizure} lies outside the recording, which {extent}. "
                "Check that the file is whole and that times count from its start."
            )
        if overhang_s > 1e-6:
            self.note("Seizures cut by up to 1 s to fit their recording", recording.name)
        return fitted


def merge_events(events: Iterable[Event], touching: bool = False) -> tuple[Event, ...]:
    """Sorts events, and joins overlapping (or `touching`) ones of one rater and confidence."""
    merged: list[Event] = []
    latest: dict[tuple[str, float], int] = {}
    for event in sorted(events, key=lambda event: (event.onset_s, event.offset_s, event.rater)):
        kind = (event.rater, event.confidence)
        gap_s = event.onset_s - merged[latest[kind]].offset_s if kind in latest else math.inf
        if gap_s < 0 or (touching and gap_s == 0):
            earlier = merged[latest[kind]]
            merged[latest[kind]] = replace(earlier, offset_s=max(earlier.offset_s, event.offset_s))
        else:
            latest[kind] = len(merged)
            merged.append(event)
    return tuple(merged)
