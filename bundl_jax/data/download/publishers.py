"""Where each corpus is published, on what terms, and how its publisher lists the files."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import requests

from bundl_jax.errors import UserError

TIMEOUT_S = 60


@dataclass(frozen=True)
class RemoteFile:
    """A file as its publisher lists it.

    Attributes:
        name: Its path within the corpus.
        checksum: As `algorithm:digits`.
        n_bytes: None where the list does not say.
    """

    name: str
    url: str
    checksum: str
    n_bytes: int | None = None

    @property
    def is_signal(self) -> bool:
        return self.name.lower().endswith(".edf")

    def path_in(self, folder: Path) -> Path:
        """Where it belongs. The name comes from a server, so it is not trusted to stay inside."""
        name = PurePosixPath(self.name)
        is_plain = self.name.isprintable() and not re.search(r"[\\:]", self.name)
        if is_plain and not name.is_absolute() and ".." not in name.parts:
            path = folder / name
            if folder.resolve() in path.resolve().parents:
                return path
        raise UserError(
            f"The listed file {self.name!r} would lie outside {folder}. Nothing was downloaded; "
            "check the mirror, and any links in that folder."
        )


@dataclass(frozen=True)
class Publication:
    """One corpus at its publisher.

    Attributes:
        url: What `list_files` starts from; a mirror replaces it.
        subject_pattern: Matches the start of a subject's file names. Other files are common to all.
        annotation_pattern: Matches the names of the files that say where the seizures are.
    """

    title: str
    url: str
    list_files: Callable[[requests.Session, str], list[RemoteFile]]
    subject_pattern: str
    annotation_pattern: str
    licence: str
    citations: tuple[str, ...]

    def subject(self, file: RemoteFile) -> str:
        """Whose file it is; "" if it is common to all."""
        match = re.match(self.subject_pattern, file.name)
        return match[0] if match else ""


def new_session() -> requests.Session:
    session = requests.Session()
    # Sizes and ranges must count the bytes of the file itself.
    session.headers["Accept-Encoding"] = "identity"
    return session


def describe_failure(error: requests.RequestException) -> str:
    if error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.Timeout):
        return f"no answer within {TIMEOUT_S} s"
    return f"the connection failed or was cut ({type(error).__name__})"


def _list_physionet(session: requests.Session, url: str) -> list[RemoteFile]:
    """A project's folder has `SHA256SUMS.txt`, with a checksum and a path on each line."""
    list_url, files = f"{url}/SHA256SUMS.txt", []
    for line in filter(None, map(str.strip, _get_text(session, list_url).splitlines())):
        if not (match := re.fullmatch(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)", line)):
            raise _no_list(list_url)
        files.append(RemoteFile(match[2], f"{url}/{quote(match[2])}", f"sha256:{match[1]}"))
    return files


def _list_zenodo(session: requests.Session, url: str) -> list[RemoteFile]:
    """A record's JSON has `files`, each with a name as `key`, a `size` and an MD5 `checksum`."""
    text, files = _get_text(session, url), []
    try:
        for entry in json.loads(text)["files"]:
            name, digits = str(entry["key"]), entry["checksum"].removeprefix("md5:")
            file_url = f"{url}/files/{quote(name)}/content"
            files.append(RemoteFile(name, file_url, f"md5:{digits}", int(entry["size"])))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise _no_list(url) from None
    return files


def _get_text(session: requests.Session, url: str) -> str:
    try:
        response = session.get(url, timeout=TIMEOUT_S)
        response.raise_for_status()
    except requests.RequestException as error:
        raise UserError(
            f"Cannot get the list of files from {url}: {describe_failure(error)}. "
            "Check the connection, or give another address as --mirror."
        ) from None
    return response.content.decode("utf-8-sig", errors="replace")


def _no_list(url: str) -> UserError:
    return UserError(
        f"{url} is not a list of files with checksums. Check the mirror, and that no proxy or "
        "login page is in the way."
    )


_PHYSIONET = (
    "Goldberger, A. et al. (2000). PhysioBank, PhysioToolkit, and PhysioNet. Circulation 101(23)."
)

PUBLICATIONS = {
    "chbmit": Publication(
        "CHB-MIT Scalp EEG Database",
        "https://physionet.org/files/chbmit/1.0.0",
        _list_physionet,
        r"chb\d+(?=/)",
        r".*-summary\.txt",
        "Open Data Commons Attribution License 1.0 (ODC-By)",
        (
            "Guttag, J. (2010). CHB-MIT Scalp EEG Database (version 1.0.0). PhysioNet. "
            "doi:10.13026/C2K01R",
            "Shoeb, A. (2009). Application of Machine Learning to Epileptic Seizure Onset "
            "Detection and Treatment. PhD thesis, MIT.",
            _PHYSIONET,
        ),
    ),
    "siena": Publication(
        "Siena Scalp EEG Database",
        "https://physionet.org/files/siena-scalp-eeg/1.0.0",
        _list_physionet,
        r"PN\d+(?=/)",
        r".*Seizures-list-.*\.txt",
        "Creative Commons Attribution 4.0 (CC BY)",
        (
            "Detti, P. (2020). Siena Scalp EEG Database (version 1.0.0). PhysioNet. "
            "doi:10.13026/5d4a-j060",
            "Detti, P., Vatti, G., Zabalo Manrique de Lara, G. (2020). EEG Synchronization "
            "Analysis for Seizure Prediction. Processes 8(7), 846.",
            _PHYSIONET,
        ),
    ),
    "helsinki": Publication(
        "Helsinki neonatal EEG",
        "https://zenodo.org/api/records/2547147",
        _list_zenodo,
        r"eeg\d+(?=\.edf)",
        r"annotations_2017.*",
        "Creative Commons Attribution 4.0 (CC BY)",
        (
            "Stevenson, N. J. et al. (2019). A dataset of neonatal EEG recordings with seizure "
            "annotations. Scientific Data 6, 190039.",
        ),
    ),
}
