"""One training or validation step of one lane, as a pure function."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from bundl_jax.methods.base import Batch, Stage, Tree
from bundl_jax.methods.losses import MeanAndZ, mc_dropout
from bundl_jax.models.base import Detector, PerWindow, Signals, Variables
from bundl_jax.training.augmentation import augment
from bundl_jax.training.optimizer import Optimizer

_ADAM = Optimizer()
# Folded into a step's key, so that augmenting leaves the dropout masks as they are.
_AUGMENTATION_STREAM = 2


class Control(NamedTuple):
    """Arrays, so that a new fold or learning rate compiles nothing.

    Attributes:
        position: The epoch and the step within it; with `seed`, they fix every random draw.
        progress: The share of the stage that is done, for the learning rate's schedule.
    """

    seed: UInt32[Array, ""]
    position: Int[Array, "2"]
    learning_rate: Float[Array, ""]
    progress: Float[Array, ""] | float = 0.0

    @property
    def key(self) -> PRNGKeyArray:
        # Threefry by name: `rbg` keys under `vmap` would all draw from the first.
        key = jax.random.key(self.seed, impl="threefry2x32")
        return jax.random.fold_in(jax.random.fold_in(key, self.position[0]), self.position[1])


Step = Callable[[Tree, Batch, Control], tuple[Tree, Array]]


class BoundNetwork:
    """A network on one batch. Its dropout samples share the gradient pass's `encode`."""

    def __init__(
        self,
        model: Detector,
        variables: Variables,
        batch: Batch,
        train: bool,
        key: PRNGKeyArray | None,
        dropout_chunk: int,
    ) -> None:
        self.train = train
        self._model, self._mask, self._chunk = model, batch.mask, dropout_chunk
        self._batch = batch
        encoded, updated = self._apply("encode", variables, batch.signals)
        self.outputs, updated = self._apply("decode", {**variables, **updated}, encoded, key)
        self.batch_stats = updated.get("batch_stats", {})
        self._variables, self._encoded = jax.lax.stop_gradient((variables, encoded))

    def mc_dropout(self, key: PRNGKeyArray, samples: int) -> MeanAndZ:
        def sample(key: PRNGKeyArray) -> PerWindow:
            return self._apply("decode", self._variables, self._encoded, key)[0].probability

        return mc_dropout(sample, key, samples, chunk=self._chunk)

    def mc_dropout_alone(self, key: PRNGKeyArray, samples: int) -> MeanAndZ:
        signals, mask = (x.reshape(-1, 1, *x.shape[2:]) for x in (self._batch.signals, self._mask))
        alone = self._batch._replace(signals=signals, mask=mask)
        network = BoundNetwork(self._model, self._variables, alone, self.train, None, self._chunk)
        mean, z = network.mc_dropout(key, samples)
        return mean.reshape(self._mask.shape), z.reshape(self._mask.shape)

    def predict(self, signals: Signals, variables: Variables | None = None) -> PerWindow:
        return self._apply("__call__", variables or self._variables, signals)[0].probability

    def _apply(self, method: str, variables: Variables, x: object, *key: object) -> tuple:
        return self._model.apply(
            variables, x, self._mask, self.train, *key, method=method, mutable=["batch_stats"]
        )


class Buildable(Protocol):
    """A hashable description of a network, such as `models.Architecture`."""

    @property
    def name(self) -> str: ...

    def build(self, dtype: Any = ...) -> Detector: ...


@dataclass(frozen=True)
class Program:
    """What is compiled once; lanes that share it can run side by side."""

    architecture: Buildable
    stage: Stage
    dtype: str = "float32"
    dropout_chunk: int = 0
    optimizer: Optimizer = _ADAM
    augmentation: float = 0.0
    windows_overlap: bool = False

    def train_step(self, state: Tree, batch: Batch, control: Control) -> tuple[Tree, Array]:
        """One update. Returns the next state and the batch's mean loss."""
        if self.augmentation:
            key = jax.random.fold_in(control.key, _AUGMENTATION_STREAM)
            batch = augment(batch, key, self.augmentation, not self.windows_overlap)
        gradient = jax.value_and_grad(self._objective, has_aux=True)
        (loss, changed), grads = gradient(state["params"], state, batch, control, True)
        name = self.optimizer.name
        params, moments = self.optimizer.step(
            state["params"], grads, state[name], control.learning_rate, control.progress
        )
        return {**changed, "params": params, name: moments}, loss

    def validation_step(self, state: Tree, batch: Batch, control: Control) -> tuple[Tree, Array]:
        """The stage's own loss, without dropout in the pass that is scored."""
        loss, changed = self._objective(state["params"], state, batch, control, False)
        return {**state, "method": changed["method"]}, loss

    def doubt_step(self, state: Tree, batch: Batch, control: Control) -> MeanAndZ:
        """The stage's own `mean` and `z`, as validation sees them."""
        network, key = self._bind(state["params"], state, batch, control, False)
        return self.stage.doubt(network, batch, state["method"], key)

    def _objective(
        self, params: Tree, state: Tree, batch: Batch, control: Control, train: bool
    ) -> tuple[Array, Tree]:
        network, key = self._bind(params, state, batch, control, train)
        objective = self.stage.loss if train else self.stage.validation_loss
        loss, method = objective(network, batch, params["extra"], state["method"], key)
        return loss, {"batch_stats": network.batch_stats, "method": method}

    def _bind(
        self, params: Tree, state: Tree, batch: Batch, control: Control, train: bool
    ) -> tuple[BoundNetwork, PRNGKeyArray]:
        dropout_key, stage_key = jax.random.split(control.key)
        trained = {
            name: jax.lax.stop_gradient(module) if name in self.stage.frozen_modules else module
            for name, module in params["network"].items()
        }
        network = BoundNetwork(
            self.architecture.build(self.dtype),
            {"params": trained, "batch_stats": state["batch_stats"]},
            batch,
            train,
            dropout_key if train else None,
            self.dropout_chunk,
        )
        return network, stage_key


def initial_state(
    variables: Variables, extra: Tree, method: Tree, optimizer: Optimizer = _ADAM
) -> Tree:
    """What the steps carry, in NumPy arrays, with a fresh optimizer."""
    params = {"network": variables["params"], "extra": extra}
    return {
        "params": params,
        "batch_stats": variables["batch_stats"],
        optimizer.name: optimizer.init(params),
        "method": method,
    }


def variables_of(state: Tree) -> Variables:
    return {"params": state["params"]["network"], "batch_stats": state["batch_stats"]}


def skipping_empty(step: Step) -> Step:
    """Leaves the state alone on a batch of nothing but padding, as an idle lane gets."""

    def guarded(state: Tree, batch: Batch, control: Control) -> tuple[Tree, Array]:
        # A select, not a `cond`: inside control flow, XLA's CPU backend runs the gradient of a
        # convolution as a plain loop, tens of times slower.
        stepped, loss = step(state, batch, control)
        keep = functools.partial(jnp.where, batch.mask.any())
        return jax.tree.map(keep, (stepped, loss), (state, 0.0))

    return guarded
