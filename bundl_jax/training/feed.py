"""Getting windows to the devices: all at once where they fit, else batch by batch."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bundl_jax.data.batches import Sequences, WindowStore
from bundl_jax.training.devices import EVERYWHERE, LANES, LaneMesh

# On a CPU the page cache already holds the corpus, and a job's share of memory is unknown.
_CPU_BUDGET_BYTES = 2 * 2**30
_PREFETCHED = 2

T = TypeVar("T")


def fits_on_devices(n_bytes: int, mesh: LaneMesh) -> bool:
    limit = (mesh.devices[0].memory_stats() or {}).get("bytes_limit")
    return n_bytes <= (limit / 2 if limit else _CPU_BUDGET_BYTES / len(mesh.devices))


class Feed:
    """Turns stacked sequences into their signals, on the devices."""

    def __init__(self, store: WindowStore, mesh: LaneMesh, placement: str = "auto") -> None:
        self.store, self.mesh = store, mesh
        n_bytes = 4 * len(store) * int(np.prod(store.window_shape))
        self.resident = (
            fits_on_devices(n_bytes, mesh) if placement == "auto" else placement == "device"
        )

    def signals(
        self, sequences: Sequences, length: int
    ) -> Float[Array, "lanes batch length channels samples"]:
        if not self.resident:
            return self.mesh.put(self.store.read(sequences, length))
        return _gather(self.mesh, length)(self._windows, self.mesh.put(sequences.astype(np.int32)))

    @functools.cached_property
    def _windows(self) -> Float[Array, "corpus_windows channels samples"]:
        windows = np.empty((len(self.store), *self.store.window_shape), np.float32)
        for index, prepared in enumerate(self.store.prepared):
            windows[self.store.span(index)] = prepared.windows(0, prepared.n_windows)
        return self.mesh.put(windows, EVERYWHERE)


@functools.cache
def _gather(mesh: LaneMesh, length: int) -> Any:
    def gather(windows: Array, sequences: Array) -> Array:
        steps = jnp.arange(length)
        rows = jnp.take(windows, sequences[..., 1, None] + steps, axis=0, mode="clip")
        return jnp.where((steps < sequences[..., 2, None])[..., None, None], rows, 0)

    return jax.jit(mesh.shard(gather, EVERYWHERE, LANES))


def prefetch(load: Callable[[int], T], steps: Iterable[int]) -> Iterator[T]:
    """`map(load, steps)`, a little ahead, in a thread."""
    with ThreadPoolExecutor(1) as pool:
        ahead: deque[Future[T]] = deque()
        for step in steps:
            ahead.append(pool.submit(load, step))
            if len(ahead) > _PREFETCHED:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
