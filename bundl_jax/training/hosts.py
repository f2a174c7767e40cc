"""Several hosts on one sweep. They share a workdir and exchange nothing but "done" and "stop"."""

import importlib.util
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax
from orbax.checkpoint import multihost

from bundl_jax.errors import UserError
from bundl_jax.stopping import OtherHosts, stop_all_hosts
from bundl_jax.training import slurm

# A host that dies is noticed by its heartbeat, so the living can be waited for as long as needed.
_WAIT_MS = 365 * 24 * 3600 * 1000
_LAST_TO_LEAVE_S = 2.0


def connect(coordinator: str | None, num_processes: int | None, process_id: int | None) -> None:
    """Joins the other hosts: those of the flags, or of a Slurm job step or TPU pod."""
    # JAX's own handler would swallow SIGTERM, for a training loop that polls it.
    jax.config.update("jax_enable_preemption_service", False)
    flags = (coordinator, num_processes, process_id)
    if any(flag is not None for flag in flags):
        if coordinator is None or num_processes is None or process_id is None:
            raise UserError("Give --coordinator, --num_processes and --process_id together.")
        if not 0 <= process_id < num_processes:
            raise UserError(f"--process_id is {process_id}; it must be 0 to {num_processes - 1}.")
        jax.distributed.initialize(*flags, cluster_detection_method="deactivate")
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1:
        jax.distributed.initialize(local_device_ids=slurm.local_gpus(os.environ))
    elif importlib.util.find_spec("libtpu"):
        try:
            jax.distributed.initialize()
        except ValueError:
            # JAX found no pod: a single TPU host, or only the library.
            return


def other_hosts() -> OtherHosts | None:
    """For `stopping.watching`; None if this host is alone."""
    return _Coordinator() if jax.distributed.is_initialized() and jax.process_count() > 1 else None


class _Coordinator:
    """Reaches the other hosts through the key-value store that JAX runs on host 0."""

    def __init__(self) -> None:
        self._client = multihost.get_jax_distributed_client()
        self._host, self._count = jax.process_index(), jax.process_count()

    def announce(self, status: int, message: str) -> None:
        text = f"{status} Host {self._host} stopped: {message}"
        self._client.key_value_set(f"bundl/stop/{self._host}", _encodable(text))

    def announced(self) -> tuple[int, str] | None:
        for key, text in self._client.key_value_dir_get("bundl/stop"):
            if not key.endswith(f"/{self._host}"):
                status, _, message = text.partition(" ")
                return int(status), message
        return None

    def leave(self, wait: bool) -> None:
        self._client.key_value_set(f"bundl/left/{self._host}", "yes")
        if wait:
            while len(self._client.key_value_dir_get("bundl/left")) < self._count:
                time.sleep(0.1)
            # JAX aborts every host that outlives the first.
            time.sleep(_LAST_TO_LEAVE_S if self._host == 0 else 0)


@contextmanager
def together(name: str) -> Iterator[None]:
    """All hosts leave the block at once, and an error on one stops all."""
    if jax.process_count() == 1:
        yield
        return
    try:
        yield
    except Exception as error:
        stop_all_hosts(error)
        _exchange(name, str(error) or repr(error))
        raise
    for host, message in enumerate(_exchange(name, "")):
        if message:
            raise UserError(f"Host {host} stopped: {message}")


def _exchange(name: str, message: str) -> list[str]:
    """Every host's message, once all have sent one."""
    client = multihost.get_jax_distributed_client()
    client.key_value_set(f"bundl/{name}/{jax.process_index()}", _encodable(f"={message}"))
    keys = [f"bundl/{name}/{host}" for host in range(jax.process_count())]
    return [client.blocking_key_value_get(key, _WAIT_MS)[1:] for key in keys]


def _encodable(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode(errors="replace").decode()
