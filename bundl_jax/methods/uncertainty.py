"""Ways to estimate BUNDL's `mean` and `z`. The first is the method's own; the rest ablate it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import PRNGKeyArray

from bundl_jax.methods.base import Batch, Network, Tree
from bundl_jax.methods.losses import MeanAndZ, summarize_samples
from bundl_jax.models.base import PerWindow, Signals

ENSEMBLE_SEEDS = (42, 33, 0, 20, 25)
CONSTANT_Z = 0.9


def _dropout(network: Network, _: Batch, __: Tree, key: PRNGKeyArray, samples: int) -> MeanAndZ:
    return network.mc_dropout(key, samples)


def _ensemble(network: Network, batch: Batch, state: Tree, *_: object) -> MeanAndZ:
    """The members are pretrained, each from its own seed, and then stay fixed."""
    members = jax.lax.map(lambda peer: network.predict(batch.signals, peer), state["peers"])
    return summarize_samples(members)


def _tta(network: Network, batch: Batch, _: Tree, key: PRNGKeyArray, samples: int) -> MeanAndZ:
    def predict(key: PRNGKeyArray) -> PerWindow:
        return network.predict(augment(batch.signals, key))

    # Nothing is shared between samples here, so `vmap` would only cost memory.
    return summarize_samples(jax.lax.map(predict, jax.random.split(key, samples)))


def augment(signals: Signals, key: PRNGKeyArray) -> Signals:
    """Adds noise, reverses a tenth of the traces in time, and rescales each by 0.9 to 1.1."""

    def one_sequence(x: jax.Array, key: PRNGKeyArray) -> jax.Array:
        noise_key, flip_key, scale_key = jax.random.split(key, 3)
        per_trace = (*x.shape[:-1], 1)
        x += 0.1 * jax.random.normal(noise_key, x.shape, x.dtype)
        x = jnp.where(jax.random.bernoulli(flip_key, 0.1, per_trace), x[..., ::-1], x)
        return x * jax.random.uniform(scale_key, per_trace, x.dtype, 0.9, 1.1)

    return jax.vmap(one_sequence)(signals, jax.random.split(key, len(signals)))


def _loss(network: Network, batch: Batch, *_: object) -> MeanAndZ:
    losses = optax.sigmoid_binary_cross_entropy(network.outputs.logits, batch.labels)
    largest = losses.max(where=batch.counted, initial=0.0)
    smallest = jnp.minimum(losses.min(where=batch.counted, initial=jnp.inf), largest)
    z = jnp.clip((losses - smallest) / jnp.maximum(largest - smallest, 1e-8), 0, 1)
    return network.outputs.probability, z


def _constant(network: Network, batch: Batch, *_: object) -> MeanAndZ:
    return network.outputs.probability, jnp.full_like(batch.labels, CONSTANT_Z)


class Estimator(NamedTuple):
    estimate: Callable[[Network, Batch, Tree, PRNGKeyArray, int], MeanAndZ]
    draws_samples: bool = False
    peer_seeds: tuple[int, ...] = ()


ESTIMATORS = {
    "dropout": Estimator(_dropout, draws_samples=True),
    "ensemble": Estimator(_ensemble, peer_seeds=ENSEMBLE_SEEDS),
    "tta": Estimator(_tta, draws_samples=True),
    "loss": Estimator(_loss),
    "constant": Estimator(_constant),
}
