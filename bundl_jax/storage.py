"""Writing files so that a kill leaves the old content or the new, never a part."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bundl_jax.errors import UserError

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_path(destination: Path) -> Iterator[Path]:
    """Yields a path to write a file or folder to; it becomes `destination` on success.

    An existing file is replaced. An existing folder with content is not: that raises OSError.
    """
    destination.parent.mkdir(parents=True, exist_ok=True)
    partial = destination.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}{destination.suffix}")
    try:
        yield partial
        for file in [partial, *partial.rglob("*")]:
            if file.is_file():
                with file.open("rb+") as handle:
                    os.fsync(handle.fileno())
        partial.replace(destination)
    finally:
        remove(partial)


@contextmanager
def new_folder(folder: str | Path, what: str) -> Iterator[Path]:
    """An `atomic_path` that never overwrites; `what` names its content in the refusal."""
    folder = Path(folder)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise UserError(f"{folder} already exists; save the {what} to a new folder.")
    with atomic_path(folder.resolve()) as partial:
        yield partial


def remove(path: Path) -> None:
    """Deletes a file or folder, if it is there. A kill leaves no part of it under its name."""
    if path.is_dir() and not path.is_symlink():
        if not path.name.startswith(PARTIAL_PREFIX):
            path = path.rename(path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}"))
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise UserError(f"Cannot read {path}: {error}") from None


def check_format_version(path: Path, found: object, supported: int) -> None:
    """Refuses a stored file that this release cannot read."""
    if not isinstance(found, int):
        raise UserError(f"{path} has no format version; bundl-jax did not write it.")
    if found > supported:
        raise UserError(
            f"{path} has format version {found}, and this release reads up to {supported}. "
            "Upgrade bundl-jax."
        )


def read_versioned(path: Path, supported: int) -> dict[str, Any]:
    """A stored JSON object, without its format version, once that is found readable."""
    content = read_json(path)
    version = content.pop("format_version", None) if isinstance(content, dict) else None
    check_format_version(path, version, supported)
    return content


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(content: Any) -> str:
    """A short hash of JSON-like content, stable across processes and machines."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def stable_seed(*identity: Any) -> int:
    """A 32-bit seed that depends on what is drawn for, not on the order of drawing."""
    return int(fingerprint(identity)[:8], 16)


def default_cache_dir() -> Path:
    """`$BUNDL_CACHE`, or `bundl-jax` in the user's cache folder."""
    if override := os.environ.get("BUNDL_CACHE"):
        return Path(override)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bundl-jax"
