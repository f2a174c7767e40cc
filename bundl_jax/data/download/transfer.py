"""Fetching files so that one has its name only once it is whole and its checksum is right."""

import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from pathlib import Path

import pooch
import requests
from filelock import FileLock, Timeout
from rich import progress

from bundl_jax import console
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.download.publishers import TIMEOUT_S, RemoteFile, describe_failure, new_session
from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)

# The pause before each attempt at a file.
PAUSES_S = (0, 1, 5)
# After this many failed files in a row, the server is taken to be out of reach.
_MAX_FAILURES = 3
_CHUNK_BYTES = 2**16


def download(files: Sequence[RemoteFile], folder: Path) -> None:
    """Fetches `files` into `folder`, going on from any part of them that an earlier call left.

    Raises:
        UserError: Names the files that failed, after the others have been fetched.
    """
    failures, in_a_row, done_bytes = [], 0, 0
    with _alone_in(folder), _quiet_pooch(), new_session() as session, _progress_bar() as bar:
        task = bar.add_task("", total=sum(file.n_bytes or 0 for file in files) or None)

        def show(file_bytes: int) -> None:
            bar.update(task, completed=done_bytes + file_bytes)

        for number, file in enumerate(files, start=1):
            bar.update(task, description=f"[{number}/{len(files)}] {file.name}")
            if failure := _fetch(session, file, folder, show):
                failures.append(f"{file.name} ({failure})")
            in_a_row = in_a_row + 1 if failure else 0
            if in_a_row == _MAX_FAILURES and number < len(files):
                failures.append(f"the {len(files) - number} after these (not tried)")
                break
            done_bytes += file.n_bytes or 0
    if failures:
        raise UserError(
            f"Not downloaded: {name_a_few(failures)}. Run the same command again to go on."
        )


def is_whole(file: RemoteFile, folder: Path) -> bool:
    path = file.path_in(folder)
    algorithm, _, digits = file.checksum.lower().partition(":")
    return path.is_file() and pooch.file_hash(str(path), algorithm) == digits


def received_bytes(file: RemoteFile, folder: Path) -> int:
    """How much of `file` a download that was cut off has left."""
    part = _part_path(file, folder)
    return part.stat().st_size if part.is_file() else 0


def _part_path(file: RemoteFile, folder: Path) -> Path:
    """Hidden, and with another suffix, so that nothing takes it for a recording."""
    path = file.path_in(folder)
    return path.with_name(f".{path.name}.part")


def _fetch(
    session: requests.Session, file: RemoteFile, folder: Path, show: Callable[[int], None]
) -> str:
    """Why the file could not be had; "" once it is in place."""
    path = file.path_in(folder)
    if path.is_file() and not is_whole(file, folder):
        _set_aside(path)
    receive = partial(_receive, session, file, _part_path(file, folder), show)
    for pause_s in PAUSES_S:
        time.sleep(pause_s)
        try:
            pooch.retrieve(file.url, file.checksum, path.name, path.parent, downloader=receive)
        except requests.RequestException as error:
            failure = describe_failure(error)
            if error.response is not None and error.response.status_code in (401, 403, 404):
                break
        except ValueError:  # Pooch has deleted it, so the next attempt starts afresh.
            failure = "its checksum is not the publisher's"
        else:
            return ""
    return failure


def _receive(
    session: requests.Session,
    file: RemoteFile,
    part: Path,
    show: Callable[[int], None],
    url: str,
    destination: str,
    _: object,
) -> None:
    """A downloader for pooch that, unlike its own, keeps a cut-off part and goes on from it."""
    have = part.stat().st_size if part.exists() else 0
    headers = {"Range": f"bytes={have}-"} if have else {}
    with session.get(url, headers=headers, stream=True, timeout=TIMEOUT_S) as response:
        # That answer means that the part has every byte already.
        if not (have and response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
            response.raise_for_status()
            is_resumed = response.status_code == HTTPStatus.PARTIAL_CONTENT
            with part.open("ab" if is_resumed else "wb") as output:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    output.write(chunk)
                    show(output.tell())
    part.replace(destination)


def _set_aside(path: Path) -> None:
    """It may be cut off, or someone's correction: it is neither used nor lost."""
    names = (path.with_name(f"{path.name}.differs-{number}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    logger.warning("%s is not the publisher's file. It was renamed to %s.", path, kept.name)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".download.lock").acquire(blocking=False)
    except Timeout:
        raise UserError(f"Another download is at work in {folder}. Wait for it.") from None
    with lock:
        yield


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    log = pooch.get_logger()
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


def _progress_bar() -> progress.Progress:
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=console.stderr,
        redirect_stdout=False,
    )
