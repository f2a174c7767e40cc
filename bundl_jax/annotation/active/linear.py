"""Fitting the linear head: a ridge logistic regression that corrects the backbone's log-odds."""

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import log_softmax

from bundl_jax.annotation.active.pool import Pool, read_windows
from bundl_jax.methods.base import Tree
from bundl_jax.models.base import Variables


def fit_linear(pool: Pool, standard: Tree, penalty: float) -> Variables:
    """The weights of a `LinearHead`. The loss is a sum, so labels come to outweigh the penalty.

    scikit-learn's logistic regression takes neither an offset nor soft labels.
    """
    windows = np.flatnonzero(pool.labelled)
    embeddings, targets = read_windows(pool.embeddings, windows), pool.targets[windows]
    inputs = np.c_[(embeddings - standard["mean"]) / standard["scale"], np.ones(len(windows))]
    shape = inputs.shape[1], targets.shape[1] - 1
    anchor = np.float32(pool.has_log_odds)
    offset = anchor * (embeddings[:, :1] - np.log(shape[1]))

    def loss_and_gradient(flat: Float[np.ndarray, "weights"]) -> tuple[float, np.ndarray]:
        logits = np.pad(offset + inputs @ flat.reshape(shape), ((0, 0), (1, 0)))
        log_probabilities = log_softmax(logits, axis=1)
        errors = (np.exp(log_probabilities) - targets)[:, 1:]
        loss = penalty * (flat @ flat) / 2 - (targets * log_probabilities).sum()
        return loss, penalty * flat + (inputs.T @ errors).ravel()

    found = minimize(loss_and_gradient, np.zeros(np.prod(shape)), jac=True, method="L-BFGS-B")
    weights = found.x.reshape(shape).astype(np.float32)
    return {
        "params": {"classifier": {"kernel": weights[:-1], "bias": weights[-1]}},
        "batch_stats": {**standard, "anchor": np.asarray(anchor)},
    }
