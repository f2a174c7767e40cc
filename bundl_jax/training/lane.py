"""A lane, the unit of parallel work: one stage of one fold at one learning rate."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float32, Int

from bundl_jax.data.batches import (
    SAMPLERS,
    Labelling,
    Sequences,
    WindowStore,
    any_window,
    in_batches,
)
from bundl_jax.data.splits import Split
from bundl_jax.errors import UserError
from bundl_jax.methods.base import Batch, Stage
from bundl_jax.models import Architecture
from bundl_jax.training.settings import TrainSettings
from bundl_jax.training.step import Control

Batches = Int[np.ndarray, "steps batch 3"]


@dataclass(frozen=True, eq=False)
class Lane:
    """Everything that decides a lane's result; its place on a device does not.

    Attributes:
        folder: For its checkpoints and result. It identifies the lane.
        seed: Of its batch order and dropout, and of whatever weights it does not inherit.
        parent: The lane whose best weights it starts from.
        peers: The lanes that `Stage.peer_seeds` asks for.
    """

    folder: Path
    architecture: Architecture
    stage: Stage
    settings: TrainSettings
    epochs: int
    learning_rate: float
    seizure_weight: float
    seed: int
    store: WindowStore
    labelling: Labelling
    split: Split
    parent: "Lane | None" = None
    peers: tuple["Lane", ...] = ()

    @property
    def needs(self) -> tuple["Lane", ...]:
        return (self.parent, *self.peers) if self.parent else self.peers

    @property
    def lineage(self) -> tuple["Lane", ...]:
        """Its ancestors, oldest first, and itself."""
        return (*self.parent.lineage, self) if self.parent else (self,)

    @functools.cached_property
    def length(self) -> int:
        """Windows per sequence. It depends on the corpus, not the fold, so folds share a shape."""
        return min(self.settings.sequence_windows, int(np.diff(self.store.offsets).max()))

    @property
    def labels(self) -> Float32[np.ndarray, "corpus_windows"]:
        return self.labelling.clean if self.stage.clean_labels else self.labelling.given


class LaneData:
    """A lane's batches. Test subjects are never looked at."""

    def __init__(self, lane: Lane) -> None:
        self.lane = lane
        self.counted = lane.labelling.scored
        if lane.stage.confident_windows_only:
            self.counted = self.counted & lane.labelling.confident
        if lane.settings.overlap_on == "seizures":
            self.counted = self.counted & ((lane.labels >= 0.5) | _without_overlap(lane.store))
        self.train = self._sequences(lane.split.train, "training")
        validation = self._sequences(lane.split.validation, "validation")
        self._is_seizure = self._holds_seizure(self.train)
        if lane.settings.sampler != "shuffle":
            # The validation loss must weigh the classes as the training loss does.
            validation = self._sample(validation, self._holds_seizure(validation), 0)
        self.validation_batches = in_batches(validation, lane.settings.batch_size)

    def train_batches(self, epoch: int) -> Batches:
        order = self._sample(self.train, self._is_seizure, epoch)
        return in_batches(order, self.lane.settings.batch_size)

    def batch(self, sequences: Sequences, epoch: int) -> Any:
        """A `Batch` of NumPy arrays, without its signals."""
        steps = np.arange(self.lane.length)
        mask = steps < sequences[:, 2:]
        index = np.where(mask, sequences[:, 1:2] + steps, len(self.lane.store)).astype(np.int32)
        fields: dict[str, Any] = {
            "signals": None,
            "mask": mask,
            "counted": mask & self.counted.take(index, mode="clip"),
            "labels": mask * self.lane.labels.take(index, mode="clip"),
            "place": index,
            "onset_channels": self.lane.labelling.onset_channels[sequences[:, 0]],
            "seizure_weight": np.float32(self.lane.seizure_weight),
            "epoch": np.int32(epoch),
        }
        return Batch(**fields)

    def control(self, epoch: int | None, step: int) -> Control:
        """Outside training, `epoch` is None: always the same dropout, so that losses compare."""
        settings = self.lane.settings
        rate = self.lane.learning_rate * settings.decay ** ((epoch or 0) // settings.decay_every)
        position = np.array([2**31 - 1 if epoch is None else epoch, step], np.int32)
        arrays: Any = np.uint32(self.lane.seed), position, np.float32(rate)
        return Control(*arrays)

    def _sample(self, sequences: Sequences, is_seizure: np.ndarray, epoch: int) -> Sequences:
        rng = np.random.default_rng([self.lane.seed, epoch])
        return SAMPLERS[self.lane.settings.sampler](sequences, is_seizure, rng)

    def _holds_seizure(self, sequences: Sequences) -> np.ndarray:
        return any_window(sequences, self.counted & (self.lane.labels >= 0.5))

    def _sequences(self, subjects: tuple[str, ...], side: str) -> Sequences:
        sequences = self.lane.store.sequences(set(subjects), self.lane.length)
        sequences = sequences[any_window(sequences, self.counted)]
        if not len(sequences):
            raise UserError(
                f"The {side} subjects of fold {self.lane.split.fold} ({', '.join(subjects)}) have "
                f"no window that {self.lane.stage.name} can use. If the recordings are short, "
                "lower train.margin_s or preprocessing.window_s."
            )
        return sequences


def _without_overlap(store: WindowStore) -> np.ndarray:
    """Every so many windows of each recording, such that they do not overlap."""
    stride = -(-store.preprocessing.window_samples // store.preprocessing.step_samples)
    return np.concatenate([np.arange(p.n_windows) % stride == 0 for p in store.prepared])
