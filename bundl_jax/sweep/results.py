"""A fold's result on disk: its row of results.csv, and what that came from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bundl_jax.storage import read_versioned, write_json
from bundl_jax.workdir import FORMAT_VERSION


@dataclass(frozen=True)
class Result:
    """It is written last, so that its presence says that the fold is complete.

    Attributes:
        provenance: `Fold.provenance`; None in format version 1.
    """

    scores: Mapping[str, Any]
    provenance: Mapping[str, Any] | None

    @property
    def is_ok(self) -> bool:
        return self.scores["status"] == "ok"

    def write(self, path: Path) -> None:
        scores = {
            name: None if isinstance(value, float) and math.isnan(value) else value
            for name, value in self.scores.items()
        }
        write_json(
            path, {"format_version": FORMAT_VERSION, **scores, "provenance": self.provenance}
        )


def read_result(path: Path) -> Result:
    content = read_versioned(path, FORMAT_VERSION)
    provenance = content.pop("provenance", None)
    return Result(content, provenance)
