"""The networks, by name. A new one is a file here and a line in `MODELS`.

Users add their own with `register_model`.
"""

import functools
import re
from dataclasses import astuple, dataclass
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.errors import UserError, require, unknown_name
from bundl_jax.models.attention_cnn import AttentionCNN
from bundl_jax.models.base import Detector, Variables
from bundl_jax.models.base import Outputs as Outputs
from bundl_jax.models.cnn import CNN
from bundl_jax.models.contract import NetworkError, check_network, detector_class
from bundl_jax.models.deepsoz import DeepSOZ, DeepSOZLocalizer
from bundl_jax.models.hvit import HViT
from bundl_jax.models.spectral import Spectral
from bundl_jax.models.tgcn import TGCN

MODELS: dict[str, type[Detector]] = {
    "deepsoz": DeepSOZ,
    "cnn": CNN,
    "tgcn": TGCN,
    "hvit": HViT,
    "attention_cnn": AttentionCNN,
    "spectral": Spectral,
}
LOCALIZERS: dict[str, type[Detector]] = {"deepsoz": DeepSOZLocalizer}

_BUILT_IN = frozenset(MODELS)


def register_model(name: str, cls: type[nn.Module] | nn.Module) -> None:
    """Makes a network of your own known to `grid.model`, `fit` and `predict`, in this process.

    A saved model holds the name and the weights but no code, so register it before loading one too.

    Args:
        name: Letters, digits, `_` and `-`. Registering it again replaces the network.
        cls: A Flax Linen module, or its class, from signals `[windows, channels, samples]` to
            logits `[windows]`, `[windows, 1]` or `[windows, 2]`. Its `__call__` may also take
            `train`. If it takes `mask`, it gets sequences, `[batch, windows, channels, samples]`.
            Or a subclass of `Detector`, whose dropout samples share one pass of `encode`.

    Raises:
        UserError: The name is one of ours, or the network does not take or return the above.
    """
    is_plain = isinstance(name, str) and bool(re.fullmatch(r"\w[\w-]*", name, re.ASCII))
    require(is_plain, "The network's name", name, "letters, digits, _ and -, as it names folders")
    if name in _BUILT_IN:
        raise UserError(f"{name!r} is a built-in network; register yours under another name.")
    detector = detector_class(cls)
    try:
        window_s, sfreq = detector.published_window
        check_network(detector, ELECTRODES, window_s * sfreq)  # type: ignore[arg-type]
    except NetworkError as error:
        # It may be made for other channels or windows. `Architecture` checks it on the real ones.
        if not isinstance(error.__cause__, TypeError | ValueError | AssertionError | LookupError):
            raise
    MODELS[name] = detector


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN


def model_class(name: str) -> type[Detector]:
    """`MODELS[name]`, or an error that says how to register it."""
    if name not in MODELS:
        raise NetworkError(
            f"{unknown_name('model', name, MODELS)} For a network of your own, first call "
            f"bundl_jax.register_model({name!r}, YourNetwork). On the command line, name the "
            "module that does so: bundl --import your_module COMMAND ..."
        )
    return MODELS[name]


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
        model = model_class(self.name)
        object.__setattr__(self, "_identity", (model, *astuple(self)))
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
        if self.name not in _BUILT_IN:
            check_network(model, self.channels, self.window_samples)  # type: ignore[arg-type]

    # With the class, or what was compiled for a name would outlive its next registration.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Architecture) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(vars(self)["_identity"])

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
