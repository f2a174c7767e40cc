from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError
from bundl_jax.simulation.label_noise import add_label_noise, noise_direction

NOISES = ["rand", "over_0.1", "over_1.5", "under_0.3", "raters"]


def recording_with(*events, **fields):
    return Recording("r", "s", 600.0, events, **fields)


def marks(seizure, noise, draws=100):
    """Onsets and offsets over many seeds."""
    noisy = [add_label_noise(recording_with(seizure), noise, seed).events for seed in range(draws)]
    return np.array([(event.onset_s, event.offset_s) for (event,) in noisy]).T


@given(
    st.lists(st.tuples(st.floats(0, 600), st.floats(0, 600)).map(sorted), max_size=6),
    st.sampled_from(NOISES),
    st.integers(0, 99),
)
def test_noisy_events_are_sorted_apart_and_inside(spans, noise, seed):
    recording = recording_with(*(Event(*span) for span in spans))
    noisy = add_label_noise(recording, noise, seed)
    assert noisy == add_label_noise(recording, noise, seed)
    assert noisy.clean_events == recording.events
    times = [time for event in noisy.events for time in (event.onset_s, event.offset_s)]
    assert all(earlier < later for earlier, later in pairwise(times))
    assert all(0 <= time <= 600 for time in times)


@pytest.mark.parametrize("seizure", [Event(200, 300), Event(0, 100), Event(495, 595)])
def test_over_adds_its_share_even_at_an_edge(seizure):
    onsets, offsets = marks(seizure, "over_0.3")
    np.testing.assert_allclose(offsets - onsets, 130)
    assert onsets.max() <= seizure.onset_s and offsets.min() >= seizure.offset_s


def test_over_splits_at_random_and_stops_at_the_whole_recording():
    onsets, _ = marks(Event(200, 300), "over_0.3")
    assert onsets.min() < 173 and onsets.max() > 197
    np.testing.assert_allclose(marks(Event(50, 540), "over_0.5", 1).ravel(), [0, 600])


@pytest.mark.parametrize(("length_s", "left_s"), [(100, 70), (35, 29), (20, 20)])
def test_under_removes_its_share_down_to_29_s(length_s, left_s):
    onsets, offsets = marks(Event(200, 200 + length_s), "under_0.3")
    np.testing.assert_allclose(offsets - onsets, left_s)
    assert onsets.min() >= 200 and offsets.max() <= 200 + length_s


@pytest.mark.parametrize("length_s", [2, 10, 100])
def test_rand_moves_up_to_30_s_and_keeps_an_overlap(length_s):
    end = 200 + length_s
    onsets, offsets = marks(Event(200, end), "rand")
    assert 25 < np.abs(onsets - 200).max() <= 30 and 25 < np.abs(offsets - end).max() <= 30
    assert (np.minimum(offsets, end) - np.maximum(onsets, 200)).min() >= min(5, length_s)


def test_touching_pieces_move_as_one_seizure():
    recording = recording_with(Event(200, 250, 0.4), Event(250, 300))
    first, second = add_label_noise(recording, "over_0.5", 0).events
    assert (first.confidence, second.confidence, first.offset_s) == (0.4, 1, second.onset_s)
    assert [first.duration_s, second.duration_s] == pytest.approx([75, 75])


def test_raters_and_recordings_err_independently():
    recording = recording_with(Event(200, 300, 1, "A"), Event(200, 300, 1, "B"), raters=("A", "B"))
    noisy = [add_label_noise(replace(recording, name=name), "rand", 0) for name in "xy"]
    assert sorted(event.rater for event in noisy[0].events) == ["A", "B"]
    assert len({event.onset_s for one in noisy for event in one.events}) == 4


def test_known_truth_is_kept():
    recording = recording_with(Event(200, 300), clean_events=())
    assert add_label_noise(recording, "rand", 0).clean_events == ()
    assert add_label_noise(recording_with(Event(1, 2)), "none", 0).clean_events is None


def test_directions():
    noises = ["none", "rand", "raters", "over_0.25", "under_0.5"]
    assert [*map(noise_direction, noises)] == [None, "symmetric", "symmetric", "over", "under"]


@pytest.mark.parametrize("noise", ["random", "over", "over_30", "under_1", "over_-0.1", "over_nan"])
def test_misspelt_noise_is_refused(noise):
    with pytest.raises(UserError, match=noise):
        noise_direction(noise)
