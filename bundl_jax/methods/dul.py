"""Data-uncertainty learning: cross-entropy on a sampled embedding, plus its KL to N(0, I)."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.methods.base import (
    Batch,
    Network,
    Stage,
    StageStart,
    Tree,
    masked_mean,
    mean_cross_entropy,
)


@dataclass(frozen=True)
class Dul(Stage):
    name: str = "dul"

    needs: ClassVar[frozenset[str]] = frozenset({"divergence"})

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        return {"balance": np.array(5, np.float32)}, {}

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        outputs, share = network.outputs, jax.nn.sigmoid(extra["balance"])
        assert outputs.divergence is not None
        fit = mean_cross_entropy(outputs.logits, batch.labels, batch)
        return share * fit + (1 - share) * masked_mean(outputs.divergence, batch.counted), state
