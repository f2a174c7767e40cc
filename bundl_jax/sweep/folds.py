"""One fold of one cell: the lanes that it needs, and the one that it ends up with."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

from bundl_jax.data.batches import Labelling
from bundl_jax.data.splits import Split
from bundl_jax.methods.cross_entropy import Pretrain
from bundl_jax.methods.localization import Localize
from bundl_jax.storage import stable_seed
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.grid import Cell, learning_rates
from bundl_jax.training.lane import Lane
from bundl_jax.training.progress import kept_loss


@dataclass(frozen=True, eq=False)
class Fold:
    workdir: Path
    cell: Cell
    split: Split
    data: Data

    @property
    def name(self) -> str:
        return f"repeat{self.split.repeat}-fold{self.split.fold}"

    @property
    def labelling(self) -> Labelling:
        return self.data.labelling(self.cell.noise, self.cell.train.margin_s)

    @functools.cached_property
    def candidates(self) -> list[Lane]:
        """The method's last lane at each learning rate; all continue from one pretraining."""
        cell, candidates = self.cell, []
        pretrained = self._pretraining() if cell.train.pretrain_epochs else None
        is_unweighted = cell.method in cell.train.unweighted_methods
        for rate in learning_rates(cell.settings):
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
        if not self.cell.localizes:
            return self.chosen
        return replace(
            self.chosen,
            folder=self._folder(self.cell.id) / f"localize-lr{self.chosen.learning_rate}",
            architecture=replace(self.chosen.architecture, localize=True),
            stage=Localize(),
            epochs=self.cell.settings["localization.epochs"],
            learning_rate=self.cell.settings["localization.learning_rate"],
            seed=self._seed("localize"),
            parent=self.chosen,
            peers=(),
        )

    def output(self, kind: str, suffix: str = "") -> Path:
        """Relative to the workdir. The rate is in the name, as a grown grid may choose another."""
        return Path(kind) / self.cell.id / f"{self.name}-lr{self.chosen.learning_rate}{suffix}"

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
        )

    def _folder(self, owner: str) -> Path:
        return self.workdir / "lanes" / owner / self.name

    def _seed(self, stage: int | str) -> int:
        # Not of the method, noise or rate: cells that are compared see the same batches and masks.
        return stable_seed(self.cell.settings["seed"], self.split.repeat, self.split.fold, stage)
