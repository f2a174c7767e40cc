"""Training any number of lanes on whatever devices there are, an epoch at a time."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import rich.progress

from bundl_jax.console import progress_bar
from bundl_jax.methods.base import Tree
from bundl_jax.training import progress as stored
from bundl_jax.training.devices import LaneMesh, compiled_steps, stack, unstack
from bundl_jax.training.epoch_checkpoints import Checkpoints
from bundl_jax.training.feed import Feed, prefetch
from bundl_jax.training.lane import Batches, Lane, LaneData
from bundl_jax.training.progress import History, Progress
from bundl_jax.training.saver import Saver, saving
from bundl_jax.training.settings import Runtime
from bundl_jax.training.start import TrainingPredictions, start_lane
from bundl_jax.training.step import Program

logger = logging.getLogger(__name__)

_STEPS_IN_FLIGHT = 2


def with_prerequisites(lanes: Iterable[Lane]) -> list[list[Lane]]:
    """The lanes and all that they build on, once each, in generations to be trained in order."""
    generations: dict[int, dict[Any, Lane]] = defaultdict(dict)

    def place(lane: Lane) -> int:
        depth = 1 + max(map(place, lane.needs), default=-1)
        generations[depth].setdefault(lane.folder, lane)
        return depth

    for lane in lanes:
        place(lane)
    return [list(generations[depth].values()) for depth in sorted(generations)]


class EpochCount:
    """A task of a progress bar. Only epochs that are trained now count towards its rate."""

    def __init__(self, bar: rich.progress.Progress, total: int) -> None:
        self._bar, self._total = bar, total
        self._task = bar.add_task("Training epochs", total=total)

    def advance(self) -> None:
        self._bar.advance(self._task)

    def spare(self, epochs: int) -> None:
        """Takes off the total what an earlier run trained, or what early stopping skips."""
        self._total -= epochs
        self._bar.update(self._task, total=self._total)


class Trainer:
    """Trains lanes that read one store.

    Args:
        on_epoch: Called with a lane's progress after each of its epochs.
    """

    def __init__(
        self, feed: Feed, runtime: Runtime, on_epoch: Callable[[Progress], None] | None = None
    ) -> None:
        self.feed, self.runtime, self.on_epoch = feed, runtime, on_epoch
        self.mesh: LaneMesh = feed.mesh

    def train(
        self,
        lanes: Iterable[Lane],
        count: EpochCount | None = None,
        pauses: Mapping[Path, int] | None = None,
    ) -> None:
        """Finishes the lanes and what they build on, continuing from whatever is on disk.

        Args:
            count: Of a larger job that these lanes are part of; by default they get their own.
            pauses: By a lane's folder, the epoch after which to leave it at a checkpoint.
        """
        generations = with_prerequisites(lanes)
        if count:
            self._train_generations(generations, count, pauses or {})
        elif left := [lane for own in generations for lane in own if not stored.is_finished(lane)]:
            with progress_bar() as bar:
                count = EpochCount(bar, sum(lane.epochs for lane in left))
                self._train_generations(generations, count, pauses or {})

    def _train_generations(
        self, generations: list[list[Lane]], count: EpochCount, pauses: Mapping[Path, int]
    ) -> None:
        for generation in generations:
            groups: dict[tuple, list[Lane]] = defaultdict(list)
            for lane in generation:
                if stored.is_finished(lane) or _has_reached(lane, pauses.get(lane.folder)):
                    continue
                if any(stored.final_history(need).diverged for need in lane.needs):
                    Progress(lane, {}, history=History(diverged=True)).save()
                    count.spare(lane.epochs)
                    continue
                program = lane.program(self.runtime.dropout_chunk)
                groups[program, lane.settings.batch_size, lane.length].append(lane)
            for (program, *_), group in groups.items():
                self._train_group(program, group, count, pauses)

    def _train_group(
        self, program: Program, lanes: Sequence[Lane], count: EpochCount, pauses: Mapping[Path, int]
    ) -> None:
        waiting = deque(lanes)
        live: list[tuple[Progress, LaneData]] = []
        predictions = TrainingPredictions()
        with saving(self.runtime.checkpoint_every_s) as saver:
            while live or waiting:
                # With more lanes open than slots, the last ones finish together and no device
                # idles while a straggler trains alone.
                while waiting and len(live) < 2 * self.mesh.slots - 1:
                    data = LaneData(waiting.popleft())
                    progress = stored.resume(data.lane) or start_lane(data, predictions)
                    progress.pause_after = pauses.get(data.lane.folder)
                    live.append((progress, data))
                    count.spare(progress.history.epochs)
                live.sort(key=lambda pair: pair[0].history.epochs)
                running = live[: self.mesh.slots]
                self._epoch(program, running)
                for progress, data in running:
                    self._record(progress, saver)
                    count.advance()
                    if progress.done:
                        live.remove((progress, data))
                        count.spare(progress.lane.epochs - progress.history.epochs)
                    elif progress.is_paused:
                        live.remove((progress, data))
                        # They are taken off when it goes on.
                        count.spare(-progress.history.epochs)

    def _record(self, progress: Progress, saver: Saver) -> None:
        if self.on_epoch:
            self.on_epoch(progress)
        saver.after_epoch(progress)
        if progress.history.diverged:
            logger.warning(
                "The loss diverged in epoch %d of %s, at learning rate %g.",
                progress.history.epochs,
                progress.lane.folder,
                progress.lane.learning_rate,
            )

    def _epoch(self, program: Program, running: Sequence[tuple[Progress, LaneData]]) -> None:
        train_step, validation_step = compiled_steps(program, self.mesh)
        # Spare slots hold a copy of the first lane, and get nothing but padding.
        slots = [*running, *[running[0]] * (self.mesh.slots - len(running))]
        train = [data.train_batches(progress.history.epochs) for progress, data in running]
        validation = [data.validation_batches for _, data in running]

        state = self.mesh.put(stack([progress.state for progress, _ in slots]))
        state, train_losses = self._pass(train_step, state, slots, train, True)
        state, validation_losses = self._pass(validation_step, state, slots, validation, False)
        for index, lane_state in enumerate(unstack(state, len(running))):
            running[index][0].end_epoch(lane_state, train_losses[index], validation_losses[index])

    def _pass(
        self,
        step: Any,
        state: Tree,
        slots: Sequence[tuple[Progress, LaneData]],
        batches: Sequence[Batches],
        train: bool,
    ) -> tuple[Tree, list[float]]:
        """Every slot through its batches. Returns the mean loss per counted window of each."""
        schedule = np.zeros((max(map(len, batches)), len(slots), *batches[0].shape[1:]), int)
        for slot, own in enumerate(batches):
            schedule[: len(own), slot] = own

        def load(index: int) -> tuple[Any, Any, np.ndarray]:
            inputs = []
            for (progress, data), sequences in zip(slots, schedule[index], strict=True):
                epoch = progress.history.epochs
                control = data.control(epoch if train else None, index)
                inputs.append((data.batch(sequences, epoch), control))
            on_host = stack(inputs)
            batch, control = self.mesh.put(on_host)
            signals = self.feed.signals(schedule[index], slots[0][0].lane.length)
            return batch._replace(signals=signals), control, on_host[0].counted.sum((1, 2))

        losses, counts = [], []
        for batch, control, count in prefetch(load, range(len(schedule))):
            state, loss = step(state, batch, control)
            losses.append(loss)
            counts.append(count)
            # The devices always have work queued; this only keeps batches from piling up.
            if len(losses) > _STEPS_IN_FLIGHT:
                losses[-1 - _STEPS_IN_FLIGHT].block_until_ready()
        weights = np.array(counts)
        total = (np.array(jax.device_get(losses), float) * weights).cumsum(0)[-1]
        return state, (total / np.maximum(weights.sum(0), 1)).tolist()


def _has_reached(lane: Lane, epoch: int | None) -> bool:
    if epoch is None or not Checkpoints(lane.folder).newest():
        return False
    return stored.latest_history(lane).epochs >= epoch
