"""Reduces each cell's predictions to what the report shows, so that many cells fit in memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bundl_jax.errors import UserError
from bundl_jax.evaluation.calibration import (
    ReliabilityBins,
    calibration_metrics,
    deferral_curve,
    is_correct,
    reliability_bins,
)
from bundl_jax.evaluation.event_metrics import as_spans
from bundl_jax.evaluation.localization import OnsetMap, mean_onset_map
from bundl_jax.evaluation.metrics import patient_metrics
from bundl_jax.evaluation.predictions import (
    RecordingPrediction,
    by_subject,
    load_predictions,
    scored_windows,
)
from bundl_jax.evaluation.statistics import defined_mean
from bundl_jax.evaluation.uncertainty_analysis import (
    ASSUMPTIONS,
    label_transitions,
    uncertainty_by_label,
    uncertainty_by_period,
)
from bundl_jax.reporting.study import ReportedCell, Study
from bundl_jax.simulation.label_noise import noise_direction
from bundl_jax.workdir import Workdir

DEFERRED_SHARES = np.linspace(0, 0.5, 51)
N_EXAMPLES = 2
N_ONSET_MAPS = 3


class Example(NamedTuple):
    prediction: RecordingPrediction
    threshold: float
    smoothing_s: float


class Transitions(NamedTuple):
    assume: str
    estimated: Float[np.ndarray, "given clean"]
    true: Float[np.ndarray, "given clean"]


@dataclass(frozen=True)
class OutOfFold:
    """One cell's predictions in the first repeat, where every subject is tested once.

    Attributes:
        examples: By fold, its first recording by name that holds a seizure (if any does).
        uncertainty: A row per fold, with a `z_*` column for each kind of window.
        calibration: Of all its windows together, beside their accuracy at 0.5.
        deferral_error: At each of `DEFERRED_SHARES`.
        onset_maps: Of the first subjects by name.
    """

    cell: ReportedCell
    has_clean_labels: bool
    examples: dict[int, Example]
    uncertainty: pd.DataFrame
    transitions: Transitions | None
    reliability: ReliabilityBins
    calibration: dict[str, float]
    deferral_error: Float[np.ndarray, "points"]
    patients: pd.DataFrame
    onset_maps: dict[str, OnsetMap]


def analyse_predictions(study: Study) -> tuple[dict[str, OutOfFold], list[str]]:
    """By cell id, for the cells that have any; and a sentence for each file that is unreadable."""
    analyses, unreadable = {}, []
    first_repeat = study.results.folds["repeat"].min()
    for cell in study.results.cells:
        rows = study.results.folds_of(cell)
        rows = rows[(rows["repeat"] == first_repeat) & (rows["predictions_path"] != "")]
        folds = {}
        for fold, path in zip(rows["fold"], rows["predictions_path"], strict=True):
            try:
                folds[fold] = load_predictions(Workdir(study.workdir).resolve(path))
            except UserError as error:
                unreadable.append(str(error))
        folds = {fold: found for fold, found in folds.items() if found}
        if folds:
            thresholds = dict(zip(rows["fold"], rows["threshold"], strict=True))
            analyses[cell.id] = _analyse(study, cell, folds, thresholds)
    return analyses, unreadable


def _analyse(
    study: Study,
    cell: ReportedCell,
    folds: dict[int, list[RecordingPrediction]],
    thresholds: dict[int, float],
) -> OutOfFold:
    pooled = sorted((p for fold in folds.values() for p in fold), key=lambda p: p.subject)
    probability, is_seizure = scored_windows(pooled)
    correct = is_correct(probability, is_seizure)
    smoothing_s = float(study.option(cell, "evaluation.smoothing_s", 0))
    transitions = None
    if cell.method == "bundl":
        assume = _assumption(study, cell)
        transitions = Transitions(assume, *label_transitions(pooled, assume))
    uncertainty = [
        {"fold": fold}
        | {f"z_{k}": z for k, z in (uncertainty_by_label(p) | uncertainty_by_period(p)).items()}
        for fold, p in folds.items()
    ]
    return OutOfFold(
        cell=cell,
        has_clean_labels=all(p.clean_events is not None for p in pooled),
        examples={
            fold: Example(_first_with_seizure(folds[fold]), thresholds[fold], smoothing_s)
            for fold in list(folds)[:N_EXAMPLES]
        },
        uncertainty=pd.DataFrame(uncertainty).assign(cell=cell.id),
        transitions=transitions,
        reliability=reliability_bins(probability, is_seizure),
        calibration={
            **calibration_metrics(probability, is_seizure),
            "accuracy": defined_mean(correct),
            "sensitivity": defined_mean(correct[is_seizure]),
            "specificity": defined_mean(correct[~is_seizure]),
        },
        deferral_error=deferral_curve(probability, is_seizure, DEFERRED_SHARES),
        patients=patient_metrics(pooled),
        onset_maps=_first_onset_maps(pooled),
    )


def _assumption(study: Study, cell: ReportedCell) -> str:
    """The one that BUNDL trained with: as configured, or else by the planted noise."""
    configured = study.option(cell, "bundl.assume")
    if configured in ASSUMPTIONS:
        return str(configured)
    return noise_direction(cell.fields["noise"]) or "over"


def _first_with_seizure(predictions: list[RecordingPrediction]) -> RecordingPrediction:
    return min(
        predictions, key=lambda p: (not len(as_spans(p.reference_events, p.duration_s)), p.name)
    )


def _first_onset_maps(predictions: list[RecordingPrediction]) -> dict[str, OnsetMap]:
    maps: dict[str, OnsetMap] = {}
    for subject, recordings in by_subject(predictions).items():
        if len(maps) < N_ONSET_MAPS and (found := mean_onset_map(recordings)):
            maps[subject] = found
    return maps
