"""Choosing a set of unlike points, the most wanted first."""

import warnings
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances_argmin_min

Points = Float[np.ndarray, "points width"]
Distances = Float[np.ndarray, "points"]
Picks = Int[np.ndarray, "picks"]


def gradient_embeddings(probabilities: Float[np.ndarray, "points classes"], x: Points) -> Points:
    """Cross-entropy's gradient in the classifier's weights, were the likeliest class the label."""
    errors = probabilities.copy()
    errors[np.arange(len(x)), probabilities.argmax(1)] -= 1
    return (errors[:, :, None] * x[:, None, :]).reshape(len(x), -1)


def kmeans_seeds(points: Points, count: int, rng: np.random.Generator) -> Picks:
    """k-means++ seeding from the longest vector, as BADGE does it."""

    def choose(squared: Distances) -> int:
        if np.isinf(squared[0]):
            return int(np.square(points).sum(1).argmax())
        return int(rng.choice(len(points), p=squared / squared.sum()))

    return _spread(points, np.full(len(points), np.inf), count, choose)


def farthest_first(points: Points, known: Points, count: int) -> Picks:
    """Greedy k-centre: each pick is the point farthest from `known` and from the earlier picks."""
    squared = np.full(len(points), np.inf)
    if len(known):
        squared = pairwise_distances_argmin_min(points, known)[1] ** 2
    return _spread(points, squared, count, lambda squared: int(squared.argmax()))


def nearest_to_centroids(points: Points, count: int, rng: np.random.Generator) -> Picks:
    """One point of each k-means cluster, the largest cluster first."""
    model = KMeans(min(count, len(points)), n_init=1, random_state=int(rng.integers(2**32)))
    with warnings.catch_warnings():
        # Fewer distinct points than clusters just give fewer picks.
        warnings.simplefilter("ignore", ConvergenceWarning)
        cluster = model.fit_predict(points)
    order = np.square(points - model.cluster_centers_[cluster]).sum(1).argsort(kind="stable")
    _, nearest, sizes = np.unique(cluster[order], return_index=True, return_counts=True)
    return order[nearest[np.argsort(-sizes, kind="stable")]]


def _spread(
    points: Points, squared: Distances, count: int, choose: Callable[[Distances], int]
) -> Picks:
    """`choose` sees each point's squared distance to the nearest pick. Stops when all are zero."""
    picks: list[int] = []
    while len(picks) < count and squared.any():
        picks.append(choose(squared))
        gaps = points - points[picks[-1]]
        squared = np.minimum(squared, np.einsum("pw,pw->p", gaps, gaps))
    return np.array(picks, int)
