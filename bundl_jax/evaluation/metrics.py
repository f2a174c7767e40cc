"""Every score of one fold. docs/metrics.md defines them."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, roc_auc_score

from bundl_jax.evaluation.calibration import (
    IsSeizure,
    Probability,
    calibration_metrics,
    is_correct,
)
from bundl_jax.evaluation.event_metrics import as_spans, detected_spans, event_metrics
from bundl_jax.evaluation.localization import localization_metrics
from bundl_jax.evaluation.predictions import RecordingPrediction, by_subject, scored_windows
from bundl_jax.evaluation.statistics import defined_mean
from bundl_jax.evaluation.szcore import SCORES, SCORINGS, Comparison, szcore_scores

logger = logging.getLogger(__name__)

METRIC_COLUMNS = (
    "auroc",
    "auprc",
    "window_error",
    "sensitivity",
    "fpr_min_per_h",
    "latency_s",
    "signed_latency_s",
    "sensitivity_at_half",
    "fpr_min_per_h_at_half",
    "latency_s_at_half",
    *(f"szcore_{kind}_{score}" for kind in SCORINGS for score in SCORES),
    "ece",
    "overconfidence_error",
    "brier",
    "patient_auroc",
    "patient_sensitivity",
    "patient_specificity",
    "localization_seizure",
    "localization_seizure_chance",
    "localization_patient",
    "localization_patient_chance",
    "best_window_error",
)

PATIENT_COLUMNS = (
    "subject",
    "windows",
    "seizure_windows",
    "auroc",
    "sensitivity",
    "specificity",
    "seizure_confidence",
    "background_confidence",
)


def score_predictions(
    predictions: Sequence[RecordingPrediction], *, threshold: float, smoothing_s: float
) -> dict[str, float]:
    """`METRIC_COLUMNS`, against clean events where they exist, else the given ones.

    A metric that these recordings do not define is NaN.
    """
    broken = [p.name for p in predictions if not np.isfinite(p.probability).all()]
    if broken:
        logger.warning("%s has non-finite probabilities; its fold has no metrics.", broken[0])
        return dict.fromkeys(METRIC_COLUMNS, np.nan)

    probability, is_seizure = scored_windows(predictions)
    if not _has_both_classes(is_seizure):
        logger.warning(
            "The fold of %s has one class at most (no %s windows); "
            "AUROC, AUPRC and other metrics that need them are left empty.",
            ", ".join(by_subject(predictions)) or "no subjects",
            "non-seizure" if is_seizure.any() else "seizure",
        )
    at_half = event_metrics(predictions, 0.5, smoothing_s)
    patients = patient_metrics(predictions)[["auroc", "sensitivity", "specificity"]]
    scores = {
        **_window_metrics(probability, is_seizure),
        **event_metrics(predictions, threshold, smoothing_s),
        **{f"{name}_at_half": value for name, value in at_half.items()},
        **_szcore_metrics(predictions, threshold, smoothing_s),
        **calibration_metrics(probability, is_seizure),
        **{f"patient_{name}": defined_mean(patients[name]) for name in patients},
        **localization_metrics(predictions),
    }
    return {name: scores[name] for name in METRIC_COLUMNS}


def patient_metrics(predictions: Sequence[RecordingPrediction]) -> pd.DataFrame:
    """A row of `PATIENT_COLUMNS` per subject, over windows, at a probability of 0.5.

    The two confidences are means over the windows predicted as seizure, and as background.
    """
    rows = []
    for subject, recordings in by_subject(predictions).items():
        probability, is_seizure = scored_windows(recordings)
        detected = probability >= 0.5
        rows.append(
            (
                subject,
                len(is_seizure),
                int(is_seizure.sum()),
                _auroc(probability, is_seizure),
                defined_mean(detected[is_seizure]),
                defined_mean(~detected[~is_seizure]),
                defined_mean(probability[detected]),
                defined_mean(1 - probability[~detected]),
            )
        )
    return pd.DataFrame(rows, columns=PATIENT_COLUMNS)


def _has_both_classes(is_seizure: IsSeizure) -> bool:
    return bool(is_seizure.any() and not is_seizure.all())


def _auroc(probability: Probability, is_seizure: IsSeizure) -> float:
    if not _has_both_classes(is_seizure):
        return np.nan
    return float(roc_auc_score(is_seizure, probability))


def _window_metrics(probability: Probability, is_seizure: IsSeizure) -> dict[str, float]:
    ranked = _has_both_classes(is_seizure)
    return {
        "auroc": _auroc(probability, is_seizure),
        "auprc": float(average_precision_score(is_seizure, probability)) if ranked else np.nan,
        "window_error": defined_mean(~is_correct(probability, is_seizure)),
        "best_window_error": _best_window_error(probability, is_seizure),
    }


def _best_window_error(probability: Probability, is_seizure: IsSeizure) -> float:
    """At the threshold that suits these very windows best, which no mere shift can change."""
    if not len(probability):
        return np.nan
    _, level = np.unique(probability, return_inverse=True)
    # Raising the threshold past a window misses it if it is seizure, and else ends an alarm.
    changes = np.bincount(level, np.where(is_seizure, 1, -1)).cumsum()
    return float(((~is_seizure).sum() + min(0, changes.min())) / len(probability))


def _szcore_metrics(
    predictions: Sequence[RecordingPrediction], threshold: float, smoothing_s: float
) -> dict[str, float]:
    scores = szcore_scores(
        Comparison(
            p.subject,
            p.duration_s,
            reference=as_spans(p.reference_events, p.duration_s),
            hypothesis=detected_spans(p, threshold, smoothing_s),
        )
        for p in predictions
    )
    return {f"szcore_{kind}_{name}": scores[kind][name] for kind in SCORINGS for name in SCORES}
