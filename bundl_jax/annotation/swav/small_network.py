"""A backbone for a CPU: strided convolutions along each image row, written as matrix products."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from bundl_jax.models.layers import BatchNorm, Dense

_STEM_STRIDE = 8
_WIDTHS = (64, 64, 128, 128)


class SmallNetwork(nn.Module):
    """256 features of an image of any size. All rows share the weights; their order is ignored."""

    @nn.compact
    def __call__(
        self, images: Float[Array, "batch rows columns"], train: bool = False
    ) -> Float[Array, "batch 256"]:
        batch, rows, columns = images.shape
        x = _patches(images.reshape(-1, columns, 1) - 0.5, _STEM_STRIDE)
        # The first kernel spans two strides, so that no fast wave falls between two patches.
        x = jnp.concatenate([x, jnp.pad(x[:, 1:], ((0, 0), (0, 1), (0, 0)))], axis=-1)
        for layer, width in enumerate(_WIDTHS):
            x = _patches(x, 2) if layer else x
            y = Dense(width, use_bias=False, name=f"conv{layer}")(x.reshape(-1, x.shape[-1]))
            y = BatchNorm(name=f"norm{layer}")(y, jnp.array(True), train)
            x = nn.relu(y).reshape(len(x), -1, width)
        per_row = x.mean(1).reshape(batch, rows, -1)
        # The maximum keeps a seizure on one channel from being averaged away. It goes by index:
        # the gradient of `max` looks for an equal value, and is NaN if XLA rounds a copy otherwise.
        is_top = jnp.arange(rows)[:, None] == per_row.argmax(1, keepdims=True)
        return jnp.concatenate([per_row.mean(1), (per_row * is_top).sum(1)], axis=-1)


def _patches(x: Float[Array, "rows steps features"], length: int) -> Array:
    """Every `length` steps side by side; zeros complete the last patch."""
    x = jnp.pad(x, ((0, 0), (0, -x.shape[1] % length), (0, 0)))
    return x.reshape(len(x), -1, length * x.shape[2])
