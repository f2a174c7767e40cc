"""A workdir's config.json, which a run writes and its report reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bundl_jax.storage import read_versioned

FORMAT_VERSION = 1


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """With dotted keys, such as `cv.folds`."""
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def read_run_config(workdir: Path) -> dict[str, Any]:
    """The file's content but its version, with its `config` flattened."""
    path = workdir / "config.json"
    stored = read_versioned(path, FORMAT_VERSION)
    return {**stored, "config": flatten(stored.get("config", {}))}
