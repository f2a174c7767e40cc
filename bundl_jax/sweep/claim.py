"""Claiming a workdir: one run at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import jax
from filelock import Timeout

from bundl_jax.errors import UserError
from bundl_jax.locks import file_lock
from bundl_jax.training.hosts import together
from bundl_jax.workdir import Workdir


@contextmanager
def claim(workdir: Workdir, record: Callable[[], None]) -> Iterator[None]:
    """Holds the workdir for this run, on every host. A run that is killed does not keep it.

    Args:
        record: Checks the run against the workdir and writes its config.json. The first host calls
            it, once no other run can interfere.
    """
    host = jax.process_index()
    with ExitStack() as held:
        with together("claim"):
            if host == 0:
                held.enter_context(_lock(workdir, "host-0"))
                # Another host of an earlier run may outlive its first.
                for name in {path.stem for path in workdir.locks.glob("host-[1-9]*")}:
                    with _lock(workdir, name):
                        pass
                record()
                workdir.remove_partial_files()
                workdir.publish()
        with together("join"):
            if host:
                workdir.refresh()
                if not workdir.config_file.exists():
                    raise UserError(f"Host {host} cannot see {workdir}; use a shared file system.")
                held.enter_context(_lock(workdir, f"host-{host}"))
        yield


@contextmanager
def _lock(workdir: Workdir, name: str) -> Iterator[None]:
    workdir.locks.mkdir(parents=True, exist_ok=True)
    try:
        lock = file_lock(workdir.locks / name, wait=False)
    except Timeout:
        raise UserError(
            f"Another run is using {workdir}. Wait for it, or choose another --workdir."
        ) from None
    with lock:
        yield
