"""Sensitivity, false positives and latency of detected seizures."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bundl_jax.data.labels import seizure_spans
from bundl_jax.data.recording import Event
from bundl_jax.evaluation.events import detect_events
from bundl_jax.evaluation.predictions import RecordingPrediction

# Onsets and offsets in seconds: sorted, and without overlap.
Spans = Float[np.ndarray, "events 2"]

MINUTES_PER_HOUR = 60


def as_spans(events: Sequence[Event], duration_s: float) -> Spans:
    """The labelled seizures that lie in the recording."""
    spans = np.clip(_times(seizure_spans(events)), 0, duration_s)
    return spans[spans[:, 1] > spans[:, 0]]


def detected_spans(prediction: RecordingPrediction, threshold: float, smoothing_s: float) -> Spans:
    events = detect_events(
        prediction.probability,
        threshold,
        smoothing_s=smoothing_s,
        window_s=prediction.window_s,
        step_s=prediction.step_s,
        duration_s=prediction.duration_s,
    )
    return _times(events)


def background_before_s(times_s: np.ndarray, seizures: Spans) -> np.ndarray:
    """The seconds without seizure between the start of the recording and each time."""
    if not len(seizures):
        return times_s
    lengths_s = seizures[:, 1] - seizures[:, 0]
    seizure_s = np.cumsum(lengths_s)
    at_boundaries_s = np.column_stack([seizure_s - lengths_s, seizure_s])
    return times_s - np.interp(times_s, seizures.ravel(), at_boundaries_s.ravel())


def ratio(numerator: float, denominator: float) -> float:
    """NaN where there is nothing to divide by."""
    return float(numerator / denominator) if denominator > 0 else np.nan


def event_metrics(
    predictions: Sequence[RecordingPrediction], threshold: float, smoothing_s: float
) -> dict[str, float]:
    """Pooled over the recordings. A positive `signed_latency_s` means late."""
    n_seizures, false_s, background_s = 0, 0.0, 0.0
    delays_s = []
    for prediction in predictions:
        seizures = as_spans(prediction.reference_events, prediction.duration_s)
        detections = detected_spans(prediction, threshold, smoothing_s)
        n_seizures += len(seizures)
        background_s += prediction.duration_s - np.diff(seizures).sum()
        false_s += np.diff(background_before_s(detections, seizures)).sum()
        for onset_s, offset_s in seizures:
            first = np.searchsorted(detections[:, 1], onset_s, side="right")
            if first < len(detections) and detections[first, 0] < offset_s:
                delays_s.append(detections[first, 0] - onset_s)
    return {
        "sensitivity": ratio(len(delays_s), n_seizures),
        "fpr_min_per_h": ratio(MINUTES_PER_HOUR * max(false_s, 0.0), background_s),
        "latency_s": ratio(np.abs(delays_s).sum(), len(delays_s)),
        "signed_latency_s": ratio(sum(delays_s), len(delays_s)),
    }


def _times(events: Sequence[Event]) -> Spans:
    return np.array([(event.onset_s, event.offset_s) for event in events], float).reshape(-1, 2)
