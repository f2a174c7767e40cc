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
from bundl_jax.models.layers import (
    UNROLLED_PRODUCT,
    BatchNorm,
    Dense,
    hashed_dropout,
    split_key,
    uniform,
)

LAYERS = 11
TAPS = 3
POOL_AFTER = {3: 8, 6: 4, 9: 2}
POOL_STRIDE = 3
CLASSIFIER_DROPOUT = 0.5

Maps = Float[Array, "batch windows channels samples features"]
Traces = Float[Array, "traces samples features"]
Kernel = Float[Array, "taps inputs outputs"]


class AttentionCNN(Detector):
    """A `dropout` of zero also turns off the classifier's own, higher rate."""

    dropout: float = 0.1

    published_window: ClassVar[tuple[int, int]] = (16, 32)
    shortest_window: ClassVar[int] = 212
    # It widens a window so much that no more, with their dropout samples, fit in a CPU's cache.
    windows_at_once: ClassVar[int] = 4

    @nn.compact
    def encode(self, signals: Signals, mask: Mask, train: bool) -> Maps:
        return _convolve(1, signals.astype(self.dtype)[..., None], mask, train)

    @nn.compact
    def decode(self, encoded: Maps, mask: Mask, train: bool, key: PRNGKeyArray | None) -> Outputs:
        x, keys = encoded, split_key(key, LAYERS + 1)
        for layer in range(2, LAYERS + 1):
            x = _convolve(layer, hashed_dropout(x, self.dropout, keys[layer]), mask, train)
            if layer in POOL_AFTER:
                x = _average_pool(x, POOL_AFTER[layer])
        x = hashed_dropout(x.reshape(*x.shape[:3], -1), self.dropout, keys[0])
        hidden = jnp.tanh(Dense(16, use_bias=False, name="attention_hidden")(x))
        weights = jax.nn.softmax(Dense(1, use_bias=False, name="attention_score")(hidden), axis=2)
        rate = CLASSIFIER_DROPOUT if self.dropout else 0.0
        features = hashed_dropout((weights * x).sum(2), rate, keys[1])
        return Outputs.of_classes(Dense(2, name="classifier")(features), features)


class _Conv(nn.Module):
    """`layers.Conv(features, (3,), padded=False)`, arranged for long traces with few features."""

    features: int

    @nn.compact
    def __call__(self, x: Traces) -> Traces:
        init = uniform(TAPS * x.shape[-1])
        kernel = self.param("kernel", init, (TAPS, x.shape[-1], self.features))
        bias = self.param("bias", init, (self.features,))
        return _correlate(x, kernel.astype(x.dtype)) + bias.astype(x.dtype)


def _shifts(x: Traces) -> list[Traces]:
    """What each tap of the kernel sees."""
    return [x[:, tap : x.shape[1] - TAPS + 1 + tap] for tap in range(TAPS)]


def _forward(x: Traces, kernel: Kernel) -> Traces:
    if x.shape[-1] > 1:
        layout = ("NHC", "HIO", "NHC")
        return jax.lax.conv_general_dilated(x, kernel, (1,), "VALID", dimension_numbers=layout)
    with jax.named_scope(UNROLLED_PRODUCT):
        first, *rest = (seen * tap for seen, tap in zip(_shifts(x), kernel, strict=True))
    return sum(rest, first)


def _backward(saved: tuple[Traces, Kernel], d_y: Traces) -> tuple[Traces, Kernel]:
    x, kernel = saved
    (d_x,) = jax.linear_transpose(lambda x: _forward(x, kernel), x)(d_y)
    # As a convolution, this gradient starts with a transpose, into which XLA's CPU backend fuses
    # dropout and normalization one value at a time. A small product per trace needs none.
    return d_x, jnp.stack([jnp.einsum("nti,nto->nio", seen, d_y).sum(0) for seen in _shifts(x)])


_correlate = jax.custom_vjp(_forward)
_correlate.defvjp(lambda *inputs: (_forward(*inputs), inputs), _backward)


def _convolve(layer: int, x: Maps, mask: Mask, train: bool) -> Maps:
    conv = _Conv(2 if layer == LAYERS else 32, name=f"conv{layer}")
    rows = conv(x.reshape(-1, *x.shape[3:]))
    x = rows.reshape(*x.shape[:3], *rows.shape[1:])
    return jax.nn.relu(BatchNorm(name=f"norm{layer}")(x, mask[..., None, None, None], train))


def _average_pool(x: Maps, size: int) -> Maps:
    return nn.avg_pool(x.reshape(-1, *x.shape[3:]), (size,), (POOL_STRIDE,)).reshape(
        *x.shape[:3], -1, x.shape[4]
    )
