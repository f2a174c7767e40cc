"""The second networks, on fixed features: one labelled sequence, and one from the pool."""

from types import SimpleNamespace

import jax
import numpy as np

from bundl_jax.annotation.active.stages import LossPrediction, Waal, ranking_loss
from bundl_jax.models.base import Outputs

POINTS = np.float32([[[0, 0], [0, 0], [4, 0], [4, 0]], [[0, 0], [4, 0], [2, 4], [2, 4]]])
# Wide enough for the second networks, whose width is that of the features.
FEATURES = np.pad(POINTS, ((0, 0), (0, 0), (0, 14)))
LOGITS = np.float32([[[0, 1], [0, 1], [1, 0], [1, 0]]] * 2)


def outputs(features):
    return Outputs(LOGITS[..., 1], features, class_logits=LOGITS, layers=(features,))


def gradients_of(stage):
    """By `extra` and by the features, which reach the loss only through the second network."""

    def loss(extra, features, epoch):
        mask, labels = np.ones((2, 4), bool), np.float32([0, 1])
        counted = mask & [[True], [False]]
        batch = SimpleNamespace(mask=mask, counted=counted, labels=labels, epoch=epoch)
        network = SimpleNamespace(outputs=outputs(features))
        return stage.loss(network, batch, extra, {}, jax.random.key(0))[0]

    return jax.jit(jax.grad(loss, (0, 1)))


def test_ranking_loss_by_hand():
    found = ranking_loss(np.array([2, 0.25, 0.25, -3]), np.array([0.1, 0.1, -0.1, -0.1]))
    np.testing.assert_allclose(found, [0, 0.75, 1.25, 0])


def test_the_ranking_loss_reaches_the_head_only_in_the_joint_epochs():
    stage = LossPrediction(layer_widths=(16,), joint_epochs=3)
    extra, gradients = stage.start()[0], gradients_of(stage)
    (early, into_head), (late, detached) = (gradients(extra, FEATURES, epoch) for epoch in (2, 3))
    assert into_head[0].any()
    assert not into_head[1].any()
    assert not detached.any()
    jax.tree.map(np.testing.assert_array_equal, early, late)


def test_the_critic_singles_out_the_novel_and_the_head_works_against_it():
    stage = Waal(layer_widths=(16,))
    extra, gradients = jax.device_get(stage.start()[0]), gradients_of(stage)
    for _ in range(300):
        by_extra, by_features = jax.device_get(gradients(extra, FEATURES, 0))
        extra = jax.tree.map(lambda weight, slope: weight - 0.3 * slope, extra, by_extra)
    verdict = jax.jit(lambda features: stage.verdict(outputs(features), extra))
    before = np.asarray(verdict(FEATURES))
    assert before[1, 2] > 0.9 > 0.1 > before[0].max()
    after = np.asarray(verdict(FEATURES - 0.3 * by_features / np.abs(by_features).max()))
    assert after[1].mean() - after[0].mean() < before[1].mean() - before[0].mean()
