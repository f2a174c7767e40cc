"""Finding a corpus's files on disk."""

import functools
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bundl_jax.data.formats import find_recordings
from bundl_jax.errors import UserError

SIGNAL_PATTERN = r".*\.(edf|bdf)"

# Hidden and lock files, and the litter of archives made on a Mac.
_LITTER = (".", "~$", "__MACOSX")


@dataclass(frozen=True)
class Files:
    """The files under `root`, in natural order. For a single file, `root` is its folder."""

    root: Path
    paths: tuple[Path, ...]

    def named(self, pattern: str) -> list[Path]:
        """Those whose whole name matches a regular expression, regardless of case."""
        return [path for path in self.paths if re.fullmatch(pattern, path.name, re.IGNORECASE)]

    @property
    def signals(self) -> list[Path]:
        """The file that stands for each recording, in any format that can be read."""
        return self._recordings[0]

    @property
    def unreadable(self) -> list[str]:
        """A sentence for each recording that is left out for its format."""
        return self._recordings[1]

    @functools.cached_property
    def _recordings(self) -> tuple[list[Path], list[str]]:
        return find_recordings(self.paths)


def list_files(root: Path) -> Files:
    if root.is_file():
        return Files(root.parent, (root,))
    paths: list[Path] = []
    visited = set()
    for folder, subfolders, names in os.walk(root, onerror=_raise, followlinks=True):
        if (real := Path(folder).resolve()) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith(_LITTER))
        paths += [Path(folder, name) for name in names if not name.startswith(_LITTER)]
    # A dangling link is a file that git-annex has not fetched.
    present = filter(Path.is_file, paths)
    return Files(root, tuple(sorted(present, key=lambda path: natural_order(path.as_posix()))))


def by_stem(paths: Iterable[Path]) -> dict[str, Path]:
    """Files by their name in lower case and without its suffix, which must tell them apart."""
    found: dict[str, Path] = {}
    for path in paths:
        if (first := found.setdefault(path.stem.lower(), path)) != path:
            raise UserError(f"{first} and {path} are the same recording by name. Remove one.")
    return found


def natural_order(name: str) -> tuple[list[str], str]:
    """A sort key that puts eeg2 before eeg10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def _raise(error: OSError) -> None:
    raise error
