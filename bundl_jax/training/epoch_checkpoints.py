"""The checkpoints of one training run, be it a lane or a backbone's pretraining.

Each is a subfolder with `history.json` and orbax `arrays/`, which appears whole or not at all:
`epoch-N/` while it trains, and `final/` for a result that is kept there.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bundl_jax.methods.base import Tree
from bundl_jax.storage import PARTIAL_PREFIX, atomic_path, read_versioned, remove, write_json
from bundl_jax.training.checkpoints import load_tree, save_tree

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    folder: Path

    def history(self) -> dict[str, Any]:
        return read_versioned(self.folder / "history.json", FORMAT_VERSION)

    def arrays(self) -> Tree:
        return load_tree(self.folder / "arrays")


@dataclass(frozen=True)
class Checkpoints:
    """Only the newest is kept."""

    folder: Path

    @property
    def final(self) -> Checkpoint:
        return Checkpoint(self.folder / "final")

    def newest(self) -> Checkpoint | None:
        """Of the epochs. A kill may have left an older one beside it."""
        found = max(self.folder.glob("epoch-*"), key=lambda p: (len(p.name), p.name), default=None)
        return Checkpoint(found) if found else None

    def save(self, epochs: int | None, history: Mapping[str, Any], arrays: Tree) -> None:
        """Writes the state after so many epochs, or with None the final result."""
        destination = self.final.folder if epochs is None else self.folder / f"epoch-{epochs}"
        with atomic_path(destination) as partial:
            write_json(partial / "history.json", {"format_version": FORMAT_VERSION, **history})
            if arrays:
                save_tree(partial / "arrays", arrays)
        self.remove_epochs(keep=destination)

    def remove_epochs(self, keep: Path | None = None) -> None:
        """And whatever a kill left half written."""
        for pattern in ("epoch-*", f"{PARTIAL_PREFIX}*"):
            for path in set(self.folder.glob(pattern)) - {keep}:
                remove(path)
