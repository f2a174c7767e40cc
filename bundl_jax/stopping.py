"""Ending a command early without losing work: on SIGTERM, or when one of several hosts fails.

A thread does it, since the main one may be minutes from its next line, in a compiler or waiting
for another host. It saves what was registered with `on_stop` and ends the process. Whatever else
was being written is left as a kill would leave it, which every stored file allows.
"""

import os
import select
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, Protocol

from bundl_jax import console
from bundl_jax.errors import UserError

SIGTERM_STATUS = 128 + signal.SIGTERM

_POLL_S = 0.25
# Slurm and preemptible cloud machines send SIGKILL 30 s after SIGTERM.
_DEADLINE_S = 25.0

_saves: list[Callable[[], None]] = []
_watches: list["_Watch"] = []


class OtherHosts(Protocol):
    def announce(self, status: int, message: str) -> None:
        """Asks them to stop."""

    def announced(self) -> tuple[int, str] | None:
        """The exit status and message, if one of them has asked."""

    def leave(self, wait: bool) -> None:
        """Says that this host has nothing left to save, and may wait until all have said so."""


@contextmanager
def on_stop(save: Callable[[], None]) -> Iterator[None]:
    """A stop inside the block calls `save` from another thread, innermost blocks first."""
    _saves.append(save)
    try:
        yield
    finally:
        _saves.remove(save)


@contextmanager
def watching(others: OtherHosts | None = None) -> Iterator[None]:
    """Wraps the work of a command. It takes over SIGTERM, which a library call must not do."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    watch = _Watch(others)
    with watch.running():
        _watches.append(watch)
        try:
            yield
        except BaseException as error:
            stop_all_hosts(error)
            raise
        finally:
            _watches.remove(watch)


def stop_all_hosts(error: BaseException) -> None:
    """Prints the error and ends every host. It returns only if no other hosts are being watched."""
    if not _watches or not _watches[-1].others:
        return
    if isinstance(error, UserError | OSError):
        status, text = console.USER_ERROR_STATUS, f"error: {error}"
    elif isinstance(error, KeyboardInterrupt):
        status, text = console.INTERRUPTED_STATUS, "Interrupted."
    else:
        status, text = 1, "".join(traceback.format_exception(error)).rstrip()
    _say(text)
    _watches[-1].stop(status, str(error) if isinstance(error, UserError) else repr(error))


class _Watch:
    def __init__(self, others: OtherHosts | None) -> None:
        self.others = others
        self._has_sigterm = self._is_over = False
        # Taken once, by the thread that decides how the command ends.
        self._ending = threading.Lock()

    @contextmanager
    def running(self) -> Iterator[None]:
        # Python runs a handler only between two lines of the main thread, but it writes the
        # signal's number to this socket at once.
        reader, writer = socket.socketpair()
        writer.setblocking(False)
        handler = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_has_sigterm", True))
        wakeup = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        thread = threading.Thread(target=self._watch, args=(reader,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._is_over = True
            writer.send(b"\0")
            thread.join()
            signal.set_wakeup_fd(wakeup)
            signal.signal(signal.SIGTERM, signal.SIG_DFL if handler is None else handler)
            reader.close()
            writer.close()
            if self.others:
                self.others.leave(wait=False)

    def _watch(self, reader: socket.socket) -> None:
        while not self._is_over:
            signals = reader.recv(64) if select.select([reader], [], [], _POLL_S)[0] else b""
            if self._has_sigterm or signal.SIGTERM in signals:
                _say("Got SIGTERM; saving.")
                self.stop(SIGTERM_STATUS, "it got SIGTERM.")
            if self.others and (reason := self.others.announced()):
                status, message = reason
                if status == SIGTERM_STATUS:
                    _say(message)
                    self.stop(status)
                _say(f"error: {message}")
                self.stop(console.USER_ERROR_STATUS)

    def stop(self, status: int, announcement: str | None = None) -> NoReturn:
        self._ending.acquire()
        threading.Timer(_DEADLINE_S, _exit, [status]).start()
        try:
            if self.others and announcement is not None:
                self.others.announce(status, announcement)
            for save in _saves[::-1]:
                _attempt(save)
            if status == SIGTERM_STATUS:
                _say("Stopped. The same command resumes.")
            if self.others:
                self.others.leave(wait=True)
        finally:
            _exit(status)


def _attempt(save: Callable[[], None]) -> None:
    try:
        save()
    except Exception as error:  # The other saves, and the other hosts, must still get their turn.
        _say(f"error: Could not save before stopping: {error}")


def _say(text: str) -> None:
    # A closed log must not keep the work from being saved.
    with suppress(OSError, ValueError):
        print(text, file=sys.stderr, flush=True)


def _exit(status: int) -> NoReturn:
    try:
        console.stderr.show_cursor()
        sys.stdout.flush()
    finally:
        os._exit(status)
