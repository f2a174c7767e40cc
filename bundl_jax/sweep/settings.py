"""From `--config` and its overrides to flat settings, keyed like `train.epochs`."""

import ast
import difflib
import math
import os
import runpy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bundl_jax.errors import UserError, require_choice
from bundl_jax.reporting.workdir_kind import COPILOT, is_copilot
from bundl_jax.run_config import flatten
from bundl_jax.storage import default_cache_dir
from bundl_jax.sweep.configs import copilot
from bundl_jax.sweep.configs.base import SIMULATED, base_config

Settings = Mapping[str, Any]

_PACKAGE = Path(__file__).parents[2] / "experiments"
_PATHS = ("data.root", "data.cache_dir", "data.forward", "data.onset_table", "external.root")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def nest(settings: Settings) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for path, value in settings.items():
        *parents, name = path.split(".")
        branch = nested
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = value
    return nested


def section(settings: Settings, name: str) -> dict[str, Any]:
    """The fields under `name`, without that prefix."""
    prefix = f"{name}."
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


DEFAULTS: Settings = flatten(base_config().to_dict())
COPILOT_DEFAULTS: Settings = flatten(copilot.default_fields())


def find_config(argument: str) -> tuple[Path, str]:
    """The file and variant of `PATH[:VARIANT]`; a path that is not there is tried among ours."""
    name, _, variant = argument.rpartition(":") if ".py:" in argument else (argument, "", "")
    for path in (Path(name), _PACKAGE / name):
        if path.is_file():
            return path, variant
    ours = sorted(p.name for p in _PACKAGE.glob("configs/[a-z]*.py") if p.stem != "base")
    raise UserError(f"There is no config {name}. Built in, under configs/: {', '.join(ours)}.")


def load_settings(argument: str, overrides: Sequence[tuple[str, str]] = ()) -> Settings:
    """Runs the config file, then applies `(field, text)` pairs from the command line."""
    path, variant = find_config(argument)
    try:
        get_config = runpy.run_path(str(path))["get_config"]
        config = (get_config(variant) if variant else get_config()).to_dict()
    except (AttributeError, ImportError, KeyError, NameError, SyntaxError, TypeError) as error:
        raise UserError(
            f"{path} must define get_config(), which returns a ConfigDict. "
            f"It gave {type(error).__name__}: {error}"
        ) from None
    given = flatten(config)
    given |= {name: _parse(name, text, _defaults(given)) for name, text in overrides}
    return _resolve_paths(complete(given))


def complete(given: Settings) -> dict[str, Any]:
    """Checks names and types, and fills in the defaults of the fields that are absent."""
    defaults = _defaults(given)
    return {**defaults, **{name: _checked(name, value, defaults) for name, value in given.items()}}


def _defaults(given: Settings) -> Settings:
    require_choice("experiment", given.get("experiment", COPILOT), (COPILOT,))
    return COPILOT_DEFAULTS if is_copilot(given) else DEFAULTS


def _example(name: str, defaults: Settings) -> Any:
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


def _parse(name: str, text: str, defaults: Settings) -> Any:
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


def _checked(name: str, value: Any, defaults: Settings) -> Any:
    optional = defaults.get(name.removeprefix("grid."), "") is None

    def like(example: Any, value: Any) -> Any:
        if isinstance(example, tuple):
            values = value if isinstance(value, tuple | list) else (value,)
            return tuple(like(example[0], element) for element in values)
        if value is None and optional:
            return None
        kind = type(example)
        if (kind is float and type(value) is int) or (kind is str and isinstance(value, Path)):
            value = kind(value)
        fits = isinstance(value, kind) and (kind is bool or not isinstance(value, bool))
        if not fits or (kind is float and not math.isfinite(value)):
            raise UserError(f"{name} has the value {value!r}; it must be {_KINDS[kind]}.")
        return kind(value)

    return like(_example(name, defaults), value)


def _resolve_paths(settings: dict[str, Any]) -> dict[str, Any]:
    """Makes them absolute, so that a run resumes from any working directory."""
    settings["data.cache_dir"] = settings["data.cache_dir"] or str(default_cache_dir())
    for part in ("data", "external"):
        dataset, home = settings.get(f"{part}.dataset", ""), os.environ.get("BUNDL_DATA")
        if home and dataset not in ("", *SIMULATED) and not settings[f"{part}.root"]:
            settings[f"{part}.root"] = str(Path(home) / dataset)
    for name in _PATHS:
        if settings.get(name):
            settings[name] = str(Path(settings[name]).expanduser().resolve())
    return settings
