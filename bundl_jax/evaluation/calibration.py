"""Whether confidence can be trusted (Borovac et al. 2022), temperature scaling, and deferral."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import brentq
from scipy.special import expit, logit

from bundl_jax.evaluation.predictions import RecordingPrediction, scored_windows

logger = logging.getLogger(__name__)

BIN_EDGES = np.arange(5, 11) / 10
TEMPERATURE_RANGE = (0.05, 20.0)

# A float32 sigmoid reaches exactly 0 and 1, whose logits are infinite.
_EPSILON = 1e-7

Probability = Float[np.ndarray, "windows"]
IsSeizure = Bool[np.ndarray, "windows"]


class ReliabilityBins(NamedTuple):
    """Windows grouped by confidence. An empty bin has NaN confidence and accuracy."""

    windows: Int[np.ndarray, "bins"]
    confidence: Float[np.ndarray, "bins"]
    accuracy: Float[np.ndarray, "bins"]


def confidence_of(probability: Probability) -> Probability:
    """The probability of the predicted class."""
    return np.maximum(probability, 1 - probability)


def is_correct(probability: Probability, is_seizure: IsSeizure) -> Bool[np.ndarray, "windows"]:
    return (probability >= 0.5) == is_seizure


def reliability_bins(probability: Probability, is_seizure: IsSeizure) -> ReliabilityBins:
    """Five equal bins on 0.5-1; each holds its lower edge, and the last also 1."""
    confidence = confidence_of(probability)
    bin_index = np.digitize(confidence, BIN_EDGES[1:-1])
    windows = np.bincount(bin_index, minlength=len(BIN_EDGES) - 1)

    def bin_means(values: np.ndarray) -> np.ndarray:
        return np.bincount(bin_index, values, len(windows)) / np.where(windows, windows, np.nan)

    correct = is_correct(probability, is_seizure)
    return ReliabilityBins(windows, bin_means(confidence), bin_means(correct))


def calibration_metrics(probability: Probability, is_seizure: IsSeizure) -> dict[str, float]:
    if not len(probability):
        return dict.fromkeys(("ece", "overconfidence_error", "brier"), np.nan)
    bins = reliability_bins(probability, is_seizure)
    share, excess = bins.windows / len(probability), bins.confidence - bins.accuracy
    return {
        "ece": float(np.nansum(share * np.abs(excess))),
        "overconfidence_error": float(np.nansum(share * bins.confidence * np.maximum(excess, 0))),
        "brier": float(np.mean((probability - is_seizure) ** 2)),
    }


def deferral_curve(
    probability: Probability, is_seizure: IsSeizure, deferred: Float[np.ndarray, "points"]
) -> Float[np.ndarray, "points"]:
    """The error among the windows that remain when the least confident share goes to a reader.

    Windows of equal confidence are deferred in proportion, so their order does not matter.
    NaN where nothing remains.
    """
    _, level, windows = np.unique(
        -confidence_of(probability), return_inverse=True, return_counts=True
    )
    errors = np.bincount(level, ~is_correct(probability, is_seizure), len(windows))
    kept = (1 - np.asarray(deferred, float)) * len(probability)
    kept_errors = np.interp(kept, np.r_[0, windows.cumsum()], np.r_[0, errors.cumsum()])
    return kept_errors / np.where(kept > 0, kept, np.nan)


def fit_temperature(validation: Sequence[RecordingPrediction]) -> float:
    """The temperature, at most 20, with the least cross-entropy against the given labels.

    It is 1.0, with a warning, where the windows cannot tell: they are of one class, or so few
    are wrong that sharpening pays without end.
    """
    given = [replace(prediction, clean_events=None) for prediction in validation]
    probability, is_seizure = scored_windows(given)
    logits = _logits(probability)

    def slope(temperature: float) -> float:
        """Of the loss, along 1 / temperature. The loss is convex there: one zero at most."""
        return float(np.mean((expit(logits / temperature) - is_seizure) * logits))

    lowest, highest = TEMPERATURE_RANGE
    if is_seizure.all() or not is_seizure.any():
        reason = "do not hold both classes"
    elif not slope(lowest) > 0:
        reason = "hold too few errors"
    else:
        return highest if slope(highest) >= 0 else float(brentq(slope, lowest, highest))
    logger.warning("The validation windows %s to fit a temperature; it stays 1.", reason)
    return 1.0


def apply_temperature(probability: Probability, temperature: float) -> Probability:
    """Divides the logits by `temperature`. No window changes its side of 0.5."""
    if temperature == 1:
        return probability
    return expit(_logits(probability) / temperature)


def _logits(probability: Probability) -> Probability:
    return logit(np.clip(np.asarray(probability, np.float64), _EPSILON, 1 - _EPSILON))
