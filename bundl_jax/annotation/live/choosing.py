"""Choosing the stretches of the next page."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from bundl_jax.annotation.active import Pool, QuerySettings, guided_query, query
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
    """What to ask, and what the head or else the guide says of every window, if there is one."""
    learning.set_up_jax()
    strategy, seed = project.options.strategy, project.options.seed
    labels = label_windows(project, history)
    pool = learning.make_pool(project, labels)
    names = list(project.recordings)
    if labels.has_both_classes:
        head = learning.current_head(project, history, pool)
        spans = query(pool, head, strategy, budget_s, SPANS, seed)
        questions = [Question(names[s.recording], s.start, s.stop, strategy) for s in spans]
        return questions, learning.predict(head, pool) if questions else None

    guide, questions = learning.read_guide(project), []
    pool = replace(pool, labelled=pool.labelled.copy())

    def ask(recording: int, start: int, stop: int, reason: str) -> None:
        nonlocal budget_s
        questions.append(Question(names[recording], start, stop, reason))
        pool.labelled[pool.offsets[recording] :][start:stop] = True
        budget_s -= stop - start

    if guide is not None and strategy != "random":
        # A guide that has found only one class may be blind to this EEG, so it gets only half.
        guided_s = budget_s / 2 if labels.reviewed.any() else budget_s
        for span in guided_query(pool, guide, guided_s, SPANS, seed):
            ask(span.recording, span.start, span.stop, "guide")
    if labels.reviewed.any() and strategy != "random" and budget_s > 0:
        # A head that has seen one class knows nothing. The other is likeliest where the EEG looks
        # different; but so are artefacts, and half of the time is left to chance.
        for start, stop in unfamiliar(pool, budget_s / 2, seed):
            recording = int(recording_of(pool.offsets, np.array(start)))
            first = int(pool.offsets[recording])
            ask(recording, start - first, stop - first, "unfamiliar")
    if not questions or budget_s >= SPANS.min_span_s:
        for span in query(pool, None, "random", budget_s, SPANS, seed):
            ask(span.recording, span.start, span.stop, "random")
    return questions, None if guide is None else learning.guide_predictions(guide)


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
