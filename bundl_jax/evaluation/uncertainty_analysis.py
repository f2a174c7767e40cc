"""Where BUNDL's uncertainty z is high, and which label errors it implies."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from bundl_jax.errors import look_up
from bundl_jax.evaluation.event_metrics import as_spans
from bundl_jax.evaluation.predictions import RecordingPrediction, by_subject
from bundl_jax.evaluation.statistics import defined_mean

PERIODS = ("interictal", "around_onset", "ictal")

_ONSET_MARGIN_S = 30.0
_INTERICTAL_MARGIN_S = 120.0
_CLIP = 0.001
# Whether BUNDL doubts a given 0, and a given 1.
_DOUBTED_LABELS = {"over": (False, True), "under": (True, False), "symmetric": (True, True)}
ASSUMPTIONS = tuple(_DOUBTED_LABELS)


def uncertainty_by_label(predictions: Sequence[RecordingPrediction]) -> dict[str, float]:
    """Mean z where the given label is `right` and where it is `wrong`; NaN without clean labels."""
    right, wrong = [np.empty(0)], [np.empty(0)]
    for p in predictions:
        if p.clean_events is not None:
            agrees = (p.labels(p.events) >= 0.5) == (p.labels(p.clean_events) >= 0.5)
            right.append(p.uncertainty[agrees & p.scored_mask])
            wrong.append(p.uncertainty[~agrees & p.scored_mask])
    return {
        "right": defined_mean(np.concatenate(right)),
        "wrong": defined_mean(np.concatenate(wrong)),
    }


def uncertainty_by_period(predictions: Sequence[RecordingPrediction]) -> dict[str, float]:
    """Mean z in each of `PERIODS`: first within each subject, then over subjects."""
    means: dict[str, list[float]] = {period: [] for period in PERIODS}
    for recordings in by_subject(predictions).values():
        uncertainty = np.concatenate([p.uncertainty for p in recordings])
        masks = np.concatenate([period_masks(p) for p in recordings], axis=1)
        for period, mask in zip(PERIODS, masks, strict=True):
            means[period].append(defined_mean(uncertainty[mask]))
    return {period: defined_mean(values) for period, values in means.items()}


def period_masks(prediction: RecordingPrediction) -> Bool[np.ndarray, "periods windows"]:
    """By the reference: over 2 min from any seizure; within 30 s of an onset; the rest of one."""
    centres_s = prediction.centres_s
    near_seizure, around_onset, inside = np.zeros((3, len(centres_s)), bool)

    def between(start_s: float, stop_s: float) -> slice:
        return slice(*np.searchsorted(centres_s, [start_s, stop_s]))

    for onset_s, offset_s in as_spans(prediction.reference_events, prediction.duration_s):
        near_seizure[between(onset_s - _INTERICTAL_MARGIN_S, offset_s + _INTERICTAL_MARGIN_S)] = 1
        inside[between(onset_s, offset_s)] = 1
        if onset_s > 0:  # Otherwise the seizure began before the recording did.
            around_onset[between(onset_s - _ONSET_MARGIN_S, onset_s + _ONSET_MARGIN_S)] = 1
    return np.stack([~near_seizure, around_onset, inside & ~around_onset])


def label_transitions(
    predictions: Sequence[RecordingPrediction], assume: str
) -> tuple[Float[np.ndarray, "given clean"], Float[np.ndarray, "given clean"]]:
    """P(clean label | given label) around onsets: as BUNDL estimates it, and as it truly is.

    A row without windows is NaN, and so is the true matrix without clean labels.
    """
    doubted = np.array(look_up("assumption", assume, _DOUBTED_LABELS))
    estimated, true = np.zeros((2, 2, 2))
    for p in predictions:
        keep = period_masks(p)[PERIODS.index("around_onset")] & p.scored_mask
        given = (p.labels(p.events)[keep] >= 0.5).astype(int)
        doubt = np.where(doubted[given], p.uncertainty[keep], _CLIP)
        seizure = doubt * p.mc_probability[keep] + (1 - doubt) * np.clip(given, _CLIP, 1 - _CLIP)
        np.add.at(estimated, given, np.column_stack([1 - seizure, seizure]))
        if p.clean_events is not None:
            np.add.at(true, (given, (p.labels(p.clean_events)[keep] >= 0.5).astype(int)), 1)
    return _normalize_rows(estimated), _normalize_rows(true)


def _normalize_rows(counts: np.ndarray) -> np.ndarray:
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, np.nan)
