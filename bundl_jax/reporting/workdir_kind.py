"""Telling the co-pilot experiment from a sweep, whose config has no field `experiment`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bundl_jax.run_config import read_run_config

COPILOT = "copilot"
# A value of `strategy` that is a baseline: random labels, and a backbone trained on them alone.
WITHOUT_PRETRAINING = "random_without_pretraining"


def is_copilot(config: Mapping[str, Any]) -> bool:
    return config.get("experiment") == COPILOT


def holds_copilot(workdir: Path) -> bool:
    return (workdir / "config.json").is_file() and is_copilot(read_run_config(workdir)["config"])
