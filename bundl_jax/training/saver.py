"""Writing lanes' checkpoints in a thread, so that the devices do not wait for the disk."""

import copy
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from bundl_jax.stopping import on_stop
from bundl_jax.training.progress import Progress

# Bounds the memory that a slow disk can tie up.
_MOST_QUEUED = 64


class Saver:
    """Keeps each lane's last finished epoch until it is on disk."""

    def __init__(self, pool: ThreadPoolExecutor, every_s: float) -> None:
        self._pool, self._every_s = pool, every_s
        self._unsaved: dict[Path, Progress] = {}
        self._writes: dict[Path, Future[None]] = {}
        self._lock = threading.Lock()

    def after_epoch(self, progress: Progress) -> None:
        """Queues a checkpoint if one is due. Raises the error of an earlier one that failed."""
        folder = progress.lane.folder
        with self._lock:
            for written in [name for name, write in self._writes.items() if write.done()]:
                self._writes.pop(written).result()
            # An epoch replaces the arrays, but appends to the history.
            self._unsaved[folder] = replace(progress, history=copy.deepcopy(progress.history))
            waited_s = 0 if folder in self._writes else time.monotonic() - progress.saved_at
            if progress.done or waited_s >= self._every_s:
                self._queue(folder)
                progress.saved_at = time.monotonic()

    def flush(self) -> None:
        """Returns once every finished epoch is on disk."""
        with self._lock:
            for folder in list(self._unsaved):
                self._queue(folder)
            wait(self._writes.values())
            while self._writes:
                self._writes.popitem()[1].result()

    def _queue(self, folder: Path) -> None:
        if folder in self._writes:
            self._writes.pop(folder).result()
        elif len(self._writes) >= _MOST_QUEUED:
            self._writes.pop(next(iter(self._writes))).result()
        self._writes[folder] = self._pool.submit(self._unsaved.pop(folder).save)


@contextmanager
def saving(every_s: float) -> Iterator[Saver]:
    """However the block ends, short of a kill, the epochs that were finished in it are saved."""
    with ThreadPoolExecutor(1) as pool:
        saver = Saver(pool, every_s)
        with on_stop(saver.flush):
            try:
                yield saver
            except BaseException:
                # The first error is the one to report; a full disk would cause a second here.
                with suppress(Exception):
                    saver.flush()
                raise
            saver.flush()
