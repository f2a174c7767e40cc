"""Getting single windows from a store to the devices, in batches of one shape."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float32, Int

from bundl_jax.data.batches import WindowStore
from bundl_jax.errors import require
from bundl_jax.training.feed import prefetch

_RESIDENT_BYTES = 2**30

Indices = Int[np.ndarray, " n"]
Signals = Float32[np.ndarray, "n channels samples"]


def checked_indices(name: str, values: Any, count: int) -> Indices:
    """`values` as an array, once they are known to be whole numbers below `count`."""
    array = np.asarray(values)
    require(array.ndim == 1, f"The shape of {name}", array.shape, "one axis")
    is_whole = array.dtype.kind in "iuf" and not np.any(array % 1)
    require(is_whole, f"The type of {name}", str(array.dtype), "whole numbers")
    for value in array[(array < 0) | (array >= count)][:1]:
        require(False, f"One of the {name}", value.item(), f"0 to {count - 1}")
    return array.astype(np.int64)


def require_normalized(store: WindowStore) -> None:
    normalize = store.preprocessing.normalize
    expected = "subject or recording, since nearly all microvolts would be black or white"
    require(normalize != "none", "preprocessing.normalize", normalize, expected)


def describe_signals(store: WindowStore, recordings: Sequence[int]) -> list[list[Any]]:
    """JSON content that changes with those recordings' samples or scale, but not their labels."""
    chosen = [store.prepared[index] for index in recordings]
    return [
        [p.recording.name, p.n_windows, p.entry.mean, p.entry.mean_square, p.mean, p.deviation]
        for p in chosen
    ]


def read_windows(store: WindowStore, windows: Indices) -> Signals:
    """In the given order. Neighbours in a recording are read together."""
    signals = np.empty((len(windows), *store.window_shape), np.float32)
    order = np.argsort(windows)
    ranked = windows[order]
    recordings = np.searchsorted(store.offsets, ranked, side="right") - 1
    breaks = 1 + np.flatnonzero((np.diff(ranked) != 1) | (np.diff(recordings) != 0))
    for run in np.split(np.arange(len(windows)), breaks):
        if len(run):
            recording = recordings[run[0]]
            start = ranked[run[0]] - store.offsets[recording]
            signals[order[run]] = store.prepared[recording].windows(start, start + len(run))
    return signals


def reader(store: WindowStore, windows: Indices) -> Callable[[Indices], Signals]:
    """Reads positions in `windows` again and again: from memory, if they all fit."""
    if 4 * len(windows) * np.prod(store.window_shape) <= _RESIDENT_BYTES:
        return read_windows(store, windows).__getitem__
    return lambda positions: read_windows(store, windows[positions])


class Placement:
    """Splits batches over as many of this host's devices as divide them evenly."""

    def __init__(self, batch_size: int) -> None:
        devices = jax.local_devices()
        count = max(n for n in range(1, len(devices) + 1) if batch_size % n == 0)
        self._mesh = Mesh(np.array(devices[:count]), ("batch",))

    def split(self, tree: Any) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, PartitionSpec("batch")))

    def everywhere(self, tree: Any) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, PartitionSpec()))


def map_windows(
    function: Callable[[Any, jax.Array], jax.Array],
    variables: Any,
    store: WindowStore,
    windows: Indices,
    batch_size: int,
) -> Iterator[np.ndarray]:
    """`function(variables, signals)` of `windows`, batch after batch."""
    placement = Placement(batch_size)
    variables = placement.everywhere(variables)

    def load(start: int) -> tuple[jax.Array, int]:
        signals = read_windows(store, windows[start : start + batch_size])
        padded = np.pad(signals, ((0, batch_size - len(signals)), (0, 0), (0, 0)))
        return placement.split(padded), len(signals)

    for signals, count in prefetch(load, range(0, len(windows), batch_size)):
        yield np.asarray(function(variables, signals))[:count]
