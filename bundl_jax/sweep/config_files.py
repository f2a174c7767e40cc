"""Finding and running the config file that `--config` names."""

import runpy
from collections.abc import Sequence
from pathlib import Path

from ml_collections import ConfigDict

from bundl_jax.errors import UserError
from bundl_jax.sweep.configs import CONFIGS, get_config
from bundl_jax.sweep.fields import fields_of
from bundl_jax.sweep.settings import Fields

# By its place and not by its name, which a project's own package may have taken.
_EXPERIMENTS = Path(__file__).parents[2] / "experiments"


def find_config(argument: str) -> tuple[Path, str]:
    """The file and variant of `PATH[:VARIANT]`; a path that is not there is tried among ours."""
    name, _, variant = argument.rpartition(":") if ".py:" in argument else (argument, "", "")
    for path in (Path(name), _EXPERIMENTS / name):
        if path.is_file():
            return path, variant
    ours = [f"{known}.py" for known in sorted(CONFIGS)]
    if name.removeprefix("configs/") in ours and name.startswith("configs/"):
        return _EXPERIMENTS / name, variant
    raise UserError(f"There is no config {name}. Built in, under configs/: {', '.join(ours)}.")


def load_fields(argument: str, overrides: Sequence[tuple[str, str]] = ()) -> Fields:
    """Runs the config file, then applies `(field, text)` pairs from the command line."""
    path, variant = find_config(argument)
    config = _run(path, variant) if path.is_file() else get_config(path.stem, variant)
    return fields_of(config, overrides)


def _run(path: Path, variant: str) -> ConfigDict:
    try:
        make = runpy.run_path(str(path))["get_config"]
        config = make(variant) if variant else make()
        config.to_dict()
    except (AttributeError, ImportError, KeyError, NameError, SyntaxError, TypeError) as error:
        raise UserError(
            f"{path} must define get_config(), which returns a ConfigDict. "
            f"It gave {type(error).__name__}: {error}"
        ) from None
    return config
