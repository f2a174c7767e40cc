"""Fitting one cell's final model, from start to finish."""

import logging
from collections.abc import Sequence
from pathlib import Path

import jax

from bundl_jax.data.recording import Corpus
from bundl_jax.data.splits import Split
from bundl_jax.errors import unknown_name
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.experiment import Experiment
from bundl_jax.sweep.final_model import final_model_path, final_split, fit_fold
from bundl_jax.sweep.grid import Cell
from bundl_jax.sweep.settings import Fields
from bundl_jax.training.hosts import together
from bundl_jax.workdir import Workdir

logger = logging.getLogger(__name__)


class Fit(Experiment):
    """It can share a workdir with the cross-validation of the same config.

    Args:
        cell: Its name in results.csv, or its method or network; by default the grid's first.
    """

    _may_shrink = True

    def __init__(
        self, fields: Fields, workdir: Workdir, corpus: Corpus | None = None, cell: str = ""
    ) -> None:
        self._wanted = cell
        super().__init__(fields, workdir, corpus)

    def run(self) -> Path:
        """Returns the saved model's folder. Of several hosts, the first trains it."""
        (fold,) = self.folds
        with self._claimed(), together("train"):
            if jax.process_index() == 0:
                fit_fold(fold)
        return final_model_path(fold)

    def _choose(self, cells: list[Cell]) -> list[Cell]:
        wanted = self._wanted
        named = [cell for cell in cells if cell.id == wanted]
        named = named or [cell for cell in cells if wanted in ("", cell.method, cell.model)]
        if not named:
            raise unknown_name("cell", wanted, [cell.id for cell in cells])
        if len(named) > 1:
            # Validation losses of different methods have different targets, and do not compare.
            logger.warning(
                "Fitting %s, the first of %d cells. To fit another, name it: --fit=%s, or cell= "
                "in Python.",
                named[0].id,
                len(named),
                named[-1].id,
            )
        return named[:1]

    def _splits(self, cell: Cell, data: Data) -> Sequence[Split]:
        return [final_split(data, cell.settings)]
