"""The one way from annotation texts to seizures, for signal files, BIDS events and tables."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.datasets.pairing import Mark, pair_marks
from bundl_jax.data.datasets.vocabulary import (
    SEIZURE_ROLES,
    Meaning,
    Role,
    as_detection,
    interpret,
    split_channel,
)
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.montages import electrode_name
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError

_DEFAULTS = ReadOptions()


@dataclass(frozen=True)
class Reading:
    """What the marks of one recording say.

    Attributes:
        channels: The electrodes that its seizure marks name.
        unresolved: Marks that speak of a seizure which is not among `events`.
        problem: The first of those, with its file and the remedy; "" if there is none.
    """

    events: tuple[Event, ...] = ()
    channels: tuple[str, ...] = ()
    unresolved: tuple[Mark, ...] = ()
    problem: str = ""

    @property
    def is_seizure_free(self) -> bool:
        return not (self.events or self.problem)

    def __add__(self, other: "Reading") -> "Reading":
        return Reading(
            tuple(dict.fromkeys(self.events + other.events)),
            tuple(dict.fromkeys(self.channels + other.channels)),
            self.unresolved + other.unresolved,
            self.problem or other.problem,
        )


class MarkReader:
    """Turns marks into events, and keeps count of the texts that did and did not match.

    Args:
        keep_vocabulary: For a detector's output. Patterns add to the built-in vocabulary instead
            of replacing it, and detections count.
    """

    def __init__(self, options: ReadOptions, keep_vocabulary: bool = False) -> None:
        self.options = options
        self._start = _compile("seizure_pattern", options.seizure_pattern)
        self._end = _compile("seizure_end_pattern", options.seizure_end_pattern)
        self._ignored = _compile("ignore_pattern", options.ignore_pattern)
        self._own_start = options.seizure_pattern != _DEFAULTS.seizure_pattern
        self._own_end = options.seizure_end_pattern != _DEFAULTS.seizure_end_pattern
        self._keep_vocabulary = keep_vocabulary
        self.matched: Counter[str] = Counter()
        self.unmatched: Counter[str] = Counter()

    def meaning(self, texts: Sequence[str], of_seizures: bool = False) -> Meaning:
        """Of an annotation's text, or of the cells that together give a row's kind."""
        if any(_matches(self._ignored, text) for text in texts):
            return Meaning(Role.OTHER)
        meanings = [self._meaning(text, of_seizures) for text in texts] or [Meaning(Role.UNKNOWN)]
        first = min(meanings, key=lambda meaning: (meaning.is_bare, meaning.role.value))
        if len(texts) < 2 or first.role not in SEIZURE_ROLES:
            return first
        # One column may say "seizure" or "artifact", and the next "start".
        joined = self._meaning(" ".join(texts), of_seizures)
        if any(meaning.role in (Role.BACKGROUND, Role.DETECTION) for meaning in meanings):
            return joined if joined.role not in SEIZURE_ROLES else Meaning(Role.UNCLEAR)
        return joined if joined.role in (Role.START, Role.END, Role.OTHER) else first

    def read(self, where: Path | str, marks: Sequence[Mark]) -> Reading:
        """The seizures of one recording, by one rater. `where` names the marks' file."""
        for mark in marks:
            counts = self.matched if mark.role in SEIZURE_ROLES else self.unmatched
            counts[mark.text.partition("@@")[0]] += 1
        events, unresolved = pair_marks(marks)
        labels = (m.meaning.channel for m in marks if m.role in (Role.START, Role.SEIZURE))
        channels = dict.fromkeys(electrode_name(label) or label for label in labels if label)
        return Reading(
            tuple(events), tuple(channels), tuple(unresolved), explain(where, unresolved)
        )

    def read_annotations(
        self, path: Path, annotations: Iterable[tuple[float, float, str]], of_seizures: bool = False
    ) -> Reading:
        """As `read`, for a file's `(onset_s, duration_s, text)`."""
        marks = [
            Mark(onset_s, onset_s + duration_s, text.strip(), self.meaning([text], of_seizures))
            for onset_s, duration_s, text in annotations
        ]
        return self.read(path, marks)

    def events(self, path: Path, marks: Iterable[tuple[float, float, str]]) -> tuple[Event, ...]:
        """The seizures of a file's annotations, or a `UserError` if any mark is left unresolved."""
        reading = self.read_annotations(path, marks)
        if reading.problem:
            raise UserError(reading.problem)
        return reading.events

    def report(self) -> list[str]:
        """Which texts were read as seizure marks, and which were not."""
        # Texts that speak of seizures go first, so that abridging does not hide them.
        unmatched = sorted(self.unmatched.most_common(), key=lambda t: interpret(t[0]).role.value)
        groups = {"read": self.matched.most_common(), "not read": unmatched}
        return [
            f"Annotation texts {verb} as seizure marks: "
            f"{name_a_few([f'{text!r} ({count})' for text, count in counts], limit=30)}."
            for verb, counts in groups.items()
            if counts
        ]

    def _meaning(self, text: str, of_seizures: bool) -> Meaning:
        usual = interpret(text.strip(), of_seizures)
        if usual.role is Role.DETECTION and self._keep_vocabulary:
            usual = as_detection(text)
        channel = split_channel(text)[1]
        # The default patterns let any punctuation pass, but "Seizure?" is no label.
        is_sure = "?" not in text
        if _matches(self._end, text) and (self._own_end or is_sure):
            return replace(usual, role=Role.END, is_bare=False, channel=channel)
        is_start = _matches(self._start, text) and (self._own_start or is_sure)
        knows_ends = not self._own_end or self._keep_vocabulary
        if usual.role is Role.END and knows_ends and not (is_start and usual.is_bare):
            return usual
        if is_start:
            role = Role.START if usual.role is Role.START else Role.SEIZURE
            return replace(usual, role=role, is_bare=False, channel=channel)
        is_replaced = self._own_end if usual.role is Role.END else self._own_start
        if usual.role in SEIZURE_ROLES and is_replaced and not self._keep_vocabulary:
            return replace(usual, role=Role.UNCLEAR, is_bare=False)
        return usual


def explain(where: Path | str, unresolved: Sequence[Mark]) -> str:
    """Why the first of these marks gave no seizure, and which option settles it."""
    if not unresolved:
        return ""
    mark = unresolved[0]
    if mark.role is Role.DETECTION:
        cause = (
            "seems to be a detector's, and nobody marked a seizure. Set ignore_pattern to pass "
            "over it, or seizure_pattern to take it as a label"
        )
    elif mark.role is Role.UNCLEAR or mark.meaning.is_bare:
        cause = (
            "may mark a seizure, but was not understood. Set seizure_pattern, seizure_end_pattern "
            "or ignore_pattern to match it"
        )
    elif mark.role is Role.END:
        cause = (
            "ends a seizure that no mark starts. Add the start, or set seizure_pattern to match it"
        )
    else:
        cause = (
            "has no duration and no end mark. Add the end, or set seizure_end_pattern to match it "
            "or ignore_pattern to pass over this mark"
        )
    row = f" in row {mark.row}" if mark.row else ""
    more = f" Further such marks: {len(unresolved) - 1}." if len(unresolved) > 1 else ""
    return f"{where}: {mark.text!r} at {mark.onset_s:.10g} s{row} {cause}.{more}"


def _compile(option: str, pattern: str) -> re.Pattern[str] | None:
    try:
        return re.compile(pattern, re.IGNORECASE) if pattern else None
    except re.error as error:
        raise UserError(
            f"{option} {pattern!r} is not a regular expression ({error}). Correct it."
        ) from None


def _matches(pattern: re.Pattern[str] | None, text: str) -> bool:
    return bool(pattern and any(map(pattern.search, (text.strip(), split_channel(text)[0]))))
