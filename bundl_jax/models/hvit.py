"""HViT: each window as a time-by-electrode image, embedded as a Gaussian for the method `dul`.

Reference: Deng et al., Eng. Appl. Artif. Intell., 2023; sized as in the BUNDL paper.
"""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from bundl_jax.models.base import Detector, Mask, Outputs, Signals
from bundl_jax.models.layers import BatchNorm, Conv, Dense, dropout, layer_norm, split_key, uniform

STEM_STRIDE = 10
WIDTH = 32

Maps = Float[Array, "n time electrodes features"]
Real = Bool[Array, "n 1 1 1"]


class ImageConv(nn.Module):
    """A square, padded convolution of a one-channel image, strided along time.

    It runs along time alone, with electrodes as features: a CPU is very slow on one channel.
    """

    filters: int
    size: int
    stride: int

    @nn.compact
    def __call__(self, image: Float[Array, "n time electrodes"]) -> Maps:
        init, half, electrodes = uniform(self.size**2), self.size // 2, image.shape[2]
        kernel = self.param("kernel", init, (self.size, self.size, self.filters))
        bias = self.param("bias", init, (self.filters,))
        padded = jnp.pad(kernel, ((0, 0), (electrodes, electrodes), (0, 0)))
        offsets = np.subtract.outer(np.arange(electrodes), np.arange(electrodes))
        banded = padded[:, offsets + half + electrodes].reshape(self.size, electrodes, -1)
        maps = jax.lax.conv_general_dilated(
            image,
            banded.astype(image.dtype),
            (self.stride,),
            [(half, half)],
            dimension_numbers=("NHC", "HIO", "NHC"),
        )
        return maps.reshape(*maps.shape[:2], electrodes, -1) + bias.astype(image.dtype)


class Bottleneck(nn.Module):
    filters: int
    stride: int
    outputs: int

    @nn.compact
    def __call__(self, x: Maps, real: Real, train: bool) -> Maps:
        x = jax.nn.relu(Conv(self.filters, (3, 3), (self.stride, self.stride))(x))
        return BatchNorm()(Dense(self.outputs)(x), real, train)


class AttentionBlock(nn.Module):
    """Separable linear attention over electrodes, then a convolution; both residual."""

    dropout: float

    @nn.compact
    def __call__(self, x: Maps, mask: Mask, train: bool, key: PRNGKeyArray | None) -> Maps:
        real = mask.reshape(-1, 1, 1, 1)
        projected = Dense(1 + 2 * WIDTH)(BatchNorm()(x, real, train))
        scores, keys, values = jnp.split(projected, [1, 1 + WIDTH], axis=-1)
        weights = jax.nn.softmax(scores, axis=2)
        weights = dropout(weights.reshape(*mask.shape, -1), self.dropout, key)
        context = (weights.reshape(scores.shape) * keys).sum(2, keepdims=True)
        x += Dense(WIDTH)(jax.nn.relu(values) * context)
        return x + BatchNorm()(jax.nn.relu(Conv(WIDTH, (3, 3))(x)), real, train)


class HViT(Detector):
    dropout: float = 0.1

    window_multiple: ClassVar[int] = STEM_STRIDE
    offers: ClassVar[frozenset[str]] = frozenset({"divergence"})

    @nn.compact
    def encode(self, signals: Signals, mask: Mask, train: bool) -> Maps:
        image = signals.astype(self.dtype).reshape(-1, *signals.shape[2:]).swapaxes(1, 2)
        fine = ImageConv(6, 3, 1, name="fine")(image)
        fine = fine.reshape(len(fine), -1, STEM_STRIDE, *fine.shape[2:]).max(2)
        fine = layer_norm(self.dtype, "fine_norm")(jax.nn.relu(fine))
        coarse = ImageConv(10, 17, STEM_STRIDE, name="coarse")(image)
        coarse = jax.nn.relu(layer_norm(self.dtype, "coarse_norm")(coarse))
        x = jnp.concatenate([fine, coarse], axis=-1)
        return Bottleneck(64, 2, WIDTH, name="reduce0")(x, mask.reshape(-1, 1, 1, 1), train)

    @nn.compact
    def decode(self, encoded: Maps, mask: Mask, train: bool, key: PRNGKeyArray | None) -> Outputs:
        real, keys = mask.reshape(-1, 1, 1, 1), split_key(key, 3)
        x = AttentionBlock(self.dropout, name="attend0")(encoded, mask, train, keys[0])
        x = Bottleneck(128, 1, WIDTH, name="reduce1")(x, real, train)
        x = AttentionBlock(self.dropout, name="attend1")(x, mask, train, keys[1])

        mean = Conv(64, (5, 3), name="mean_conv")(
            Bottleneck(128, 2, 64, name="mean")(x, real, train)
        )
        mean = jax.nn.relu(BatchNorm(name="mean_norm")(mean, real, train))
        log_variance = Bottleneck(128, 2, 64, name="log_variance")(x, real, train)
        mean, log_variance = (
            maps.astype(jnp.float32).mean((1, 2)).reshape(*mask.shape, -1)
            for maps in (mean, log_variance)
        )
        # Batch norm does not bound padding, whose overflow would reach the gradient as NaN.
        log_variance = jnp.where(mask[..., None], log_variance, 0)
        features = mean
        if train and keys[2] is not None:
            # A key per sequence, so that padding does not move the draws of real windows.
            noise = jax.vmap(lambda k: jax.random.normal(k, mean.shape[1:]))(
                jax.random.split(keys[2], len(mean))
            )
            features = mean + jnp.exp(log_variance / 2) * noise
        divergence = (mean**2 + jnp.exp(log_variance) - log_variance - 1).mean(-1) / 2
        classes = Dense(2, name="classifier")(features)
        return Outputs.of_classes(classes, features, divergence=divergence)
