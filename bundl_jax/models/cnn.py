"""The CNN-BLSTM: convolutions within each window, then two LSTM layers over windows.

Reference: Craley, Johnson, Jouny and Venkataraman, Biomed. Signal Process. Control, 2021.
"""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.models.base import Detector, Mask, Outputs, Signals
from bundl_jax.models.layers import BatchNorm, Conv, Dense, dropout, leaky_relu
from bundl_jax.models.lstm import BiLSTM

WIDTHS = (5, 10, 20, 40)

Features = Float[Array, "batch windows 40"]


class CNN(Detector):
    shortest_window: ClassVar[int] = 2 ** len(WIDTHS)

    @nn.compact
    def encode(self, signals: Signals, mask: Mask, train: bool) -> Features:
        x = signals.astype(self.dtype).reshape(-1, *signals.shape[2:]).swapaxes(1, 2)
        real = mask.reshape(-1, 1, 1)
        for width in WIDTHS:
            for half in "ab":
                # The first layer's many inputs keep it busy enough as it is.
                fold = WIDTHS[-1] // width if x.shape[-1] <= width else 1
                conv = Conv(width, (3,), fold=fold, name=f"conv{width}{half}")
                x = BatchNorm(name=f"norm{width}{half}")(leaky_relu(conv(x)), real, train)
            x = _max_of_pairs(x)
        x = x.mean(1).reshape(*mask.shape, -1)
        for layer in range(2):
            x = BiLSTM(20, name=f"lstm{layer}")(x, mask)
        return x

    @nn.compact
    def decode(
        self, encoded: Features, mask: Mask, train: bool, key: PRNGKeyArray | None
    ) -> Outputs:
        features = dropout(encoded, self.dropout, key)
        return Outputs.of_classes(Dense(2, name="classifier")(features), features)


def _max_of_pairs(x: Float[Array, "n samples features"]) -> Array:
    """Max-pooling as a select, whose gradient is another select and not a scatter."""
    pairs = x[:, : x.shape[1] // 2 * 2].reshape(x.shape[0], -1, 2, x.shape[2])
    first, second = pairs[:, :, 0], pairs[:, :, 1]
    return jnp.where(first >= second, first, second)
