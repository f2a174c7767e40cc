"""Adam with cosine decay, on a state of plain dictionaries that a checkpoint can hold."""

import math
from typing import Any

import jax
import numpy as np
import optax

from bundl_jax.errors import UserError
from bundl_jax.models.base import Variables

State = dict[str, Any]


def start_state(backbone: Variables, head: Variables) -> State:
    """Of a module with the parts `backbone` and `head`."""
    parts = {"backbone": backbone, "head": head}
    state: State = {
        kind: {name: part[kind] for name, part in parts.items() if kind in part}
        for kind in ("params", "batch_stats")
    }
    # Copies, because a training step consumes its state.
    state = jax.tree.map(np.array, state)
    moments = {name: jax.tree.map(np.zeros_like, state["params"]) for name in ("mu", "nu")}
    return {**state, "adam": {"count": np.zeros((), np.int32), **moments}}


def backbone_variables(state: State) -> Variables:
    return jax.device_get({kind: state[kind]["backbone"] for kind in ("params", "batch_stats")})


def cosine_rate(peak: float, step: int, steps: int) -> np.float32:
    return np.float32(peak * (1 + math.cos(math.pi * step / steps)) / 2)


def descend(state: State, gradients: Any, learning_rate: jax.Array) -> State:
    updates, adam = optax.scale_by_adam().update(gradients, optax.ScaleByAdamState(**state["adam"]))
    params = jax.tree.map(lambda p, u: p - learning_rate * u, state["params"], updates)
    return {**state, "params": params, "adam": adam._asdict()}  # type: ignore[attr-defined]


def finite_loss(loss: jax.Array, when: str, learning_rate: float) -> float:
    if not math.isfinite(value := float(loss)):
        raise UserError(
            f"The loss became {value} {when}. Lower swav.learning_rate, which is {learning_rate:g}."
        )
    return value
