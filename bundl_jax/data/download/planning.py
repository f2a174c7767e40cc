"""Choosing the files of a download, and finding how much is left to fetch."""

import logging
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import requests

from bundl_jax.console import progress_bar
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.datasets.files import natural_order
from bundl_jax.data.download.publishers import (
    PUBLICATIONS,
    TIMEOUT_S,
    Publication,
    RemoteFile,
    describe_failure,
    new_session,
)
from bundl_jax.data.download.transfer import download, is_whole, received_bytes
from bundl_jax.errors import UserError, look_up, require, unknown_name

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The chosen files: those that are `present` with the right checksum, and the `missing` rest.

    Attributes:
        n_bytes: What is left to fetch of the missing files whose size the server gives.
    """

    present: tuple[RemoteFile, ...]
    missing: tuple[RemoteFile, ...]
    n_bytes: int


def plan_download(
    corpus: str,
    folder: Path,
    subjects: Sequence[str] = (),
    seizures_only: bool = False,
    mirror: str | None = None,
) -> Plan:
    """Asks the publisher what there is, and compares it with `folder`, which is not changed.

    Args:
        corpus: A name in `PUBLICATIONS`.
        subjects: Names such as `chb01`, or their numbers; all if empty.
        seizures_only: Leave out the recordings in which nobody marked a seizure.
        mirror: An address to use instead of the publisher's `Publication.url`.
    """
    publication = look_up("corpus", corpus, PUBLICATIONS)
    url = (publication.url if mirror is None else mirror).rstrip("/")
    require(url.startswith(("http://", "https://")), "mirror", mirror, "an http or https address")
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file. Give a folder to download to.")
    with new_session() as session:
        files = list({file.name: file for file in publication.list_files(session, url)}.values())
        for file in files:
            file.path_in(folder)
        if not any(file.is_signal and publication.subject(file) for file in files):
            raise UserError(f"{url} lists no recording of {corpus}. Check the mirror.")
        if subjects:
            chosen = {"", *_choose_subjects(publication, files, subjects)}
            files = [file for file in files if publication.subject(file) in chosen]
        if seizures_only:
            files = _with_seizures(corpus, files)
        # Annotations go first, so that a download that is stopped can already be read.
        files.sort(key=lambda file: (file.is_signal, natural_order(file.name)))
        present, missing = [], []
        with progress_bar() as bar:
            for file in bar.track(files, description="Checking files"):
                if is_whole(file, folder):
                    present.append(file)
                else:
                    missing.append(_with_size(session, file))
    left = (max(0, (file.n_bytes or 0) - received_bytes(file, folder)) for file in missing)
    return Plan(tuple(present), tuple(missing), sum(left))


def _choose_subjects(
    publication: Publication, files: Sequence[RemoteFile], typed: Sequence[str]
) -> list[str]:
    known = sorted(set(map(publication.subject, files)) - {""}, key=natural_order)
    by_key = {_key(subject): subject for subject in known}
    by_key |= {re.sub(r"\D", "", key): subject for key, subject in by_key.items()}
    for name in typed:
        if _key(name) not in by_key:
            raise unknown_name("subject", name, known)
    return [by_key[_key(name)] for name in typed]


def _key(subject: str) -> str:
    """The same for chb01 and CHB1."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", subject.strip().lower())


def _with_seizures(corpus: str, files: Sequence[RemoteFile]) -> list[RemoteFile]:
    """Goes by the annotations themselves: CHB-MIT's own list of such files names a wrong one."""
    pattern = PUBLICATIONS[corpus].annotation_pattern
    with tempfile.TemporaryDirectory(prefix="bundl-download-") as folder:
        download([file for file in files if re.fullmatch(pattern, file.name)], Path(folder))
        recordings = read_corpus(Path(folder), corpus).recordings
    wanted = {recording.name.lower() for recording in recordings if recording.events}
    stems = {file: Path(file.name).stem.lower() for file in files if file.is_signal}
    kept = [file for file in files if not file.is_signal or stems[file] in wanted]
    if not wanted & set(stems.values()):
        logger.warning("None of the chosen recordings has a seizure.")
    return kept


def _with_size(session: requests.Session, file: RemoteFile) -> RemoteFile:
    if file.n_bytes is not None:
        return file
    try:
        response = session.head(file.url, timeout=TIMEOUT_S, allow_redirects=True)
    except requests.RequestException as error:
        raise UserError(
            f"Cannot reach {file.url}: {describe_failure(error)}. Check the connection."
        ) from None
    length = response.headers.get("Content-Length", "")
    return replace(file, n_bytes=int(length)) if response.ok and length.isdecimal() else file
