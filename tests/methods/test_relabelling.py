"""Boundary correction from features whose seizures are planted by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundl_jax.data.cache import prepare
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.labels import window_labels
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.window_spectra import window_spectra
from bundl_jax.errors import UserError
from bundl_jax.methods import METHODS
from bundl_jax.methods.relabelling import Annotated, correct_boundaries
from bundl_jax.simulation.label_noise import add_label_noise
from bundl_jax.training.lane import LaneData
from tests.support.lanes import make_lane, toy_problem
from tests.support.predictions import pulses

TRUTH = pulses(300, (120, 180, 1))


def corpus(marked=(120, 180), strength=TRUTH, subjects=6):
    """Two recordings each; every subject's seizure points its own way."""
    rng, recordings = np.random.default_rng(0), []
    for subject in range(subjects):
        direction = rng.standard_normal(8)
        direction *= 5 / np.linalg.norm(direction)
        for _ in range(2):
            features = rng.standard_normal((len(strength), 8)) + np.outer(strength, direction)
            recordings.append(
                Annotated(str(subject), pulses(len(strength), (*marked, 1)), features)
            )
    return recordings


@pytest.mark.parametrize("marked", [(120, 180), (105, 188), (130, 168), (100, 170)])
def test_planted_shifts_are_undone_and_measured_without_being_told(marked):
    found = correct_boundaries(corpus(marked))
    assert np.mean([((own > 0.5) != TRUTH).sum() for own in found.targets]) < 4
    # Some early onsets are taken for faint ones, so their mean shift falls a little short.
    assert found.errors["onset_shift_s"] == pytest.approx(marked[0] - 120, abs=2, rel=0.25)
    assert found.errors["offset_shift_s"] == pytest.approx(marked[1] - 180, abs=2)


def test_a_seizure_that_builds_up_for_20_s_keeps_its_onset():
    found = correct_boundaries(corpus(strength=TRUTH * (np.arange(300) - 119).clip(0, 20) / 20))
    assert all(abs(np.argmax(own > 0.5) - 120) <= 3 for own in found.targets)


@pytest.mark.parametrize("marked", [(120, 180), (100, 195)])
def test_a_long_artefact_that_looks_like_a_seizure_is_no_target(marked):
    recordings = corpus(marked, TRUTH + pulses(300, (250, 280, 1)))
    recordings.append(
        recordings[0]._replace(labels=np.zeros(100), features=recordings[0].features[200:])
    )
    *with_seizure, seizure_free = correct_boundaries(recordings).targets
    assert not seizure_free.any()
    assert max(own[250:280].max() for own in with_seizure) < 0.1


def test_seizures_that_one_long_mark_joins_are_parted():
    truth = pulses(400, (100, 160, 1), (200, 260, 1))
    recordings = corpus((105, 195)) + corpus((85, 275), truth, subjects=1)[:1]
    assert ((correct_boundaries(recordings).targets[-1] > 0.5) != truth).sum() < 12


def test_labels_stay_where_the_eeg_shows_nothing():
    found = correct_boundaries(corpus(strength=0 * TRUTH))
    assert max(((own > 0.5) != TRUTH).sum() for own in found.targets) <= 2


def test_only_the_named_subjects_teach_it():
    right, wrong = corpus(subjects=3), [r._replace(subject="other") for r in corpus((90, 200))[:2]]
    alone, beside = correct_boundaries(right), correct_boundaries(right + wrong, fit_on="012")
    np.testing.assert_allclose(beside.targets[:6], alone.targets)


@settings(max_examples=30)
@given(
    lengths=st.lists(st.sampled_from([0, 1, 2, 7, 40, 500]), min_size=1, max_size=5),
    confidence=st.sampled_from([0.5, 1.0]),
    step_s=st.sampled_from([0.25, 1.0, 4.0]),
    scale=st.sampled_from([0.0, 1.0]),
)
def test_any_labels_give_probabilities_within_their_confidence(lengths, confidence, step_s, scale):
    labels = confidence * np.repeat(np.arange(len(lengths)) % 2, lengths)
    features = scale * (
        np.random.default_rng(0).standard_normal((len(labels), 3)) + labels[:, None]
    )
    (targets,) = correct_boundaries([Annotated("", labels, features)], step_s).targets
    assert targets.shape == labels.shape
    assert ((targets >= 0) & (targets <= labels.max(initial=0))).all()


def test_features_of_another_length_are_refused():
    with pytest.raises(UserError, match="features of P1"):
        correct_boundaries([Annotated("P1", TRUTH, np.zeros((299, 2)))])


def test_a_lane_trains_on_corrected_labels_and_leaves_test_subjects_alone(tmp_path):
    too_long = lambda clean, _: np.convolve(clean, np.ones(17), "same") > 0  # noqa: E731
    (stage,) = METHODS["boundary"](evidence="spectra")
    lane = make_lane(tmp_path, toy_problem(too_long, (150,) * 8), "deepsoz", stage=stage)
    data, labelling = LaneData(lane), lane.labelling
    batch = data.batch(data.train_batches(0)[0], 0)
    clean = labelling.clean[batch.place]
    assert ((batch.labels > 0.5) != clean).mean() < (
        labelling.given[batch.place] != clean
    ).mean() / 2
    np.testing.assert_array_equal(lane.labels[-150:], labelling.given[-150:])
    assert 4 < lane.label_errors["offset_shift_s"] < 10


def test_on_real_seizures_it_mends_planted_errors_and_keeps_the_experts_labels(
    shared_data, tmp_path
):
    recordings = read_corpus(shared_data / "chbmit-excerpts", "chbmit").recordings[:20]
    prepared = prepare(recordings, Preprocessing(montage="double_banana"), tmp_path)
    spectra = list(map(window_spectra, prepared))

    def labels(noise):
        events = [add_label_noise(recording, noise, 0).events for recording in recordings]
        return [window_labels(e, len(x), 1, 1) for e, x in zip(events, spectra, strict=True)]

    def wrong(found):
        return ((np.concatenate(found) > 0.5) != np.concatenate(labels("none"))).mean()

    def corrected(noise):
        subjects = [recording.subject for recording in recordings]
        return correct_boundaries(list(map(Annotated, subjects, labels(noise), spectra))).targets

    assert wrong(corrected("none")) < 0.01
    assert wrong(corrected("over_0.3")) < wrong(labels("over_0.3")) / 2


@pytest.mark.parametrize("marked", [(120, 180), (105, 195)])
def test_the_state_that_a_rare_seizure_came_in_is_not_taken_for_seizure(marked):
    """Each subject's seizures come in sleep, and their other hours are awake."""
    rng, recordings = np.random.default_rng(1), corpus(marked)
    awake = [
        Annotated(str(subject), np.zeros(7200), rng.standard_normal((7200, 8)) - 3)
        for subject in range(6)
    ]
    found = correct_boundaries(recordings + awake).targets
    assert np.mean([((own > 0.5) != TRUTH).sum() for own in found[:12]]) < 4
    assert not np.any(found[12:])
