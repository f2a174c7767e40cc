import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import correlate2d

from bundl_jax.data.montages import ELECTRODES, MONTAGES
from bundl_jax.models.hvit import ImageConv
from bundl_jax.models.layers import Conv, dropout
from bundl_jax.models.scalp_graph import neighbour_max, neighbours


def test_dropout_drops_its_share_and_keeps_the_mean():
    dropped = np.asarray(dropout(jnp.ones((2, 500, 201)), 0.2, jax.random.key(0)))
    assert set(np.unique(dropped)) == {0, 1.25}
    assert (dropped == 0).mean() == pytest.approx(0.2, abs=0.004)
    # Neighbours take the two halves of one random word.
    both = (dropped[..., :-1:2] == 0) & (dropped[..., 1::2] == 0)
    assert both.mean() == pytest.approx(0.04, abs=0.003)
    assert (dropped[0] != dropped[1]).any()


@pytest.mark.parametrize("samples", [16, 12, 7])
def test_a_folded_convolution_equals_a_plain_one(samples):
    x = np.random.default_rng(0).standard_normal((2, samples, 3), np.float32)
    variables = Conv(5, (3,)).init(jax.random.key(0), x)
    plain, folded = (jax.jit(Conv(5, (3,), fold=f).apply)(variables, x) for f in (1, 8))
    np.testing.assert_allclose(folded, plain, atol=1e-6)


@pytest.mark.parametrize("montage", MONTAGES)
def test_the_scalp_graph_is_symmetric(montage):
    graph = neighbours(MONTAGES[montage])
    for channel, row in enumerate(graph):
        assert len(row) >= 4 and channel not in row
        assert all(channel in graph[other] for other in row)


def test_scalp_neighbours_are_the_adjacent_electrodes():
    graph = neighbours(ELECTRODES)
    named = {ELECTRODES[c]: {ELECTRODES[n] for n in row} for c, row in enumerate(graph)}
    assert named["Cz"] == {"Fz", "C3", "C4", "Pz"}
    assert named["C3"] >= {"F3", "T3", "Cz", "P3"}
    assert "O1" not in named["Fp1"]


def test_a_tied_maximum_passes_its_gradient_on_once():
    graph = ((1, 2), (0, 2), (0, 1))
    gradient = jax.grad(lambda x: neighbour_max(x, graph).sum())
    np.testing.assert_array_equal(gradient(jnp.array([1.0, 3.0, 2.0])), [0, 2, 1])
    assert gradient(jnp.ones(3)).sum() == 3


@pytest.mark.parametrize(("size", "stride", "electrodes"), [(3, 1, 19), (17, 10, 19), (17, 10, 2)])
def test_hvits_stem_is_a_two_dimensional_convolution(size, stride, electrodes):
    rng = np.random.default_rng(0)
    image, kernel = rng.normal(size=(40, electrodes)), rng.normal(size=(size, size, 2))
    params = {"kernel": kernel, "bias": np.array([0.0, 1.0])}
    maps = jax.jit(ImageConv(2, size, stride).apply)({"params": params}, image[None])
    expected = correlate2d(np.pad(image, size // 2), kernel[..., 1], mode="valid")[::stride] + 1
    np.testing.assert_allclose(maps[0, ..., 1], expected, atol=1e-4)
