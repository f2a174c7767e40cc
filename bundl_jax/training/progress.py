"""How far a lane has come: early stopping, and what is kept on disk to continue or build on it."""

import math
import time
from dataclasses import asdict, dataclass, field

from bundl_jax.methods.base import Tree
from bundl_jax.training.epoch_checkpoints import Checkpoints
from bundl_jax.training.lane import Lane
from bundl_jax.training.step import variables_of

# Guessing costs 0.69. Adam's steps are bounded, so a blown-up loss can stay finite.
DIVERGED_LOSS = 1e3


@dataclass
class History:
    """A lane's losses by epoch, and what its stage learned about the labels at the kept one."""

    train_loss: list[float] = field(default_factory=list)
    validation_loss: list[float] = field(default_factory=list)
    diverged: bool = False
    summary: dict[str, float] = field(default_factory=dict)

    @property
    def epochs(self) -> int:
        return len(self.train_loss)

    @property
    def best_loss(self) -> float:
        return math.inf if self.diverged else min(self.validation_loss, default=math.inf)


@dataclass(eq=False)
class Progress:
    lane: Lane
    state: Tree
    best: Tree = field(default_factory=dict)
    history: History = field(default_factory=History)
    saved_at: float = field(default_factory=time.monotonic)
    pause_after: int | None = None

    def end_epoch(self, state: Tree, train_loss: float, validation_loss: float) -> None:
        history = self.history
        history.diverged = not (train_loss < DIVERGED_LOSS and math.isfinite(validation_loss))
        if not history.diverged:
            self.state = {**state, "method": self.lane.stage.end_epoch(state["method"])}
            if validation_loss < history.best_loss or self.lane.settings.keep == "last":
                extra = state["params"]["extra"]
                self.best = {"variables": variables_of(state), "extra": extra}
                learned = self.lane.stage.summary(extra, self.state["method"])
                history.summary = learned | self.lane.label_errors
        history.train_loss.append(train_loss)
        history.validation_loss.append(validation_loss)

    @property
    def done(self) -> bool:
        history, patience = self.history, self.lane.settings.patience
        if history.diverged or history.epochs >= self.lane.epochs:
            return True
        waited = history.epochs - 1 - history.validation_loss.index(history.best_loss)
        return 0 < patience <= waited

    @property
    def is_paused(self) -> bool:
        return self.pause_after is not None and self.history.epochs >= self.pause_after

    def save(self) -> None:
        """Writes a checkpoint, or the result if it is done, and removes what that replaces."""
        if self.done:
            epochs, arrays = None, {} if self.history.diverged else self.best
        else:
            epochs, arrays = self.history.epochs, {"state": self.state, "best": self.best}
        Checkpoints(self.lane.folder).save(epochs, asdict(self.history), arrays)
        self.saved_at = time.monotonic()


def resume(lane: Lane) -> Progress | None:
    """The lane at its newest checkpoint, if it has one."""
    if newest := Checkpoints(lane.folder).newest():
        return Progress(lane, **newest.arrays(), history=History(**newest.history()))
    return None


def finish_now(lane: Lane) -> None:
    """Ends a lane at its newest checkpoint, as early stopping would."""
    progress = resume(lane)
    assert progress is not None
    Checkpoints(lane.folder).save(None, asdict(progress.history), progress.best)


def is_finished(lane: Lane) -> bool:
    return Checkpoints(lane.folder).final.folder.is_dir()


def final_history(lane: Lane) -> History:
    return History(**Checkpoints(lane.folder).final.history())


def latest_history(lane: Lane) -> History:
    """Of a lane that is finished or has a checkpoint."""
    newest = None if is_finished(lane) else Checkpoints(lane.folder).newest()
    return History(**newest.history()) if newest else final_history(lane)


def kept_loss(lane: Lane) -> float:
    """The validation loss of the weights that were kept; infinite if the lane diverged."""
    history = final_history(lane)
    is_last = lane.settings.keep == "last" and not history.diverged
    return history.validation_loss[-1] if is_last else history.best_loss


def final_weights(lane: Lane) -> Tree:
    """`variables` and `extra` at the kept epoch of a lane that did not diverge."""
    return Checkpoints(lane.folder).final.arrays()
