"""Seizures from the free-text annotations inside EDF+ files."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError

_SEIZURE_WORD = re.compile(r"seiz|sz|ictal", re.IGNORECASE)


class MarkReader:
    """Turns marks into events, and keeps count of the texts that did and did not match."""

    def __init__(self, options: ReadOptions) -> None:
        self._is_start = _matcher("seizure_pattern", options.seizure_pattern)
        self._is_end = _matcher("seizure_end_pattern", options.seizure_end_pattern)
        self._is_ignored = _matcher("ignore_pattern", options.ignore_pattern)
        self.matched: Counter[str] = Counter()
        self.unmatched: Counter[str] = Counter()

    def events(self, path: Path, marks: Iterable[tuple[float, float, str]]) -> tuple[Event, ...]:
        """A seizure lasts until its end mark or, without one, for its own mark's duration."""
        relevant = []
        for onset_s, duration_s, raw in marks:
            text = raw.strip()
            if self._is_ignored(text) or not (self._is_end(text) or self._is_start(text)):
                self.unmatched[text] += 1
            else:
                self.matched[text] += 1
                relevant.append((onset_s, not self._is_end(text), duration_s, text))

        events: list[Event] = []
        texts = []
        is_open = False
        # At one instant, an end comes before the next start.
        for onset_s, is_start, duration_s, text in sorted(relevant):
            if is_start:
                events.append(Event(onset_s, onset_s + duration_s))
                texts.append(text)
            elif is_open:
                events[-1] = Event(events[-1].onset_s, onset_s)
            else:
                raise UserError(
                    f"{path}: {text!r} at {onset_s:g} s ends a seizure that no mark starts. "
                    "Set seizure_pattern to match the start, or list the seizures in a table."
                )
            is_open = is_start
        for event, text in zip(events, texts, strict=True):
            if not event.duration_s > 0:
                raise UserError(
                    f"{path}: {text!r} at {event.onset_s:g} s has no duration and no end mark. "
                    "Set seizure_end_pattern or ignore_pattern, or list the seizures in a table."
                )
        return tuple(events)

    def report(self) -> list[str]:
        # Texts that speak of seizures go first, so that abridging does not hide them.
        unmatched = sorted(
            self.unmatched.most_common(), key=lambda t: not _SEIZURE_WORD.search(t[0])
        )
        groups = {"read": self.matched.most_common(), "not read": unmatched}
        return [
            f"Annotation texts {verb} as seizure marks: "
            f"{name_a_few([f'{text!r} ({count})' for text, count in counts], limit=30)}."
            for verb, counts in groups.items()
            if counts
        ]


def _matcher(option: str, pattern: str) -> Callable[[str], bool]:
    try:
        compiled = re.compile(pattern, re.IGNORECASE)
    except re.error as error:
        raise UserError(
            f"{option} {pattern!r} is not a regular expression ({error}). Correct it."
        ) from None
    return lambda text: bool(pattern and compiled.search(text))
