"""Boundary correction: a window's target is the posterior that it lies in a seizure."""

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
from bundl_jax.methods.event_posterior import event_posterior, missed_posterior
from bundl_jax.methods.label_errors import (
    count_errors,
    fit_prior,
    no_counts,
    reliability,
    summarize_errors,
)
from bundl_jax.methods.losses import clean_label_posterior
from bundl_jax.models.base import PerWindow


@dataclass(frozen=True)
class Boundary(Stage):
    """Its state tallies what training batches showed in this epoch and the last.

    Attributes:
        temperature: Scales each window's log-odds, as neighbours are not independent evidence.
        trust: The probability that a mark in which the network sees nothing is a seizure.
        missed_rate: The prior probability of an unmarked seizure between two marks; 0 for never.
        window_term: Also lets background windows yield to the network one by one, as in BUNDL.
    """

    name: str = "boundary"
    samples: int = 4
    temperature: float = 0.5
    trust: float = 0.5
    missed_rate: float = 0.1
    window_term: bool = False

    needs_sequences: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require(self.samples >= 1, "boundary.samples", self.samples, "at least 1")
        require(self.temperature > 0, "boundary.temperature", self.temperature, "above 0")
        require(0 <= self.trust <= 1, "boundary.trust", self.trust, "between 0 and 1")
        rate = self.missed_rate
        require(0 <= rate < 1, "boundary.missed_rate", rate, "at least 0 and below 1")

    @property
    def textbook_passes(self) -> int:
        return self.samples * (1 + self.window_term)

    def start(self, start: StageStart) -> tuple[Tree, Tree]:
        step_s = np.array(start.step_s, np.float32)
        return {}, {"last_epoch": _no_tally(), "this_epoch": _no_tally(), "step_s": step_s}

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        tally = jax.tree.map(jnp.add, state["last_epoch"], state["this_epoch"])
        # With its context, a network repeats the shifts that it was taught, and confirms them.
        mean, _ = network.mc_dropout_alone(key, self.samples)
        log_odds, contrast = _centred(logit(mean), batch, tally["contrast"])
        evidence = self.temperature * log_odds

        prior = fit_prior(tally["errors"])
        infer = functools.partial(event_posterior, prior=prior, trust=self.trust)
        posterior = jax.vmap(infer)(batch.labels, evidence, batch.mask)
        infer_missed = functools.partial(missed_posterior, rate=self.missed_rate)
        missed = jax.vmap(infer_missed)(batch.labels, evidence, batch.mask)
        # The network's own mistakes look like the raters'. So that it still learns from them, each
        # kind of label keeps a say, as large as the share of marks in which it has proved right.
        background, seizure = reliability(tally["errors"])
        kept = jnp.where(batch.labels > 0, seizure * posterior.supported, background)
        targets = jnp.maximum(kept * batch.labels + (1 - kept) * posterior.inside, missed)
        if self.window_term:
            targets = clean_label_posterior(
                targets, *network.mc_dropout(key, self.samples), "under"
            )

        if network.train:
            errors = jax.tree.map(lambda each: each.sum(0), jax.vmap(count_errors)(posterior))
            found = {"errors": errors, "contrast": contrast}
            state = {**state, "this_epoch": jax.tree.map(jnp.add, state["this_epoch"], found)}
        return mean_cross_entropy(network.outputs.logits, targets, batch), state

    def end_epoch(self, state: Tree) -> Tree:
        return {**state, "last_epoch": state["this_epoch"], "this_epoch": _no_tally()}

    def summary(self, extra: Tree, state: Tree) -> dict[str, float]:
        return summarize_errors(state["last_epoch"]["errors"], float(state["step_s"]))


def _no_tally() -> Tree:
    return {"errors": no_counts(), "contrast": np.zeros(2, np.float32)}


def _centred(
    log_odds: PerWindow, batch: Batch, earlier: Float[Array, "2"]
) -> tuple[PerWindow, Float[Array, "2"]]:
    """Puts zero halfway between the median unmarked window and the median marked one.

    Out of context, a network's log-odds have an arbitrary offset. A batch may hold few marks or
    none, so the contrast between the two medians is averaged over batches.

    Args:
        earlier: The weighted sum of earlier contrasts, and their weight. This batch's is returned.
    """
    is_marked, is_unmarked = batch.mask & (batch.labels > 0), batch.mask & (batch.labels == 0)
    marked, unmarked = (
        jnp.nanmedian(jnp.where(chosen, log_odds, jnp.nan)) for chosen in (is_marked, is_unmarked)
    )
    weight = jnp.minimum(is_marked.sum(), is_unmarked.sum())
    own = weight * jnp.stack([jnp.nan_to_num(marked - unmarked), 1])
    total, total_weight = earlier + own
    half = total / jnp.maximum(total_weight, 1) / 2
    middle = jnp.where(is_unmarked.any(), unmarked + half, marked - half)
    # Until a batch has held both kinds of window, there is no telling where zero lies.
    return jnp.where(total_weight > 0, log_odds - jnp.nan_to_num(middle), 0), own
