"""The networks, by name. A new one is a file here and a line in `MODELS`."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from bundl_jax.errors import UserError, look_up
from bundl_jax.models.attention_cnn import AttentionCNN
from bundl_jax.models.base import Detector, Variables
from bundl_jax.models.cnn import CNN
from bundl_jax.models.deepsoz import DeepSOZ, DeepSOZLocalizer
from bundl_jax.models.hvit import HViT
from bundl_jax.models.tgcn import TGCN

MODELS: dict[str, type[Detector]] = {
    "deepsoz": DeepSOZ,
    "cnn": CNN,
    "tgcn": TGCN,
    "hvit": HViT,
    "attention_cnn": AttentionCNN,
}
LOCALIZERS: dict[str, type[Detector]] = {"deepsoz": DeepSOZLocalizer}


@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a network.

    Attributes:
        dropout: The rate; None for the published one.
        localize: Whether it has an onset-zone head.
    """

    name: str
    channels: tuple[str, ...]
    window_samples: int = 200
    dropout: float | None = None
    localize: bool = False

    def __post_init__(self) -> None:
        model = look_up("model", self.name, MODELS)
        if self.localize and self.name not in LOCALIZERS:
            raise UserError(f"{self.name} cannot localize; use {' or '.join(LOCALIZERS)}.")
        if self.dropout is not None and not 0 <= self.dropout < 1:
            raise UserError(f"network.dropout is {self.dropout}; it must lie in [0, 1).")
        shortest, multiple = model.shortest_window, model.window_multiple
        if self.window_samples < shortest or self.window_samples % multiple:
            need = f"a multiple of {multiple}" if multiple > 1 else f"at least {shortest}"
            raise UserError(
                f"{self.name} needs windows of {need} samples, not {self.window_samples}. "
                "Change preprocessing.window_s or preprocessing.sfreq."
            )

    def build(self, dtype: Any = jnp.float32) -> Detector:
        rate: dict[str, Any] = {} if self.dropout is None else {"dropout": self.dropout}
        model = (LOCALIZERS if self.localize else MODELS)[self.name]
        return model(self.channels, self.window_samples, dtype=jnp.dtype(dtype), **rate)

    def init(self, key: PRNGKeyArray) -> Variables:
        """Fresh `params` and `batch_stats`; the second is empty without batch normalization."""
        # Lazily: running or compiling a forward pass just for its shapes takes seconds.
        return {"batch_stats": {}, **self.build().lazy_init(key, *self.input_shapes(1, 1))}

    def input_shapes(self, batch: int, windows: int) -> tuple[Any, Any]:
        """Of the signals and the mask."""
        signals = (batch, windows, len(self.channels), self.window_samples)
        return jax.ShapeDtypeStruct(signals, jnp.float32), jax.ShapeDtypeStruct(signals[:2], bool)

    def shapes(self) -> Variables:
        return {"batch_stats": {}, **_shapes(self)}

    def count_parameters(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.shapes()["params"]))

    def feature_width(self) -> int:
        """Of `Outputs.features`."""
        outputs = jax.eval_shape(self.build().apply, self.shapes(), *self.input_shapes(1, 1))
        return outputs.features.shape[-1]


@functools.cache
def _shapes(architecture: Architecture) -> Variables:
    init = architecture.build().init
    return jax.eval_shape(lambda *x: init(jax.random.key(0), *x), *architecture.input_shapes(1, 1))
