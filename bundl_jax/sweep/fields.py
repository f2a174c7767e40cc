"""From a config and its overrides to flat fields, with their names and types checked."""

import ast
import difflib
import math
import os
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from bundl_jax.data.datasets import DATASETS
from bundl_jax.errors import UserError, require_choice
from bundl_jax.storage import default_cache_dir
from bundl_jax.sweep.configs import copilot
from bundl_jax.sweep.configs.base import base_config
from bundl_jax.sweep.settings import SIMULATOR, Fields
from bundl_jax.workdir import COPILOT, Workdir, flatten, is_copilot

DEFAULTS: Fields = flatten(base_config().to_dict())
COPILOT_DEFAULTS: Fields = flatten(copilot.default_fields())

_PATHS = ("data.root", "data.cache_dir", "data.forward", "data.onset_table", "external.root")
_ACCEPTED: dict[type, Any] = {bool: bool | np.bool_, int: Integral, float: Real, str: str | Path}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def fields_of(config: ConfigDict, overrides: Sequence[tuple[str, str]] = ()) -> Fields:
    """Applies `(field, text)` pairs from the command line; the config is left unchanged."""
    if not isinstance(config, ConfigDict):
        raise UserError(
            f"config is a {type(config).__name__}; make one with bundl_jax.get_config(name)."
        )
    given = flatten(config.to_dict())
    given |= {name: _parse(name, text, defaults_of(given)) for name, text in overrides}
    if "preprocessing.montage" in dict(overrides) and "data.choose_montage" in given:
        given["data.choose_montage"] = False
    return _resolve_paths(complete(given))


def read_fields(workdir: Workdir) -> Fields:
    """Fields that were added since the workdir was written have their defaults."""
    return complete(workdir.read_config()["config"])


def complete(given: Fields) -> dict[str, Any]:
    """Checks names and types, and fills in the defaults of the fields that are absent."""
    defaults = defaults_of(given)
    return {**defaults, **{name: _checked(name, value, defaults) for name, value in given.items()}}


def defaults_of(given: Fields) -> Fields:
    require_choice("experiment", given.get("experiment", COPILOT), (COPILOT,))
    return COPILOT_DEFAULTS if is_copilot(given) else DEFAULTS


def _example(name: str, defaults: Fields) -> Any:
    """A value of the field's type."""
    if name not in defaults:
        fields = [
            field for field in defaults if field.startswith("grid.") == name.startswith("grid")
        ]
        nearest = difflib.get_close_matches(name, fields, n=1)
        page = "copilot" if is_copilot(defaults) else "configuration"
        hint = f"Did you mean {nearest[0]}?" if nearest else f"docs/{page}.md lists them."
        raise UserError(f"There is no config field {name}. {hint}")
    if name.startswith("grid.") and name[5:] in defaults:
        return (_example(name[5:], defaults),)
    if defaults[name] == ():
        return ("",)
    return 0.0 if defaults[name] is None else defaults[name]


def _parse(name: str, text: str, defaults: Fields) -> Any:
    example = _example(name, defaults)
    if isinstance(example, str):
        return text
    value = _literal(text)
    if isinstance(example, tuple) and isinstance(value, str) and value == text:
        # As a shell leaves it: cel,bundl or (cel,bundl).
        parts = [part.strip() for part in text.strip("()[]").split(",") if part.strip()]
        return tuple(parts if isinstance(example[0], str) else map(_literal, parts))
    return value


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text


def _checked(name: str, value: Any, defaults: Fields) -> Any:
    optional = defaults.get(name.removeprefix("grid."), "") is None

    def like(example: Any, value: Any) -> Any:
        if isinstance(example, tuple):
            values = value if isinstance(value, tuple | list | np.ndarray) else (value,)
            return tuple(like(example[0], element) for element in values)
        if value is None and optional:
            return None
        kind = type(example)
        fits = isinstance(value, _ACCEPTED[kind]) and (kind is bool or not isinstance(value, bool))
        if not fits or (kind is float and not math.isfinite(value)):
            raise UserError(f"{name} has the value {value!r}; it must be {_KINDS[kind]}.")
        return kind(value)

    return like(_example(name, defaults), value)


def _resolve_paths(fields: dict[str, Any]) -> dict[str, Any]:
    """Makes them absolute, so that a run resumes from any working directory."""
    fields["data.cache_dir"] = fields["data.cache_dir"] or str(default_cache_dir())
    for part in ("data", "external"):
        dataset, home = fields.get(f"{part}.dataset", ""), os.environ.get("BUNDL_DATA")
        if home and dataset in DATASETS and not fields[f"{part}.root"]:
            fields[f"{part}.root"] = str(Path(home) / dataset)
    starts = () if fields.get("train.start_from") == SIMULATOR else ("train.start_from",)
    for name in (*_PATHS, *starts):
        if fields.get(name):
            fields[name] = str(Path(fields[name]).expanduser().resolve())
    return fields
