"""Laying lanes over this host's devices. Lanes never communicate."""

import ctypes
import functools
import importlib.util
import platform
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bundl_jax.training.step import Program, Step, skipping_empty

LANES = PartitionSpec("lanes")
EVERYWHERE = PartitionSpec()


@dataclass(frozen=True)
class LaneMesh:
    """`slots` lanes at a time, stacked on the first axis of every array."""

    devices: tuple[Any, ...]
    lanes_per_device: int = 1
    lane_map: str = "loop"

    @property
    def slots(self) -> int:
        return len(self.devices) * self.lanes_per_device

    @functools.cached_property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("lanes",))

    def put(self, tree: Any, spec: PartitionSpec = LANES) -> Any:
        return jax.device_put(tree, NamedSharding(self.mesh, spec))

    def shard(self, function: Callable[..., Any], *in_specs: PartitionSpec) -> Callable[..., Any]:
        return jax.shard_map(
            function, mesh=self.mesh, in_specs=in_specs, out_specs=LANES, check_vma=False
        )

    def over_lanes(self, step: Step) -> Any:
        """The jitted step of all slots. It consumes the state that it is given."""
        step = skipping_empty(step)

        def on_one_device(*inputs: Any) -> Any:
            if self.lane_map == "vmap":
                return jax.vmap(step)(*inputs)
            # A Python loop, not `lax.map`, for the reason that `skipping_empty` gives.
            lanes = [_lane(inputs, index) for index in range(self.lanes_per_device)]
            return jax.tree.map(lambda *x: jnp.stack(x), *(step(*lane) for lane in lanes))

        return jax.jit(self.shard(on_one_device, LANES, LANES, LANES), donate_argnums=0)


@functools.cache
def compiled_steps(program: Program, mesh: LaneMesh) -> tuple[Any, Any]:
    """The training and validation steps; one pair for all folds and learning rates."""
    return mesh.over_lanes(program.train_step), mesh.over_lanes(program.validation_step)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: Any, count: int) -> list[Any]:
    """The first `count` lanes, copied to the host."""
    on_host = jax.device_get(tree)
    return [jax.tree.map(np.array, _lane(on_host, index)) for index in range(count)]


def _lane(tree: Any, index: int) -> Any:
    return jax.tree.map(lambda x: x[index], tree)


def cache_compilations(cache_dir: Path) -> None:
    """Keeps compiled programs between runs, unless the user has chosen a place for them."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(cache_dir / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def matmul_precision(name: str) -> AbstractContextManager[Any]:
    """Applies `runtime.matmul_precision`; `default` leaves JAX's own setting as it is."""
    return nullcontext() if name == "default" else jax.default_matmul_precision(name)


def describe_devices() -> str:
    """This host's, for the log."""
    devices, hosts = jax.local_devices(), jax.process_count()
    where = f" on host {jax.process_index()} of {hosts}" if hosts > 1 else ""
    text = f"Devices{where}: {len(devices)} x {devices[0].device_kind}"
    if devices[0].platform == "cpu":
        return text
    precision = jax.config.values["jax_default_matmul_precision"] or "default"
    return f"{text}; float32 products at {precision} precision (runtime.matmul_precision)"


def keep_freed_memory() -> None:
    """Tells glibc to reuse large blocks, for the whole process. Call it before JAX computes.

    By default it returns each step's scratch memory to the kernel and faults it in again, page
    by page, which is a large share of a step on a CPU. Beside an accelerator it does nothing: it
    would only keep the host's copy of the corpus for ever.
    """
    if platform.libc_ver()[0] == "glibc" and _computes_on_cpu():
        trim_threshold, mmap_max, arena_max = -1, -4, -8
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 2**31 - 1)
        mallopt(mmap_max, 0)
        mallopt(arena_max, 1)


def _computes_on_cpu() -> bool:
    """Asking JAX would start its threads, and forbid joining other hosts."""
    if platforms := jax.config.values["jax_platforms"]:
        return platforms.split(",")[0] == "cpu"
    return not any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))
