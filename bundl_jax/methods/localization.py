"""Onset-zone localization, trained after detection on the sequences that hold a seizure."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.methods.base import Batch, Network, Stage, Tree, masked_mean, mean_cross_entropy

DETECTION_WEIGHT = 0.1
SPARSITY_WEIGHT = 0.1


@dataclass(frozen=True)
class Localize(Stage):
    name: str = "localize"

    frozen_modules: ClassVar[tuple[str, ...]] = ("lstm", "classifier")

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        outputs = network.outputs
        assert outputs.onsets is not None
        logits = outputs.onsets.pool(batch.mask)
        known = batch.onset_channels.any(-1) & ((batch.labels >= 0.5) & batch.counted).any(-1)
        per_channel = optax.sigmoid_binary_cross_entropy(logits, batch.onset_channels)
        per_channel += SPARSITY_WEIGHT * jax.nn.sigmoid(logits)
        detection = mean_cross_entropy(outputs.logits, batch.labels, batch)
        return masked_mean(per_channel.mean(-1), known) + DETECTION_WEIGHT * detection, state
