import jax
import numpy as np

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.methods.base import Batch
from bundl_jax.models import Architecture
from bundl_jax.training.step import BoundNetwork


def test_a_window_alone_is_judged_without_its_neighbours():
    architecture = Architecture("deepsoz", ELECTRODES[:2], 16, dropout=0.0)
    model, variables = architecture.build(), architecture.init(jax.random.key(0))
    signals = np.random.default_rng(0).standard_normal((2, 3, 2, 16), np.float32)
    mask = np.ones((2, 3), bool)

    @jax.jit
    def judge(key):
        network = BoundNetwork(model, variables, Batch(signals, mask, *[None] * 6), False, None, 0)
        single = model.apply(variables, signals[1:, 1:2], mask[1:, 1:2]).probability
        return network.mc_dropout_alone(key, 2)[0], network.outputs.probability, single

    alone, in_context, single = judge(jax.random.key(0))
    np.testing.assert_allclose(alone[1, 1], single[0, 0], atol=1e-6)
    assert abs(in_context[1, 1] - single[0, 0]) > 1e-4
