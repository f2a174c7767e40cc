"""Claiming a workdir: one run at a time, and only with the settings it was started with."""

import importlib.metadata
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax
from filelock import FileLock, Timeout

from bundl_jax.errors import UserError
from bundl_jax.reporting.workdir_kind import is_copilot
from bundl_jax.run_config import FORMAT_VERSION, read_run_config
from bundl_jax.storage import PARTIAL_PREFIX, read_json, remove, write_json
from bundl_jax.sweep.grid import FREE_FIELDS, expand, further_axes, learning_rates
from bundl_jax.sweep.settings import Settings, complete, nest
from bundl_jax.training.hosts import together

_PACKAGES = ("bundl-jax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "mne")
# What training leaves: a sweep's, then the co-pilot experiment's.
_TRAINED = ("lanes", "seeds/*/*.json", "seeds/*/swav/epoch-*", "seeds/*/swav/backbone")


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
    return complete(read_run_config(workdir)["config"])


def check_compatible(workdir: Path, settings: Settings, corpora: Mapping[str, str]) -> None:
    """Refuses anything but a grid that has grown, since results would no longer compare."""
    if not (workdir / "config.json").exists():
        if (workdir / "results.csv").exists():
            raise UserError(f"{workdir} has results but no config.json; choose another --workdir.")
        return
    before = read_settings(workdir)
    if not any(any(workdir.glob(pattern)) for pattern in _TRAINED):
        # It stopped before it trained anything, perhaps over the very setting now mended.
        return
    if is_copilot(before) != is_copilot(settings):
        held = "the co-pilot experiment" if is_copilot(before) else "a sweep"
        raise UserError(f"{workdir} holds {held}; choose another --workdir.")
    shrunk = _shrunk_copilot_axes if is_copilot(settings) else _shrunk_axes
    changed = [
        name
        for name in settings
        if not name.startswith(("grid.", *FREE_FIELDS)) and settings[name] != before[name]
    ] or shrunk(before, settings)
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


def _shrunk_copilot_axes(before: Settings, now: Settings) -> list[str]:
    lost = [a for a in ("grid.strategy", "grid.seed") if not set(before[a]) <= set(now[a])]
    return lost + ["grid.rounds"] * (now["grid.rounds"] < before["grid.rounds"])


def _versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
