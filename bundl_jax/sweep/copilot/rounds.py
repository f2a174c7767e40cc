"""The loop of training, scoring and asking. Each finished round of a strategy is one JSON file."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from bundl_jax.annotation.active import STRATEGIES, Head, Pool, guided_query, query, train_head
from bundl_jax.storage import read_json, write_json
from bundl_jax.sweep.copilot.protocol import queries_by
from bundl_jax.sweep.copilot.trial import Features, Labelled, Trial
from bundl_jax.workdir import SPECTRAL, WITHOUT_PRETRAINING

logger = logging.getLogger(__name__)

# Each is a recording's position in the pool, a first window and a stop.
Spans = Sequence[Sequence[int]]
# Strategies that hold the same labels and train alike get the same head, so it is trained once.
_Heads = dict[tuple[bool, str, bytes], tuple[Head, dict[str, float]]]


def round_path(trial: Trial, strategy: str, number: int) -> Path:
    return trial.folder / f"{strategy}-{number}.json"


def run_rounds(trial: Trial, strategies: Sequence[str]) -> None:
    """Runs the rounds that are missing."""
    nothing = np.zeros(trial.count_windows("pool"), bool)
    # The first query reads no embedding.
    blind = trial.pool({"pool": np.empty((len(nothing), 0), np.float32)}, nothing)
    asked = {name: _ask(trial, blind, None, queries_by(name), 0) for name in strategies}
    labelled = {strategy: nothing.copy() for strategy in strategies}
    for number in range(trial.protocol.rounds + 1):
        heads: _Heads = {}
        for strategy in strategies:
            for recording, start, stop in asked[strategy]:
                labelled[strategy][blind.offsets[recording] :][start:stop] = True
            path = round_path(trial, strategy, number)
            if not path.exists():
                outcome = _round(trial, strategy, number, labelled[strategy].copy(), heads)
                write_json(path, {"spans": asked[strategy], **outcome})
            asked[strategy] = read_json(path)["next_spans"]


def _round(
    trial: Trial, strategy: str, number: int, labelled: Labelled, heads: _Heads
) -> dict[str, object]:
    """The last round asks too, so that the grid can gain rounds without training it again."""
    pretrained, name = strategy != WITHOUT_PRETRAINING, queries_by(strategy)
    source: AbstractContextManager[Features] = (
        nullcontext(trial.features)
        if pretrained
        else trial.features_once(trial.train_on_labels(labelled))
    )
    with source as features:
        pool = trial.pool(features, labelled)
        key = pretrained, STRATEGIES[name].stage, labelled.tobytes()
        if key not in heads:
            head = train_head(pool, trial.protocol.head, name, trial.draws)
            heads[key] = head, trial.score_head(head, features)
        head, scores = heads[key]
        following = _ask(trial, pool, head, name, number + 1)
    row = trial.cost(labelled) | scores
    where = f"Seed {trial.seed}, round {number}, {strategy}"
    logger.info("%s: F1 %.3f from %g s.", where, row["f1"], row["labelled_s"])
    return {"row": row, "next_spans": following}


def _ask(trial: Trial, pool: Pool, head: Head | None, strategy: str, number: int) -> Spans:
    """Up to that round's share, so that what one round is over or under does not add up."""
    wanted = min(1, trial.protocol.share_after(number)) * len(pool.labelled) - pool.labelled.sum()
    budget_s = max(1, wanted) * pool.step_s
    settings = trial.protocol.query
    if head is None and trial.protocol.guide == SPECTRAL and strategy != "random":
        spans = guided_query(pool, trial.log_odds["pool"], budget_s, settings, trial.draws)
    else:
        spans = query(pool, head, strategy, budget_s, settings, trial.draws)
    return [(int(span.recording), int(span.start), int(span.stop)) for span in spans]
