"""Networks that classify windows from a frozen backbone's embeddings.

The LSTM is that of Xu et al., J. Neural Eng. 22(4): 046003, 2025, appendix B.2.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from bundl_jax.models.base import Detector, Mask, Outputs, Signals, Variables
from bundl_jax.models.layers import Dense, dropout, split_key
from bundl_jax.models.lstm import BiLSTM


class EmbeddingHead(Detector):
    """A window is one channel, whose samples are the embedding.

    Its `batch_stats` standardize the embeddings; they are set before training and stay fixed.
    Dropout comes after the LSTM, so dropout samples share the recurrence.
    """

    classes: int = 2
    widths: tuple[int, int, int] = (256, 128, 64)

    offers: ClassVar[frozenset[str]] = frozenset({"class_logits", "layers"})

    def setup(self) -> None:
        self.mean = self.variable("batch_stats", "mean", jnp.zeros, (self.window_samples,))
        self.scale = self.variable("batch_stats", "scale", jnp.ones, (self.window_samples,))
        self.projection = Dense(self.widths[0])
        self.lstm = BiLSTM(self.widths[1])
        self.hidden = Dense(self.widths[2])
        self.classifier = Dense(self.classes)

    def encode(self, signals: Signals, mask: Mask, train: bool) -> tuple[Array, Array]:
        standard = (signals[:, :, 0] - self.mean.value) / self.scale.value
        projected = nn.relu(self.projection(standard.astype(self.dtype)))
        return projected, self.lstm(projected, mask)

    def decode(
        self, encoded: tuple[Array, Array], mask: Mask, train: bool, key: PRNGKeyArray | None
    ) -> Outputs:
        first, second = split_key(key, 2)
        features = nn.relu(self.hidden(dropout(encoded[1], self.dropout, first)))
        logits = self.classifier(dropout(features, self.dropout, second)).astype(jnp.float32)
        layers = tuple(layer.astype(jnp.float32) for layer in (*encoded, features))
        any_seizure = jax.nn.logsumexp(logits[..., 1:], axis=-1) - logits[..., 0]
        return Outputs(any_seizure, layers[-1], class_logits=logits, layers=layers)


class LinearHead(Detector):
    """A linear correction to the log-odds that the backbone gives as its first feature.

    Its `batch_stats` stay fixed. `anchor` is 1, or 0 for a backbone without log-odds.
    """

    classes: int = 2

    offers: ClassVar[frozenset[str]] = frozenset({"class_logits"})

    def setup(self) -> None:
        self.mean = self.variable("batch_stats", "mean", jnp.zeros, (self.window_samples,))
        self.scale = self.variable("batch_stats", "scale", jnp.ones, (self.window_samples,))
        self.anchor = self.variable("batch_stats", "anchor", jnp.zeros, ())
        self.classifier = Dense(self.classes - 1)

    def decode(self, encoded: Array, mask: Mask, train: bool, key: PRNGKeyArray | None) -> Outputs:
        standard = (encoded[:, :, 0] - self.mean.value) / self.scale.value
        # The kinds of seizure share the backbone's odds evenly.
        offset = self.anchor.value * (encoded[:, :, 0, :1] - jnp.log(self.classes - 1))
        seizures = offset + self.classifier(dropout(standard, self.dropout, key))
        logits = jnp.pad(seizures, ((0, 0), (0, 0), (1, 0)))
        return Outputs(jax.nn.logsumexp(seizures, axis=-1), standard, class_logits=logits)


@dataclass(frozen=True)
class HeadArchitecture:
    """All that is needed to build an `EmbeddingHead`.

    Attributes:
        widths: Of the projection, of each direction of the LSTM, and of the last hidden layer.
    """

    features: int
    classes: int
    widths: tuple[int, int, int]
    dropout: float

    name: ClassVar[str] = "embedding_head"

    @property
    def layer_widths(self) -> tuple[int, ...]:
        """Of `Outputs.layers`."""
        return self.widths[0], 2 * self.widths[1], self.widths[2]

    def build(self, dtype: Any = jnp.float32) -> Detector:
        return EmbeddingHead(
            ("embedding",), self.features, self.dropout, jnp.dtype(dtype), self.classes, self.widths
        )

    def init(self, key: PRNGKeyArray) -> Variables:
        signals = jax.ShapeDtypeStruct((1, 1, 1, self.features), jnp.float32)
        return dict(self.build().lazy_init(key, signals, jax.ShapeDtypeStruct((1, 1), bool)))


@dataclass(frozen=True)
class LinearArchitecture(HeadArchitecture):
    """Builds a `LinearHead`, which has no use for the widths."""

    name: ClassVar[str] = "linear_head"

    def build(self, dtype: Any = jnp.float32) -> Detector:
        shape = ("embedding",), self.features
        return LinearHead(*shape, self.dropout, jnp.dtype(dtype), self.classes)
