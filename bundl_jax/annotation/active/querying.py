"""Choosing what a person should label next."""

import logging
import math
from typing import NamedTuple

import numpy as np

from bundl_jax.annotation.active.head import Head, HeadPredictions, predict_head
from bundl_jax.annotation.active.pool import Pool, recording_of
from bundl_jax.annotation.active.settings import QuerySettings
from bundl_jax.annotation.active.spans import choose_spans, open_runs, shift_scores
from bundl_jax.annotation.active.strategies import STRATEGIES, Evidence
from bundl_jax.errors import UserError, look_up, require
from bundl_jax.storage import stable_seed

_log = logging.getLogger(__name__)


class Span(NamedTuple):
    """Windows `start` up to `stop`, counted from the start of their recording.

    Attributes:
        score: The sum of their shifted scores; comparable only within one query.
    """

    recording: int
    start: int
    stop: int
    score: float


def query(
    pool: Pool,
    head: Head | None,
    strategy: str,
    budget_s: float,
    settings: QuerySettings,
    seed: int,
) -> list[Span]:
    """Unlabelled spans that add up to the budget, the best first. Without a head, random ones.

    Unlabelled gaps shorter than the minimum are never asked for. The list is empty only when
    nothing else is left. Strategies that pick a set of windows, `random` among them, get spans
    up to halfway between the minimum and the maximum length. Draws depend on `seed` and on how much
    is labelled, so one seed serves all rounds.
    """
    look_up("strategy", strategy, STRATEGIES)
    require(0 < budget_s < math.inf, "budget_s", budget_s, "above 0")
    strategy = "random" if head is None else strategy
    shortest, longest = settings.span_windows(pool.step_s)
    if STRATEGIES[strategy].picks:
        longest = (shortest + longest) // 2
    runs = open_runs(pool.labelled, pool.offsets, shortest)
    if not runs:
        return []

    budget = max(1, round(budget_s / pool.step_s))
    candidates = np.concatenate([np.arange(*run) for run in runs])
    # Runs shorter than a span make the budget go further.
    spans_in_pool = sum(max(1, (stop - start) / longest) for start, stop in runs)
    affordable = max(1, round(spans_in_pool * min(1, budget / len(candidates))))
    rng = np.random.default_rng(stable_seed("query", int(seed), int(pool.labelled.sum())))
    predictions = _predictions(pool, head, strategy)
    evidence = Evidence(predictions, pool.labelled, candidates, affordable, longest, rng)
    importance = STRATEGIES[strategy].score(evidence)[candidates]
    scores = np.zeros(len(pool.labelled))
    scores[candidates] = shift_scores(importance, settings.positive_share, rng)

    spans = []
    for start, stop in choose_spans(scores, runs, budget, shortest, longest):
        recording = int(recording_of(pool.offsets, np.array(start)))
        first = int(pool.offsets[recording])
        spans.append(Span(recording, start - first, stop - first, float(scores[start:stop].sum())))
    found = sum(span.stop - span.start for span in spans)
    if budget - found >= shortest:
        _log.warning("Found spans for only %g s of the %g s wanted.", found * pool.step_s, budget_s)
    return sorted(spans, key=lambda span: -span.score)


def _predictions(pool: Pool, head: Head | None, strategy: str) -> HeadPredictions | None:
    if head is None or strategy == "random":
        return None
    chosen, rate = STRATEGIES[strategy], head.settings.dropout
    if chosen.stage not in ("focal", head.stage_name):
        raise UserError(
            f"The strategy {strategy} needs a head that was trained for it, and this one was "
            f"trained as {head.stage_name}. Train it again with the strategy {strategy}."
        )
    chosen.check_dropout(strategy, rate)
    samples = head.settings.samples if chosen.dropout else 0
    return predict_head(head, pool.embeddings, pool.offsets, samples)
