from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.annotation.active import Pool, QuerySettings, query
from bundl_jax.annotation.active.spans import best_span, choose_spans, open_runs, shift_scores
from bundl_jax.errors import UserError

SCORES = st.lists(st.integers(-5, 5), min_size=1, max_size=30).map(lambda x: np.array(x, float))
LIMITS = st.lists(st.integers(1, 9), min_size=2, max_size=2).map(sorted)


def blank_pool(lengths, step_s=1.0):
    count, offsets = sum(lengths), np.cumsum([0, *lengths])
    return Pool(np.zeros((count, 1)), offsets, np.zeros((count, 2)), np.zeros(count, bool), step_s)


def stretches(count, shortest, longest):
    return [(a, b) for a in range(count) for b in range(a + shortest, min(a + longest, count) + 1)]


@given(SCORES, LIMITS)
def test_the_best_span_equals_brute_force(scores, limits):
    allowed = stretches(len(scores), *limits) or [(0, len(scores))]
    start, stop, total = best_span(scores, *limits)
    assert (start, stop) in allowed
    assert total == scores[start:stop].sum() == max(scores[a:b].sum() for a, b in allowed)


@given(st.integers(0, 1000), LIMITS)
def test_spans_are_taken_best_first_as_brute_force_takes_them(seed, limits):
    scores = np.random.default_rng(seed).normal(-0.5, 1, 60)
    expected, allowed = [], [(a, b) for a, b in stretches(60, *limits) if not a < 25 < b]
    for _ in range(3):
        start, stop = max(allowed, key=lambda span: scores[slice(*span)].sum())
        expected.append((start, stop))
        allowed = [(a, b) for a, b in allowed if b <= start or a >= stop]
    budget = sum(b - a for a, b in expected)
    assert choose_spans(scores, [(0, 25), (25, 60)], budget, *limits) == expected


@given(SCORES, LIMITS, st.integers(1, 40))
def test_the_total_is_the_nearest_that_the_limits_allow(pattern, limits, budget):
    shortest, longest = limits
    scores = np.resize(pattern, 1000)
    runs = [(start, start + 20) for start in range(0, 1000, 25)]
    spans = choose_spans(scores, runs, budget, *limits)
    possible = [total for n in range(1, 41) for total in range(n * shortest, n * longest + 1)]
    miss = abs(sum(b - a for a, b in spans) - budget)
    assert miss == min(abs(total - budget) for total in possible)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=6), LIMITS, st.integers(1, 200))
def test_spans_keep_to_unlabelled_time_within_one_recording(lengths, limits, budget):
    pool = blank_pool(lengths)
    pool.labelled[:] = np.random.default_rng(budget).random(sum(lengths)) < 0.1
    covered = pool.labelled.astype(int)
    for recording, start, stop, _ in query(
        pool, None, "bald", budget, QuerySettings(0.2, *limits), 0
    ):
        assert 0 <= start < stop <= lengths[recording]
        assert min(limits[0], lengths[recording]) <= stop - start <= limits[1]
        covered[pool.offsets[recording] :][start:stop] += 1
    assert (covered <= 1).all()


def test_a_short_recording_is_open_and_a_short_gap_is_not():
    labelled = np.array([0, 0, 0, 0, 1, 0, 0, 0, 0, 1], bool)
    assert open_runs(labelled, np.array([0, 2, 2, 8, 10]), 3) == [(0, 2), (5, 8)]


@pytest.mark.parametrize("scores", [np.arange(100.0), np.full(100, 0.69), np.arange(100) % 2])
def test_a_fifth_is_positive_even_with_ties(scores):
    positive = shift_scores(scores, 0.2, np.random.default_rng(0)) > 0
    assert positive.sum() == 20
    assert scores[positive].min() >= scores[~positive].max()


def test_one_second_clips_are_taken_one_by_one():
    spans = query(blank_pool([1] * 300), None, "random", 25, QuerySettings(), 0)
    assert len({span.recording for span in spans}) == 25
    assert {(span.start, span.stop) for span in spans} == {(0, 1)}


def test_random_spans_are_of_middling_length_and_fall_anywhere():
    pool, settings = blank_pool([180] * 40, step_s=0.5), QuerySettings()
    draws = [query(pool, None, "random", 200, settings, seed) for seed in range(30)]
    assert draws[0] == query(pool, None, "entropy", 200, settings, 0) != draws[1]
    assert {sum(span.stop - span.start for span in spans) for spans in draws} == {400}
    assert all(a.score >= b.score for a, b in pairwise(draws[0]))
    recordings, starts, stops, _ = np.concatenate(draws).T
    assert 34 <= np.mean(stops - starts) <= 40
    assert len(set(recordings)) == 40
    assert np.mean(starts + stops) / 2 == pytest.approx(90, abs=8)


def test_a_pool_that_runs_out_says_so(caplog):
    pool = blank_pool([12, 15])
    spans = query(pool, None, "random", 100, QuerySettings(), 0)
    assert sorted(span[:3] for span in spans) == [(0, 0, 12), (1, 0, 15)]
    assert "only 27 s of the 100 s" in caplog.text
    pool.labelled[:] = True
    assert query(pool, None, "random", 100, QuerySettings(), 0) == []


def test_bad_input_is_named():
    with pytest.raises(UserError, match=r"query\.max_span_s is 5"):
        QuerySettings(max_span_s=5)
    with pytest.raises(UserError, match="Did you mean 'entropy'"):
        query(blank_pool([20]), None, "entopy", 10, QuerySettings(), 0)
    with pytest.raises(UserError, match="budget_s is 0"):
        query(blank_pool([20]), None, "random", 0, QuerySettings(), 0)
    with pytest.raises(UserError, match="rise from 0 to the number of windows, 5"):
        Pool(np.zeros((5, 1)), np.array([0, 4]), np.zeros((5, 2)), np.zeros(5, bool))
