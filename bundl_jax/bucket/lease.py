"""One run at a time in a bucket: an object that its holder keeps rewriting."""

import logging
import time
import uuid

from bundl_jax import locks
from bundl_jax.bucket.objects import Objects
from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)

_NAME = ".locks/lease"


class Lease:
    """Of two runs that start at the same moment, the one that wrote first fails at `check`."""

    def __init__(self, objects: Objects) -> None:
        self._objects, self._holder = objects, ""

    def acquire(self) -> None:
        """Waits to see whether an earlier holder still renews it."""
        if seen := self._objects.read(_NAME):
            logger.info("Waiting up to %g s to see that no other run is active.", locks.LEASE_S)
            deadline = time.monotonic() + locks.LEASE_S
            while (now := self._objects.read(_NAME)) and time.monotonic() < deadline:
                if now != seen:
                    raise UserError(
                        f"Another run is using {self._objects.url}. Wait for it, or choose "
                        "another --workdir."
                    )
                time.sleep(locks.LEASE_S / 30)
        self._holder = uuid.uuid4().hex
        self._write()

    def join(self) -> None:
        """For the other hosts of the run that holds it."""
        self._holder = self._current_holder()

    def check(self) -> None:
        if self._current_holder() != self._holder:
            raise UserError(f"Another run has taken over {self._objects.url}, or it was deleted.")

    def renew(self) -> None:
        self.check()
        self._write()

    def release(self) -> None:
        self.check()
        self._objects.delete(_NAME)

    def _write(self) -> None:
        self._objects.write(_NAME, f"{self._holder} {time.time()}".encode())

    def _current_holder(self) -> str:
        return (self._objects.read(_NAME) or b"").decode(errors="replace").partition(" ")[0]
