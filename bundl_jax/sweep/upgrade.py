"""Taking over a workdir of format version 1, which kept no digest of its signals or raters."""

import logging
from collections.abc import Sequence

import numpy as np

from bundl_jax.errors import UserError
from bundl_jax.evaluation.predictions import RecordingPrediction, load_predictions
from bundl_jax.inference.saved_model import load_model
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.grid import Cell
from bundl_jax.sweep.results import read_result
from bundl_jax.sweep.tuning import predict_subjects
from bundl_jax.workdir import Workdir

logger = logging.getLogger(__name__)

# Of a recording's mean absolute difference. Other hardware stays far below it.
_TOLERANCE = 0.02

_CORRECTED_METHODS = {
    "boundary": "no longer takes a long artefact for a missed seizure",
    "self_adapt": "now chooses its epoch and rate by the given labels",
}


def warn_of_corrections(workdir: Workdir, cells: Sequence[Cell]) -> None:
    for method in sorted({cell.method for cell in cells} & _CORRECTED_METHODS.keys()):
        logger.warning(
            "%s %s. What %s has of it stays, but does not compare exactly with what is trained "
            "from now on.",
            method,
            _CORRECTED_METHODS[method],
            workdir,
        )


def check_reproducible(workdir: Workdir, cells: Sequence[Cell], data: Data) -> None:
    """Refuses a corpus on which one cell's models no longer give their stored predictions."""
    cell = next((cell for cell in cells if workdir.all_scores(cell.id)), None)
    if cell is None:
        return
    logger.info("Checking, once, that %s still holds for these recordings.", workdir)
    labelling, checked = data.labelling(cell.noise, cell.train.margin_s), set[str]()
    for result in map(read_result, workdir.all_scores(cell.id)):
        names = [result.scores.get(name) for name in ("model_path", "predictions_path")]
        paths = [workdir.resolve(name) for name in names if name]
        if len(paths) < 2 or not all(path.exists() for path in paths):
            continue
        stored = {p.name: p for p in load_predictions(paths[1])}
        if subjects := {p.subject for p in stored.values()} - checked:
            checked |= subjects
            model, chunk = load_model(paths[0]), cell.settings.runtime.dropout_chunk
            for now in predict_subjects(
                model, data.store, labelling, sorted(subjects), dropout_chunk=chunk
            ):
                if what := _difference(stored[now.name], now):
                    raise UserError(
                        f"The {what} of {now.name} have changed since {workdir} was started. "
                        "Restore them, or choose another --workdir."
                    )


def _difference(stored: RecordingPrediction, now: RecordingPrediction) -> str:
    if not np.allclose(stored.labels(stored.events), now.labels(now.events), atol=1e-4):
        return "labels"
    distance = np.abs(stored.probability - now.probability)
    return "signals" if len(distance) and distance.mean() > _TOLERANCE else ""
