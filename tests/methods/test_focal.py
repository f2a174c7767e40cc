import jax
import numpy as np
import pytest
import scipy.special

from bundl_jax.methods.focal import focal_loss


@pytest.mark.parametrize(
    ("probabilities", "targets", "alpha", "gamma", "expected"),
    [
        ([0.5, 0.5], [0, 1], 1, 5, 0.693147 / 32),
        ([0.9, 0.1], [1, 0], 0.25, 2, 0.25 * 0.01 * 0.105361),
        ([0.8, 0.2], [0.5, 0.5], 1, 2, (0.04 * 0.223144 + 0.64 * 1.609438) / 2),
        ([0.25, 0.25, 0.5], [0, 1, 0], 1, 1, 0.75 * 1.386294),
    ],
)
def test_worked_values(probabilities, targets, alpha, gamma, expected):
    loss = focal_loss(np.log(probabilities), np.array(targets), alpha, gamma)
    assert loss == pytest.approx(expected, rel=1e-4)


def test_gamma_zero_is_cross_entropy():
    rng = np.random.default_rng(0)
    logits, targets = rng.normal(0, 3, (6, 3)), rng.dirichlet(np.ones(3), 6)
    expected = -(targets * scipy.special.log_softmax(logits, axis=1)).sum(1)
    np.testing.assert_allclose(focal_loss(logits, targets, gamma=0), expected, rtol=1e-5)


@pytest.mark.parametrize("gamma", [0, 0.5, 5])
def test_a_certain_network_has_a_finite_gradient(gamma):
    gradient = jax.jit(jax.grad(lambda x: focal_loss(x, np.array([0.0, 1.0]), gamma=gamma)))
    np.testing.assert_allclose(gradient(np.array([-200.0, 200.0])), [0, 0], atol=1e-6)
    np.testing.assert_allclose(gradient(np.array([200.0, -200.0])), [1, -1], atol=1e-6)
