"""Several hosts on one sweep. They share a file system and exchange nothing but "done"."""

import importlib.util
import os
from collections.abc import Iterator
from contextlib import contextmanager

import jax
from orbax.checkpoint import multihost

from bundl_jax.errors import UserError

# A host that dies is noticed by its heartbeat, so the living can be waited for as long as needed.
_WAIT_MS = 365 * 24 * 3600 * 1000


def connect(coordinator: str | None, num_processes: int | None, process_id: int | None) -> None:
    """Joins the other hosts: those of the flags, or of a Slurm job step or TPU pod."""
    flags = (coordinator, num_processes, process_id)
    if any(flag is not None for flag in flags):
        if coordinator is None or num_processes is None or process_id is None:
            raise UserError("Give --coordinator, --num_processes and --process_id together.")
        if not 0 <= process_id < num_processes:
            raise UserError(f"--process_id is {process_id}; it must be 0 to {num_processes - 1}.")
        jax.distributed.initialize(*flags, cluster_detection_method="deactivate")
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1:
        jax.distributed.initialize()
    elif importlib.util.find_spec("libtpu"):
        try:
            jax.distributed.initialize()
        except ValueError:
            # JAX found no pod: a single TPU host, or only the library.
            return


@contextmanager
def together(name: str) -> Iterator[None]:
    """All hosts leave the block at once, and an error on one stops all."""
    if jax.process_count() == 1:
        yield
        return
    try:
        yield
    except Exception as error:
        _exchange(name, str(error) or repr(error))
        raise
    for host, message in enumerate(_exchange(name, "")):
        if message:
            raise UserError(f"Host {host} stopped: {message}")


def _exchange(name: str, message: str) -> list[str]:
    """Every host's message, once all have sent one."""
    client = multihost.get_jax_distributed_client()
    client.key_value_set(f"bundl/{name}/{jax.process_index()}", f"={message}")
    keys = [f"bundl/{name}/{host}" for host in range(jax.process_count())]
    return [client.blocking_key_value_get(key, _WAIT_MS)[1:] for key in keys]
