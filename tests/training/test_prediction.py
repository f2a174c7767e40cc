import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.models import Architecture
from bundl_jax.training.prediction import predict_windows
from bundl_jax.training.sequences import overlapping_sequences
from tests.support.lanes import SAMPLES, toy_problem


@given(st.integers(1, 3000), st.integers(1, 700))
def test_the_kept_parts_tile_the_recording_with_context_on_both_sides(count, length):
    start, stop, keep_from, keep_to = overlapping_sequences(count, length).T
    assert keep_from[0] == 0 and keep_to[-1] == count
    np.testing.assert_array_equal(keep_from[1:], keep_to[:-1])
    assert (stop - start == min(count, length)).all() and stop.max() == count
    assert (keep_from <= keep_to).all()
    assert (keep_from[1:] - start[1:] >= length // 6).all()
    assert (stop[:-1] - keep_to[:-1] >= length // 6).all()


def test_windows_come_back_in_order_whatever_the_sequence_length(tiny_model):
    (prepared,) = toy_problem(lengths=(150,))[0].prepared
    architecture = Architecture("tiny", ELECTRODES, SAMPLES)
    variables = architecture.init(jax.random.key(0))
    whole = architecture.build().apply(variables, prepared.signals[None], np.ones((1, 150), bool))
    for length in (1, 40, 600):
        found = predict_windows(architecture, variables, prepared, length)
        np.testing.assert_allclose(found.probability, whole.probability[0], atol=1e-6)
