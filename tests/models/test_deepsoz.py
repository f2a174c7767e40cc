import jax
import numpy as np

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.models import Architecture
from bundl_jax.models.base import OnsetEvidence


def test_the_short_path_equals_the_full_layer_in_outputs_and_gradients():
    rng = np.random.default_rng(0)
    full, short = (Architecture("deepsoz", ELECTRODES, localize=flag) for flag in (True, False))
    params = jax.tree.map(
        lambda leaf: 0.1 * rng.standard_normal(leaf.shape, np.float32), full.shapes()["params"]
    )
    signals, mask = rng.standard_normal((2, 5, 19, 200), np.float32), np.ones((2, 5), bool)

    def run(architecture):
        def loss(params, signals):
            logits = architecture.build().apply({"params": params}, signals, mask).logits
            return (logits**2).sum(), logits

        return jax.jit(jax.grad(loss, (0, 1), has_aux=True))(params, signals)

    (full_grads, full_logits), (short_grads, short_logits) = run(full), run(short)
    np.testing.assert_allclose(short_logits, full_logits, atol=1e-5)
    assert np.abs(full_grads[0]["qkv_kernel"]).max(axis=(1, 2)).min() > 1e-4
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4 * np.abs(b).max() + 1e-9),
        short_grads,
        full_grads,
    )


def test_onset_scores_are_pooled_by_a_softmax_over_the_real_windows():
    scores = np.array([[4.0, 0.0], [0.0, 8.0], [99.0, 99.0]])
    evidence = OnsetEvidence(scores, np.log([3.0, 1.0, 50.0]))
    np.testing.assert_allclose(evidence.pool(np.array([True, True, False])), [3, 2], rtol=1e-6)
