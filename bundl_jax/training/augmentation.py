"""Random changes to EEG that leave its labels true, drawn on the device for every training step."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from bundl_jax.methods.base import Batch

# At a strength of one, the standard deviation of each one's logarithm.
_GAIN = 0.3
_CHANNEL_GAIN = 0.15
_TILT = 0.5
_SPEED = 0.1

Windows = Float[Array, "windows channels samples"]
Samples = Float[Array, "time channels"]


def augment(batch: Batch, key: PRNGKeyArray, strength: float, change_speed: bool = True) -> Batch:
    """Makes each sequence look as if it came from another person and amplifier.

    It changes the speed, with which rhythms move in frequency and the labels in time; the ratio of
    the highest frequencies to the lowest; the gain, also of each channel; and the polarity.

    Args:
        change_speed: Needs windows that follow each other without overlap.
    """

    def one(x: Windows, count: Int[Array, ""], key: PRNGKeyArray) -> tuple[Windows, Array]:
        windows, channels, length = x.shape
        draws = strength * jax.random.normal(key, (4 + channels,))
        speed = jnp.exp(_SPEED * draws[0]) if change_speed else 1.0
        samples = x.swapaxes(1, 2).reshape(-1, channels)
        # A filter of two taps, whose gain at the Nyquist frequency is exp(tilt) times that at zero.
        previous = jnp.concatenate([samples[:1], samples[:-1]])
        samples -= jnp.tanh(_TILT * draws[1] / 2) * previous
        samples = _interpolate(samples, jnp.arange(len(samples)) * speed, count * length)
        gain = jnp.exp(_GAIN * draws[2] + _CHANNEL_GAIN * draws[4:]) * jnp.sign(draws[3])
        centres = ((jnp.arange(windows) + 0.5) * speed).astype(int)
        changed = (samples * gain).reshape(windows, length, channels).swapaxes(1, 2)
        return changed, _mirrored(centres, count)

    counts = jnp.maximum(batch.mask.sum(1), 1)
    signals, origin = jax.vmap(one)(batch.signals, counts, jax.random.split(key, len(counts)))
    moved = {
        name: jnp.where(batch.mask, jnp.take_along_axis(old, origin, axis=1), old)
        for name in ("counted", "labels", "place")
        for old in [getattr(batch, name)]
    }
    return batch._replace(signals=jnp.where(batch.mask[..., None, None], signals, 0), **moved)


def _interpolate(samples: Samples, positions: Float[Array, "time"], count: Array) -> Samples:
    """By Catmull-Rom splines; straight lines would dull the fast rhythms."""
    whole = positions.astype(int)
    t = (positions - whole)[:, None]
    a, b, c, d = (
        samples.at[_mirrored(whole + tap, count)].get(mode="promise_in_bounds")
        for tap in (-1, 0, 1, 2)
    )
    return b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


def _mirrored(index: Int[Array, "n"], count: Int[Array, ""]) -> Int[Array, "n"]:
    """A sequence that is sped up runs out early, and goes on backwards."""
    return jnp.minimum(index, 2 * count - 1 - index).clip(0, count - 1)
