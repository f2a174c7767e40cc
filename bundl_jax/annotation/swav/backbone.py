"""A network that turns a window into features, with its settings: one folder, JSON and weights."""

import functools
from dataclasses import asdict, dataclass, field
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from bundl_jax.annotation.swav.settings import BACKBONES, SwavSettings
from bundl_jax.errors import UserError
from bundl_jax.models.base import Variables
from bundl_jax.storage import (
    new_folder,
    read_versioned,
    stable_seed,
    write_json,
)
from bundl_jax.training.checkpoints import load_tree, save_tree

FORMAT_VERSION = 1

# No weight's shape depends on the size of the image.
_ANY_IMAGES = jax.ShapeDtypeStruct((1, 64, 64), jnp.float32)


@dataclass(frozen=True, eq=False)
class Backbone:
    """A feature extractor.

    Attributes:
        losses: SwAV's mean loss in each epoch; empty if it was not pretrained.
    """

    settings: SwavSettings
    variables: Variables = field(repr=False)
    losses: tuple[float, ...] = ()

    @property
    def features(self) -> int:
        """The length of an embedding."""
        return _layout(self.settings.backbone)[0]

    def save(self, folder: str | Path) -> None:
        """Writes a new folder, whole or not at all. It never overwrites one."""
        content = {"settings": asdict(self.settings), "losses": self.losses}
        with new_folder(folder, "backbone") as partial:
            write_json(partial / "backbone.json", {"format_version": FORMAT_VERSION, **content})
            save_tree(partial / "weights", self.variables)


def fresh_backbone(settings: SwavSettings, seed: int) -> Backbone:
    """Untrained. Pretraining and supervised training with this seed both start from it."""
    variables = network(settings).lazy_init(key_for(seed, "backbone"), _ANY_IMAGES)
    return Backbone(settings, jax.device_get(dict(variables)))


def load_backbone(folder: str | Path) -> Backbone:
    path = Path(folder) / "backbone.json"
    if not path.is_file():
        raise UserError(
            f"{folder} is not a saved backbone: it has no backbone.json. Pretraining leaves one "
            "in its subfolder `backbone`."
        )
    content = read_versioned(path, FORMAT_VERSION)
    try:
        settings, losses = SwavSettings(**content["settings"]), tuple(content["losses"])
    except (KeyError, TypeError, UserError) as error:
        raise UserError(f"{path} is damaged: {error}") from None
    variables = load_tree(path.with_name("weights"))
    if jax.tree.map(np.shape, variables) != _layout(settings.backbone)[1]:
        raise UserError(f"The weights in {folder} are not those of a {settings.backbone} backbone.")
    return Backbone(settings, variables, losses)


def network(settings: SwavSettings) -> nn.Module:
    return BACKBONES[settings.backbone]()


def key_for(seed: int, purpose: str) -> jax.Array:
    return jax.random.key(stable_seed(int(seed), "swav", purpose), impl="threefry2x32")


@functools.cache
def _layout(name: str) -> tuple[int, Variables]:
    """The number of features, and the shape of every variable."""
    init = BACKBONES[name]().init_with_output
    features, variables = jax.eval_shape(init, jax.random.key(0), _ANY_IMAGES)
    return features.shape[-1], jax.tree.map(np.shape, variables)
