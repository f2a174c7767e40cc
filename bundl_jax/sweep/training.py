"""Training the lanes of folds on this host's devices."""

from collections.abc import Sequence

import jax

from bundl_jax.sweep.curves import Curves
from bundl_jax.sweep.folds import Fold
from bundl_jax.training.devices import LaneMesh
from bundl_jax.training.feed import Feed
from bundl_jax.training.progress import is_finished
from bundl_jax.training.trainer import Trainer, with_prerequisites


def train_folds(folds: Sequence[Fold]) -> bool:
    """Finishes folds of one corpus. Returns whether there was anything left to train."""
    candidates = [lane for fold in folds for lane in fold.candidates]
    needed = [lane for generation in with_prerequisites(candidates) for lane in generation]
    if all(map(is_finished, needed)) and all(is_finished(fold.final) for fold in folds):
        return False
    for fold in folds:
        _forget_results_without_lanes(fold)
    workdir, runtime = folds[0].workdir, folds[0].cell.settings.runtime
    mesh = LaneMesh(tuple(jax.local_devices()), runtime.lanes_per_device, runtime.lane_map)
    on_epoch = Curves(workdir) if runtime.tensorboard else None
    trainer = Trainer(Feed(folds[0].data.store, mesh, runtime.placement), runtime, on_epoch)
    trainer.train(candidates)
    trainer.train(fold.final for fold in folds)
    return True


def _forget_results_without_lanes(fold: Fold) -> None:
    """A deleted lane is trained again, and on other hardware it ends at other weights."""
    for candidate in fold.candidates:
        if not is_finished(fold.after(candidate)):
            for external in ("", *fold.workdir.external_corpora()):
                fold.workdir.scores(*fold.result(candidate), external).unlink(missing_ok=True)
