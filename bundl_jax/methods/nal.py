"""A noise adaptation layer: the loss sees the prediction through a learned label transition.

Reference: Goldberger and Ben-Reuven, ICLR 2017.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.methods.base import Batch, Network, Stage, StageStart, Tree, mean_cross_entropy


@dataclass(frozen=True)
class SimpleNal(Stage):
    """One transition matrix for all windows: `bias[clean, given]`, as logits over `given`."""

    name: str = "nal_simple"

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        probability, labels = start.predict_training()
        predicted = probability >= 0.5
        # One added to each count keeps the logarithm finite.
        counts = 1 + np.array(
            [[(1 - labels[rows]).sum(), labels[rows].sum()] for rows in (~predicted, predicted)]
        )
        return {"bias": np.log(counts / counts.sum(1, keepdims=True)).astype(np.float32)}, {}

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        outputs, transition = network.outputs, extra["bias"]
        if "kernel" in extra:
            transition = transition + jnp.einsum("btf,fcg->btcg", outputs.features, extra["kernel"])
        log_clean = jax.nn.log_sigmoid(jnp.stack([-outputs.logits, outputs.logits], axis=-1))
        log_joint = log_clean[..., None] + jax.nn.log_softmax(transition, axis=-1)
        log_given = jax.nn.logsumexp(log_joint, axis=-2)
        return mean_cross_entropy(log_given[..., 1] - log_given[..., 0], batch.labels, batch), state


@dataclass(frozen=True)
class ComplexNal(SimpleNal):
    """The transition also depends on the window's features, and starts where the simple ended."""

    name: str = "nal_complex"

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        kernel = np.zeros((start.feature_width(), 2, 2), np.float32)
        return {**(start.previous_extra or super().start(start)[0]), "kernel": kernel}, {}
