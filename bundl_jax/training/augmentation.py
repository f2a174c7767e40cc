"""Random changes to EEG that leave its labels true, drawn on the device for every training step."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.models.base import Signals

# Standard deviations of the logarithm, at a strength of one.
_GAIN = 0.5
_CHANNEL_GAIN = 0.15


def augment(signals: Signals, key: PRNGKeyArray, strength: float = 1.0) -> Signals:
    """Makes each sequence look as if it came from another person and amplifier."""

    def one(x: Float[Array, "windows channels samples"], key: PRNGKeyArray) -> Array:
        draws = strength * jax.random.normal(key, (1 + x.shape[1], 1))
        return x * jnp.exp(_GAIN * draws[0] + _CHANNEL_GAIN * draws[1:])

    return jax.vmap(one)(signals, jax.random.split(key, len(signals)))
