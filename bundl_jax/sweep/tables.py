"""The workdir's CSV files, gathered from what the folds of all hosts left on disk."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from bundl_jax.data.tables import write_table
from bundl_jax.evaluation.costs import inference_flops, step_cost
from bundl_jax.evaluation.metrics import METRIC_COLUMNS
from bundl_jax.sweep.folds import Fold, by_cell
from bundl_jax.sweep.grid import Cell
from bundl_jax.sweep.plan import TEN_MINUTES_S, epoch_flops
from bundl_jax.sweep.results import read_result
from bundl_jax.sweep.scoring import scores_path
from bundl_jax.training.lane import Lane
from bundl_jax.training.progress import final_history
from bundl_jax.training.trainer import with_prerequisites
from bundl_jax.workdir import Workdir

_CHOICES = ("learning_rate", "validation_loss", "threshold", "threshold_flagged", "temperature")
_SCORES = (*METRIC_COLUMNS, "band_power_auroc")
_LAST = ("test_subjects", "model_path", "predictions_path")


def write_tables(workdir: Workdir, folds: Sequence[Fold]) -> pd.DataFrame:
    """Returns the results."""
    write_table(workdir.table("history"), pd.DataFrame([r for f in folds for r in _history(f)]))
    write_table(workdir.table("costs"), pd.DataFrame(map(_costs, by_cell(folds).values())))
    if external := _external_rows(workdir, folds):
        write_table(workdir.table("external_results"), _in_order(external, folds))
    else:
        workdir.table("external_results").unlink(missing_ok=True)
    results = _in_order([_row(fold, scores_path(fold)) for fold in folds], folds)
    write_table(workdir.table("results"), results)
    return results


class UnfinishedTables:
    """This host's rows of results.csv and history.csv so far, for `bundl report`.

    They lie apart, a file for each cell, so that results.csv is always that of a whole run.
    """

    def __init__(self, workdir: Workdir, cells: Sequence[Cell]) -> None:
        self._workdir, self._numbers = workdir, {cell.id: n for n, cell in enumerate(cells)}
        self._rows: dict[Path, list[dict[str, Any]]] = {}

    def add(self, scored: Sequence[Fold]) -> None:
        for cell, folds in by_cell(scored).items():
            part = f"{self._numbers[cell.id]:04}-host{jax.process_index()}"
            history, results = (self._workdir.table_part(n, part) for n in ("history", "results"))
            for fold in folds:
                self._rows.setdefault(history, []).extend(_history(fold))
                self._rows.setdefault(results, []).append(_row(fold, scores_path(fold)))
            write_table(history, pd.DataFrame(self._rows[history]))
            write_table(results, _in_order(self._rows[results], folds))


def _row(fold: Fold, scores: Path) -> dict[str, Any]:
    cell, split = fold.cell, fold.split
    names = {"cell": cell.id, "model": cell.model, "method": cell.method, "noise": cell.noise}
    axes = {name: str(value) for name, value in cell.axes.items()}
    where = {"repeat": split.repeat, "fold": split.fold, "test_subjects": ";".join(split.test)}
    return names | axes | where | dict(read_result(scores).scores)


def _in_order(rows: list[dict[str, Any]], folds: Sequence[Fold]) -> pd.DataFrame:
    axes = folds[0].cell.settings.grid.further
    first = ["cell", "model", "method", "noise", *axes, "repeat", "fold", "status", *_CHOICES]
    table = pd.DataFrame(rows)
    further = [name for name in table if name not in (*first, *_SCORES, *_LAST)]
    return table.reindex(columns=[*first, *_SCORES, *further, *_LAST])


def _external_rows(workdir: Workdir, folds: Sequence[Fold]) -> list[dict[str, Any]]:
    """Of every corpus that this workdir's models were ever scored on."""
    corpora = workdir.external_corpora()
    datasets = [name.rpartition("-")[0] for name in corpora]
    return [
        {**_row(fold, path), "dataset": dataset if datasets.count(dataset) == 1 else name}
        for name, dataset in zip(corpora, datasets, strict=True)
        for fold in folds
        if (path := workdir.scores(*fold.result(), name)).exists()
    ]


def _history(fold: Fold) -> list[dict[str, Any]]:
    lanes = {lane.folder: lane for end in (*fold.candidates, fold.final) for lane in end.lineage}
    return [
        {
            "cell": fold.cell.id,
            "repeat": fold.split.repeat,
            "fold": fold.split.fold,
            "stage": lane.stage.name,
            "learning_rate": lane.learning_rate,
            "epoch": epoch + 1,
            "train_loss": history.train_loss[epoch],
            "validation_loss": history.validation_loss[epoch],
            "diverged": history.diverged,
        }
        for lane in lanes.values()
        for history in [final_history(lane)]
        for epoch in range(history.epochs)
    ]


def _costs(folds: Sequence[Fold]) -> dict[str, Any]:
    """Per ten minutes of EEG, and for all the training steps that the cell's folds took."""
    cell, data = folds[0].cell, folds[0].data
    windows = cell.preprocessing.count_windows(TEN_MINUTES_S)
    ends = [lane for fold in folds for lane in (*fold.candidates, fold.final)]
    lanes: list[Lane] = [lane for generation in with_prerequisites(ends) for lane in generation]
    executed, textbook = sum(
        final_history(lane).epochs
        * epoch_flops(lane.architecture, lane.stage, data, lane.split, lane.settings, cell.noise)
        for lane in lanes
    )  # type: ignore[misc]
    step = step_cost(cell.architecture, cell.stages[-1], windows)
    return {
        "cell": cell.id,
        "parameters": folds[0].final.architecture.count_parameters(),
        "inference_flops": inference_flops(cell.architecture, windows),
        "step_flops": step.executed,
        "textbook_step_flops": step.textbook,
        "protocol_tflops": executed / 1e12,
        "textbook_protocol_tflops": textbook / 1e12,
    }
