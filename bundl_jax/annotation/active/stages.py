"""Focal training with a second, small network, whose verdict on a window guides the query.

References: Yoo and Kweon, CVPR 2019 (loss prediction); Shui et al., AISTATS 2020 (WAAL).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from bundl_jax.methods.base import Batch, Network, StageStart, Tree, masked_mean
from bundl_jax.methods.focal import Focal, focal_loss
from bundl_jax.models.base import Mask, Outputs, PerWindow
from bundl_jax.models.layers import Dense

_RANKING_MARGIN = 1.0
_ADVERSARIAL_WEIGHT = 0.01
_PENALTY_WEIGHT = 5.0
_PENALTY_POINTS = 64


class _Judge(nn.Module):
    """A rectified layer on each input, and one number from them all."""

    width: int

    @nn.compact
    def __call__(self, inputs: Sequence[Float[Array, "... _"]]) -> Float[Array, "..."]:
        joined = jnp.concatenate([nn.relu(Dense(self.width)(x)) for x in inputs], axis=-1)
        return Dense(1)(joined)[..., 0]


@dataclass(frozen=True)
class Judged(Focal):
    """Its `extra` is the second network, which a query needs too.

    Attributes:
        layer_widths: Of `Outputs.layers`.
    """

    layer_widths: tuple[int, ...] = ()

    needs: ClassVar[frozenset[str]] = frozenset({"class_logits", "layers"})
    # Which of the layers the second network reads.
    reads: ClassVar[slice] = slice(None)

    def start(self, start: StageStart | None = None) -> tuple[Tree, Tree]:
        inputs = [jax.ShapeDtypeStruct((1, n), jnp.float32) for n in self.layer_widths[self.reads]]
        variables = _Judge(self.layer_widths[-1]).lazy_init(jax.random.key(0), inputs)
        return dict(variables["params"]), {}

    def verdict(self, outputs: Outputs, extra: Tree) -> PerWindow:
        assert outputs.layers is not None
        return self._judge(outputs.layers[self.reads], extra)

    def _judge(self, inputs: Sequence[Array], extra: Tree) -> Any:
        return _Judge(self.layer_widths[-1]).apply({"params": extra}, inputs)

    def _fading(self, outputs: Outputs, batch: Batch) -> Float[Array, ""]:
        """The focal loss as a share of the cross-entropy.

        Both references weigh their term against cross-entropy. Focal loss is smaller by orders of
        magnitude and would be drowned out, so what they send into the head shrinks with it.
        """
        assert outputs.class_logits is not None
        focal = masked_mean(self.window_losses(outputs, batch), batch.counted)
        plain = masked_mean(focal_loss(outputs.class_logits, batch.labels, gamma=0), batch.counted)
        return jax.lax.stop_gradient(focal / jnp.maximum(plain, 1e-12))


@dataclass(frozen=True)
class LossPrediction(Judged):
    """The verdict ranks windows by their loss.

    Attributes:
        joint_epochs: After these, the ranking loss no longer reaches the head.
    """

    name: str = "loss_prediction"
    joint_epochs: float = 0.0

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        outputs = network.outputs
        losses = self.window_losses(outputs, batch)
        reach = self._fading(outputs, batch) * (batch.epoch < self.joint_epochs)
        predicted = self._judge(_scale_gradient(outputs.layers, reach), extra).ravel()
        partner = _draw(key, batch.counted, losses.size)
        actual = jax.lax.stop_gradient(losses).ravel()
        ranking = ranking_loss(predicted - predicted[partner], actual - actual[partner])
        paired = batch.counted.ravel() & (partner != jnp.arange(losses.size))
        return masked_mean(losses, batch.counted) + masked_mean(ranking, paired), state


@dataclass(frozen=True)
class Waal(Judged):
    """The verdict is a critic's: near one for windows unlike the labelled ones.

    The critic widens its estimate of the Wasserstein distance between the features of the pool and
    of the labelled windows; the head narrows it. A reversed gradient does both in one step.
    Sequences of the batch with no counted window stand for the pool.
    """

    name: str = "waal"

    reads: ClassVar[slice] = slice(-1, None)

    def loss(
        self, network: Network, batch: Batch, extra: Tree, state: Tree, key: PRNGKeyArray
    ) -> tuple[Float[Array, ""], Tree]:
        outputs = network.outputs
        pool = batch.mask & ~batch.counted.any(1, keepdims=True)
        reverse = -_ADVERSARIAL_WEIGHT * self._fading(outputs, batch)
        verdict = self._judge([_scale_gradient(outputs.features, reverse)], extra)
        distance = masked_mean(verdict, pool) - masked_mean(verdict, batch.counted)

        features = jax.lax.stop_gradient(outputs.features).reshape(pool.size, -1)
        keys = jax.random.split(key, 3)
        known = features[_draw(keys[0], batch.counted, _PENALTY_POINTS)]
        other = features[_draw(keys[1], pool, _PENALTY_POINTS)]
        between = known + jax.random.uniform(keys[2], (_PENALTY_POINTS, 1)) * (other - known)
        slopes = jax.grad(lambda points: self._judge([points], extra).sum())(between)
        # One-sided: a critic confined to (0, 1) cannot keep a slope of one everywhere.
        penalty = jnp.square(nn.relu(optax.safe_norm(slopes, 1e-6, axis=-1) - 1)).mean()

        fit = masked_mean(self.window_losses(outputs, batch), batch.counted)
        return fit - distance + _PENALTY_WEIGHT * penalty, state

    def _judge(self, inputs: Sequence[Array], extra: Tree) -> Any:
        return jax.nn.sigmoid(super()._judge(inputs, extra))


def ranking_loss(predicted_gap: Array, actual_gap: Array) -> Array:
    """Zero for a pair whose predicted losses differ the right way, by at least the margin."""
    return nn.relu(_RANKING_MARGIN - jnp.where(actual_gap > 0, 1, -1) * predicted_gap)


def _scale_gradient(tree: Any, factor: Array) -> Any:
    fixed = jax.lax.stop_gradient(tree)
    return jax.tree.map(lambda x, value: value + factor * (x - value), tree, fixed)


def _draw(key: PRNGKeyArray, among: Mask, count: int) -> Int[Array, "count"]:
    """Flat indices of windows, with replacement."""
    return jax.random.choice(key, among.size, (count,), p=among.ravel() / among.sum())
