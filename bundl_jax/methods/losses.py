"""BUNDL's three public functions, and the cross-entropy that every method builds on.

Reference: M. Shama and Venkataraman, PLoS One 21(6): e0352191, 2026.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.errors import UserError, look_up

EPSILON = 1e-3

# Whether the (seizure, background) labels are doubted.
ASSUMPTIONS = {"over": (True, False), "under": (False, True), "symmetric": (True, True)}

MeanAndZ = tuple[Float[Array, "..."], Float[Array, "..."]]


def mc_dropout(
    predict: Callable[[PRNGKeyArray], Float[Array, "..."]],
    key: PRNGKeyArray,
    samples: int = 10,
    *,
    chunk: int | None = None,
) -> MeanAndZ:
    """The mean of a model's dropout samples, and how unsure they are.

    Only the key is mapped over, so whatever `predict` computes before its first dropout is
    computed once.

    Args:
        predict: From a key to probabilities of any shape.
        key: Split into one key per sample.
        samples: How many to draw.
        chunk: How many to draw at once, to bound memory; all by default. It does not change the
            result.

    Returns:
        `mean`, and `z`: the samples' average binary entropy in bits. Both have the shape of the
        probabilities, and no gradient flows through them.

    References:
        Gal and Ghahramani, Dropout as a Bayesian Approximation, ICML 2016.
    """
    if samples < 1:
        raise UserError(f"samples is {samples}; draw at least one.")
    keys = jax.random.split(key, samples)
    if chunk and chunk < samples:
        return summarize_samples(jax.lax.map(predict, keys, batch_size=chunk))
    return summarize_samples(jax.vmap(predict)(keys))


def summarize_samples(probabilities: Float[Array, "samples ..."]) -> MeanAndZ:
    """`mc_dropout`'s `mean` and `z` from probabilities of any origin, such as an ensemble.

    Args:
        probabilities: One sample per row of the first axis.

    Returns:
        Their mean, and their average binary entropy in bits, without that axis.
    """
    p = _clip(jax.lax.stop_gradient(probabilities))
    entropy = -(p * jnp.log2(p) + (1 - p) * jnp.log2(1 - p))
    return p.mean(0), entropy.mean(0)


def clean_label_posterior(
    labels: ArrayLike, mean: ArrayLike, z: ArrayLike, assume: str = "over"
) -> Float[Array, "..."]:
    """The probability that each window truly is a seizure.

    Args:
        labels: The given labels in [0, 1]; a fraction is a confidence or several raters' mean.
        mean: From `mc_dropout`.
        z: From `mc_dropout`: the weight that a doubted label yields to `mean`.
        assume: `over` doubts seizure labels, `under` background labels, `symmetric` both.

    Returns:
        Soft targets, in the shape that the arguments broadcast to. No gradient flows through `mean`
        or `z`.

    References:
        M. Shama and Venkataraman, PLoS One 21(6): e0352191, 2026.
    """
    doubts_seizure, doubts_background = look_up("assumption", assume, ASSUMPTIONS)
    given = _clip(labels)
    fixed_mean, fixed_z = (jax.lax.stop_gradient(jnp.asarray(x)) for x in (mean, z))
    z1 = fixed_z if doubts_seizure else EPSILON
    z0 = fixed_z if doubts_background else EPSILON
    if_seizure = z1 * fixed_mean + (1 - z1) * given
    if_background = z0 * fixed_mean + (1 - z0) * given
    return given * if_seizure + (1 - given) * if_background


def bundl_loss(
    logits: ArrayLike, labels: ArrayLike, mean: ArrayLike, z: ArrayLike, assume: str = "over"
) -> Float[Array, "..."]:
    """Binary cross-entropy against labels that give way to the network where it is uncertain.

    Args:
        logits: The log-odds of seizure, one per window, in any shape.
        labels: The given labels in [0, 1], of the same shape.
        mean: The mean probability of the dropout samples, from `mc_dropout`.
        z: Their uncertainty in [0, 1], from `mc_dropout`.
        assume: Which labels may be wrong: seizure labels (`over`), background labels (`under`)
            or both (`symmetric`).

    Returns:
        The loss of each window against `clean_label_posterior`, with the shape of `logits`. No
        gradient flows through `mean` or `z`.

    References:
        M. Shama and Venkataraman, PLoS One 21(6): e0352191, 2026.
    """
    target = clean_label_posterior(labels, mean, z, assume)
    logits = jnp.asarray(logits)
    # Broadcasting [n, 1] against [n] would silently give an n-by-n loss.
    if jnp.ndim(labels) and logits.shape != jnp.shape(labels):
        raise UserError(
            f"logits have shape {logits.shape} and labels {jnp.shape(labels)}; give one logit per "
            "window (for two classes, logits[..., 1] - logits[..., 0])."
        )
    return optax.sigmoid_binary_cross_entropy(logits, target)


def _clip(probability: ArrayLike) -> Array:
    # At least float32: in bfloat16, 1 - EPSILON rounds to 1.
    wide = jnp.asarray(probability, jnp.promote_types(jnp.result_type(probability), jnp.float32))
    return jnp.clip(wide, EPSILON, 1 - EPSILON)
