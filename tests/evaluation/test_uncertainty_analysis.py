import numpy as np
import pytest

from bundl_jax.evaluation.uncertainty_analysis import (
    label_transitions,
    uncertainty_by_label,
    uncertainty_by_period,
)
from tests.support.predictions import make_prediction, pulses


def over_segmented(**overrides):
    """A seizure from 200 s to 300 s whose onset is marked 10 s early."""
    uncertainty = pulses(600, (80, 420, 0.3), (190, 200, 0.9), floor=0.1)
    fields = {"clean": [(200, 300)], "uncertainty": uncertainty} | overrides
    return make_prediction(np.full(600, 0.2), [(190, 300)], **fields)


def test_uncertainty_by_label():
    expected = {"right": (330 * 0.3 + 260 * 0.1) / 590, "wrong": 0.9}
    assert uncertainty_by_label([over_segmented()]) == pytest.approx(expected)
    assert np.isnan(list(uncertainty_by_label([over_segmented(clean=None)]).values())).all()


def test_uncertainty_by_period():
    expected = {"interictal": 0.1, "around_onset": (50 * 0.3 + 10 * 0.9) / 60, "ictal": 0.3}
    assert uncertainty_by_period([over_segmented()]) == pytest.approx(expected)


def test_the_start_of_a_recording_is_no_onset():
    periods = uncertainty_by_period([make_prediction(np.ones(10), [(0, 10)])])
    assert np.isnan(periods["around_onset"]) and periods["ictal"] == 0


@pytest.mark.parametrize(
    ("assume", "expected"),
    [("over", [0.0012, 0.4222]), ("under", [0.1447, 0.9982]), ("symmetric", [0.1447, 0.4222])],
)
def test_transitions_by_hand(assume, expected):
    prediction = over_segmented(uncertainty=np.full(600, 0.7219))
    estimated, true = label_transitions([prediction], assume)
    np.testing.assert_allclose(estimated[:, 1], expected, atol=1e-4)
    np.testing.assert_allclose(true, [[1, 0], [0.25, 0.75]])
