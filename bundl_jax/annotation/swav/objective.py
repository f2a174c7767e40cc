"""SwAV's loss (Caron et al. 2020): each view predicts the prototypes assigned to the others."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def sinkhorn(
    scores: Float[Array, "windows prototypes"],
    epsilon: float,
    iterations: int,
    real: Bool[Array, " windows"] | None = None,
) -> Float[Array, "windows prototypes"]:
    """Soft assignments that sum to 1 for a window, and tend to use all prototypes equally.

    Windows that are not `real` do not affect the others. No gradient flows through the result.
    """
    counted = None if real is None else real[:, None]
    # In logarithms, since exp(scores / epsilon) overflows for an epsilon near 0.01.
    logs = jax.lax.stop_gradient(scores) / epsilon
    for _ in range(iterations):
        logs -= jax.nn.logsumexp(logs, axis=0, keepdims=True, where=counted)
        logs = jax.nn.log_softmax(logs, axis=1)
    return jnp.exp(logs)


def swapped_loss(
    scores: Float[Array, "windows views prototypes"],
    assignments: Float[Array, "windows large_views prototypes"],
    temperature: float,
) -> Float[Array, " windows"]:
    """The mean cross-entropy of each large view's assignment with every other view's prediction.

    The large views come first in `scores`.
    """
    predictions = jax.nn.log_softmax(scores / temperature)
    pairs = -(assignments[:, :, None] * predictions[:, None]).sum(-1)
    others = 1 - jnp.eye(assignments.shape[1], scores.shape[1])
    return (pairs * others).sum((1, 2)) / others.sum()
