"""Claiming a workdir: one run at a time, and only with the settings it was started with."""

import importlib.metadata
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax
from filelock import FileLock, Timeout

from bundl_jax.errors import UserError
from bundl_jax.storage import PARTIAL_PREFIX, check_format_version, read_json, remove, write_json
from bundl_jax.training.hosts import together
from experiments.grid import FREE_FIELDS, expand, further_axes, learning_rates
from experiments.settings import Settings, complete, flatten, nest

FORMAT_VERSION = 1

_PACKAGES = ("bundl-jax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "mne")


@contextmanager
def claim(workdir: Path, settings: Settings, corpora: Mapping[str, str]) -> Iterator[None]:
    """Holds the workdir for this run, on every host. The system frees it if the run is killed.

    Args:
        corpora: A fingerprint of each corpus that the grid reads.
    """
    host = jax.process_index()
    with ExitStack() as held:
        with together("claim"):
            if host == 0:
                held.enter_context(_lock(workdir, "host-0"))
                # Another host of an earlier run may outlive its first.
                for path in (workdir / ".locks").glob("host-[1-9]*"):
                    with _lock(workdir, path.name):
                        pass
                _record(workdir, settings, corpora)
        with together("join"):
            if host:
                if not (workdir / "config.json").exists():
                    raise UserError(f"Host {host} cannot see {workdir}; use a shared file system.")
                held.enter_context(_lock(workdir, f"host-{host}"))
        yield


@contextmanager
def _lock(workdir: Path, name: str) -> Iterator[None]:
    (workdir / ".locks").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(workdir / ".locks" / name).acquire(blocking=False)
    except Timeout:
        raise UserError(
            f"Another run is using {workdir}. Wait for it, or choose another --workdir."
        ) from None
    with lock:
        yield


def _record(workdir: Path, settings: Settings, corpora: Mapping[str, str]) -> None:
    check_compatible(workdir, settings, corpora)
    for pattern in ("", "*/*/"):
        for left_by_a_kill in workdir.glob(f"{pattern}{PARTIAL_PREFIX}*"):
            remove(left_by_a_kill)
    used = {k: v for k, v in settings.items() if v != () or not k.startswith("grid.")}
    content = {"config": nest(used), "corpora": corpora, "packages": _versions()}
    write_json(workdir / "config.json", {"format_version": FORMAT_VERSION, **content})


def read_settings(workdir: Path) -> Settings:
    """Fields that were added since the workdir was written have their defaults."""
    path = workdir / "config.json"
    stored = read_json(path)
    version = stored.get("format_version") if isinstance(stored, dict) else None
    check_format_version(path, version, FORMAT_VERSION)
    return complete(flatten(stored["config"]))


def check_compatible(workdir: Path, settings: Settings, corpora: Mapping[str, str]) -> None:
    """Refuses anything but a grid that has grown, since results would no longer compare."""
    if not (workdir / "config.json").exists():
        if (workdir / "results.csv").exists():
            raise UserError(f"{workdir} has results but no config.json; choose another --workdir.")
        return
    before = read_settings(workdir)
    if not (workdir / "lanes").exists():
        # It stopped before it trained anything, perhaps over the very setting now mended.
        return
    changed = [
        name
        for name in settings
        if not name.startswith(("grid.", *FREE_FIELDS)) and settings[name] != before[name]
    ] or _shrunk_axes(before, settings)
    if changed:
        details = "; ".join(f"{k} was {before[k]!r} and is now {settings[k]!r}" for k in changed)
        raise UserError(
            f"{workdir} was started with other settings: {details}. Only the grid may grow. "
            "Restore them, or choose another --workdir."
        )
    stored = read_json(workdir / "config.json")["corpora"]
    if any(corpora.get(name, value) != value for name, value in stored.items()):
        raise UserError(
            f"The recordings or labels under data.root have changed since {workdir} was started. "
            "Choose another --workdir."
        )


def _shrunk_axes(before: Settings, now: Settings) -> list[str]:
    if not set(learning_rates(before)) <= set(learning_rates(now)):
        return ["grid.learning_rate"]
    if {cell.id for cell in expand(before)} <= {cell.id for cell in expand(now)}:
        return []

    def values(settings: Settings, axis: str) -> set[object]:
        return set(settings[f"grid.{axis}"] or [settings[axis]])

    axes = ["model", "method", "noise", *{**further_axes(before), **further_axes(now)}]
    return [f"grid.{a}" for a in axes if not values(before, a) <= values(now, a)] or ["grid.skip"]


def _versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
