"""SzCORE's sample and event scores (Dan et al. 2024), counted by timescoring."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from bundl_jax.evaluation.event_metrics import Spans, ratio
from bundl_jax.evaluation.statistics import defined_mean

SCORINGS = {"event": EventScoring, "sample": SampleScoring}
SCORES = ("sensitivity", "precision", "f1", "fp_per_day")

_SECONDS_PER_DAY = 86_400
_RESOLUTION_HZ = 10  # what EventScoring works at


class Comparison(NamedTuple):
    """The true and the detected seizures of one recording, whose duration may be NaN."""

    subject: str
    duration_s: float
    reference: Spans
    hypothesis: Spans


def szcore_scores(comparisons: Iterable[Comparison]) -> dict[str, dict[str, float]]:
    """`SCORES` for each of `SCORINGS`: counts are summed per subject, scores then averaged.

    A subject for whom a score is undefined is left out of its mean; NaN if that is everyone.
    """
    counts: dict[str, dict[str, np.ndarray]] = {kind: {} for kind in SCORINGS}
    for subject, duration_s, *spans in comparisons:
        # Sample scoring works in whole seconds and needs at least one.
        extent_s = np.nanmax(np.concatenate([[duration_s, 1.0], *spans], axis=None))
        n_samples = round(extent_s * _RESOLUTION_HZ)
        reference, hypothesis = (Annotation(s.tolist(), _RESOLUTION_HZ, n_samples) for s in spans)
        for kind, scoring in SCORINGS.items():
            found = scoring(reference, hypothesis)
            total = counts[kind].setdefault(subject, np.zeros(4))
            total += (found.tp, found.fp, found.refTrue, duration_s)
    scores = {}
    for kind, subjects in counts.items():
        rows = [_subject_scores(*total) for total in subjects.values()]
        scores[kind] = {name: defined_mean([row[name] for row in rows]) for name in SCORES}
    return scores


def _subject_scores(hits: float, false: float, true: float, duration_s: float) -> dict[str, float]:
    return {
        "sensitivity": ratio(hits, true),
        "precision": ratio(hits, hits + false),
        "f1": ratio(2 * hits, hits + false + true),
        "fp_per_day": ratio(false * _SECONDS_PER_DAY, duration_s),
    }
