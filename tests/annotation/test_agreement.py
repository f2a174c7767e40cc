import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import cohen_kappa_score

from bundl_jax.annotation.agreement import Differences, match_events, measure_agreement
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError

SECONDS = 30
second_marks = st.lists(st.booleans(), min_size=SECONDS, max_size=SECONDS)


def rated(duration_s=100.0, **spans):
    events = tuple(Event(*span, rater=rater) for rater in spans for span in spans[rater])
    return Recording("r", "s", duration_s, events, raters=tuple(spans))


def runs(marks):
    return np.flatnonzero(np.diff(np.r_[0, marks, 0])).reshape(-1, 2).tolist()


def test_worked_example():
    recording = rated(A=[(10, 30), (50, 60)], B=[(14, 20), (22, 28), (60, 70), (80, 90)])
    agreement = measure_agreement([recording])
    (pair,) = agreement.pairs
    assert agreement.seizure_seconds == {"A": 30, "B": 32}
    # They agree on 12 + 50 seconds; by chance on 0.30 x 0.32 + 0.70 x 0.68 = 0.572 of them.
    assert pair.cohen_kappa == pytest.approx((0.62 - 0.572) / (1 - 0.572))
    assert (pair.events, pair.unmatched, pair.matched) == ((2, 4), (1, 2), 1)
    assert (pair.onset, pair.offset) == (Differences(4, 4, 4, 4), Differences(-2, 2, 2, 2))


def test_fleiss_kappa_by_hand():
    # Votes 3, 2, 0, 0: pairs agree 1, 1/3, 1, 1, so 5/6; chance is (5/12)^2 + (7/12)^2 = 37/72.
    agreement = measure_agreement([rated(4.0, A=[(0, 2)], B=[(0, 2)], C=[(0, 1)])])
    assert agreement.fleiss_kappa == pytest.approx(23 / 35)


@given(second_marks, second_marks)
def test_cohen_kappa_equals_scikit_learn_on_the_seconds(first, second):
    (pair,) = measure_agreement([rated(SECONDS, A=runs(first), B=runs(second))]).pairs
    if len({*first, *second}) == 1:
        assert pair.cohen_kappa is None
    else:
        assert pair.cohen_kappa == pytest.approx(cohen_kappa_score(first, second), abs=1e-12)


@given(second_marks, second_marks)
def test_matches_are_the_connected_groups_of_overlapping_events(first, second):
    spans = np.array(runs(first) + runs(second)).reshape(-1, 2)
    is_first = np.arange(len(spans)) < len(runs(first))
    overlaps = (spans[:, :1] < spans[:, 1]) & (spans[:, 0] < spans[:, 1:])
    count, groups = connected_components(overlaps)
    expected = [
        tuple(Event(spans[member & side].min(), spans[member & side].max()) for side in sides)
        for member in groups == np.arange(count)[:, None]
        for sides in [(is_first, ~is_first)]
        if member.sum() > 1
    ]
    events = ([Event(*span) for span in runs(marks)] for marks in (first, second))
    assert match_events(*events) == expected


def test_a_pair_is_compared_only_where_both_reviewed():
    recordings = [rated(A=[(0, 9)], B=[(0, 9)]), rated(50.0, B=[(0, 9)], C=[]), rated(A=[(0, 5)])]
    agreement = measure_agreement(recordings)
    found = [(pair.raters, pair.seconds, pair.cohen_kappa) for pair in agreement.pairs]
    assert found == [(("A", "B"), 100, 1), (("B", "C"), 50, 0)]
    assert "Left out 1 of 3" in agreement.warnings[0]


def test_an_unknown_length_ends_at_the_last_mark_with_a_warning():
    agreement = measure_agreement([rated(np.nan, A=[(10, 30)], B=[(20, 40)])])
    assert (agreement.seconds, agreement.pairs[0].cohen_kappa) == (40, 0)
    assert "unknown" in agreement.warnings[0]


def test_clock_timestamps_are_refused():
    with pytest.raises(UserError, match="more than a year"):
        measure_agreement([rated(np.nan, A=[(1.7e9, 1.7e9 + 30)], B=[])])


def test_without_seizures_kappa_is_undefined():
    agreement = measure_agreement([rated(A=[], B=[])])
    (pair,) = agreement.pairs
    assert (agreement.fleiss_kappa, pair.cohen_kappa, pair.onset) == (None, None, None)


def test_one_opinion_is_refused():
    with pytest.raises(UserError, match="rater column"):
        measure_agreement([rated()])
