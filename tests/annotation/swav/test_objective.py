import math

import jax
import numpy as np
import pytest

from bundl_jax.annotation.swav.objective import sinkhorn, swapped_loss

SCORES = np.random.default_rng(0).uniform(-1, 1, (12, 4)).astype(np.float32)


def test_assignments_reach_uniform_marginals():
    assignments = sinkhorn(SCORES + np.array([2, 0, 0, 0]), epsilon=0.2, iterations=60)
    np.testing.assert_allclose(assignments.sum(1), 1, rtol=1e-5)
    np.testing.assert_allclose(assignments.sum(0), 12 / 4, rtol=1e-3)


def test_three_iterations_match_plain_rescaling():
    expected = np.exp(SCORES.astype(float) / 0.05)
    for _ in range(3):
        expected /= expected.sum(0)
        expected /= expected.sum(1, keepdims=True)
    np.testing.assert_allclose(sinkhorn(SCORES, 0.05, 3), expected, atol=1e-5)


def test_a_tiny_epsilon_does_not_overflow():
    np.testing.assert_allclose(sinkhorn(SCORES, 0.001, 3).sum(1), 1, rtol=1e-4)


def test_windows_that_are_not_real_change_nothing():
    real = np.arange(12) < 8
    others = np.where(real[:, None], SCORES, 5 * SCORES)
    found = jax.jit(sinkhorn, static_argnums=2)(others, 0.05, 3, real)
    np.testing.assert_allclose(found[:8], sinkhorn(SCORES[:8], 0.05, 3), atol=1e-5)


def test_no_gradient_flows_through_assignments():
    assert not jax.jit(jax.grad(lambda scores: sinkhorn(scores, 0.5, 3)[0, 0]))(SCORES).any()


def test_each_large_view_is_predicted_by_every_other_view():
    predictions = np.array([[[0.5, 0.5], [0.8, 0.2], [0.1, 0.9]]])
    assignments = np.array([[[1, 0], [0.25, 0.75]]])
    first = math.log(0.8) + math.log(0.1)
    second = math.log(0.5) + 0.25 * math.log(0.1) + 0.75 * math.log(0.9)
    found = jax.jit(swapped_loss)(0.1 * np.log(predictions), assignments, 0.1)
    assert found.tolist() == pytest.approx([-(first + second) / 4], rel=1e-5)
