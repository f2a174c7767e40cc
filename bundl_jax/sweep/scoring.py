"""Scoring a fold's model on its test subjects, and on another corpus."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bundl_jax.evaluation.band_power import band_power_auroc
from bundl_jax.evaluation.metrics import score_predictions
from bundl_jax.evaluation.predictions import (
    RecordingPrediction,
    load_predictions,
    save_predictions,
)
from bundl_jax.inference.saved_model import load_model
from bundl_jax.storage import remove
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.folds import Fold
from bundl_jax.sweep.results import Result, read_result
from bundl_jax.sweep.tuning import predict_subjects, tune_model
from bundl_jax.training.doubt import estimate_doubt
from bundl_jax.training.progress import final_history


def scores_path(fold: Fold) -> Path:
    return fold.workdir.scores(*fold.result())


def is_scored(fold: Fold) -> bool:
    """Whether its result is there in the current format, with the files that it names."""
    result = _whole_result(fold)
    return result is not None and result.provenance is not None


def score_fold(fold: Fold) -> None:
    """Fixes the model on the validation subjects, and only then looks at the test subjects."""
    workdir, path, earlier = fold.workdir, scores_path(fold), _whole_result(fold)
    if final_history(fold.final).diverged:
        Result({"status": "diverged"}, fold.provenance).write(path)
        return
    model_path, predictions_path = (
        workdir.model(*fold.result()),
        workdir.predictions(*fold.result()),
    )
    if earlier and earlier.provenance is None:
        # Of format version 1: it gains the columns that it lacks.
        scores = _score(
            fold, fold.data, load_predictions(predictions_path), earlier.scores["threshold"]
        )
        Result({**scores, **earlier.scores}, fold.provenance).write(path)
        return
    model, choices = tune_model(fold)
    predictions = predict_subjects(
        model,
        fold.data.store,
        fold.labelling,
        fold.split.test,
        uncertainty=True,
        dropout_chunk=fold.cell.settings.runtime.dropout_chunk,
    )
    if fold.chosen.stage.has_own_doubt:
        estimates = estimate_doubt(fold.chosen, fold.split.test)
        predictions = [
            replace(prediction, mc_probability=mean, uncertainty=z)
            for prediction, (mean, z) in zip(predictions, estimates, strict=True)
        ]
    path.unlink(missing_ok=True)
    remove(model_path)
    model.save(model_path)
    save_predictions(predictions_path, predictions)
    row = {
        "status": "ok",
        **choices,
        **_score(fold, fold.data, predictions, choices["threshold"]),
        **final_history(fold.chosen).summary,
        "model_path": workdir.relative(model_path),
        "predictions_path": workdir.relative(predictions_path),
    }
    Result(row, fold.provenance).write(path)


def score_external(fold: Fold, external: Data) -> None:
    """Scores the fold's model on all of another corpus, at the model's own threshold."""
    path = fold.workdir.scores(*fold.result(), f"{external.name}-{external.fingerprint[:8]}")
    own, earlier = read_result(scores_path(fold)), read_result(path) if path.exists() else None
    if not own.is_ok or (
        earlier and (earlier.provenance or {}).get("external") == external.digests
    ):
        return
    model = load_model(fold.workdir.resolve(own.scores["model_path"]))
    predictions = predict_subjects(
        model,
        external.store,
        external.labelling("none", 0),
        external.subjects,
        dropout_chunk=fold.cell.settings.runtime.dropout_chunk,
    )
    scores = {
        **own.scores,
        **_score(fold, external, predictions, model.threshold),
        "test_subjects": ";".join(external.subjects),
        "predictions_path": None,
    }
    if earlier and earlier.provenance is None and _is_reproduced(earlier, scores):
        scores |= earlier.scores
    Result(scores, {**fold.provenance, "external": external.digests}).write(path)


def _is_reproduced(earlier: Result, scores: Mapping[str, Any]) -> bool:
    """Format version 1 has no digest to tell whether a result is of these signals."""
    brier = earlier.scores["brier"]
    return brier is not None and math.isclose(brier, scores["brier"], abs_tol=1e-4)


def _whole_result(fold: Fold) -> Result | None:
    if not scores_path(fold).exists():
        return None
    result = read_result(scores_path(fold))
    named = [result.scores[name] for name in ("model_path", "predictions_path") if result.is_ok]
    return result if all(fold.workdir.resolve(path).exists() for path in named) else None


def _score(
    fold: Fold, data: Data, predictions: Sequence[RecordingPrediction], threshold: float
) -> dict[str, float]:
    smoothing_s = fold.cell.settings.evaluation.smoothing_s
    places = {recording.name: index for index, recording in enumerate(data.recordings)}
    untrained = [data.band_power(places[prediction.name]) for prediction in predictions]
    return {
        **score_predictions(predictions, threshold=threshold, smoothing_s=smoothing_s),
        "band_power_auroc": band_power_auroc(predictions, untrained),
    }
