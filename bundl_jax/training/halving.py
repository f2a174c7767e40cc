"""Successive halving: giving up early on the learning rates that validate worst."""

import math
from collections.abc import Iterable, Sequence

from bundl_jax.training import progress as stored
from bundl_jax.training.lane import Lane
from bundl_jax.training.trainer import EpochCount, Trainer


def halve(trainer: Trainer, contests: Iterable[Sequence[Lane]], count: EpochCount) -> None:
    """After `halving_epochs`, and each time that doubles, ends the worse half of each contest.

    The rest are left to be finished. Only the losses up to that epoch are compared, so a resumed
    run decides as an undisturbed one does.

    Args:
        contests: Each holds lanes that differ only in their learning rates.
    """
    # Cells that differ only in their evaluation share their lanes.
    distinct = {lanes[0].folder: list(lanes) for lanes in contests}.values()
    rounds = [(lanes[0].settings.halving_epochs, lanes) for lanes in distinct]
    while rounds := [(e, lanes) for e, lanes in rounds if 0 < e < lanes[0].epochs and lanes[1:]]:
        pauses = {lane.folder: epoch for epoch, lanes in rounds for lane in lanes}
        trainer.train((lane for _, lanes in rounds for lane in lanes), count, pauses)
        for epoch, lanes in rounds:
            lanes.sort(key=lambda lane: (_best_loss(lane, epoch), lane.learning_rate))
            kept = math.ceil(len(lanes) / 2)
            for lane in lanes[kept:]:
                if not stored.is_finished(lane):
                    stored.finish_now(lane)
                    count.spare(lane.epochs)
            del lanes[kept:]
        rounds = [(2 * epoch, lanes) for epoch, lanes in rounds]


def _best_loss(lane: Lane, epochs: int) -> float:
    history = stored.latest_history(lane)
    if history.diverged and history.epochs <= epochs:
        return math.inf
    return min(history.validation_loss[:epochs])
