"""One step of SwAV: views, projections, assignments with the queue, and an update."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.annotation.swav.backbone import Backbone, key_for, network
from bundl_jax.annotation.swav.objective import sinkhorn, swapped_loss
from bundl_jax.annotation.swav.optimizer import State, descend, start_state
from bundl_jax.annotation.swav.settings import SwavSettings
from bundl_jax.annotation.swav.views import Windows, random_views
from bundl_jax.models.layers import BatchNorm, Dense, uniform


class _Head(nn.Module):
    """The projections of features, and the prototypes; all of unit length."""

    settings: SwavSettings

    @nn.compact
    def __call__(self, features: Float[Array, "... features"]) -> tuple[Array, Array]:
        size, count = self.settings.projection_size, self.settings.prototypes
        x = Dense(self.settings.projection_hidden, use_bias=False, name="hidden")(features)
        x = nn.relu(BatchNorm(name="norm")(x, jnp.array(True), train=True))
        prototypes = self.param("prototypes", uniform(size), (count, size))
        return _unit(Dense(size, name="projection")(x)), _unit(prototypes)


class _Swav(nn.Module):
    backbone: nn.Module
    head: _Head

    def __call__(self, views: list[Float[Array, "batch _ _ _"]]) -> tuple[Array, Array]:
        features = [
            self.backbone(crops.reshape(-1, *crops.shape[2:]), True).reshape(*crops.shape[:2], -1)
            for crops in views
        ]
        return self.head(jnp.concatenate(features, axis=1))


def initial_state(backbone: Backbone, seed: int) -> State:
    settings = backbone.settings
    features = jax.ShapeDtypeStruct((2, backbone.features), jnp.float32)
    head = dict(_Head(settings).lazy_init(key_for(seed, "head"), features))
    state = start_state(backbone.variables, head)
    if settings.queue_size:
        shape = settings.queue_size, settings.large_crops, settings.projection_size
        state["queue"] = np.zeros(shape, np.float32)
    return state


@functools.partial(jax.jit, static_argnums=0, donate_argnums=1)
def swav_step(
    settings: SwavSettings,
    state: State,
    windows: Windows,
    key: PRNGKeyArray,
    epoch: Array,
    learning_rate: Array,
) -> tuple[State, Float[Array, ""]]:
    large_key, small_key = jax.random.split(jax.random.fold_in(key, state["adam"]["count"]))
    views = [random_views(large_key, windows, settings, settings.large_crops, large=True)]
    if settings.small_crops:
        views.append(random_views(small_key, windows, settings, settings.small_crops, large=False))
    batch, queue = len(windows), state.get("queue")

    def loss_of(params: Any) -> tuple[Array, tuple[Any, Array]]:
        (projections, prototypes), changed = _Swav(network(settings), _Head(settings)).apply(
            {"params": params, "batch_stats": state["batch_stats"]}, views, mutable="batch_stats"
        )
        frozen = epoch < settings.frozen_prototype_epochs
        prototypes = jnp.where(frozen, jax.lax.stop_gradient(prototypes), prototypes)
        recent = projections[:, : settings.large_crops]
        real = jnp.ones(batch, bool)
        if queue is not None:
            # A place that nothing has filled yet holds zeros.
            in_use = queue.any((1, 2)) & (epoch >= settings.queue_from_epoch)
            recent, real = jnp.concatenate([recent, queue]), jnp.concatenate([real, in_use])
        assignments = jax.vmap(
            lambda z: sinkhorn(
                z @ prototypes.T, settings.epsilon, settings.sinkhorn_iterations, real
            ),
            in_axes=1,
            out_axes=1,
        )(recent)
        loss = swapped_loss(projections @ prototypes.T, assignments[:batch], settings.temperature)
        return loss.mean(), (changed, recent)

    (loss, (changed, recent)), gradients = jax.value_and_grad(loss_of, has_aux=True)(
        state["params"]
    )
    if queue is not None:
        changed = {**changed, "queue": recent[: settings.queue_size]}
    return {**descend(state, gradients, learning_rate), **changed}, loss


def _unit(x: Array) -> Array:
    return x * jax.lax.rsqrt(jnp.square(x).sum(-1, keepdims=True) + 1e-12)
