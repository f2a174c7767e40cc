"""Focal loss: cross-entropy that fades for the windows a network already gets right.

Reference: Lin et al., ICCV 2017.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.methods.base import Batch, Network, Stage, Tree, masked_mean
from bundl_jax.models.base import Outputs, PerWindow


def focal_loss(
    logits: Float[Array, "... classes"],
    targets: Float[Array, "... classes"],
    alpha: float = 1.0,
    gamma: float = 5.0,
) -> Float[Array, "..."]:
    """Unreduced `-alpha (1 - p)^gamma log p`, each class weighed by its share in `targets`."""
    log_probabilities = jax.nn.log_softmax(logits)
    # Below a gamma of one, the power's slope at zero is infinite.
    missing = jnp.maximum(-jnp.expm1(log_probabilities), 1e-12)
    return -alpha * (targets * missing**gamma * log_probabilities).sum(-1)


@dataclass(frozen=True)
class Focal(Stage):
    """For any number of classes: `Batch.labels` has a last axis with each class's share."""

    name: str = "focal"
    alpha: float = 1.0
    gamma: float = 5.0

    needs: ClassVar[frozenset[str]] = frozenset({"class_logits"})

    def window_losses(self, outputs: Outputs, batch: Batch) -> PerWindow:
        assert outputs.class_logits is not None
        return focal_loss(outputs.class_logits, batch.labels, self.alpha, self.gamma)

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        return masked_mean(self.window_losses(network.outputs, batch), batch.counted), state
