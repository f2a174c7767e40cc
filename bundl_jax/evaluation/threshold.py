"""Choosing the detection threshold on validation subjects."""

from collections.abc import Sequence

import numpy as np

from bundl_jax.evaluation.event_metrics import MINUTES_PER_HOUR, as_spans, background_before_s
from bundl_jax.evaluation.events import smooth, window_edges_s
from bundl_jax.evaluation.predictions import RecordingPrediction

CANDIDATES = np.arange(10, 81) / 100


def choose_threshold(
    validation: Sequence[RecordingPrediction],
    *,
    smoothing_s: float,
    max_fpr_min_per_h: float = 3.0,
) -> tuple[float, bool]:
    """The lowest of 0.10, 0.11, ... 0.80 with false positives under the limit, and a flag.

    Only the given labels are used, never the clean ones. If no candidate keeps the limit, or
    there is no time without seizure to measure it on, the result is 0.80 and the flag is set.
    """
    false_s = np.zeros(len(CANDIDATES))
    background_s = 0.0
    for prediction in validation:
        seizures = as_spans(prediction.events, prediction.duration_s)
        edges_s = window_edges_s(
            len(prediction.probability),
            window_s=prediction.window_s,
            step_s=prediction.step_s,
            duration_s=prediction.duration_s,
        )
        window_background_s = np.diff(background_before_s(edges_s, seizures))
        smoothed = smooth(prediction.probability, smoothing_s, prediction.step_s)
        # "Not below", so that a NaN counts as an alarm and a broken model gets flagged.
        false_s += [window_background_s[~(smoothed < value)].sum() for value in CANDIDATES]
        background_s += prediction.duration_s - np.diff(seizures).sum()
    within_limit = MINUTES_PER_HOUR * false_s < max_fpr_min_per_h * background_s
    if not within_limit.any():
        return float(CANDIDATES[-1]), True
    return float(CANDIDATES[within_limit.argmax()]), False
