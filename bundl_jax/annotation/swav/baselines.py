"""How pretraining is judged: a linear probe on its features, against training on labels alone."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bundl_jax.annotation.swav.backbone import Backbone, fresh_backbone, key_for, network
from bundl_jax.annotation.swav.optimizer import (
    State,
    backbone_variables,
    cosine_rate,
    descend,
    finite_loss,
    start_state,
)
from bundl_jax.annotation.swav.settings import SwavSettings
from bundl_jax.annotation.swav.views import Windows, plain_images, random_views
from bundl_jax.annotation.swav.windows import (
    Indices,
    Placement,
    checked_indices,
    map_windows,
    reader,
    require_normalized,
)
from bundl_jax.data.batches import WindowStore
from bundl_jax.errors import require
from bundl_jax.models.base import Variables
from bundl_jax.models.layers import Dense
from bundl_jax.storage import stable_seed

Probabilities = Float[np.ndarray, "n classes"]


def linear_probe(
    train_embeddings: Float[np.ndarray, "labelled features"],
    train_labels: Int[np.ndarray, " labelled"],
    test_embeddings: Float[np.ndarray, "n features"],
    classes: int | None = None,
) -> Probabilities:
    """Logistic regression on standardized features. A class without examples gets probability 0.

    Args:
        classes: By default as many as the highest label needs, and at least two.
    """
    classes = classes or int(np.max(train_labels, initial=1)) + 1
    labels = _checked_labels(train_labels, len(train_embeddings), classes)
    seen = np.unique(labels)
    probabilities = np.zeros((len(test_embeddings), classes))
    if len(seen) == 1 or not len(test_embeddings):
        probabilities[:, seen] = 1
    else:
        probe = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
        probabilities[:, seen] = probe.fit(train_embeddings, labels).predict_proba(test_embeddings)
    return probabilities


def train_supervised(
    store: WindowStore,
    windows: Indices,
    labels: Int[np.ndarray, " n"],
    classes: int,
    settings: SwavSettings,
    seed: int,
    steps: int,
) -> tuple[Backbone, Callable[[Indices], Probabilities]]:
    """Trains a fresh backbone and a linear layer on labelled windows, by cross-entropy.

    The large views, batch size and optimizer are those of pretraining. As in the probe, classes
    keep their frequencies. Neither the number of windows nor `steps` causes a compilation.

    Returns:
        The backbone, and a function from the numbers of any of the store's windows to their
        probabilities.
    """
    require_normalized(store)
    require(classes >= 2, "classes", classes, "at least 2")
    require(steps >= 1, "steps", steps, "at least 1")
    windows = checked_indices("windows", windows, len(store))
    labels = _checked_labels(labels, len(windows), classes).astype(np.int32)

    fresh, batch_size, peak = (
        fresh_backbone(settings, seed),
        settings.batch_size,
        settings.learning_rate,
    )
    features = jax.ShapeDtypeStruct((1, fresh.features), jnp.float32)
    head = dict(Dense(classes).lazy_init(key_for(seed, "classifier"), features))
    read, placement, key = reader(store, windows), Placement(batch_size), key_for(seed, "views")
    state = placement.everywhere(start_state(fresh.variables, head))
    rng = np.random.default_rng(stable_seed(int(seed), "swav", "supervised"))
    for step in range(steps):
        chosen = rng.choice(len(windows), batch_size, replace=len(windows) < batch_size)
        batch = placement.split((read(chosen), labels[chosen]))
        state, loss = _step(settings, classes, state, *batch, key, cosine_rate(peak, step, steps))
        finite_loss(loss, f"in step {step} of supervised training", peak)
    variables = {kind: state[kind] for kind in ("params", "batch_stats")}

    def predict(wanted: Indices) -> Probabilities:
        wanted = checked_indices("windows", wanted, len(store))
        function = functools.partial(_probabilities, settings, classes)
        batches = map_windows(function, variables, store, wanted, batch_size)
        return np.concatenate([np.empty((0, classes), np.float32), *batches])

    return Backbone(settings, backbone_variables(state)), predict


class _Classifier(nn.Module):
    backbone: nn.Module
    head: Dense

    def __call__(self, images: Array, train: bool) -> Float[Array, "batch classes"]:
        return self.head(self.backbone(images, train))


@functools.partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def _step(
    settings: SwavSettings,
    classes: int,
    state: State,
    windows: Windows,
    labels: Int[Array, " batch"],
    key: PRNGKeyArray,
    learning_rate: Array,
) -> tuple[State, Float[Array, ""]]:
    key = jax.random.fold_in(key, state["adam"]["count"])
    images = random_views(key, windows, settings, count=1, large=True)[:, 0]

    def loss_of(params: Any) -> tuple[Array, Any]:
        variables = {"params": params, "batch_stats": state["batch_stats"]}
        logits, changed = _Classifier(network(settings), Dense(classes)).apply(
            variables, images, True, mutable="batch_stats"
        )
        return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean(), changed

    (loss, changed), gradients = jax.value_and_grad(loss_of, has_aux=True)(state["params"])
    return {**descend(state, gradients, learning_rate), **changed}, loss


@functools.partial(jax.jit, static_argnums=(0, 1))
def _probabilities(
    settings: SwavSettings, classes: int, variables: Variables, windows: Windows
) -> Float[Array, "batch classes"]:
    images = plain_images(windows, settings.image_size)
    logits: Any = _Classifier(network(settings), Dense(classes)).apply(variables, images, False)
    return jax.nn.softmax(logits)


def _checked_labels(labels: Any, count: int, classes: int) -> Indices:
    labels = np.asarray(labels)
    labels = checked_indices("labels", labels * 1 if labels.dtype == bool else labels, classes)
    require(count >= 1, "The number of labelled windows", count, "at least 1")
    require(len(labels) == count, "The number of labels", len(labels), f"{count}, one a window")
    return labels
