"""The one way to turn gradients into new parameters, for every network that we train."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
import optax
from jax.typing import ArrayLike

from bundl_jax.errors import look_up, require

# Weight decay is decoupled from all of them, so `adam` with decay is `adamw`.
OPTIMIZERS: dict[str, Callable[[], optax.GradientTransformation]] = {
    "adam": optax.scale_by_adam,
    "adamw": optax.scale_by_adam,
    "nadam": partial(optax.scale_by_adam, nesterov=True),
    "lion": optax.scale_by_lion,
    "rmsprop": optax.scale_by_rms,
    "sgd": partial(optax.trace, decay=0.9),
}

# From the share of a stage that follows the warm-up, to the rate's factor over that time.
SCHEDULES: dict[str, Callable[[Any], optax.Schedule]] = {
    "constant": lambda _: optax.constant_schedule(1.0),
    "cosine": partial(optax.cosine_decay_schedule, 1.0),
    "linear": partial(optax.linear_schedule, 1.0, 0.0),
}


@dataclass(frozen=True)
class Optimizer:
    """An optax optimizer whose state is a plain dictionary, as a checkpoint holds it.

    Attributes:
        weight_decay: Times the learning rate, the share that kernels lose in a step. Biases and
            scales keep theirs.
        clip_norm: The largest norm of all gradients together; 0 for any.
        warmup_share: The share of training over which the rate rises from zero.
    """

    name: str = "adam"
    weight_decay: float = 0.0
    clip_norm: float = 0.0
    schedule: str = "constant"
    warmup_share: float = 0.0

    def __post_init__(self) -> None:
        look_up("train.optimizer", self.name, OPTIMIZERS)
        look_up("train.schedule", self.schedule, SCHEDULES)
        for name in ("weight_decay", "clip_norm"):
            require(getattr(self, name) >= 0, f"train.{name}", getattr(self, name), "at least 0")
        share = self.warmup_share
        require(0 <= share < 1, "train.warmup_share", share, "at least 0 and below 1")

    def rate_factor(self, progress: ArrayLike) -> ArrayLike:
        """What the learning rate is multiplied by, once this share of training is done."""
        after_warmup = SCHEDULES[self.schedule](1 - self.warmup_share)
        if not self.warmup_share:
            return after_warmup(progress)
        warmup_share: Any = self.warmup_share
        warmup = optax.linear_schedule(0.0, 1.0, warmup_share)
        return optax.join_schedules([warmup, after_warmup], [warmup_share])(progress)

    def init(self, params: Any) -> dict[str, Any]:
        """The first state, in NumPy arrays: all of `OPTIMIZERS` start from zeros."""
        shapes = jax.eval_shape(OPTIMIZERS[self.name]().init, params)
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes._asdict())

    def step(
        self,
        params: Any,
        gradients: Any,
        state: dict[str, Any],
        learning_rate: ArrayLike,
        progress: ArrayLike = 0.0,
    ) -> tuple[Any, dict[str, Any]]:
        """The next parameters and state."""
        tx: Any = self._transformation(learning_rate * self.rate_factor(progress))
        # Only the optimizer proper remembers anything between steps.
        whole = tx.init(params)
        whole[self.name] = whole[self.name]._replace(**state)
        updates, whole = tx.update(gradients, whole, params)
        return optax.apply_updates(params, updates), whole[self.name]._asdict()

    def _transformation(self, learning_rate: Any) -> optax.GradientTransformation:
        links = [(self.name, OPTIMIZERS[self.name]())]
        if self.clip_norm:
            links.insert(0, ("clip", optax.clip_by_global_norm(self.clip_norm)))
        if self.weight_decay:
            links.append(("decay", optax.add_decayed_weights(self.weight_decay, _is_kernel)))
        return optax.named_chain(*links, ("rate", optax.scale_by_learning_rate(learning_rate)))


def _is_kernel(params: Any) -> Any:
    return jax.tree.map_with_path(
        lambda path, leaf: leaf.ndim > 1 and getattr(path[-1], "key", None) != "bias", params
    )
