"""What people have said about stretches of EEG, and what follows from all of it together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32

from bundl_jax.annotation.live.project import Project
from bundl_jax.data.datasets.reviewed import SAME_TIME_S, clip_events
from bundl_jax.data.labels import flatten_events, join_events, window_labels
from bundl_jax.data.recording import Event

# The rater of answers that nobody signed.
UNNAMED = "unnamed"

_SAME_CONFIDENCE = 0.006


@dataclass(frozen=True)
class Review:
    """One rater's whole opinion of a stretch: outside `seizures`, there is none.

    Attributes:
        where: The table and row that it came from, for messages.
        is_artefact, comment: Remarks, which are kept for the export and change no label.
    """

    file: str
    rater: str
    from_s: float
    to_s: float
    seizures: tuple[Event, ...] = ()
    where: str = field(default="", compare=False)
    is_artefact: bool = False
    comment: str = ""

    def overlaps(self, other: "Review") -> bool:
        shared_s = min(self.to_s, other.to_s) - max(self.from_s, other.from_s)
        return self.file == other.file and shared_s > SAME_TIME_S

    def part(self, from_s: float, to_s: float) -> "Review":
        from_s, to_s = max(from_s, self.from_s), min(to_s, self.to_s)
        seizures = tuple(clip_events(self.seizures, from_s, to_s))
        return replace(self, from_s=from_s, to_s=to_s, seizures=seizures)

    def is_said_by(self, others: Iterable["Review"]) -> bool:
        """Whether they cover all of its time and say the same, to a spreadsheet's rounding."""
        parts = [other.part(self.from_s, self.to_s) for other in others if self.overlaps(other)]
        covered = join_events(Event(part.from_s, part.to_s) for part in parts)
        seizures = flatten_events(seizure for part in parts for seizure in part.seizures)
        return _alike(covered, [Event(self.from_s, self.to_s)]) and _alike(seizures, self.seizures)


class WindowLabels(NamedTuple):
    """Per window of a project.

    Attributes:
        seizure: The mean confidence of the raters who reviewed it.
        disputed: Whether those differ.
    """

    reviewed: Bool[np.ndarray, "windows"]
    seizure: Float32[np.ndarray, "windows"]
    disputed: Bool[np.ndarray, "windows"]

    @property
    def has_both_classes(self) -> bool:
        known = self.seizure[self.reviewed]
        return bool(known.size and known.min() < min(0.5, known.max()))


def standing(history: Iterable[Review]) -> list[Review]:
    """What holds now. A review replaces what its rater, or nobody by name, said of that time."""
    by_file: dict[str, list[Review]] = defaultdict(list)
    for new in history:
        kept = [new]
        for old in by_file[new.file]:
            if old.rater in (new.rater, UNNAMED) and old.overlaps(new):
                ends = old.part(old.from_s, new.from_s), old.part(new.to_s, old.to_s)
                kept += [end for end in ends if end.to_s - end.from_s > SAME_TIME_S]
            else:
                kept.append(old)
        by_file[new.file] = kept
    reviews = (review for found in by_file.values() for review in found)
    return sorted(reviews, key=lambda review: (review.file, review.from_s, review.rater))


def label_windows(project: Project, history: Iterable[Review]) -> WindowLabels:
    opinions: dict[tuple[str, str], list[Review]] = defaultdict(list)
    for review in standing(history):
        opinions[review.file, review.rater].append(review)
    raters, total, highest = np.zeros((3, project.n_windows), np.float32)
    for (file, _), reviews in opinions.items():
        place = project.windows[file]
        timing = place.stop - place.start, 1.0, 1.0
        seen = window_labels((Event(r.from_s, r.to_s) for r in reviews), *timing) > 0
        said = seen * window_labels((s for r in reviews for s in r.seizures), *timing)
        raters[place] += seen
        total[place] += said
        highest[place] = np.maximum(highest[place], said)
    mean = total / np.maximum(raters, 1)
    return WindowLabels(raters > 0, mean, highest - mean > _SAME_CONFIDENCE)


def _alike(ours: Sequence[Event], theirs: Sequence[Event]) -> bool:
    a, b = (
        np.array(
            [(e.onset_s, e.offset_s, e.confidence) for e in side if e.duration_s > SAME_TIME_S]
        )
        for side in (ours, theirs)
    )
    tolerance = (SAME_TIME_S, SAME_TIME_S, _SAME_CONFIDENCE)
    return len(a) == len(b) and (not len(a) or bool((np.abs(a - b) <= tolerance).all()))
