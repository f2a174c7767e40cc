"""Progress, logs and errors for people. All of it goes to stderr; results go to stdout."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from bundl_jax.errors import UserError

USER_ERROR_STATUS = 2
INTERRUPTED_STATUS = 130

# Markup is off because file and subject names are users' text.
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False)


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=stderr,
        redirect_stdout=False,
    )


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        stderr.print(prefix + record.getMessage(), soft_wrap=True)


@contextmanager
def command() -> Iterator[None]:
    """Wraps a command: shows our logs, and turns a user's mistake into a line and status 2."""
    handler = _ConsoleHandler()
    logger = logging.getLogger("bundl_jax")
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(USER_ERROR_STATUS) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(INTERRUPTED_STATUS) from None
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
