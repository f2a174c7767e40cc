"""From window scores to stretches that a person can read: Kadane's algorithm, with limits."""

import heapq
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import minimum_filter1d

from bundl_jax.annotation.active.pool import Offsets

Scores = Float[np.ndarray, "windows"]
# A start and a stop, in windows numbered through the whole pool.
Stretch = tuple[int, int]


def open_runs(
    labelled: Bool[np.ndarray, "windows"], offsets: Offsets, shortest: int
) -> list[Stretch]:
    """Unlabelled stretches of a recording that hold a span, or are a whole recording."""
    edges = set(offsets.tolist())
    cuts = sorted(edges.union((np.flatnonzero(labelled[1:] != labelled[:-1]) + 1).tolist()))
    return [
        (start, stop)
        for start, stop in pairwise(cuts)
        if not labelled[start] and (stop - start >= shortest or {start, stop} <= edges)
    ]


def shift_scores(scores: Scores, positive_share: float, rng: np.random.Generator) -> Scores:
    """Moves zero up to where only the share is above it. Ties are broken at random."""
    scores = scores.astype(np.float64) - scores.min()
    scores += 1e-12 * (scores.max() or 1) * rng.random(len(scores))
    return scores - np.quantile(scores, 1 - positive_share)


def best_span(scores: Scores, shortest: int, longest: int) -> tuple[int, int, float]:
    """Start, stop and sum of the stretch with the largest sum; all of it if there are too few.

    Kadane's algorithm in terms of running sums: the best stretch that ends somewhere starts where
    the running sum was lowest, among the starts that the limits allow.
    """
    if len(scores) <= shortest:
        return 0, len(scores), float(scores.sum())
    running = np.concatenate([[0], scores.cumsum()])
    reach = min(longest, len(scores)) - shortest + 1
    lowest = minimum_filter1d(running[:-shortest], reach, mode="nearest", origin=(reach - 1) // 2)
    stop = shortest + int((running[shortest:] - lowest).argmax())
    earliest = max(0, stop - longest)
    start = earliest + int(running[earliest : stop - shortest + 1].argmin())
    return start, stop, float(running[stop] - running[start])


def choose_spans(
    scores: Scores, runs: Sequence[Stretch], budget: int, shortest: int, longest: int
) -> list[Stretch]:
    """The best stretch, then the best of what is left, and so on until the budget is spent.

    The last one usually overshoots, so the weakest ends are trimmed; if the minimum length forbids
    that, it is dropped and the others grow. At least one is taken, however small the budget.
    """

    def entry(low: int, high: int) -> tuple[float, int, int, int, int]:
        start, stop, total = best_span(scores[low:high], shortest, longest)
        return -total, low + start, low + stop, low, high

    queue = sorted(entry(*run) for run in runs)
    taken: list[Stretch] = []
    left = budget
    while queue and (left > 0 or not taken):
        _, start, stop, low, high = heapq.heappop(queue)
        taken.append((start, stop))
        left -= stop - start
        for rest in ((low, start), (stop, high)):
            if rest[1] - rest[0] >= shortest:
                heapq.heappush(queue, entry(*rest))

    if left >= 0:
        return _grown(taken, scores, runs, budget, longest)
    options = [_trimmed(taken, scores, budget, shortest)]
    if len(taken) > 1:
        options.append(_grown(taken[:-1], scores, runs, budget, longest))
    return min(options, key=lambda spans: abs(_total(spans) - budget))


def _total(spans: Sequence[Stretch]) -> int:
    return sum(stop - start for start, stop in spans)


def _trimmed(spans: Sequence[Stretch], scores: Scores, budget: int, shortest: int) -> list[Stretch]:
    spans = list(spans)
    for _ in range(_total(spans) - budget):
        moves = [
            (scores[window], number, smaller)
            for number, (start, stop) in enumerate(spans)
            if stop - start > shortest
            for window, smaller in ((start, (start + 1, stop)), (stop - 1, (start, stop - 1)))
        ]
        if not moves:
            break
        _, number, moved = min(moves)
        spans[number] = moved
    return spans


def _grown(
    spans: Sequence[Stretch],
    scores: Scores,
    runs: Sequence[Stretch],
    budget: int,
    longest: int,
) -> list[Stretch]:
    spans = list(spans)
    # A span cannot grow past the edge of its run, or of another span.
    walls = {edge for run in runs for edge in run}
    starts, stops = {start for start, _ in spans}, {stop for _, stop in spans}
    for _ in range(budget - _total(spans)):
        moves = []
        for number, (start, stop) in enumerate(spans):
            if stop - start < longest and start not in walls and start not in stops:
                moves.append((scores[start - 1], number, (start - 1, stop)))
            if stop - start < longest and stop not in walls and stop not in starts:
                moves.append((scores[stop], number, (start, stop + 1)))
        if not moves:
            break
        _, number, moved = max(moves)
        spans[number] = moved
        starts.add(moved[0])
        stops.add(moved[1])
    return spans
