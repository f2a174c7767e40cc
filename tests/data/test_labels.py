import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.labels import (
    confident_windows,
    merge_raters,
    seizure_spans,
    undisputed_windows,
    window_classes,
    window_labels,
)
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError

whole_second_events = st.lists(
    st.builds(
        lambda onset, length, confidence, rater: Event(onset, onset + length, confidence, rater),
        st.integers(0, 40),
        st.integers(0, 20),
        st.sampled_from([0.25, 0.5, 1.0]),
        st.sampled_from("ABC"),
    ),
    max_size=8,
)


def per_second(events):
    seconds = np.zeros(60)
    for event in events:
        for second in range(int(event.onset_s), int(event.offset_s)):
            seconds[second] = max(seconds[second], event.confidence)
    return seconds


def rated(*events, raters="ABC"):
    return Recording("r", "s", 60.0, events, raters=tuple(raters))


def test_a_window_is_seizure_from_half_of_it():
    labels = window_labels([Event(0.5, 2.49), Event(4.0, 5.0, 0.8)], 6, 1.0, 1.0)
    assert labels.dtype == np.float32
    np.testing.assert_allclose(labels, [1, 1, 0, 0, 0.8, 0])


def test_half_a_window_survives_rounding():
    assert window_labels([Event(0.35, 0.45)], 6, 0.1, 0.1).tolist() == [0, 0, 0, 1, 1, 0]


@given(whole_second_events, st.integers(1, 6), st.integers(1, 4))
def test_window_labels_equal_a_count_of_seconds(events, window_s, step_s):
    windows = np.lib.stride_tricks.sliding_window_view(per_second(events), window_s)[::step_s]
    expected = [w[w > 0].mean() if (w > 0).mean() >= 0.5 else 0 for w in windows]
    np.testing.assert_allclose(window_labels(events, len(windows), window_s, step_s), expected)


@pytest.mark.parametrize(
    ("events", "kept"),
    [
        ([], [(0, 300)]),
        ([Event(0, 300)], [(0, 300)]),
        ([Event(50, 250)], [(0, 20), (80, 220), (280, 300)]),
        ([Event(100, 140)], [(0, 70), (110, 130), (170, 300)]),
        ([Event(100, 120, 0.4), Event(120, 140)], [(0, 70), (110, 130), (170, 300)]),
        ([Event(0, 40), Event(260, 300)], [(0, 30), (70, 230), (270, 300)]),
        ([Event(100, 140), Event(155, 195)], [(0, 70), (110, 125), (170, 185), (225, 300)]),
    ],
)
def test_confident_windows_keep_away_from_boundaries(events, kept):
    found = np.flatnonzero(confident_windows(events, 300.0, 300, 1.0, 1.0))
    assert found.tolist() == [second for span in kept for second in range(*span)]


def test_seizure_spans_join_likely_pieces():
    events = [Event(20, 30, 0.5), Event(0, 10, 0.4), Event(10, 20), Event(40, 45), Event(42, 43)]
    assert seizure_spans(events) == (Event(10, 30), Event(40, 45))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("majority", [Event(10, 30)]),
        ("unanimous", [Event(15, 20)]),
        ("B", [Event(10, 30)]),
        (
            "mean",
            [Event(0, 10, 1 / 3), Event(10, 15, 2 / 3), Event(15, 20), Event(20, 30, 2 / 3)],
        ),
    ],
)
def test_merging_three_raters(rule, expected):
    recording = rated(Event(0, 20, 1, "A"), Event(10, 30, 1, "B"), Event(15, 30, 1, "C"))
    assert merge_raters(recording, rule) == rated(*expected, raters="")


def test_a_tie_is_no_majority_and_a_silent_rater_counts():
    recording = rated(Event(0, 20, 1, "A"), raters="AB")
    assert merge_raters(recording, "majority").events == ()
    assert merge_raters(recording, "mean").events == (Event(0, 20, 0.5),)


@given(whole_second_events)
def test_rules_equal_their_arithmetic_on_seconds(events):
    recording = rated(*events)
    opinions = np.array([per_second(e for e in events if e.rater == rater) for rater in "ABC"])
    for rule, combine in {"mean": np.mean, "unanimous": np.min, "majority": np.median}.items():
        merged = merge_raters(recording, rule).events
        np.testing.assert_allclose(per_second(merged), combine(opinions, axis=0))
    windows = opinions.reshape(3, 30, 2)
    agreed = (windows == 1).all(axis=(0, 2)) | (windows == 0).all(axis=(0, 2))
    np.testing.assert_array_equal(undisputed_windows(recording, 30, 2.0, 2.0), agreed)


def test_one_opinion_is_unchanged_but_its_doubts_count():
    recording = rated(Event(1.5, 3), Event(4, 5, 0.9), raters="")
    assert merge_raters(recording, "majority") is recording
    assert undisputed_windows(recording, 6, 1.0, 1.0).tolist() == [1, 0, 1, 1, 0, 1]


def test_a_misspelt_rule_is_refused():
    with pytest.raises(UserError, match="Did you mean 'majority'"):
        merge_raters(rated(), "majorty")


def test_window_classes():
    events = (Event(0, 3), Event(5.4, 10), Event(11, 12, confidence=0.2))
    recording = Recording("a", "a", 12.0, events)
    assert window_classes(recording, 12, 1, 1, 2).tolist() == [2, 2, 2, 0, 0, 2, 2, 2, 1, 1, 0, 0]
    assert window_classes(recording, 6, 2, 1, 0).tolist() == [2, 1, 1, 0, 0, 2]
    under_way = Recording("a", "a", 12.0, events, latency_s=14)
    assert window_classes(under_way, 7, 1, 1).tolist() == [2, 2, 1, 0, 0, 2, 2]
    assert window_classes(Recording("a", "a", 2.0), 2, 1, 1).tolist() == [0, 0]
