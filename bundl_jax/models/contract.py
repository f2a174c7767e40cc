"""Checking a user's network against what training and prediction will ask of it."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from bundl_jax.errors import UserError
from bundl_jax.models.base import Detector, Outputs
from bundl_jax.models.flax_adapter import as_detector

# Unlike each other and any usual size, so that swapped axes show.
_BATCH, _WINDOWS = 3, 7


class NetworkError(UserError):
    """A user's network is not registered or does not work; no stored file is at fault."""


def detector_class(network: Any) -> type[Detector]:
    """A `Detector` subclass as it is, or one around any other Flax module or its class."""
    cls = network if isinstance(network, type) else type(network)
    name = cls.__name__
    if not issubclass(cls, nn.Module):
        raise NetworkError(
            f"{name} is no flax.linen.Module. Give a Linen module, or a subclass of "
            "bundl_jax.models.Detector."
        )
    if issubclass(cls, Detector):
        if network is not cls:
            raise NetworkError(f"Give the class {name}, not an instance: each run builds its own.")
        if cls.decode is Detector.decode:
            raise NetworkError(
                f"{name} must define decode(encoded, mask, train, key). A network with only a "
                "__call__ derives from flax.linen.Module, not from Detector."
            )
        return cls
    try:
        module = cls() if network is cls else network
    except TypeError as error:
        raise NetworkError(f"{error}. Give defaults, or an instance: {name}(...).") from None
    return as_detector(module)


@functools.cache
def check_network(cls: type[Detector], channels: tuple[str, ...], window_samples: int) -> None:
    """Traces a training pass, which computes nothing.

    Raises:
        NetworkError: Its `__cause__` is the network's own exception, if it raised one.
    """
    shape = (_BATCH, _WINDOWS, len(channels), window_samples)

    def run(signals: Any, mask: Any) -> tuple[Any, Any]:
        model, key = cls(channels, window_samples), jax.random.key(0)
        variables = model.init(key, signals, mask)
        outputs, _ = model.apply(variables, signals, mask, True, key, mutable=["batch_stats"])
        return outputs, variables

    refusal = f"The network {cls.__name__} cannot be used"
    try:
        inputs = jax.ShapeDtypeStruct(shape, jnp.float32), jax.ShapeDtypeStruct(shape[:2], bool)
        outputs, variables = jax.eval_shape(run, *inputs)
    except UserError as error:
        raise NetworkError(f"{refusal}: {error}") from None
    except Exception as error:  # the user's code may raise anything
        raise NetworkError(
            f"{refusal} on {len(channels)} channels of {window_samples} samples: "
            f"{type(error).__name__}: {error}\nA Detector, or a module that takes a mask, gets "
            "[batch, windows, channels, samples]; any other module [windows, channels, samples]."
        ) from error
    if fault := _fault(outputs, variables):
        raise NetworkError(f"{refusal}: {fault}")


def _fault(outputs: Any, variables: Any) -> str:
    if not isinstance(outputs, Outputs):
        return "decode must return bundl_jax.models.Outputs(logits, features)."
    logits, features = jnp.shape(outputs.logits), getattr(outputs.features, "shape", ())
    if logits != (_BATCH, _WINDOWS) or features[:-1] != logits:
        return (
            f"for {_BATCH} sequences of {_WINDOWS} windows, its logits have shape {logits} and its "
            f"features {features}. They must be [batch, windows] and [batch, windows, features]."
        )
    if not variables.get("params"):
        return "it has no parameters to train."
    if others := sorted(set(variables) - {"params", "batch_stats"}):
        return f"it has variables in {others}, and only params and batch_stats are kept."
    return ""
