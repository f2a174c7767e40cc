"""A review page for the stretches in which a detector was uncertain."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bundl_jax.annotation.review.items import ReviewItem, Trace
from bundl_jax.annotation.review.page import write_review_page
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Event, Recording
from bundl_jax.inference.deferral import UncertainStretch
from bundl_jax.inference.detection import Detection

CONTEXT_S = 15.0


class Deferred(NamedTuple):
    """A recording, what was detected in it, and where the detector was uncertain."""

    recording: Recording
    detection: Detection
    stretches: Sequence[UncertainStretch]


def write_deferred_page(
    path: Path, deferred: Sequence[Deferred], preprocessing: Preprocessing, limit: int
) -> int:
    """Asks about the `limit` stretches with the most expected error; returns how many there are."""
    ranked = sorted(
        (pair for one in deferred for pair in _items(one)),
        key=lambda pair: -pair[0].expected_error_s,
    )
    items = [item for _, item in ranked[:limit]]
    traces = {
        recording.name: Trace(detection.probability, detection.uncertainty, 1.0, 1.0)
        for recording, detection, _ in deferred
    }
    recordings = [one.recording for one in deferred]
    write_review_page(
        path, items, recordings, preprocessing, traces, title="Uncertain stretches", mode="label"
    )
    return len(items)


def _items(deferred: Deferred) -> Iterator[tuple[UncertainStretch, ReviewItem]]:
    """A margin ends halfway to the next stretch, so that no second is asked about twice."""
    recording, detection, _ = deferred
    stretches = sorted(deferred.stretches, key=lambda stretch: stretch.onset_s)
    halfways_s = [(a.offset_s + b.onset_s) // 2 for a, b in pairwise(stretches)]
    rooms_s = pairwise([0, *halfways_s, recording.duration_s])
    for stretch, (earliest_s, latest_s) in zip(stretches, rooms_s, strict=False):
        start_s = max(stretch.onset_s - CONTEXT_S, earliest_s)
        stop_s = min(stretch.offset_s + CONTEXT_S, latest_s)
        events = [e for e in detection.events if e.offset_s > start_s and e.onset_s < stop_s]
        proposed = Event(events[0].onset_s, events[-1].offset_s) if events else None
        note = f"{stretch.uncertain_s} s uncertain, confidence {stretch.confidence:.2f}"
        yield stretch, ReviewItem(recording.name, start_s, stop_s, proposed=proposed, note=note)
