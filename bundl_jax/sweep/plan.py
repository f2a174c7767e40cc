"""What a sweep would do, worked out from the annotations alone: `--dry_run`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from bundl_jax.data.splits import Split
from bundl_jax.evaluation.costs import step_cost
from bundl_jax.methods.base import Stage
from bundl_jax.methods.cross_entropy import Pretrain
from bundl_jax.methods.localization import Localize
from bundl_jax.models import Architecture
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.grid import Cell, learning_rates

TEN_MINUTES_S = 600


class _Work(NamedTuple):
    """Lanes that one fold needs; `owner` is the same wherever they are shared."""

    owner: str
    architecture: Architecture
    stage: Stage
    lanes: int
    epochs: int


def epoch_flops(
    architecture: Architecture, stage: Stage, data: Data, split: Split
) -> Float[np.ndarray, "2"]:
    """Executed and textbook, for one pass over all of a split's training windows."""
    windows = max(1, data.preprocessing.count_windows(TEN_MINUTES_S))
    cost = step_cost(architecture, stage, windows)
    return np.array([cost.executed, cost.textbook]) / windows * data.count_windows(split.train)


def describe_plan(cells: Sequence[Cell], corpora: Mapping[str, Data]) -> str:
    lines, seen = [], set()
    flops, lanes, folds, weight_bytes = np.zeros(2), 0, 0, 0
    for cell in cells:
        data = corpora[cell.data_id]
        splits, work = data.splits(cell.settings), list(_work(cell))
        stages = ", ".join(f"{w.stage.name} {w.lanes} x {w.epochs}" for w in work)
        lines.append(f"  {cell.id}: {len(splits)} folds; {stages}")
        model_bytes = 4 * cell.architecture.count_parameters() * len(splits)
        folds, weight_bytes = folds + len(splits), weight_bytes + model_bytes
        for item in work:
            if item.owner not in seen:
                seen.add(item.owner)
                lanes += item.lanes * len(splits)
                weight_bytes += item.lanes * model_bytes
                for split in splits:
                    per_epoch = epoch_flops(item.architecture, item.stage, data, split)
                    flops += item.lanes * item.epochs * per_epoch
    cache_bytes = sum(map(_cache_bytes, corpora.values()))
    devices = jax.devices()
    return "\n".join(
        [
            *(f"Data: {_describe(data)}" for data in corpora.values()),
            f"Cells: {len(cells)}, with their stages as lanes per fold x epochs",
            *lines,
            f"Folds: {folds} in all; lanes: {lanes}, counting shared ones once",
            f"Devices: {len(devices)} x {devices[0].device_kind} on {jax.process_count()} host(s)",
            f"FLOPs: at most {flops[0] / 1e12:,.1f} TFLOPs in training steps "
            f"(textbook: {flops[1] / 1e12:,.1f})",
            f"Disk: about {cache_bytes / 1e9:.2f} GB of cache and {weight_bytes / 1e9:.2f} GB of "
            "weights",
        ]
    )


def _work(cell: Cell) -> Iterator[_Work]:
    architecture, train = cell.architecture, cell.train
    if train.pretrain_epochs:
        yield _Work(cell.pretraining_id, architecture, Pretrain(), 1, train.pretrain_epochs)
    for stage in cell.stages:
        if peers := len(stage.peer_seeds):
            owner = f"{cell.pretraining_id}/peers"
            yield _Work(owner, architecture, Pretrain(), peers, train.pretrain_epochs)
        rates = len(learning_rates(cell.settings))
        yield _Work(f"{cell.training_id}/{stage.name}", architecture, stage, rates, train.epochs)
    if cell.localizes:
        localizer, epochs = (
            replace(architecture, localize=True),
            cell.settings["localization.epochs"],
        )
        yield _Work(f"{cell.id}/localize", localizer, Localize(), 1, epochs)


def _seconds(data: Data) -> float:
    return math.fsum(recording.duration_s for recording in data.recordings)


def _cache_bytes(data: Data) -> float:
    return 4 * _seconds(data) * data.preprocessing.sfreq * len(data.preprocessing.channels)


def _describe(data: Data) -> str:
    subjects = len({recording.subject for recording in data.recordings})
    return (
        f"{data.name}, {subjects} subjects, {len(data.recordings)} recordings, "
        f"{_seconds(data) / 3600:.1f} h"
    )
