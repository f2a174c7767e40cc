"""Keeping a workdir's local copy and its bucket alike.

A checkpoint or a model is several objects. While they are written or deleted, a marker lies among
them, and a folder with a marker counts as absent. Without markers, the bucket is a plain workdir.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from bundl_jax.bucket.objects import Objects, digest
from bundl_jax.storage import PARTIAL_PREFIX

MARKER = ".incomplete"

# By top folder, how many parts the path has of a folder that is whole or absent.
_WHOLE_AT_DEPTH = {"lanes": 5, "models": 3, "starts": 2}
_FOLDERS = (
    *_WHOLE_AT_DEPTH,
    *("predictions", "scores", "external", "unfinished", "tables", "tensorboard"),
)
_SETTINGS = ("config.json", "inputs.json")
# They name other files, which must be there first.
_RESULTS = ("scores/", "external/", "unfinished/", "results.csv")
_REQUESTS_AT_ONCE = 16

T = TypeVar("T")


class _Synced(NamedTuple):
    """A file as it was when it was last the same on both sides."""

    stamp: tuple[int, int, int]
    digest: str


class Mirror:
    """Several may share a bucket: each uploads only what was changed in its own folder."""

    def __init__(self, objects: Objects, folder: Path) -> None:
        self._objects, self._folder = objects, folder
        self._synced: dict[str, _Synced] = {}
        self._lock = threading.Lock()

    def download(self, wanted: Callable[[str], bool] = bool) -> None:
        """Follows what others have changed in the bucket. Nothing may write locally meanwhile."""
        with self._lock:
            found = self._listing()
            incomplete = _incomplete(found)
            there = {name for name in found if _whole(name) not in incomplete and wanted(name)}
            for name in self._synced.keys() - there:
                self._delete_locally(name)
            known = {name: synced.digest for name, synced in self._synced.items()}
            _each(self._fetch, (name for name in there if known.get(name, "") != found[name]))

    def upload(self) -> None:
        """In an order that leaves a workdir to resume, wherever it is cut short."""
        with self._lock:
            stamps, changed = self._scan()
            groups: dict[str, list[str]] = defaultdict(list)
            for name in (*changed, *(self._synced.keys() - stamps.keys())):
                groups[_whole(name)].append(name)

            def send(whole: str) -> None:
                names = groups[whole]
                is_folder = names != [whole]
                if is_folder:
                    self._objects.write(f"{whole}/{MARKER}", b"\n")
                for name in names:
                    if name in changed:
                        self._objects.write(name, changed[name])
                    else:
                        self._objects.delete(name)
                if is_folder:
                    self._objects.delete(f"{whole}/{MARKER}")
                for name in names:
                    if name in changed:
                        self._synced[name] = _Synced(stamps[name], digest(changed[name]))
                    else:
                        del self._synced[name]

            def turn(whole: str) -> int:
                is_deleted = not any(name in changed for name in groups[whole])
                if whole.startswith(_RESULTS):
                    return 0 if is_deleted else 2
                # A checkpoint goes only once the one that replaces it is there.
                return 0 if whole in _SETTINGS else 3 if is_deleted else 1

            for now in range(4):
                _each(send, (whole for whole in groups if turn(whole) == now))

    def delete_incomplete(self) -> None:
        """What a killed run left in the bucket."""
        found = self._listing()
        incomplete = _incomplete(found)
        markers = {f"{whole}/{MARKER}" for whole in incomplete}
        _each(self._objects.delete, {n for n in found if _whole(n) in incomplete} - markers)
        _each(self._objects.delete, markers)

    def _listing(self) -> dict[str, str | None]:
        return {name: found for name, found in self._objects.digests().items() if _is_ours(name)}

    def _fetch(self, name: str) -> None:
        if (content := self._objects.read(name)) is not None:
            path = self._folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            self._synced[name] = _Synced(_stamp(path), digest(content))

    def _delete_locally(self, name: str) -> None:
        del self._synced[name]
        (self._folder / name).unlink(missing_ok=True)
        # An empty folder would pass for a checkpoint.
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (self._folder / parent).rmdir()

    def _scan(self) -> tuple[dict[str, tuple[int, int, int]], dict[str, bytes]]:
        """Every file's stamp, and the content of those that have changed."""
        while self._folder.is_dir():
            # A checkpoint was replaced under the walk, which may have missed the new one.
            with suppress(FileNotFoundError):
                stamps, changed = {}, {}
                for parent, folders, files in os.walk(self._folder, onerror=_raise):
                    folders[:] = [name for name in folders if not name.startswith(PARTIAL_PREFIX)]
                    for path in (Path(parent, file) for file in files):
                        if _is_ours(name := path.relative_to(self._folder).as_posix()):
                            stamps[name] = _stamp(path)
                            if name not in self._synced or self._synced[name].stamp != stamps[name]:
                                changed[name] = path.read_bytes()
                return stamps, changed
        raise FileNotFoundError(f"{self._folder}, the copy of {self._objects.url}, was removed.")


def _is_ours(name: str) -> bool:
    """Other objects under the same address are neither fetched nor deleted."""
    parts = name.split("/")
    if any(part in ("", ".", "..") or part.startswith(PARTIAL_PREFIX) for part in parts):
        return False
    return parts[0] in _FOLDERS if len(parts) > 1 else name.endswith((".json", ".csv", ".html"))


def _whole(name: str) -> str:
    """The checkpoint or model that a file belongs to, or else the file."""
    parts = name.split("/")
    return "/".join(parts[: _WHOLE_AT_DEPTH.get(parts[0])])


def _incomplete(names: Iterable[str]) -> set[str]:
    return {_whole(name) for name in names if name.endswith(f"/{MARKER}")}


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _raise(error: OSError) -> None:
    raise error


def _each(function: Callable[[T], None], items: Iterable[T]) -> None:
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        list(pool.map(function, items))
