import jax
import numpy as np
import pytest

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.models import MODELS, Architecture
from bundl_jax.models.scalp_graph import neighbour_max, neighbours


def test_channels_without_positions_form_a_chain():
    assert neighbours(("1", "2", "3", "4")) == ((1,), (0, 2), (1, 3), (2,))
    assert neighbours(("Cz", "LA1", "C3")) == ((1,), (0, 2), (1,))
    assert neighbours(("1",)) == neighbours(("Cz",)) == ((0,),)
    graph = neighbours(("1", "2", "3", "4"))
    gradient = jax.grad(lambda x: neighbour_max(x, graph).sum())(np.array([3.0, 1.0, 2.0, 5.0]))
    assert gradient.tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("name", MODELS)
def test_every_network_takes_a_single_unknown_channel(name):
    architecture = Architecture(name, Preprocessing(montage="LA1,").channels, 240)
    network = architecture.build()
    outputs = jax.eval_shape(network.apply, architecture.shapes(), *architecture.input_shapes(2, 3))
    assert outputs.features.shape[:2] == (2, 3)
