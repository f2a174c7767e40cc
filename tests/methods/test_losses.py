import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import entropy
from sklearn.metrics import log_loss

import bundl_jax
from bundl_jax.errors import UserError

KEY = jax.random.key(0)


def strangers_model(weights, x):
    """Plain JAX, none of our layers."""

    def predict(key):
        return jax.nn.sigmoid((x * jax.random.bernoulli(key, 0.7, x.shape)) @ weights)

    return predict


def test_the_worked_example():
    mean, z = bundl_jax.mc_dropout(lambda key: jnp.array([0.2]), KEY)
    target = jax.jit(bundl_jax.clean_label_posterior)(jnp.array([1.0]), mean, z)
    np.testing.assert_allclose([mean[0], z[0], target[0]], [0.2, 0.7219, 0.4228], atol=5e-5)


@pytest.mark.parametrize(
    ("assume", "expected"),
    # By hand, for labels 1, 0 and 0.5, with mean 0.2 and z 0.5.
    [
        ("over", [0.5999, 0.0013, 0.42485]),
        ("under", [0.9978, 0.1004, 0.42485]),
        ("symmetric", [0.5995, 0.1005, 0.35]),
    ],
)
def test_each_assumption_doubts_its_own_labels(assume, expected):
    target = bundl_jax.clean_label_posterior(np.array([1, 0, 0.5]), 0.2, 0.5, assume)
    np.testing.assert_allclose(target, expected, atol=1e-4)


@pytest.mark.parametrize("assume", ["over", "under", "symmetric"])
def test_without_doubt_it_is_cross_entropy(assume):
    rng = np.random.default_rng(0)
    logits, labels = rng.normal(size=50), rng.integers(2, size=50)
    loss = bundl_jax.bundl_loss(logits, labels, rng.random(50), np.zeros(50), assume)
    # Labels are clipped by 0.001, and the label that is not doubted still yields 0.001.
    assert loss.mean() == pytest.approx(log_loss(labels, expit(logits)), abs=1e-3)
    exact = bundl_jax.bundl_loss(logits, labels, rng.random(50), np.zeros(50), "symmetric")
    clipped = labels.clip(0.001, 0.999)
    np.testing.assert_allclose(exact, np.logaddexp(0, logits) - clipped * logits, atol=1e-6)


@pytest.mark.parametrize("chunk", [None, 1, 3])
def test_sampling_equals_a_loop_over_the_same_keys(chunk):
    rng = np.random.default_rng(0)
    predict = strangers_model(rng.normal(size=6), rng.normal(size=(4, 6)))
    draws = np.clip([predict(key) for key in jax.random.split(KEY, 10)], 0.001, 0.999)
    mean, z = bundl_jax.mc_dropout(predict, KEY, chunk=chunk)
    np.testing.assert_allclose(mean, draws.mean(0), atol=1e-6)
    np.testing.assert_allclose(z, entropy([draws, 1 - draws], base=2).mean(0), atol=1e-6)


def test_only_the_logits_carry_a_gradient_under_jit_and_vmap():
    rng = np.random.default_rng(0)
    weights, x, labels = rng.normal(size=6), rng.normal(size=(3, 4, 6)), np.ones(4)

    def loss(weights, x):
        mean, z = bundl_jax.mc_dropout(strangers_model(weights, x), KEY)
        target = bundl_jax.clean_label_posterior(labels, mean, z)
        return bundl_jax.bundl_loss(x @ weights, labels, mean, z).sum(), target

    grads, target = jax.jit(jax.vmap(jax.grad(loss, has_aux=True), (None, 0)))(weights, x)
    expected = np.einsum("bw,bwf->bf", expit(x @ weights) - target, x)
    np.testing.assert_allclose(grads, expected, atol=1e-5)
    assert jax.grad(bundl_jax.bundl_loss, (2, 3))(1.0, 1.0, 0.3, 0.5) == (0, 0)


def test_certain_samples_stay_finite_in_bfloat16():
    mean, z = bundl_jax.mc_dropout(lambda key: jnp.array([0, 1], jnp.bfloat16), KEY)
    np.testing.assert_allclose([*mean, *z], [0.001, 0.999, 0.0114, 0.0114], atol=1e-4)


def test_misuse_is_named():
    with pytest.raises(UserError, match="Did you mean 'over'"):
        bundl_jax.clean_label_posterior(1, 0.5, 0.5, "ovre")
    with pytest.raises(UserError, match="one logit per window"):
        bundl_jax.bundl_loss(np.zeros((3, 1)), np.zeros(3), 0.5, 0.5)
    with pytest.raises(UserError, match="at least one"):
        bundl_jax.mc_dropout(lambda key: jnp.zeros(1), KEY, 0)
