"""Loss curves for TensorBoard, written as the lanes train."""

import time
from pathlib import Path

from tensorboardX.event_file_writer import EventsWriter
from tensorboardX.proto.event_pb2 import Event
from tensorboardX.summary import scalar

from bundl_jax.storage import remove
from bundl_jax.training.progress import Progress
from bundl_jax.workdir import Workdir


class Curves:
    """One TensorBoard run per lane, under `workdir/tensorboard`."""

    def __init__(self, workdir: Workdir) -> None:
        self._workdir = workdir
        self._writers: dict[Path, EventsWriter] = {}

    def __call__(self, progress: Progress) -> None:
        lane, history = progress.lane, progress.history
        first = history.epochs - 1
        if lane.folder not in self._writers:
            # Start afresh, so that the epochs that a kill made us repeat appear once.
            folder = self._workdir.curves(lane.folder)
            remove(folder)
            folder.mkdir(parents=True)
            self._writers[lane.folder], first = EventsWriter(str(folder / "events")), 0
        writer = self._writers[lane.folder]
        for epoch in range(first, history.epochs):
            for tag, losses in (
                ("train", history.train_loss),
                ("validation", history.validation_loss),
            ):
                summary = scalar(f"loss/{tag}", losses[epoch])
                writer.write_event(Event(wall_time=time.time(), step=epoch + 1, summary=summary))
        writer.flush()
        if progress.done or progress.is_paused:
            self._writers.pop(lane.folder).close()
