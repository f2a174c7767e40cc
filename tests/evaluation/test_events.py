from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from timescoring.annotations import Annotation

from bundl_jax.data.recording import Event
from bundl_jax.evaluation.events import detect_events, smooth

probabilities = st.lists(st.floats(0, 1), min_size=1, max_size=40).map(np.array)


def detect(probability, threshold=0.5, smoothing_s=0, window_s=1, step_s=1, duration_s=1000):
    timing = {"window_s": window_s, "step_s": step_s, "duration_s": duration_s}
    return detect_events(np.array(probability), threshold, smoothing_s=smoothing_s, **timing)


@given(probabilities, st.sampled_from([1, 3, 9, 101]), st.sampled_from([0.5, 1, 4]))
def test_smoothing_equals_a_centred_rolling_mean(probability, windows, step_s):
    expected = pd.Series(probability).rolling(windows, center=True, min_periods=1).mean()
    np.testing.assert_allclose(smooth(probability, windows * step_s, step_s), expected, atol=1e-9)


def test_an_even_length_does_not_shift():
    np.testing.assert_allclose(smooth(np.eye(5)[2], 2, 1), [0, 0.25, 0.5, 0.25, 0])


def test_a_plateau_on_the_threshold_is_one_event():
    assert len(detect([0.3] * 50, threshold=0.3, smoothing_s=7)) == 1


@given(probabilities)
def test_events_equal_those_of_timescoring(probability):
    found = [(event.onset_s, event.offset_s) for event in detect(probability)]
    assert found == Annotation(probability >= 0.5, 1).events


def test_confidence_is_the_unsmoothed_mean():
    events = detect([0, 0, 0.9, 1, 0.8, 0, 0], smoothing_s=3)
    assert events == (Event(2, 5, pytest.approx(0.9)),)


def test_overlapping_windows_decide_around_their_centres():
    # The centres are at 8, 12, 16, 20 and 24 s.
    events = detect([1, 0, 1, 0, 1], window_s=16, step_s=4, duration_s=33)
    assert events == (Event(0, 10), Event(14, 18), Event(22, 32))


@given(probabilities, st.sampled_from([1, 4, 16]), st.floats(0, 30), st.floats(1, 200))
def test_events_are_apart_and_inside_the_recording(probability, step_s, smoothing_s, duration_s):
    events = detect(probability, 0.4, smoothing_s, 16, step_s, duration_s)
    assert all(0 <= event.onset_s < event.offset_s <= duration_s for event in events)
    assert all(first.offset_s < second.onset_s for first, second in pairwise(events))


def test_no_windows_give_no_events():
    assert detect([], smoothing_s=5) == ()
