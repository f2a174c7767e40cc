"""Choosing the stretches of the next page."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from bundl_jax.annotation.active import Pool, QuerySettings, query
from bundl_jax.annotation.active.pool import read_windows, recording_of
from bundl_jax.annotation.active.spans import Stretch, choose_spans, open_runs, shift_scores
from bundl_jax.annotation.live import learning
from bundl_jax.annotation.live.project import Project
from bundl_jax.annotation.live.reviews import Review, label_windows
from bundl_jax.annotation.live.rounds import Predictions, Question
from bundl_jax.storage import stable_seed

SPANS = QuerySettings()

_COMPARED_WINDOWS = 2048
_WINDOWS_AT_ONCE = 16_384


def choose(
    project: Project, history: Sequence[Review], budget_s: float
) -> tuple[list[Question], Predictions | None]:
    """What to ask, and what the head says of every window, if there is a head."""
    learning.set_up_jax()
    strategy, seed = project.options.strategy, project.options.seed
    labels = label_windows(project, history)
    pool = learning.make_pool(project, labels)
    names = list(project.recordings)
    head, questions = None, []
    if labels.has_both_classes:
        head = learning.current_head(project, history, pool)
    elif labels.reviewed.any() and strategy != "random":
        # A head that has seen one class knows nothing. The other is likeliest where the EEG looks
        # different; but so are artefacts, and half of the time is left to chance.
        pool = replace(pool, labelled=pool.labelled.copy())
        for start, stop in unfamiliar(pool, budget_s / 2, seed):
            recording = int(recording_of(pool.offsets, np.array(start)))
            first = int(pool.offsets[recording])
            questions.append(Question(names[recording], start - first, stop - first, "unfamiliar"))
            pool.labelled[start:stop] = True
            budget_s -= stop - start
    if budget_s > 0:
        spans = query(pool, head, strategy, budget_s, SPANS, seed)
        reason = strategy if head else "random"
        questions += [Question(names[s.recording], s.start, s.stop, reason) for s in spans]
    return questions, learning.predict(head, pool) if head and questions else None


def unfamiliar(pool: Pool, budget_s: float, seed: int) -> list[Stretch]:
    """The unlabelled spans whose embeddings lie farthest from the nearest labelled one."""
    shortest, longest = SPANS.span_windows(pool.step_s)
    if not (runs := open_runs(pool.labelled, pool.offsets, shortest)):
        return []
    rng = np.random.default_rng(stable_seed("unfamiliar", seed))
    compared = np.sort(rng.permutation(np.flatnonzero(pool.labelled))[:_COMPARED_WINDOWS])
    known = read_windows(pool.embeddings, compared)
    candidates = np.concatenate([np.arange(*run) for run in runs])
    distances = [
        pairwise_distances_argmin_min(read_windows(pool.embeddings, part), known)[1]
        for part in np.split(candidates, range(_WINDOWS_AT_ONCE, len(candidates), _WINDOWS_AT_ONCE))
    ]
    scores = np.zeros(len(pool.labelled))
    scores[candidates] = shift_scores(np.concatenate(distances), SPANS.positive_share, rng)
    return choose_spans(scores, runs, max(1, round(budget_s)), shortest, longest)
