"""Pretraining a backbone on unlabelled windows.

Its folder holds `pretraining.json` (what is being trained), `epoch-N/` while it trains and
`backbone/` once it is done. Each appears whole or not at all.
"""

import functools
import json
import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from filelock import Timeout

from bundl_jax.annotation.swav.backbone import Backbone, fresh_backbone, key_for, load_backbone
from bundl_jax.annotation.swav.optimizer import State, backbone_variables, cosine_rate, finite_loss
from bundl_jax.annotation.swav.settings import SwavSettings
from bundl_jax.annotation.swav.step import initial_state, swav_step
from bundl_jax.annotation.swav.windows import (
    Indices,
    Placement,
    checked_indices,
    describe_signals,
    reader,
    require_normalized,
)
from bundl_jax.console import progress_bar
from bundl_jax.data.batches import WindowStore
from bundl_jax.errors import UserError, require
from bundl_jax.locks import file_lock
from bundl_jax.storage import fingerprint, read_versioned, stable_seed, write_json
from bundl_jax.training.checkpoints import load_tree
from bundl_jax.training.epoch_checkpoints import Checkpoints
from bundl_jax.training.feed import prefetch

logger = logging.getLogger(__name__)

# In version 1, `epoch-N/` was one tree of the state and the losses, and `signals` was a checksum.
FORMAT_VERSION = 2
_VERSION_1_CHECKSUM = "the recordings' checksum"


def pretrain(
    store: WindowStore,
    recordings: Sequence[int],
    settings: SwavSettings,
    seed: int,
    folder: str | Path,
) -> Backbone:
    """SwAV on the windows of `recordings`, which are positions in the store. It reads no label.

    The same call again continues after the last whole epoch, or loads the result from
    `folder/backbone`. Other settings or signals in a folder that holds any training are refused.
    """
    require_normalized(store)
    chosen = sorted(set(checked_indices("recordings", recordings, len(store.prepared)).tolist()))
    in_chosen = np.isin(np.arange(len(store.prepared)), chosen)
    windows = np.flatnonzero(np.repeat(in_chosen, np.diff(store.offsets)))
    require(len(windows) >= 2, "The number of windows to pretrain on", len(windows), "at least 2")
    identity = {
        "seed": int(seed),
        **{f"swav.{name}": value for name, value in asdict(settings).items()},
        **{f"preprocessing.{name}": value for name, value in asdict(store.preprocessing).items()},
    }
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = file_lock(folder / ".lock", wait=False)
    except Timeout:
        raise UserError(f"Another process is pretraining in {folder}; wait for it.") from None
    with lock:
        _claim(folder, identity, describe_signals(store, chosen))
        if not (folder / "backbone").exists():
            _train(store, windows, settings, int(seed), folder).save(folder / "backbone")
        Checkpoints(folder).remove_epochs()
    return load_backbone(folder / "backbone")


def _train(
    store: WindowStore, windows: Indices, settings: SwavSettings, seed: int, folder: Path
) -> Backbone:
    per_epoch = min(settings.windows_per_epoch or len(windows), len(windows))
    batch_size = min(settings.batch_size, per_epoch)
    steps = per_epoch // batch_size
    read, placement, key = reader(store, windows), Placement(batch_size), key_for(seed, "views")
    state, losses = _resume(folder) or (initial_state(fresh_backbone(settings, seed), seed), [])
    state = placement.everywhere(state)

    def load(order: np.ndarray, step: int) -> Any:
        return placement.split(read(order[step]))

    with progress_bar() as bar:
        total, peak = settings.epochs * steps, settings.learning_rate
        done = len(losses) * steps
        task = bar.add_task("Pretraining", total=total, completed=done, resumed_at=done)
        for epoch in range(len(losses), settings.epochs):
            rng = np.random.default_rng(stable_seed(seed, "swav", "order", epoch))
            order = rng.choice(len(windows), (steps, batch_size), replace=False)
            batches = prefetch(functools.partial(load, order), range(steps))
            step_losses = []
            for step, batch in enumerate(batches, epoch * steps):
                rate = cosine_rate(peak, step, total)
                state, loss = swav_step(settings, state, batch, key, np.int32(epoch), rate)
                step_losses.append(finite_loss(loss, f"in epoch {epoch} of pretraining", peak))
                bar.advance(task)
            losses.append(float(np.mean(step_losses)))
            bar.update(task, description=f"Pretraining (loss {losses[-1]:.3f})")
            if len(losses) < settings.epochs:
                Checkpoints(folder).save(len(losses), {"train_loss": losses}, {"state": state})
    return Backbone(settings, backbone_variables(state), tuple(losses))


def _claim(folder: Path, identity: dict[str, Any], signals: list[list[Any]]) -> None:
    """Records what the folder is for, or checks that what it holds was trained the same way."""
    path = folder / "pretraining.json"
    is_done = (folder / "backbone").exists()
    stored = read_versioned(path, FORMAT_VERSION) if is_done or Checkpoints(folder).newest() else {}
    for name, value in json.loads(json.dumps(identity)).items():
        if stored.get(name, value) != value:
            raise UserError(
                f"{folder} was pretrained with {name} = {stored[name]!r}, not {value!r}. "
                "Use another folder, or delete this one to start again."
            )
    if not _are_alike(stored.get("signals", signals), signals):
        raise UserError(
            f"{folder} was pretrained with other recordings. Use another folder, or delete this "
            "one to start again."
        )
    if stored.get(_VERSION_1_CHECKSUM) not in (None, fingerprint(signals)):
        logger.warning(
            "%s is from an earlier release, and cannot tell rounding from other signals. It goes "
            "on; if the recordings have changed, delete it to start again.",
            folder,
        )
    if "signals" not in stored:
        write_json(path, {"format_version": FORMAT_VERSION, **identity, "signals": signals})


def _are_alike(before: list[list[Any]], now: list[list[Any]]) -> bool:
    """Another CPU or release rounds the moments of the same file differently."""
    return [row[:2] for row in before] == [row[:2] for row in now] and np.allclose(
        [row[2:] for row in before], [row[2:] for row in now], rtol=1e-7, atol=1e-6
    )


def _resume(folder: Path) -> tuple[State, list[float]] | None:
    if not (newest := Checkpoints(folder).newest()):
        return None
    if not (newest.folder / "arrays").exists():
        version_1 = load_tree(newest.folder)
        return version_1["state"], version_1["losses"].tolist()
    return newest.arrays()["state"], newest.history()["train_loss"]
