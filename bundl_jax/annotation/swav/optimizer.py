"""The training state of a backbone with a head, and its update: Adam with cosine decay."""

import math
from typing import Any

import jax
import numpy as np

from bundl_jax.errors import UserError
from bundl_jax.models.base import Variables
from bundl_jax.training.optimizer import Optimizer

State = dict[str, Any]

_ADAM = Optimizer("adam")


def start_state(backbone: Variables, head: Variables) -> State:
    """Of a module with the parts `backbone` and `head`."""
    parts = {"backbone": backbone, "head": head}
    state: State = {
        kind: {name: part[kind] for name, part in parts.items() if kind in part}
        for kind in ("params", "batch_stats")
    }
    # Copies, because a training step consumes its state.
    state = jax.tree.map(np.array, state)
    return {**state, "adam": _ADAM.init(state["params"])}


def backbone_variables(state: State) -> Variables:
    return jax.device_get({kind: state[kind]["backbone"] for kind in ("params", "batch_stats")})


def cosine_rate(peak: float, step: int, steps: int) -> np.float32:
    """`Optimizer`'s cosine schedule, but in double precision on the host."""
    return np.float32(peak * (1 + math.cos(math.pi * step / steps)) / 2)


def descend(state: State, gradients: Any, learning_rate: jax.Array) -> State:
    params, adam = _ADAM.step(state["params"], gradients, state["adam"], learning_rate)
    return {**state, "params": params, "adam": adam}


def finite_loss(loss: jax.Array, when: str, learning_rate: float) -> float:
    if not math.isfinite(value := float(loss)):
        raise UserError(
            f"The loss became {value} {when}. Lower swav.learning_rate, which is {learning_rate:g}."
        )
    return value
