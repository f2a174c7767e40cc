"""Boundary correction: a window's target is the posterior that it lies in its mark's seizure."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.errors import require
from bundl_jax.methods.base import Batch, Network, Stage, StageStart, Tree, mean_cross_entropy
from bundl_jax.methods.event_posterior import event_posterior
from bundl_jax.methods.label_errors import count_errors, fit_prior, no_counts, summarize_errors
from bundl_jax.methods.losses import clean_label_posterior


@dataclass(frozen=True)
class Boundary(Stage):
    """Its state counts the errors that it finds in an epoch; they are the next epoch's prior.

    Attributes:
        temperature: Scales each window's log likelihood ratio, as neighbours are not independent.
        trust: The probability that a mark in which the network sees nothing is a seizure.
        window_term: Also lets background windows yield to the network, as in BUNDL.
    """

    name: str = "boundary"
    samples: int = 4
    temperature: float = 0.25
    trust: float = 0.5
    window_term: str = ""
    offset: float = 0.0

    needs_sequences: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require(self.samples >= 1, "boundary.samples", self.samples, "at least 1")
        require(self.temperature > 0, "boundary.temperature", self.temperature, "above 0")
        require(0 <= self.trust <= 1, "boundary.trust", self.trust, "between 0 and 1")

    @property
    def textbook_passes(self) -> int:
        return self.samples

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        step_s = np.array(start.step_s, np.float32)
        return {}, {"learned": no_counts(), "counting": no_counts(), "step_s": step_s}

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        mean, z = network.mc_dropout(key, self.samples)
        # Class weights shift the network's log-odds by their own.
        evidence = self.temperature * (logit(mean) - logit(batch.seizure_weight) + self.offset)
        infer = functools.partial(
            event_posterior, prior=fit_prior(state["learned"]), trust=self.trust
        )
        posterior = jax.vmap(infer)(batch.labels, evidence, batch.mask)
        targets = posterior.inside
        if self.window_term:
            targets = clean_label_posterior(targets, mean, z, self.window_term)
        if network.train:
            found = jax.vmap(count_errors)(posterior)
            counting = jax.tree.map(lambda a, b: a + jnp.sum(b, 0), state["counting"], found)
            state = {**state, "counting": counting}
        return mean_cross_entropy(network.outputs.logits, targets, batch), state

    def end_epoch(self, state: Tree) -> Tree:
        return {**state, "learned": state["counting"], "counting": no_counts()}

    def summary(self, extra: Tree, state: Tree) -> dict[str, float]:
        return summarize_errors(state["learned"], float(state["step_s"]))
