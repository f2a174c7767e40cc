"""Where one marked seizure truly starts and ends, given the evidence around it.

There are three times at each end: the marked one, the true one, and the one at which the seizure
shows. How marked and true differ is learned over all marks, as a mixture of `ERROR_KINDS`. How
true and shown differ is fixed, so that a faint start is not taken for a wrong label.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, logsumexp

from bundl_jax.methods.relabelling.evidence import Evidence, Trace, runs, temperature

# An end is exact, or lies outside the seizure, or inside it. Each error is uniform up to a size.
_SIZES_S, _SHARES_OF_MARK = np.array([4.0, 10.0, 30.0]), np.array([0.1, 0.25, 0.5])
ERROR_KINDS = ("exact", *["too_long"] * 6, *["too_short"] * 6)

_REACH_S = 100.0
_MOST_POINTS = 300
_SHORTEST_SEIZURE_S = 3.0
# Most seizures show from their true end on. These shares do so only further in, or seem to go on.
_INWARD, _OUTWARD = 0.25, 0.1
_SHARP_WITHIN_S = 2.0
_MOST_BUILD_UP = 3.0
# No pair of ends is ruled out by more than this, since the evidence may be blind or misled.
_LEAST_LIKELIHOOD = 0.01
# Where marks are too long, those of neighbouring seizures run together, around such a gap.
_SHORTEST_GAP_S, _GAP_MARGIN_S = 10.0, 5.0

ErrorPrior = Float[np.ndarray, "2 kinds"]


class Ends(NamedTuple):
    """For the onset and the offset, the probability of each of `edges`, which count windows."""

    edges: Int[np.ndarray, "points"]
    probability: Float[np.ndarray, "2 points"]

    def inside(self) -> Trace:
        """For each window between the first and the last edge."""
        begun, ended = self.probability.cumsum(1)
        return np.repeat((begun - ended)[:-1].clip(0, 1), np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class Mark:
    """A run of labelled windows, with all that the evidence says about it under any prior.

    Attributes:
        shifts: For each end and kind of error, the probability of each edge being the true one.
        messages: For each end, the likelihood of each edge, given the other end's kind of error.
        possible: For each pair of kinds, the probability of leaving a seizure at all.
        shown: The onset and offset that the evidence alone would choose.
        unsharp_ends: How many of those differ from the marked ones.
    """

    first: int
    stop: int
    edges: Int[np.ndarray, "points"]
    shifts: Float[np.ndarray, "2 kinds points"]
    messages: Float[np.ndarray, "2 kinds points"]
    possible: Float[np.ndarray, "kinds kinds"]
    shown: Int[np.ndarray, "2"]
    unsharp_ends: int

    @property
    def likelihood(self) -> Float[np.ndarray, "kinds kinds"]:
        """Of the onset's kind of error, by the offset's."""
        return self.shifts[0] @ self.messages[0].T / self.possible

    def ends(self, prior: ErrorPrior) -> Ends:
        pairs = np.outer(*prior) / self.possible
        weights = (self.shifts * (np.stack([pairs, pairs.T]) @ self.messages)).sum(1)
        return Ends(self.edges, weights / weights.sum(1, keepdims=True))


def find_marks(labels: Trace, evidence: Evidence, step_s: float, blur: float = 1.0) -> list[Mark]:
    """Each may move up to halfway to its neighbours. `blur` is from `fit_blur`."""
    marked, reach = runs(labels), max(1, round(_REACH_S / step_s))
    borders = [0, *(marked[1:, 0] + marked[:-1, 1]) // 2, len(labels)]
    return [
        _mark(
            [max(low, first - reach), first, stop, min(high, stop + reach)], evidence, step_s, blur
        )
        for (first, stop), low, high in zip(marked, borders, borders[1:], strict=False)
    ]


def fit_blur(marks: Sequence[Mark]) -> float:
    """From 0 to 1: how often a right end may fail to show, as a share of the most that we allow.

    Where all other ends show at once, the one that does not is wrong rather than faint.
    """
    others = max(sum(mark.unsharp_ends for mark in marks) - 1, 0)
    return min(1.0, (others + 0.1) / ((_INWARD + _OUTWARD) * max(2 * len(marks), 1)))


def fit_error_prior(marks: Sequence[Mark]) -> ErrorPrior:
    """By expectation-maximization, from the belief that two ends in three are exact."""
    belief = np.where(np.array(ERROR_KINDS) == "exact", 1, 0.5 / (len(ERROR_KINDS) - 1))
    likelihoods = np.reshape([mark.likelihood for mark in marks], (-1, len(belief), len(belief)))
    prior = np.tile(belief / belief.sum(), (2, 1))
    for _ in range(200):
        pairs = likelihoods * np.outer(*prior)
        counts = (pairs / pairs.sum((1, 2), keepdims=True)).sum(0)
        prior = (np.stack([counts.sum(1), counts.sum(0)]) + belief) / (len(marks) + belief.sum())
    return prior


def gap_probability(seizure_evidence: Trace, rate: float, step_s: float) -> Trace:
    """That each window of one long mark is background between two seizures.

    Args:
        rate: The prior probability that the mark holds such a gap.
    """
    count = len(seizure_evidence)
    edges = _edges([0, count])
    time_s, sums = edges * step_s, np.append(0, seizure_evidence.cumsum())[edges]
    is_inner = (time_s >= _GAP_MARGIN_S) & (time_s <= time_s[-1] - _GAP_MARGIN_S)
    allowed = (time_s - time_s[:, None] >= _SHORTEST_GAP_S) & np.outer(is_inner, is_inner)
    if not allowed.any():
        return np.zeros(count)
    log_weights = np.where(allowed, sums[:, None] - sums, -np.inf)
    log_total = logsumexp(log_weights)
    gaps = np.exp(log_weights - log_total)
    exists = expit(np.log(rate / allowed.sum()) + log_total)
    return exists * Ends(edges, np.stack([gaps.sum(1), gaps.sum(0)])).inside()


def _mark(corners: list[int], evidence: Evidence, step_s: float, blur: float) -> Mark:
    """`corners` are the mark's first window and its stop, between the limits of its moves."""
    (_, first, stop, _), edges = corners, _edges(corners)
    time_s, length_s = edges * step_s, (stop - first) * step_s
    seizure = np.append(0, evidence.seizure[edges[0] : edges[-1]].cumsum())[edges - edges[0]]
    later_s = time_s - time_s[:, None]
    is_span = later_s >= min(_SHORTEST_SEIZURE_S, length_s) - 1e-9
    shown = np.where(is_span, seizure - seizure[:, None], -np.inf)

    # Half of the onsets that show late have built up visibly. What lingers after a seizure is no
    # such evidence that it goes on.
    build_up = (1 + np.exp(_build_up(evidence, edges, step_s))) / 2
    onsets, offsets = _shows(later_s, length_s, blur) * build_up, _shows(-later_s, length_s, blur)
    likelihood = onsets @ np.exp(shown - shown.max()) @ offsets.T * is_span
    likelihood = likelihood / likelihood.max() + blur * _LEAST_LIKELIHOOD * is_span

    shifts = np.stack(
        [_shifts((edges - first) * step_s, length_s), _shifts((stop - edges) * step_s, length_s)]
    )
    messages = np.stack([shifts[1] @ likelihood.T, shifts[0] @ likelihood])
    possible = np.maximum(shifts[0] @ is_span @ shifts[1].T, 1e-9)
    best = edges[list(np.unravel_index(shown.argmax(), shown.shape))]
    unsharp = np.abs(best - [first, stop]) > max(_SHARP_WITHIN_S / step_s, edges[1] - edges[0])
    return Mark(first, stop, edges, shifts, messages, possible, best, int(unsharp.sum()))


def _build_up(
    evidence: Evidence, edges: Int[np.ndarray, "points"], step_s: float
) -> Float[np.ndarray, "true shown"]:
    """The log likelihood ratio of a rise from the true onset, to a step at the rise's middle."""
    part = slice(edges[0], edges[-1])
    height, full = evidence.height[part], evidence.full_height[part].max()
    plain, by_time = (
        np.append(0, x.cumsum()) for x in (height, height * (np.arange(len(height)) + 0.5))
    )
    start, middle = (edges - edges[0])[:, None], edges - edges[0]
    length = 2 * (middle - start)
    end = (start + length).clip(0, len(height))
    rising = (by_time[end] - by_time[start] - start * (plain[end] - plain[start])) / length.clip(1)
    gain = full * (rising - plain[end] + plain[middle]) + full**2 * length / 12
    is_rise = (length > 0) & (start + length <= len(height))
    return is_rise * (temperature(step_s) * gain).clip(-_MOST_BUILD_UP, _MOST_BUILD_UP)


def _edges(corners: list[int]) -> Int[np.ndarray, "points"]:
    """Every window's edge, or evenly fewer; the corners are always among them."""
    stride = -(-(corners[-1] - corners[0]) // _MOST_POINTS)
    parts = [np.linspace(a, b, -(-(b - a) // stride) + 1) for a, b in pairwise(corners)]
    return np.unique(np.concatenate(parts).round().astype(int))


def _shifts(outside_s: np.ndarray, length_s: float) -> Float[np.ndarray, "kinds points"]:
    """`outside_s` is how far the marked end would lie outside a seizure that ends at each edge."""
    sizes_s = np.append(_SIZES_S, np.maximum(_SHARES_OF_MARK * length_s, 1))[:, None]
    within = expit((sizes_s - np.abs(outside_s)) / (0.15 * sizes_s))
    weights = np.vstack([outside_s == 0, within * (outside_s > 0), within * (outside_s < 0)])
    # Where a recording leaves no room for an error, the mark is cut there, and exact.
    weights += 1e-3 * (outside_s == 0)
    return weights / weights.sum(1, keepdims=True)


def _shows(inward_s: np.ndarray, length_s: float, blur: float) -> Float[np.ndarray, "true shown"]:
    distance_s = np.abs(inward_s)
    parts = [
        (1 - blur * (_INWARD + _OUTWARD), np.exp(-0.5 * (distance_s / _SHARP_WITHIN_S) ** 2)),
        (blur * _INWARD, (inward_s >= 0) * np.exp(-distance_s / max(0.3 * length_s, 4))),
        (blur * _OUTWARD, (inward_s <= 0) * np.exp(-distance_s / max(0.15 * length_s, 4))),
    ]
    return np.sum([share * part / part.sum(1, keepdims=True) for share, part in parts], axis=0)
