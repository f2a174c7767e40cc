"""A network that turns a window into features, with its settings: one folder, JSON and weights."""

import functools
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from bundl_jax.annotation.swav.settings import BACKBONES, SwavSettings
from bundl_jax.models.base import Variables
from bundl_jax.storage import stable_seed
from bundl_jax.training.saved_network import NetworkFormat

FORMAT_VERSION = 1

_FORMAT = NetworkFormat(
    "backbone", FORMAT_VERSION, "Pretraining leaves one in its subfolder `backbone`."
)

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
        _FORMAT.save(folder, content, self.variables)


def fresh_backbone(settings: SwavSettings, seed: int) -> Backbone:
    """Untrained. Pretraining and supervised training with this seed both start from it."""
    variables = network(settings).lazy_init(key_for(seed, "backbone"), _ANY_IMAGES)
    return Backbone(settings, jax.device_get(dict(variables)))


def load_backbone(folder: str | Path) -> Backbone:
    return _FORMAT.load(folder, _build)


def network(settings: SwavSettings) -> nn.Module:
    return BACKBONES[settings.backbone]()


def key_for(seed: int, purpose: str) -> jax.Array:
    return jax.random.key(stable_seed(int(seed), "swav", purpose), impl="threefry2x32")


def _build(content: dict[str, Any], variables: Variables) -> tuple[Backbone, Variables]:
    settings = SwavSettings(**content["settings"])
    return Backbone(settings, variables, tuple(content["losses"])), _layout(settings.backbone)[1]


@functools.cache
def _layout(name: str) -> tuple[int, Variables]:
    """The number of features, and the shape of every variable."""
    init = BACKBONES[name]().init_with_output
    features, variables = jax.eval_shape(init, jax.random.key(0), _ANY_IMAGES)
    return features.shape[-1], variables
