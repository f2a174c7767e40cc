"""One model from all subjects: a fold without test subjects."""

from pathlib import Path

from bundl_jax.data.labels import seizure_spans
from bundl_jax.data.splits import Split
from bundl_jax.errors import UserError, require
from bundl_jax.inference.saved_model import SavedModel, load_model
from bundl_jax.storage import fingerprint, remove
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.folds import FINAL, Fold
from bundl_jax.sweep.results import Result, read_result
from bundl_jax.sweep.settings import Settings
from bundl_jax.sweep.training import train_folds
from bundl_jax.sweep.tuning import tune_model
from bundl_jax.training.progress import final_history


def final_split(data: Data, settings: Settings) -> Split:
    """Keeps a share of the subjects to choose the epoch, learning rate and threshold on.

    Each side gets its part of those who have seizures. With a share of 0, everyone is on both.
    """
    share, everyone = settings.cv.validation_share, tuple(data.subjects)
    require(0 <= share < 1, "cv.validation_share", share, "at least 0 and below 1")
    if share == 0:
        return Split(0, 0, everyone, everyone, ())
    if len(everyone) < 2:
        raise UserError(
            "There is one subject, but training and validation need one each. Add subjects, or "
            "set cv.validation_share=0 to validate on the training recordings."
        )
    order = sorted(everyone, key=lambda subject: fingerprint([settings.seed, FINAL, subject]))
    have_seizures = {r.subject for r in data.labelled("none") if seizure_spans(r.events)}
    ill = [subject for subject in order if subject in have_seizures]
    well = [subject for subject in order if subject not in have_seizures]

    def count(subjects: list[str]) -> int:
        return max(0, min(max(1, round(share * len(subjects))), len(subjects) - 1))

    validation = {*ill[: count(ill)], *well[: count(order) - count(ill)]}
    train = tuple(subject for subject in everyone if subject not in validation)
    return Split(0, 0, train, tuple(sorted(validation)), ())


def final_model_path(fold: Fold) -> Path:
    return fold.workdir.model(fold.cell.id, FINAL)


def fit_fold(fold: Fold) -> SavedModel:
    """Trains what is missing, and saves the model in `final_model_path`."""
    has_trained = train_folds([fold])
    if final_history(fold.final).diverged:
        raise UserError(
            "The loss diverged at every learning rate. Add a lower grid.learning_rate or, if "
            "pretraining diverged, lower train.pretrain_learning_rate in a new workdir."
        )
    folder, path = final_model_path(fold), fold.workdir.scores(fold.cell.id, FINAL)
    is_saved = not has_trained and path.exists() and folder.exists()
    if is_saved and read_result(path).scores["learning_rate"] == fold.chosen.learning_rate:
        return load_model(folder)
    model, choices = tune_model(fold)
    path.unlink(missing_ok=True)
    remove(folder)
    model.save(folder)
    scores = {"status": "ok", **choices, "model_path": fold.workdir.relative(folder)}
    Result(scores, fold.provenance).write(path)
    return model
