"""How much each window looks like that same subject's seizures, and not like their background.

One person's seizures resemble each other far more than they do anyone else's, so a linear
discriminant of one subject is sharper than a network that has to serve all.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import distance_transform_edt, maximum_filter1d
from scipy.special import expit

Trace = Float[np.ndarray, "windows"]

_FOLDS, _BLOCK_S, _GAP_S = 6, 16, 3
_RIDGE = 0.5
# Seizures vary more than backgrounds do, and mostly along the very direction that is sought.
_SEIZURE_COVARIANCE_SHARE = 0.3
# Background counts in full from this far from a mark.
_FAR_S = 30.0
# No single window is surer than this, so that an artefact weighs by its length and not its size.
_LARGEST_LOG_RATIO = 3.0
_LOWEST_HEIGHT, _LARGEST_HEIGHT = -2.0, 5.0
_LEAST_WINDOWS = 2


class Evidence(NamedTuple):
    """For each window.

    Attributes:
        seizure: The tempered log likelihood ratio against background; it adds up over windows.
        height: Its score above background, in the background's standard deviations.
        full_height: The usual height of this subject's seizures, at which `height` is cut off.
    """

    seizure: Trace
    height: Trace
    full_height: Trace


def temperature(step_s: float) -> float:
    """The weight of a window, as neighbours are not independent evidence."""
    return 0.3 * min(step_s, 1)


def runs(flags: np.ndarray) -> np.ndarray:
    """Rows of (first, stop)."""
    return np.flatnonzero(np.diff(flags > 0, prepend=False, append=False)).reshape(-1, 2)


def safe_weights(labels: Trace, step_s: float) -> Float[np.ndarray, "2 windows"]:
    """Of seizure and background, from the labels that a wrong boundary is least likely to spoil."""
    seizure = np.zeros(len(labels))
    for first, stop in runs(labels):
        share = (np.arange(stop - first) + 0.5) / (stop - first)
        seizure[first:stop] = np.minimum(4 * np.minimum(share, 1 - share), 1) ** 2
    if not labels.any():
        return np.stack([seizure, 1 - seizure])
    distance_s = step_s * distance_transform_edt(labels == 0)
    return np.stack([seizure * labels, np.minimum(distance_s / _FAR_S, 1) ** 2])


def subject_evidence(
    features: Float[np.ndarray, "windows features"],
    weights: Float[np.ndarray, "2 windows"],
    step_s: float,
) -> Evidence:
    """For all windows of one subject. It is zero unless they have both classes.

    Args:
        weights: How far each window is taken for seizure, and for background.
    """
    nothing = Evidence(*np.zeros((3, len(features))))
    if weights.sum(1).min() < _LEAST_WINDOWS:
        return nothing
    score = _held_out_scores(features - features.mean(0, dtype=float), weights, step_s)
    is_scored = ~np.isnan(score)
    score, weights = np.nan_to_num(score), weights * is_scored
    if weights.sum(1).min() < _LEAST_WINDOWS or not score.any():
        return nothing
    mean = np.average(score, weights=weights[1])
    deviation = np.sqrt(np.average((score - mean) ** 2, weights=weights[1])) + 1e-9
    height = (score - mean) / deviation
    full_height = np.clip(np.average(height, weights=weights[0]), 0, _LARGEST_HEIGHT)
    ratios = _log_ratios(score / score.std(), weights).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    traces = temperature(step_s) * ratios, height.clip(_LOWEST_HEIGHT, full_height), full_height
    return Evidence(*(is_scored * trace for trace in traces))


def network_evidence(
    log_odds: Float[np.ndarray, "windows 1"], weights: Float[np.ndarray, "2 windows"], step_s: float
) -> Evidence:
    """As `subject_evidence`, from a network that never saw the subject.

    Its log-odds are only centred between the classes' medians, which wrong labels hardly move.
    """
    fitted = subject_evidence(log_odds, weights, step_s)
    if not fitted.seizure.any():
        return fitted
    centre = np.mean([np.median(log_odds[own >= own.max() / 2]) for own in weights])
    ratios = (log_odds[:, 0] - centre).clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    return fitted._replace(seizure=temperature(step_s) * ratios)


def _held_out_scores(
    features: Float[np.ndarray, "windows features"],
    weights: Float[np.ndarray, "2 windows"],
    step_s: float,
) -> Trace:
    """Fisher's discriminant, fitted without the seconds that it scores or their own labels."""
    # Scant EEG is cut finer, so that every fold keeps some of each class.
    block = int(np.clip(weights.sum(1).min() / 2, 1, max(_BLOCK_S / step_s, 1)))
    fold, gap = np.arange(len(features)) // block % _FOLDS, min(round(_GAP_S / step_s), block)
    score = np.full(len(features), np.nan)
    whole = [_moments(features, own) for own in weights]
    for number in range(_FOLDS):
        held_out = fold == number
        near = maximum_filter1d(held_out, 2 * gap + 1)
        rest = [
            all_ - _moments(features[near], own[near])
            for all_, own in zip(whole, weights, strict=True)
        ]
        if min(moments[0, 0] for moments in rest) < 1:
            continue
        (seizure, seizure_cov), (background, background_cov) = map(_mean_and_covariance, rest)
        covariance = background_cov + _SEIZURE_COVARIANCE_SHARE * (seizure_cov - background_cov)
        covariance += _RIDGE * np.eye(len(covariance))
        direction = np.linalg.solve(covariance, seizure - background)
        length = np.sqrt(max(direction @ covariance @ direction, 1e-18))
        score[held_out] = (features[held_out] - background) @ direction / length
    return score


def _moments(features: Float[np.ndarray, "windows features"], weights: Trace) -> np.ndarray:
    """The weighted count, sums and sums of products, as one matrix."""
    used = weights > 1e-4
    rows = np.insert(features[used], 0, 1, axis=1) * np.sqrt(weights[used, None])
    return rows.T @ rows


def _mean_and_covariance(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = moments[0, 1:] / moments[0, 0]
    return mean, moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean)


def _log_ratios(score: Trace, weights: Float[np.ndarray, "2 windows"]) -> Trace:
    """By logistic regression with both classes weighing the same, in Newton's steps."""
    inputs = np.stack([score, np.ones(len(score))], axis=1)
    seizure, background = weights / weights.sum(1, keepdims=True)
    fitted, penalty = np.zeros(2), 2e-3
    for _ in range(12):
        p = expit(inputs @ fitted)
        gradient = inputs.T @ (seizure * (1 - p) - background * p) - penalty * fitted
        curvature = inputs.T * ((seizure + background) * p * (1 - p)) @ inputs
        fitted += np.linalg.solve(curvature + penalty * np.eye(2), gradient)
    # A discriminant that points the wrong way on held-out windows has learned nothing.
    return inputs @ fitted * (fitted[0] > 0)
