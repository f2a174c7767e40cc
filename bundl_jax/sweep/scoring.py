"""From a fold's trained network to its saved model, predictions and scores."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bundl_jax.data.batches import Labelling, WindowStore
from bundl_jax.evaluation.calibration import apply_temperature, fit_temperature
from bundl_jax.evaluation.metrics import score_predictions
from bundl_jax.evaluation.predictions import RecordingPrediction, save_predictions
from bundl_jax.evaluation.threshold import choose_threshold
from bundl_jax.inference.saved_model import SavedModel, load_model
from bundl_jax.storage import read_versioned, remove, write_json
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.folds import Fold
from bundl_jax.sweep.workdir import FORMAT_VERSION
from bundl_jax.training.doubt import estimate_doubt
from bundl_jax.training.progress import final_history, final_weights, kept_loss


def scores_path(fold: Fold) -> Path:
    """Written last, so that its presence says that the fold is complete."""
    return fold.workdir / fold.output("scores", ".json")


def read_scores(path: Path) -> dict[str, Any]:
    return read_versioned(path, FORMAT_VERSION)


def _write_scores(path: Path, scores: dict[str, Any]) -> None:
    defined = {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in scores.items()}
    write_json(path, {"format_version": FORMAT_VERSION, **defined})


def score_fold(fold: Fold) -> None:
    """Fixes the model on the validation subjects, and only then looks at the test subjects."""
    if final_history(fold.final).diverged:
        _write_scores(scores_path(fold), {"status": "diverged"})
        return
    model, flagged = _tuned_model(fold)
    predictions = _predict(fold, model, fold.data.store, fold.labelling, fold.split.test, True)
    if fold.chosen.stage.has_own_doubt:
        doubts = estimate_doubt(fold.chosen, fold.split.test)
        predictions = [
            replace(prediction, mc_probability=mean, uncertainty=z)
            for prediction, (mean, z) in zip(predictions, doubts, strict=True)
        ]
    model_path, predictions_path = fold.output("models"), fold.output("predictions", ".npz")
    remove(fold.workdir / model_path)
    model.save(fold.workdir / model_path)
    save_predictions(fold.workdir / predictions_path, predictions)
    history = final_history(fold.chosen)
    scores = {
        "status": "ok",
        "learning_rate": fold.chosen.learning_rate,
        "validation_loss": kept_loss(fold.chosen),
        "threshold": model.threshold,
        "threshold_flagged": flagged,
        "temperature": model.temperature,
        **_score(model, predictions),
        **history.summary,
        "model_path": model_path.as_posix(),
        "predictions_path": predictions_path.as_posix(),
    }
    _write_scores(scores_path(fold), scores)


def score_external(fold: Fold, external: Data) -> None:
    """Scores the fold's model on all of another corpus, at the model's own threshold."""
    name = f"{external.name}-{external.fingerprint[:8]}"
    path = fold.workdir / fold.output(f"external/{name}", ".json")
    own = read_scores(scores_path(fold))
    if path.exists() or own["status"] != "ok":
        return
    model = load_model(fold.workdir / own["model_path"])
    subjects = sorted({recording.subject for recording in external.recordings})
    predictions = _predict(fold, model, external.store, external.labelling("none", 0), subjects)
    changed = {"test_subjects": ";".join(subjects), "predictions_path": None}
    _write_scores(path, {**own, **_score(model, predictions), **changed})


def _score(model: SavedModel, predictions: Sequence[RecordingPrediction]) -> dict[str, float]:
    return score_predictions(predictions, threshold=model.threshold, smoothing_s=model.smoothing_s)


def _tuned_model(fold: Fold) -> tuple[SavedModel, bool]:
    cell, settings = fold.cell, fold.cell.settings
    model = SavedModel(
        fold.final.architecture,
        final_weights(fold.final)["variables"],
        cell.preprocessing,
        sequence_windows=cell.train.sequence_windows,
        smoothing_s=settings["evaluation.smoothing_s"],
        samples=settings["evaluation.samples"],
        average_samples=settings["evaluation.average_samples"],
        typical_deviation_uv=_typical_deviation_uv(fold),
        origin={"dataset": fold.data.name, "cell": cell.id, "fold": fold.name},
    )
    validation = _predict(fold, model, fold.data.store, fold.labelling, fold.split.validation)
    if fold.chosen.stage.clean_labels:
        validation = [replace(p, events=p.reference_events) for p in validation]
    if settings["evaluation.temperature_scaling"]:
        model = replace(model, temperature=fit_temperature(validation))
        validation = [
            replace(p, probability=apply_temperature(p.probability, model.temperature))
            for p in validation
        ]
    threshold, flagged = choose_threshold(
        validation,
        smoothing_s=model.smoothing_s,
        max_fpr_min_per_h=settings["evaluation.max_fpr_min_per_h"],
    )
    return replace(model, threshold=threshold), flagged


def _typical_deviation_uv(fold: Fold) -> float | None:
    if fold.cell.preprocessing.normalize != "subject":
        return None
    by_subject = {p.recording.subject: p.deviation for p in fold.data.store.prepared}
    return float(np.median([by_subject[subject] for subject in fold.split.train]))


def _predict(
    fold: Fold,
    model: SavedModel,
    store: WindowStore,
    labelling: Labelling,
    subjects: Sequence[str],
    uncertainty: bool = False,
) -> list[RecordingPrediction]:
    predictions = []
    chunk = fold.cell.settings["runtime.dropout_chunk"]
    for index in store.recordings_of(set(subjects)):
        recording = labelling.recordings[index]
        found = model.predict_windows(
            store.prepared[index], uncertainty=uncertainty, dropout_chunk=chunk
        )
        unknown = np.full_like(found.probability, np.nan)
        onset_map = None
        if found.onsets is not None:
            onset_map = np.asarray(jax.nn.sigmoid(found.onsets.pool(jnp.ones(len(unknown), bool))))
        predictions.append(
            RecordingPrediction(
                name=recording.name,
                subject=recording.subject,
                duration_s=recording.duration_s,
                window_s=model.preprocessing.window_s,
                step_s=model.preprocessing.step_s,
                probability=found.probability,
                mc_probability=unknown if found.mc_probability is None else found.mc_probability,
                uncertainty=unknown if found.uncertainty is None else found.uncertainty,
                events=recording.events,
                clean_events=recording.clean_events,
                scored=labelling.scored[store.span(index)],
                channels=model.preprocessing.channels,
                onset_channels=recording.onset_channels,
                onset_map=onset_map,
            )
        )
    return predictions
