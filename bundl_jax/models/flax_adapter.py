"""An ordinary Flax module as a `Detector`."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from bundl_jax.errors import UserError
from bundl_jax.models.base import Detector, Mask, Outputs, Signals

# What `__call__` may name after the signals.
_ARGUMENTS = ("mask", "train", "training", "deterministic")
_WINDOWS_AT_ONCE = 128


def as_detector(module: nn.Module) -> type[Detector]:
    """`module` sees sequences if its `__call__` takes a `mask`, and else single windows."""
    name = type(module).__name__
    parameters = list(inspect.signature(module).parameters.values()) if callable(module) else []
    if not parameters:
        raise UserError(f"{name} must define __call__(self, signals), which returns logits.")
    for parameter in parameters[1:]:
        is_named = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_named and parameter.default is parameter.empty and parameter.name not in _ARGUMENTS:
            raise UserError(
                f"{name}.__call__ needs {parameter.name!r}. Give that a default: after the "
                f"signals, it can only be passed {', '.join(_ARGUMENTS)}."
            )
    arguments = frozenset(parameter.name for parameter in parameters[1:]) & set(_ARGUMENTS)
    attributes = {
        "wrapped": staticmethod(module.clone),
        "arguments": arguments,
        "windows_at_once": 0 if "mask" in arguments else _WINDOWS_AT_ONCE,
    }
    return type(name, (_Adapter,), attributes)


class _Adapter(Detector):
    """Switches `nn.Dropout` apart from `train`, as Monte-Carlo dropout needs."""

    # None keeps the rate of each layer.
    dropout: float | None = None  # type: ignore[assignment]

    wrapped: ClassVar[Callable[..., nn.Module]]
    arguments: ClassVar[frozenset[str]]

    def decode(
        self, encoded: Signals, mask: Mask, train: bool, key: PRNGKeyArray | None
    ) -> Outputs:
        module = self.wrapped()
        if self.dtype != jnp.float32 and "dtype" in {f.name for f in dataclasses.fields(module)}:
            module = module.clone(dtype=self.dtype)
        sees_sequences = "mask" in self.arguments
        signals = encoded if sees_sequences else encoded.reshape(-1, *encoded.shape[2:])
        known = {"mask": mask, "train": train, "training": train, "deterministic": not train}
        arguments: Any = {name: known[name] for name in self.arguments}
        rngs = {"dropout": jax.random.key(0) if key is None else key}

        def intercept(call: Callable, args: tuple, kwargs: dict, context: Any) -> Any:
            layer = context.module if context.method_name == "__call__" else None
            if isinstance(layer, nn.Dropout):
                x = args[0] if args else kwargs["inputs"]
                return x if key is None else _dropout(layer, x, self.dropout)
            if isinstance(layer, nn.BatchNorm) and args and not sees_sequences:
                kwargs = {"mask": _real_rows(mask, args[0]), **kwargs}
            return call(*args, **kwargs)

        if self.is_initializing():
            self._store(module.init({**rngs, "params": self.make_rng()}, signals, **arguments))
        variables = {kind: tree["network"] for kind, tree in self.variables.items() if tree}
        with nn.intercept_methods(intercept):
            result, changed = module.apply(
                variables, signals, **arguments, rngs=rngs, mutable=["batch_stats"]
            )
        if train:
            self._store(changed)
        return _outputs(result, signals.shape[:-2], mask.shape)

    def _store(self, variables: Any) -> None:
        for kind, tree in variables.items():
            if tree and self.is_mutable_collection(kind):
                self.put_variable(kind, "network", tree)


def _dropout(layer: nn.Dropout, x: Array, rate: float | None) -> Array:
    keep = 1 - (layer.rate if rate is None else rate)
    shared = {axis % x.ndim for axis in layer.broadcast_dims}
    shape = [1 if axis in shared else size for axis, size in enumerate(x.shape)]
    return jnp.where(jax.random.bernoulli(layer.make_rng("dropout"), keep, shape), x / keep, 0)


def _real_rows(mask: Mask, x: Array) -> Array | None:
    """Keeps padding out of the batch's statistics, also where channels are folded into rows."""
    if len(x) % mask.size:
        return None
    return jnp.repeat(mask.ravel(), len(x) // mask.size).reshape(-1, *[1] * (x.ndim - 1))


def _outputs(result: Any, given: tuple[int, ...], per_window: tuple[int, ...]) -> Outputs:
    """From logits, or logits and features, for windows laid out as `given`."""
    is_pair = isinstance(result, tuple) and len(result) == 2
    logits, features = result if is_pair else (result, result)
    allowed = [given, (*given, 1), (*given, 2)]
    found = getattr(logits, "shape", type(logits).__name__)
    if found not in allowed or jnp.shape(features)[: len(given)] != given:
        raise UserError(
            f"it returns {jax.tree.map(jnp.shape, result)} for {math.prod(given)} windows. Return "
            f"logits of shape {' or '.join(map(str, allowed))}, alone or with features per window."
        )
    widen = functools.partial(jnp.asarray, dtype=jnp.float32)
    logits, features = (widen(x).reshape(*per_window, -1) for x in (logits, features))
    if logits.shape[-1] == 2:
        return Outputs.of_classes(logits, features)
    return Outputs(logits[..., 0], features)
