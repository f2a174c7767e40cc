"""One fold of one cell: the lanes that it needs, and the one that it ends up with."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bundl_jax.data.batches import Labelling
from bundl_jax.data.splits import Split
from bundl_jax.methods.cross_entropy import Pretrain
from bundl_jax.methods.localization import Localize
from bundl_jax.storage import stable_seed
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.grid import Cell
from bundl_jax.sweep.provenance import deciding_fields
from bundl_jax.sweep.starts import Start
from bundl_jax.training.lane import Lane
from bundl_jax.training.progress import kept_loss
from bundl_jax.workdir import Workdir

FINAL = "final"


@dataclass(frozen=True, eq=False)
class Fold:
    """One without test subjects gives the cell's final model."""

    workdir: Workdir
    cell: Cell
    split: Split
    data: Data
    start: Start | None = None

    @property
    def name(self) -> str:
        return f"repeat{self.split.repeat}-fold{self.split.fold}" if self.split.test else FINAL

    @property
    def labelling(self) -> Labelling:
        return self.data.labelling(self.cell.noise, self.cell.train.margin_s)

    @property
    def provenance(self) -> dict[str, Any]:
        """What its result comes from."""
        return {
            "settings": deciding_fields(self.cell.settings.fields),
            **self.data.digests,
            "start": self.start.digest if self.start else None,
        }

    @functools.cached_property
    def candidates(self) -> list[Lane]:
        """The method's last lane at each learning rate; all continue from one pretraining."""
        cell, candidates = self.cell, []
        pretrained = self._pretraining() if cell.train.pretrain_epochs else None
        is_unweighted = cell.method in cell.train.unweighted_methods
        for rate in cell.settings.grid.learning_rate:
            lane = pretrained
            for position, stage in enumerate(cell.stages, 1):
                lane = replace(
                    self._pretraining(),
                    folder=self._folder(cell.training_id) / f"{stage.name}-lr{rate}",
                    stage=stage,
                    epochs=cell.train.epochs,
                    learning_rate=rate,
                    seizure_weight=0.5 if is_unweighted else cell.train.seizure_weight,
                    seed=self._seed(position),
                    parent=lane,
                    peers=tuple(map(self._pretraining, stage.peer_seeds)),
                )
            assert lane is not None
            candidates.append(lane)
        return candidates

    @functools.cached_property
    def chosen(self) -> Lane:
        """The candidate with the lowest validation loss; ask once all are trained."""
        return min(self.candidates, key=lambda c: (kept_loss(c), c.learning_rate))

    @property
    def final(self) -> Lane:
        """The lane that is saved and scored: the chosen one, or its localization."""
        return self.after(self.chosen)

    def after(self, candidate: Lane) -> Lane:
        """What `final` is, if that candidate is chosen."""
        if not self.cell.localizes:
            return candidate
        localization = self.cell.settings.localization
        return replace(
            candidate,
            folder=self._folder(self.cell.id) / f"localize-lr{candidate.learning_rate}",
            architecture=replace(candidate.architecture, localize=True),
            stage=Localize(),
            epochs=localization.epochs,
            learning_rate=localization.learning_rate,
            seed=self._seed("localize"),
            parent=candidate,
            peers=(),
        )

    def result(self, candidate: Lane | None = None) -> tuple[str, str]:
        """The cell and result that `Workdir` finds its model, predictions and scores by.

        The rate is in the name, as a grown grid may choose another.
        """
        return self.cell.id, f"{self.name}-lr{(candidate or self.chosen).learning_rate}"

    def _pretraining(self, peer_seed: int | None = None) -> Lane:
        train = self.cell.train
        name = "pretrain" if peer_seed is None else f"peer{peer_seed}"
        return Lane(
            folder=self._folder(self.cell.pretraining_id) / name,
            architecture=self.cell.architecture,
            stage=Pretrain(),
            settings=train,
            epochs=train.pretrain_epochs,
            learning_rate=train.pretrain_learning_rate,
            seizure_weight=train.seizure_weight,
            seed=self._seed(name),
            store=self.data.store,
            labelling=self.labelling,
            split=self.split,
            first_weights=self.start.variables if self.start else None,
        )

    def _folder(self, owner: str) -> Path:
        return self.workdir.lanes(owner, self.name)

    def _seed(self, stage: int | str) -> int:
        # Not of the method, noise or rate: cells that are compared see the same batches and masks.
        return stable_seed(self.cell.settings.seed, self.split.repeat, self.split.fold, stage)


def by_cell(folds: Iterable[Fold]) -> dict[Cell, list[Fold]]:
    groups: dict[Cell, list[Fold]] = {}
    for fold in folds:
        groups.setdefault(fold.cell, []).append(fold)
    return groups
