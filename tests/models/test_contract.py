"""What holds for every entry of MODELS."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bundl_jax.data.montages import ELECTRODES, MONTAGES
from bundl_jax.errors import UserError
from bundl_jax.models import MODELS, Architecture

CHANNELS = ELECTRODES[:5]


def published(name, channels=CHANNELS, **fields):
    window_s, sfreq = MODELS[name].published_window
    return Architecture(name, channels, window_s * sfreq, **fields)


@pytest.mark.parametrize(
    ("architecture", "count"),
    [
        (Architecture("deepsoz", ELECTRODES), 509_658),
        (Architecture("deepsoz", ELECTRODES, localize=True), 509_658 + 201),
        (Architecture("cnn", ELECTRODES), 29_862),
        (Architecture("tgcn", ELECTRODES), 1_156_610),
        (Architecture("attention_cnn", MONTAGES["double_banana"], 16 * 32), 29_352),
        (Architecture("attention_cnn", MONTAGES["tcp"], 16 * 50), 29_712),
    ],
)
def test_parameter_counts_are_the_published_ones(architecture, count):
    assert architecture.count_parameters() == count


@pytest.mark.parametrize("name", MODELS)
def test_padding_changes_nothing(name):
    architecture = published(name)
    rng, apply = np.random.default_rng(0), architecture.build().apply
    variables = jax.tree.map(
        lambda leaf: (
            rng.standard_normal(leaf.shape, np.float32) / math.prod(leaf.shape[:-1]) ** 0.5
        ),
        architecture.shapes(),
    )
    padded = rng.standard_normal((2, 7, len(CHANNELS), architecture.window_samples), np.float32)
    mask = np.zeros((2, 7), bool)
    mask[0, :4] = True
    padded[~mask] *= 100

    @jax.jit
    def run(signals, mask, key):
        def loss(params):
            outputs, updated = apply(
                {**variables, "params": params}, signals, mask, True, key, mutable=["batch_stats"]
            )
            return outputs.logits[0, :4].sum(), (outputs.logits[0, :4], updated)

        return jax.grad(loss, has_aux=True)(variables["params"])

    key = jax.random.key(1)
    found = run(padded, mask, key)
    zero_padded = run(padded * mask[..., None, None], mask, key)
    jax.tree.map(np.testing.assert_array_equal, found, zero_padded)

    def unpadded(signals):
        outputs, updated = apply(
            variables, signals, mask[:1, :4], True, key, mutable=["batch_stats"]
        )
        return outputs.logits[0], updated

    expected = jax.jit(unpadded)(padded[:1, :4])
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-3), found[1], expected)

    other_logits = run(padded, mask, jax.random.key(2))[1][0]
    assert np.abs(other_logits - found[1][0]).max() > 1e-4, "dropout had no effect"


@pytest.mark.parametrize("name", MODELS)
def test_bfloat16_keeps_parameters_and_outputs_in_float32(name):
    architecture = published(name, MONTAGES["double_banana"])
    model, inputs = architecture.build(jnp.bfloat16), architecture.input_shapes(2, 3)
    variables = jax.eval_shape(model.init, jax.random.key(0), *inputs)
    outputs = jax.eval_shape(model.apply, variables, *inputs)
    assert outputs.logits.shape == (2, 3)
    assert {leaf.dtype for leaf in jax.tree.leaves((variables, outputs))} == {jnp.dtype("float32")}
    assert "bf16" in str(jax.make_jaxpr(model.apply)(variables, *inputs))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"name": "deepsos"}, "Did you mean 'deepsoz'"),
        ({"name": "cnn", "localize": True}, "cnn cannot localize"),
        ({"name": "cnn", "dropout": 1.0}, "network.dropout"),
        ({"name": "deepsoz", "window_samples": 250}, "a multiple of 8"),
        ({"name": "attention_cnn"}, "at least 212 samples, not 200"),
    ],
)
def test_an_impossible_architecture_is_refused(fields, message):
    with pytest.raises(UserError, match=message):
        Architecture(channels=ELECTRODES, **fields)


@pytest.mark.parametrize("name", ["cnn", "attention_cnn"])
def test_the_shortest_window_is_long_enough(name):
    assert Architecture(name, CHANNELS, MODELS[name].shortest_window).feature_width() > 0
