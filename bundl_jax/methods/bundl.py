"""BUNDL: where the network is unsure, a doubted label yields to the network's own opinion."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.errors import look_up, require
from bundl_jax.methods.base import Batch, Network, Stage, StageStart, Tree, mean_cross_entropy
from bundl_jax.methods.losses import ASSUMPTIONS, MeanAndZ, clean_label_posterior
from bundl_jax.methods.uncertainty import ESTIMATORS


@dataclass(frozen=True)
class Bundl(Stage):
    name: str = "bundl"
    assume: str = "over"
    uncertainty: str = "dropout"
    samples: int = 10

    def __post_init__(self) -> None:
        look_up("bundl.assume", self.assume, ASSUMPTIONS)
        look_up("bundl.uncertainty", self.uncertainty, ESTIMATORS)
        require(self.samples >= 1, "bundl.samples", self.samples, "at least 1")

    @property
    def peer_seeds(self) -> tuple[int, ...]:
        return ESTIMATORS[self.uncertainty].peer_seeds

    @property
    def textbook_passes(self) -> int:
        return self.samples if ESTIMATORS[self.uncertainty].draws_samples else len(self.peer_seeds)

    @property
    def has_own_doubt(self) -> bool:
        return self.uncertainty != "dropout"

    def doubt(self, network: Network, batch: Batch, state: Tree, key: PRNGKeyArray) -> MeanAndZ:
        return ESTIMATORS[self.uncertainty].estimate(network, batch, state, key, self.samples)

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        if not start.peers:
            return {}, {}
        return {}, {"peers": jax.tree.map(lambda *leaves: np.stack(leaves), *start.peers)}

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        mean, z = self.doubt(network, batch, state, key)
        targets = clean_label_posterior(batch.labels, mean, z, self.assume)
        return mean_cross_entropy(network.outputs.logits, targets, batch), state
