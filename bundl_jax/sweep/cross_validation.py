"""A sweep from start to finish: train what is missing, score it, and report."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax

from bundl_jax.console import progress_bar
from bundl_jax.errors import UserError
from bundl_jax.reporting.report import build_report
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.curves import Curves
from bundl_jax.sweep.folds import Fold
from bundl_jax.sweep.grid import Cell, expand
from bundl_jax.sweep.plan import describe_plan
from bundl_jax.sweep.scoring import score_external, score_fold, scores_path
from bundl_jax.sweep.settings import Settings, section
from bundl_jax.sweep.tables import write_tables
from bundl_jax.sweep.workdir import check_compatible, claim
from bundl_jax.training.devices import LaneMesh
from bundl_jax.training.feed import Feed
from bundl_jax.training.hosts import together
from bundl_jax.training.settings import Runtime
from bundl_jax.training.trainer import Trainer

logger = logging.getLogger(__name__)


class Sweep:
    """Building one reads the annotations and checks the settings; it writes nothing."""

    def __init__(self, settings: Settings, workdir: Path) -> None:
        self.settings, self.workdir = settings, workdir
        self.runtime = Runtime(**section(settings, "runtime"))
        self.cells = expand(settings)
        self.corpora = _read_corpora(self.cells, "data")
        has_external = settings["external.dataset"] or settings["external.root"]
        self.external = _read_corpora(self.cells, "external") if has_external else {}
        self.folds = [
            Fold(workdir, cell, split, data)
            for cell in self.cells
            for data in [self.corpora[cell.data_id]]
            for split in data.splits(cell.settings)
        ]
        for fold in self.folds:
            if fold.cell.localizes and not any(r.onset_channels for r in fold.data.recordings):
                raise UserError(
                    "Localization needs onset channels, and no recording has any. Set "
                    "data.onset_table, or localization.epochs=0."
                )
        check_compatible(workdir, settings, self._fingerprints)

    def describe(self) -> str:
        return describe_plan(self.cells, self.corpora)

    def run(self) -> Path | None:
        """Returns the report's path; None on all hosts but the first."""
        with together("prepare"):
            # Before the workdir is claimed: mending a bad file may take other settings.
            for data in (*self.corpora.values(), *self.external.values()):
                logger.info("%s: %d windows.", data.name, len(data.store))
        with claim(self.workdir, self.settings, self._fingerprints):
            with together("train"):
                mine = self._folds_of_this_host()
                for data in self.corpora.values():
                    self._complete([fold for fold in mine if fold.data is data], data)
            report = None
            with together("report"):
                if jax.process_index() == 0:
                    report = self._report()
        return report

    @property
    def _fingerprints(self) -> Mapping[str, str]:
        return {name: data.fingerprint for name, data in self.corpora.items()}

    def _folds_of_this_host(self) -> list[Fold]:
        """Folds that share a pretraining stay together, so that no host waits on another."""
        families: dict[tuple[str, str], int] = {}
        return [
            fold
            for fold in self.folds
            if families.setdefault((fold.cell.pretraining_id, fold.name), len(families))
            % jax.process_count()
            == jax.process_index()
        ]

    def _complete(self, folds: Sequence[Fold], data: Data) -> None:
        runtime = self.runtime
        mesh = LaneMesh(tuple(jax.local_devices()), runtime.lanes_per_device, runtime.lane_map)
        on_epoch = Curves(self.workdir) if runtime.tensorboard else None
        trainer = Trainer(Feed(data.store, mesh, runtime.placement), runtime, on_epoch)
        trainer.train(lane for fold in folds for lane in fold.candidates)
        trainer.train(fold.final for fold in folds)

        pending = [fold for fold in folds if self.external or not scores_path(fold).exists()]
        if not pending:
            logger.info("Nothing left to do.")
            return
        with progress_bar() as bar:
            for fold in bar.track(pending, description="Scoring folds"):
                if not scores_path(fold).exists():
                    score_fold(fold)
                if self.external:
                    score_external(fold, self.external[fold.cell.data_id])

    def _report(self) -> Path:
        results = write_tables(self.workdir, self.folds)
        report = build_report(self.workdir)
        if (results["status"] == "diverged").all():
            raise UserError(
                f"The loss diverged in every fold; see {self.workdir / 'history.csv'}. Add a lower "
                "grid.learning_rate or, if pretraining diverged, lower "
                "train.pretrain_learning_rate in a new workdir."
            )
        return report


def _read_corpora(cells: Sequence[Cell], part: str) -> dict[str, Data]:
    one_cell_each = {cell.data_id: cell for cell in cells}
    return {name: Data(cell.settings, part) for name, cell in one_cell_each.items()}
