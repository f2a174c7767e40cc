"""Self-adaptive training: each window's target drifts towards the network's predictions.

Reference: Huang, Zhang and Zhang, NeurIPS 2020.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.errors import require
from bundl_jax.methods.base import Batch, Network, Stage, StageStart, Tree, mean_cross_entropy


@dataclass(frozen=True)
class SelfAdapt(Stage):
    name: str = "self_adapt"
    momentum: float = 0.9
    # Short, because pretraining has already warmed the network up.
    warmup_epochs: int = 1

    def __post_init__(self) -> None:
        require(0 <= self.momentum <= 1, "self_adapt.momentum", self.momentum, "between 0 and 1")
        warmup = self.warmup_epochs
        require(warmup >= 0, "self_adapt.warmup_epochs", warmup, "at least 0")

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        return {}, {"targets": start.labels.copy()}

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        stored = jnp.asarray(state["targets"])
        targets = stored.at[batch.place].get(mode="fill", fill_value=0)
        rate = jnp.where(batch.epoch >= self.warmup_epochs, 1 - self.momentum, 0)
        targets += rate * (jax.lax.stop_gradient(network.outputs.probability) - targets)
        weights = jnp.maximum(targets, 1 - targets)
        loss = mean_cross_entropy(network.outputs.logits, targets, batch, weights)
        return loss, {"targets": stored.at[batch.place].set(targets, mode="drop")}

    def validation_loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        # Against targets that drift, the loss would fall with every epoch even of frozen weights.
        return super().loss(network, batch, extra, state, key)
