"""A project's folder: what it was started with, its recordings, and where everything lies."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from jaxtyping import Int

from bundl_jax.data.formats import file_source
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.errors import UserError, require
from bundl_jax.storage import (
    PARTIAL_PREFIX,
    read_versioned,
    remove,
    write_json,
)
from bundl_jax.workdir import SPECTRAL

FORMAT_VERSION = 1
# Version 1 lacks `Options.guide` and the last two fields of `SignalFile`; the defaults fit it.
MANIFEST_VERSION = 2

MANIFEST = "project.json"
LOCK = ".lock"
# What only `init` needs, until it is done.
SCRATCH = "unfinished"


@dataclass(frozen=True)
class Options:
    """The flags of `bundl annotate init`. Paths are absolute; "" and None leave the choice to it.

    Attributes:
        data: "" for the simulated clips, which lie in the project and move with it.
        backbone: A kind of network to pretrain, or the folder of a pretrained one.
        guide: `spectral` or `none`; by default, a `spectral` backbone is the guide too.
    """

    data: str = ""
    dataset: str = ""
    subjects: str = ""
    montage: str = ""
    interpolate: bool = False
    backbone: str = "small"
    epochs: int | None = None
    strategy: str = "entropy"
    seconds: float = 300.0
    seed: int = 0
    guide: str = ""

    def __post_init__(self) -> None:
        require(self.epochs is None or self.epochs >= 1, "--epochs", self.epochs, "at least 1")
        require(0 < self.seconds < math.inf, "--seconds", self.seconds, "above 0")
        require(self.seed >= 0, "--seed", self.seed, "at least 0")
        require(self.guide in ("", SPECTRAL, "none"), "--guide", self.guide, f"{SPECTRAL} or none")


@dataclass(frozen=True)
class CompanionFile:
    """A further file that a recording's signal depends on, such as BrainVision's samples."""

    path: str
    n_bytes: int
    modified_ns: int
    sha256: str


@dataclass(frozen=True)
class SignalFile:
    """A recording as it was when the project started. Paths count from the data folder."""

    path: str
    subject: str
    duration_s: float
    n_bytes: int
    modified_ns: int
    sha256: str
    companions: tuple[CompanionFile, ...] = ()
    bad_channels: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """What tables call it, as the folder reader does."""
        return self.path.rpartition(".")[0]


@dataclass(frozen=True)
class Project:
    """Windows last a second and do not overlap, so a window's number in its file is its time."""

    folder: Path
    options: Options
    preprocessing: Preprocessing = field(default_factory=Preprocessing)
    files: tuple[SignalFile, ...] = ()

    @property
    def data_folder(self) -> Path:
        if not self.options.data:
            return self.folder / "recordings"
        data = Path(self.options.data)
        is_one_file = [file.path for file in self.files] == [data.name] and not data.is_dir()
        return data.parent if is_one_file else data

    @property
    def embeddings_path(self) -> Path:
        """The last thing that `init` writes."""
        return self.folder / "embeddings.npy"

    @property
    def guide_path(self) -> Path:
        """The guide's log-odds for every window, if the project has a guide."""
        return self.folder / "guide.npy"

    @property
    def has_detector(self) -> bool:
        """Whether its backbone is a `spectral` network, and not SwAV's."""
        return is_detector(self.folder / "backbone")

    @functools.cached_property
    def recordings(self) -> dict[str, Recording]:
        """By name, in the order of the embeddings."""
        root = self.data_folder
        return {
            f.name: Recording(
                f.name, f.subject, f.duration_s, source=file_source(root / f.path, f.bad_channels)
            )
            for f in self.files
        }

    @functools.cached_property
    def offsets(self) -> Int[np.ndarray, "recordings+1"]:
        return np.cumsum([0, *(self.preprocessing.count_windows(f.duration_s) for f in self.files)])

    @functools.cached_property
    def windows(self) -> dict[str, slice]:
        """Each recording's place among the windows of all."""
        edges = self.offsets.tolist()
        return {file.name: slice(*edges[n : n + 2]) for n, file in enumerate(self.files)}

    @property
    def n_windows(self) -> int:
        return int(self.offsets[-1])

    def save(self) -> None:
        content = asdict(self)
        del content["folder"]
        write_stored(self.folder / MANIFEST, content, MANIFEST_VERSION)


def is_detector(backbone: Path) -> bool:
    return (backbone / "model.json").is_file()


def read_project(folder: Path) -> Project:
    """Also one whose `init` was interrupted."""
    if not (folder / MANIFEST).is_file():
        raise UserError(
            f"{folder} is no annotation project: it has no {MANIFEST}. "
            "Check the path, or start one with `bundl annotate init`."
        )
    with stored(folder / MANIFEST, MANIFEST_VERSION) as content:
        return Project(
            folder,
            Options(**content["options"]),
            Preprocessing(**content["preprocessing"]),
            tuple(map(_signal_file, content["files"])),
        )


def _signal_file(fields: dict[str, Any]) -> SignalFile:
    file = SignalFile(**fields)
    companions = tuple(CompanionFile(**companion) for companion in fields.get("companions", ()))
    return replace(file, companions=companions, bad_channels=tuple(file.bad_channels))


def open_project(folder: Path) -> Project:
    project = read_project(folder)
    if not project.embeddings_path.is_file():
        raise UserError(
            f"{folder} is not ready: it has no {project.embeddings_path.name}. "
            "Unless `bundl annotate init` is still running, run it again; it goes on from there."
        )
    return project


@contextmanager
def changing(folder: Path) -> Iterator[Project]:
    """The project, which no other command can change meanwhile."""
    read_project(folder)  # So that a wrong folder gets no lock file.
    with locked(folder):
        project = open_project(folder)
        remove(folder / SCRATCH)
        yield project


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock of a killed command; what that left half written goes here."""
    try:
        lock = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise UserError(
            f"Another command is at work in {folder}. Nothing was changed; try again after it."
        ) from None
    with lock:
        for leftover in [*folder.glob(f"{PARTIAL_PREFIX}*"), *folder.glob(f"*/{PARTIAL_PREFIX}*")]:
            remove(leftover)
        yield


def write_stored(path: Path, content: dict[str, Any], version: int = FORMAT_VERSION) -> None:
    write_json(path, {"format_version": version, **content})


@contextmanager
def stored(path: Path, version: int = FORMAT_VERSION) -> Iterator[dict[str, Any]]:
    """The content of a project's JSON file. A failure to make sense of it names the file."""
    content = read_versioned(path, version)
    try:
        yield content
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path} is damaged ({error!r}). Restore it from a copy.") from None


def numbered(folder: Path) -> dict[int, Path]:
    """What is named by a number in `folder`, in order."""
    found = {int(path.stem): path for path in folder.glob("*") if path.stem.isdecimal()}
    return dict(sorted(found.items()))
