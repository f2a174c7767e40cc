"""From a corpus's labels and spectra to corrected labels, and an account of how they erred."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import distance_transform_edt, maximum_filter1d
from threadpoolctl import threadpool_limits

from bundl_jax.errors import require
from bundl_jax.methods.label_errors import ERROR_COLUMNS
from bundl_jax.methods.relabelling.evidence import (
    Evidence,
    Trace,
    runs,
    safe_weights,
    subject_evidence,
)
from bundl_jax.methods.relabelling.marks import (
    ERROR_KINDS,
    ErrorPrior,
    Mark,
    find_marks,
    fit_blur,
    fit_error_prior,
    gap_probability,
)

# The second learns from the first's corrected labels. A third changed nothing.
_ROUNDS = 2
# The share of marks that join two seizures, if all are too long at both ends.
_JOINED_SHARE = 0.1
# Against hours of other EEG, the state that a seizure came in, such as sleep or a loose electrode,
# looks like part of it. With more than this much far from their marks, a subject's is left out.
_NEAR_S, _MOST_FAR_S = 100.0, 900.0

EvidenceOf = Callable[[np.ndarray, np.ndarray, float], Evidence]


class Annotated(NamedTuple):
    """One recording: a label in [0, 1] and any features, such as log powers, for each window."""

    subject: str
    labels: Trace
    features: Float[np.ndarray, "windows features"]


@dataclass(frozen=True, eq=False)
class Correction:
    """The lists have an entry for each recording.

    Attributes:
        targets: The probability that each window lies in a seizure, times its mark's confidence.
        errors: `ERROR_COLUMNS`, over the marks that the prior was fitted to.
        evidence: Zero where EEG far from all marks was left out.
    """

    targets: list[Trace]
    errors: dict[str, float]
    prior: ErrorPrior
    marks: list[list[Mark]]
    evidence: list[Evidence]


def correct_boundaries(
    recordings: Sequence[Annotated],
    step_s: float = 1.0,
    fit_on: Collection[str] | None = None,
    most_blur: float = 1.0,
    evidence_of: EvidenceOf = subject_evidence,
) -> Correction:
    """Moves the ends of marked seizures, as far as all marks together show that they err.

    It invents no seizure away from the marks, and leaves labels alone that look exact on the whole.

    Args:
        step_s: From one window to the next.
        fit_on: The subjects from whom it learns how the labels err; all by default.
        most_blur: Below 1 for features in which a seizure can hardly fail to show.
        evidence_of: From one subject's features and the classes' weights to their evidence.
    """
    require(step_s > 0, "step_s", step_s, "above 0")
    for subject, labels, features in recordings:
        fits = np.ndim(features) == 2 and np.shape(labels) == np.shape(features)[:1]
        expected = f"[windows, features], beside labels of shape {np.shape(labels)}"
        require(fits, f"The shape of the features of {subject}", np.shape(features), expected)
    teaching = [i for i, r in enumerate(recordings) if fit_on is None or r.subject in fit_on]
    weights = [safe_weights(recording.labels, step_s) for recording in recordings]
    blur = most_blur
    # The matrices are small, and BLAS's threads would only wait for each other.
    with threadpool_limits(1, "blas"):
        for _ in range(_ROUNDS):
            evidence = _evidence(recordings, weights, step_s, evidence_of)
            marks = [
                find_marks(r.labels, own, step_s, blur)
                for r, own in zip(recordings, evidence, strict=True)
            ]
            taught = [mark for index in teaching for mark in marks[index]]
            prior, blur = fit_error_prior(taught), min(fit_blur(taught), most_blur)
            targets = [
                _targets(r.labels, own, shown, prior, step_s)
                for r, own, shown in zip(recordings, marks, evidence, strict=True)
            ]
            weights = [np.stack([own, 1 - own]) for own in targets]
    judged = [(mark, evidence[index]) for index in teaching for mark in marks[index]]
    return Correction(targets, _errors(judged, prior, step_s), prior, marks, evidence)


def _evidence(
    recordings: Sequence[Annotated],
    weights: Sequence[np.ndarray],
    step_s: float,
    evidence_of: EvidenceOf,
) -> list[Evidence]:
    by_subject = defaultdict(list)
    for index, recording in enumerate(recordings):
        by_subject[recording.subject].append(index)
    found = [np.zeros((len(Evidence._fields), len(r.labels))) for r in recordings]
    for indices in by_subject.values():
        labels = [recordings[i].labels for i in indices]
        used = dict(zip(indices, _compared_windows(labels, step_s), strict=True))
        features = np.concatenate([recordings[i].features[used[i]] for i in indices])
        whole = evidence_of(features, np.hstack([weights[i][:, used[i]] for i in indices]), step_s)
        seams = np.cumsum([used[i].sum() for i in indices])[:-1]
        for index, part in zip(indices, np.split(np.array(whole), seams, axis=1), strict=True):
            found[index][:, used[index]] = part
    return [Evidence(*own) for own in found]


def _compared_windows(labels: Sequence[Trace], step_s: float) -> list[Bool[np.ndarray, "windows"]]:
    """Of each of one subject's recordings."""
    reach = max(1, round(_NEAR_S / step_s))
    near = [maximum_filter1d(own > 0, 2 * reach + 1) for own in labels]
    far_s = step_s * sum((~own).sum() for own in near)
    return near if far_s > _MOST_FAR_S else [np.ones_like(own) for own in near]


def _targets(
    labels: Trace, marks: Sequence[Mark], evidence: Evidence, prior: ErrorPrior, step_s: float
) -> Trace:
    inside = np.zeros(len(labels))
    if not marks:
        return inside
    for mark in marks:
        inside[mark.edges[0] : mark.edges[-1]] = mark.ends(prior).inside()
    joined = _JOINED_SHARE * prior[:, np.array(ERROR_KINDS) == "too_long"].sum(1).prod()
    for first, stop in runs(inside > 0.5):
        inside[first:stop] *= 1 - gap_probability(evidence.seizure[first:stop], joined, step_s)
    nearest_marked = distance_transform_edt(labels == 0, return_indices=True)[1][0]
    return inside * labels[nearest_marked]


def _errors(
    judged: Sequence[tuple[Mark, Evidence]], prior: ErrorPrior, step_s: float
) -> dict[str, float]:
    rows = []
    for mark, evidence in judged:
        edges, probability = mark.ends(prior)
        shifts_s = (np.array([[mark.first], [mark.stop]]) - edges) * step_s
        means_s = [(probability * values).sum(1) for values in (shifts_s, np.abs(shifts_s))]
        rows.append([*np.concatenate(means_s), evidence.seizure[mark.first : mark.stop].max() <= 0])
    means = np.mean(rows, axis=0) if rows else np.full(len(ERROR_COLUMNS), np.nan)
    return dict(zip(ERROR_COLUMNS, map(float, means), strict=True))
