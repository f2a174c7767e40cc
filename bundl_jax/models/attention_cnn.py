"""A CNN on each channel alone, with attention over however many channels there are.

Reference: Borovac, Runarsson, Thorvardsson and Gudmundsson, "Calibration of automatic seizure
detection algorithms", 2022.
"""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.models.base import Detector, Mask, Outputs, Signals
from bundl_jax.models.layers import BatchNorm, Conv, Dense, dropout, split_key

LAYERS = 11
POOL_AFTER = {3: 8, 6: 4, 9: 2}
POOL_STRIDE = 3
CLASSIFIER_DROPOUT = 0.5

Maps = Float[Array, "batch windows channels samples features"]


class AttentionCNN(Detector):
    """A `dropout` of zero also turns off the classifier's own, higher rate."""

    dropout: float = 0.1

    published_window: ClassVar[tuple[int, int]] = (16, 32)
    shortest_window: ClassVar[int] = 212

    @nn.compact
    def encode(self, signals: Signals, mask: Mask, train: bool) -> Maps:
        return _convolve(1, signals.astype(self.dtype)[..., None], mask, train)

    @nn.compact
    def decode(self, encoded: Maps, mask: Mask, train: bool, key: PRNGKeyArray | None) -> Outputs:
        x, keys = encoded, split_key(key, LAYERS + 1)
        for layer in range(2, LAYERS + 1):
            x = _convolve(layer, dropout(x, self.dropout, keys[layer]), mask, train)
            if layer in POOL_AFTER:
                x = _average_pool(x, POOL_AFTER[layer])
        x = dropout(x.reshape(*x.shape[:3], -1), self.dropout, keys[0])
        hidden = jnp.tanh(Dense(16, use_bias=False, name="attention_hidden")(x))
        weights = jax.nn.softmax(Dense(1, use_bias=False, name="attention_score")(hidden), axis=2)
        rate = CLASSIFIER_DROPOUT if self.dropout else 0.0
        features = dropout((weights * x).sum(2), rate, keys[1])
        return Outputs.of_classes(Dense(2, name="classifier")(features), features)


def _convolve(layer: int, x: Maps, mask: Mask, train: bool) -> Maps:
    conv = Conv(2 if layer == LAYERS else 32, (3,), padded=False, name=f"conv{layer}")
    rows = conv(x.reshape(-1, *x.shape[3:]))
    x = rows.reshape(*x.shape[:3], *rows.shape[1:])
    return jax.nn.relu(BatchNorm(name=f"norm{layer}")(x, mask[..., None, None, None], train))


def _average_pool(x: Maps, size: int) -> Maps:
    return nn.avg_pool(x.reshape(-1, *x.shape[3:]), (size,), (POOL_STRIDE,)).reshape(
        *x.shape[:3], -1, x.shape[4]
    )
