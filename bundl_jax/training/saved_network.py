"""The folder of a trained network, be it a detector, a backbone or a head.

It holds `<kind>.json`, which describes the network, and orbax `weights/`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from bundl_jax.errors import UserError
from bundl_jax.methods.base import Tree
from bundl_jax.models.contract import NetworkError
from bundl_jax.storage import new_folder, read_versioned, write_json
from bundl_jax.training.checkpoints import load_tree, save_tree

T = TypeVar("T")


@dataclass(frozen=True)
class NetworkFormat:
    """How one kind of network is stored.

    Attributes:
        advice: Where to find such a folder, for whoever gave another.
    """

    kind: str
    version: int
    advice: str

    def save(self, folder: str | Path, description: Mapping[str, Any], weights: Tree) -> None:
        """Writes a new folder, whole or not at all. It never overwrites one."""
        with new_folder(folder, self.kind) as partial:
            save_tree(partial / "weights", weights)
            content = {"format_version": self.version, **description}
            write_json(partial / f"{self.kind}.json", content)

    def load(
        self, folder: str | Path, build: Callable[[dict[str, Any], Tree], tuple[T, Tree]]
    ) -> T:
        """Reads and checks a folder.

        Args:
            build: From the description and the weights to the network, and to a tree whose leaves
                have the shapes that its weights must have.
        """
        path = Path(folder) / f"{self.kind}.json"
        if not path.is_file():
            raise UserError(
                f"{folder} is not a saved {self.kind}: it has no {path.name}. {self.advice}"
            )
        description = read_versioned(path, self.version)
        weights = load_tree(path.with_name("weights"))
        try:
            network, expected = build(description, weights)
        except NetworkError as error:
            raise NetworkError(f"{folder}: {error}") from error.__cause__
        except (KeyError, TypeError, UserError) as error:
            raise UserError(f"{path} is damaged: {error}") from None
        if jax.tree.map(np.shape, expected) != jax.tree.map(np.shape, weights):
            raise UserError(
                f"The weights in {folder} do not fit the network that {path.name} describes."
            )
        return network
