"""File locks that a killed process does not keep, also where the file system has no `flock`."""

import errno
import logging
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from filelock import FileLock, LeaseCompromise, SoftFileLease

logger = logging.getLogger(__name__)

# A holder renews its lease three times in this span. One that has not is taken to be dead.
LEASE_S = 30.0

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def file_lock(path: Path, *, wait: bool = True) -> AbstractContextManager[Any]:
    """Acquires the lock, and returns what releases it at the end of a `with` block.

    Raises:
        filelock.Timeout: Without `wait`, if a living process holds it.
    """
    try:
        # Its own fallback is a marker that no other node ever takes to be stale.
        return FileLock(path, fallback_to_soft=False).acquire(blocking=wait)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
    lease = SoftFileLease(f"{path}.lease", lease_duration=LEASE_S, on_compromise=_warn)
    return lease.acquire(timeout=-1 if wait else 1.2 * LEASE_S, poll_interval=LEASE_S / 100)


def _warn(loss: LeaseCompromise) -> None:
    logger.warning("Lost the lock %s (%s); another run may take it.", loss.lock_file, loss.reason)
