"""A workdir's config.json, which a run writes and its report reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bundl_jax.storage import check_format_version, read_json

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
    """The file's content, with its `config` flattened."""
    path = workdir / "config.json"
    stored = read_json(path)
    version = stored.get("format_version") if isinstance(stored, dict) else None
    check_format_version(path, version, FORMAT_VERSION)
    return {**stored, "config": flatten(stored.get("config", {}))}
