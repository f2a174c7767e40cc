"""From a finished workdir to one cell's out-of-fold predictions, and the recordings behind them."""

import logging
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from bundl_jax.data.cache import prepare
from bundl_jax.data.recording import Recording
from bundl_jax.data.window_spectra import Spectra, window_spectra
from bundl_jax.errors import UserError, look_up
from bundl_jax.evaluation.predictions import RecordingPrediction, load_predictions
from bundl_jax.reporting.study import read_results
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.fields import read_fields
from bundl_jax.sweep.grid import Cell, expand
from bundl_jax.sweep.provenance import Inputs
from bundl_jax.workdir import Workdir

logger = logging.getLogger(__name__)

# The less a method has learned the labels' errors, the better it can point them out.
PREFERRED_METHODS = ("boundary", "bundl")


def choose_cell(workdir: Workdir, name: str = "") -> Cell:
    """The named cell, or the one best suited to an audit. None that saw clean labels."""
    folds = read_results(workdir).folds
    finished = set(folds.loc[folds["status"] == "ok", "cell"])
    cells = {
        cell.id: cell
        for cell in expand(read_fields(workdir))
        if cell.id in finished and not cell.uses_clean_labels
    }
    if not cells:
        raise UserError(f"{workdir} has no finished cell that learned from the given labels.")
    if name:
        return look_up("cell", name, cells)
    order = (*PREFERRED_METHODS, *(cell.method for cell in cells.values()))
    chosen = min(cells.values(), key=lambda cell: order.index(cell.method))
    if len(cells) > 1:
        logger.info("Using %s, of %d cells; --cell picks another.", chosen.id, len(cells))
    return chosen


def out_of_fold_predictions(workdir: Workdir, cell: Cell) -> list[RecordingPrediction]:
    """For each recording, the mean over the repeats of what was predicted while it was tested."""
    folds = read_results(workdir).folds
    folds = folds[(folds["cell"] == cell.id) & (folds["status"] == "ok")]
    repeats: dict[str, list[RecordingPrediction]] = defaultdict(list)
    for path in folds["predictions_path"]:
        for prediction in load_predictions(workdir.resolve(path)):
            repeats[prediction.name].append(prediction)
    return [
        replace(
            found[0],
            **{
                name: np.mean([getattr(p, name) for p in found], axis=0)
                for name in ("probability", "mc_probability", "uncertainty")
            },
        )
        for _, found in sorted(repeats.items())
    ]


def labelled_recordings(
    cell: Cell,
    predictions: list[RecordingPrediction],
    root: Path | None = None,
    workdir: Workdir | None = None,
) -> list[Recording]:
    """Those of the run, with the labels that it saw. If the corpus is gone, they have no signals.

    Args:
        root: Where the corpus is now.
        workdir: The run's, to refuse signals that are no longer those it was trained on.
    """
    settings = cell.settings
    if root:
        settings = replace(settings, data=replace(settings.data, root=str(root)))
    replaced: list[str] = []
    try:
        data = Data(settings)
        recordings = {r.name: r for r in data.labelled(cell.noise)}
        if workdir and (known := Inputs.read(workdir).signals.get(cell.data_id)):
            replaced = [
                name for name, now in data.signal_digests.items() if known.get(name, now) != now
            ]
    except UserError as error:
        if root:
            raise
        if settings.data.crop_s:
            raise UserError(f"{error} If the corpus has moved, give --root.") from None
        logger.warning(
            "Without the signals, boundaries are judged less well and the page shows no EEG; give "
            "--root if the corpus has moved. %s",
            error,
        )
        recordings = {
            p.name: Recording(p.name, p.subject, p.duration_s, p.events) for p in predictions
        }
    changed = replaced + [
        p.name
        for p in predictions
        if p.name not in recordings or recordings[p.name].events != p.events
    ]
    if changed:
        raise UserError(
            f"The recordings or labels have changed since the run, first at {changed[0]}. "
            "Train on them in a new workdir, and audit that."
        )
    return list(recordings.values())


def recording_spectra(cell: Cell, recordings: list[Recording]) -> dict[str, Spectra] | None:
    """By name; None if the signals are not at hand."""
    if any(recording.source is None for recording in recordings):
        return None
    prepared = prepare(recordings, cell.preprocessing, Path(cell.settings.data.cache_dir))
    return {one.recording.name: window_spectra(one) for one in prepared}
