"""The event posterior against enumeration, and the errors that it learns against planted ones."""

import itertools
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import expit

from bundl_jax.methods.base import Batch
from bundl_jax.methods.boundary import Boundary, boundary_targets
from bundl_jax.methods.event_posterior import (
    BIN_WIDTHS,
    LARGEST_SHIFT,
    ShiftPrior,
    event_posterior,
    missed_posterior,
    shift_bins,
    vague_prior,
)
from bundl_jax.methods.label_errors import (
    count_errors,
    describe_errors,
    fit_prior,
    no_counts,
    reliability,
    summarize_errors,
)
from bundl_jax.models.base import Outputs

LENGTH = 14
# The bin of each shift from -16 to 16, written out.
BINS = dict(zip(range(17), [0, 1, 2, 3, 3, 4, 4, 4, 4, *[5] * 8], strict=True))
BINS = {sign * size: 9 + sign * step for size, step in BINS.items() for sign in (-1, 1)}

infer, tally = jax.jit(event_posterior), jax.jit(count_errors)
infer_missed = jax.jit(missed_posterior)


def runs_of(flags):
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2)]


def hypotheses(run, runs, labels, evidence, prior, trust):
    """Every (weight, windows in seizure, supported) of one mark."""
    count, confidence = len(labels), labels[run].max()
    core = [t for t in run if labels[t] > confidence / 2]
    owned = [t for t in range(count) if min(runs, key=lambda r: min(abs(t - u) for u in r)) == run]

    def density(end, marked, true, is_cut):
        index = BINS[marked - true]
        value = prior.shifts[end, index] / BIN_WIDTHS[index]
        return (value + (marked == true)) / 2 if is_cut else value

    spans = {
        range(a, b + 1): density(0, core[0], a, core[0] == 0)
        * density(1, core[-1], b, core[-1] == count - 1)
        for a, b in itertools.combinations_with_replacement(owned, 2)
        if a <= core[-1] and b >= core[0]
    }
    seen = confidence * (1 - prior.unsupported)
    blind = confidence * prior.unsupported * trust
    found = [(1 - seen - blind, range(0), False)]
    for span, weight in spans.items():
        share = weight / sum(spans.values())
        found += [(seen * share * np.exp(evidence[span].sum()), span, True)]
        found += [(blind * share, span, False)]
    return found


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    labels=st.lists(st.sampled_from([0, 0, 0, 1, 1, 0.4, 0.7]), min_size=1, max_size=LENGTH),
    seed=st.integers(0, 10**6),
    trust=st.sampled_from([0.0, 0.5, 1.0]),
)
def test_the_posterior_equals_enumeration_of_all_marks_jointly(labels, seed, trust):
    rng, count, labels = np.random.default_rng(seed), len(labels), np.array(labels, np.float32)
    evidence = rng.normal(0, 2, LENGTH)
    prior = ShiftPrior(rng.dirichlet(np.ones(len(BIN_WIDTHS)), 2), rng.uniform(0.05, 0.5))
    runs = runs_of(labels > 0)
    assume(len(runs) <= 3)
    inside, supported, total = np.zeros(LENGTH), np.zeros(len(runs)), 0.0
    ends = np.zeros((2, LENGTH))
    for joint in itertools.product(
        *(hypotheses(run, runs, labels, evidence, prior, trust) for run in runs)
    ):
        weight = np.prod([own[0] for own in joint])
        total += weight
        for mark, (_, span, is_supported) in enumerate(joint):
            inside[span] += weight
            if is_supported:
                supported[mark] += weight
                ends[[0, 1], [span[0], span[-1]]] += weight

    padded = np.pad(labels, (0, LENGTH - count), constant_values=1)
    found = infer(padded, evidence, np.arange(LENGTH) < count, prior, trust)
    np.testing.assert_allclose(found.inside, inside / total, atol=2e-5)
    np.testing.assert_allclose(found.ends * found.supported, ends / total, atol=2e-5)
    in_each_mark = np.asarray(found.supported)[[run[0] for run in runs]]
    np.testing.assert_allclose(in_each_mark, supported / total, atol=2e-5)


def test_the_bins_tile_all_shifts():
    bins = shift_bins(np.arange(-LARGEST_SHIFT, LARGEST_SHIFT + 1))
    assert (np.diff(bins) >= 0).all()
    np.testing.assert_array_equal(np.bincount(bins), BIN_WIDTHS)


def test_a_day_of_windows_loses_no_precision():
    labels, evidence = np.zeros(86_400), np.full(86_400, -1.7)
    labels[86_000:86_100], evidence[86_020:86_090] = 1, 0.5
    long = infer(labels, evidence, np.ones(86_400, bool), vague_prior())
    short = infer(labels[-800:], evidence[-800:], np.ones(800, bool), vague_prior())
    np.testing.assert_allclose(long.inside[-800:], short.inside, atol=1e-5)
    assert not long.inside[:-800].any()


def planted():
    """A seizure marked 12 windows early and ended 5 early, and a mark where there is none."""
    labels, truth = np.zeros((2, 200), np.float32)
    truth[40:100], labels[28:95], labels[160:180] = 1, 1, 1
    return labels, truth


def test_planted_errors_are_corrected_counted_and_described():
    labels, truth = planted()
    found = infer(labels, 10 * truth - 5, np.ones(200, bool), vague_prior(), 0.0)
    np.testing.assert_allclose(found.inside, truth, atol=0.02)
    counts = tally(found)
    summary = summarize_errors(counts, step_s=2.0)
    assert list(summary.values()) == pytest.approx([-24, -10, 24, 10, 0.5], abs=0.05)
    assert describe_errors(summary) == (
        "Onsets are marked about 24 s early; offsets are marked about 10 s early; "
        "no seizure shows in 50% of the marks."
    )
    assert fit_prior(counts).shifts.argmax(1).tolist() == [BINS[-12], BINS[-5]]


def test_errors_without_a_direction_or_without_marks_are_described_as_such():
    even = {"onset_shift_s": 2, "onset_error_s": 9, "offset_shift_s": 0.2, "offset_error_s": 0.4}
    assert describe_errors(even | {"unsupported_share": np.nan}) == (
        "Onsets are off by about 9 s, in either direction; "
        "offsets are on average right to within a second."
    )
    nothing = infer(np.zeros(200), np.ones(200), np.ones(200, bool), vague_prior())
    assert describe_errors(summarize_errors(tally(nothing), 1.0)) == (
        "No onset could be judged; no offset could be judged."
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 0, 0, 0, 1]), min_size=1, max_size=LENGTH), st.integers(0, 999))
def test_missed_seizures_equal_enumeration_of_each_gap(labels, seed):
    evidence, expected = np.random.default_rng(seed).normal(0, 2, LENGTH), np.zeros(LENGTH)
    for gap in runs_of(np.array(labels) == 0):
        spans = [range(a, b + 1) for a, b in itertools.combinations_with_replacement(gap, 2)]
        weights = np.array([np.exp(evidence[span].sum() / 2) for span in spans])
        inside = weights / weights.sum() @ [np.isin(np.arange(LENGTH), span) for span in spans]
        adjoins = max(inside[gap[0]] * (gap[0] > 0), inside[gap[-1]] * (gap.stop < len(labels)))
        expected += inside * (1 - adjoins) * 0.2 * weights.mean() / (0.2 * weights.mean() + 0.8)
    padded = np.pad(labels, (0, LENGTH - len(labels)), constant_values=1)
    found = infer_missed(padded, evidence, np.arange(LENGTH) < len(labels), 0.2)
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_a_label_is_as_reliable_as_the_marks_that_did_not_err_its_way():
    counts = no_counts()
    np.testing.assert_array_equal(reliability(counts), [0, 0])
    # Of nine marks, six start too early; all end within two windows of the truth.
    counts["bins"][0, [BINS[-8], BINS[0]]], counts["bins"][1, BINS[2]] = (6, 3), 9
    np.testing.assert_allclose(reliability(counts), [0.9 * 0.9, 0.3 * 0.9], rtol=1e-6)


@pytest.mark.parametrize(("train", "offset"), [(True, 0.0), (False, 6.0)])
def test_targets_are_the_truth_at_any_offset_and_only_training_teaches_the_prior(train, offset):
    labels, truth = (row[None] for row in planted())
    labels[0, 160:180], truth[0, 150:190] = 0, 1
    real, stage = np.ones((1, 200), bool), Boundary()
    _, state = stage.start(SimpleNamespace(step_s=1.0))

    def loss(logits):
        network = SimpleNamespace(
            train=train,
            outputs=Outputs(logits, None),
            mc_dropout_alone=lambda key, samples: (expit(12 * truth - 6 + offset), None),
        )
        return stage.loss(
            network, Batch(None, real, real, labels, None, None, 0.5, 0), {}, state, None
        )

    gradient, after = jax.jit(jax.grad(loss, has_aux=True))(np.full((1, 200), 1e-6))
    # The missed seizure's ends are the least sure: a log-odds of 6 x 0.5 x 0.5 leaves 0.18.
    np.testing.assert_allclose(0.5 - 200 * gradient, truth, atol=0.19)
    learned = stage.summary({}, stage.end_epoch(after))["onset_shift_s"]
    assert learned == pytest.approx(-12 if train else np.nan, abs=0.1, nan_ok=True)


@pytest.mark.parametrize("has_seizure", [False, True])
def test_a_30_s_artefact_is_no_target_where_the_labels_have_proved_right(has_seizure):
    marked, artefact = (((np.arange(200) - at) // 30 == 0) * 1.0 for at in (30, 140))
    _, counts = boundary_targets(
        np.tile(marked, (30, 1)), np.tile(expit(12 * marked - 6), (30, 1)), return_counts=True
    )
    labels = marked * has_seizure
    targets = boundary_targets(labels, expit(12 * (labels + artefact) - 6), counts=counts)
    assert targets[140:170].max() <= 0.1 * has_seizure


def test_nothing_is_called_missed_before_any_mark_was_seen():
    real, stage = np.ones((1, 200), bool), Boundary()
    _, state = stage.start(SimpleNamespace(step_s=1.0))
    # All is far below 0.5, but a stretch lies above the median.
    mean = expit(3 * planted()[1][None] - 6)
    batch = Batch(None, real, real, np.zeros((1, 200)), None, None, 0.5, 0)

    def loss(logits):
        alone = {"mc_dropout_alone": lambda key, samples: (mean, None)}
        network = SimpleNamespace(train=False, outputs=Outputs(logits, None), **alone)
        return stage.loss(network, batch, {}, state, None)[0]

    targets = 0.5 - 200 * jax.jit(jax.grad(loss))(np.full((1, 200), 1e-6))
    assert targets.max() < stage.missed_rate
