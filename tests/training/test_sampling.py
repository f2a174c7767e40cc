import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.sampling import crops_around, shorten_some, window_probabilities
from bundl_jax.training.lane import LaneData
from bundl_jax.training.settings import TrainSettings
from tests.support.lanes import make_lane, toy_problem

# Seizure fills the middle third of each; the last two subjects validate and test.
PROBLEM = toy_problem(lengths=(12, 48, 3, 30, 30))
STORE, LABELLING = PROBLEM
FIRST_TWO = np.arange(len(STORE)) < 60


def lane_data(tmp_path, **settings):
    train = TrainSettings(sequence_windows=10, **settings)
    return LaneData(make_lane(tmp_path, PROBLEM, "deepsoz", settings=train, epochs=2))


@pytest.mark.parametrize(("balance", "share"), [(0, 1 / 5), (0.5, 1 / 3), (1, 1 / 2)])
def test_subjects_weigh_as_a_power_of_their_windows(balance, share):
    found = window_probabilities(STORE, FIRST_TWO, LABELLING.given > 0, balance)
    assert found[:12].sum() == pytest.approx(share)
    assert found[:60].sum() == pytest.approx(1)


@pytest.mark.parametrize(("least", "share"), [(0.2, 1 / 3), (0.6, 0.6)])
def test_rare_seizures_are_raised_and_common_ones_left_alone(least, share):
    found = window_probabilities(STORE, FIRST_TWO, LABELLING.given > 0, min_seizure_share=least)
    assert found[LABELLING.given > 0].sum() == pytest.approx(share)
    assert found.sum() == pytest.approx(1)


@given(st.integers(1, 60), st.integers(0, 99))
def test_a_crop_holds_its_window_and_stays_in_its_recording(length, seed):
    windows = np.arange(len(STORE))
    rng = np.random.default_rng(seed)
    recording, first, count = crops_around(STORE, windows, length, rng).T
    assert ((first <= windows) & (windows < first + count) & (count <= length)).all()
    assert (STORE.offsets[recording] <= first).all()
    assert (first + count <= STORE.offsets[recording + 1]).all()


def test_a_share_of_the_batches_becomes_clips_of_their_own_sequences():
    batches = np.tile([[0, 10, 100], [1, 200, 30], [0, 0, 0]], (2000, 1, 1))
    found = shorten_some(batches, 0.25, np.random.default_rng(0))
    assert (found[..., 1] >= batches[..., 1]).all()
    assert (found[..., 1:].sum(-1) <= batches[..., 1:].sum(-1)).all()
    np.testing.assert_array_equal(found[:, 1, 2], np.minimum(found[:, 0, 2], 30))
    assert (found[:, 0, 2] < 100).mean() == pytest.approx(0.25, abs=0.03)
    assert found[:, 0, 2].min() == 6


@pytest.mark.parametrize("settings", [{"random_crops": True}, {"subject_balance": 1.0}])
def test_draws_come_from_training_subjects_and_depend_on_the_epoch_alone(tmp_path, settings):
    data = lane_data(tmp_path, min_epoch_steps=50, **settings)
    first, second = data.train_batches(0), data.train_batches(1)
    assert first.shape == (50, 2, 3)
    assert set(first[..., 0].ravel()) == {0, 1, 2}
    assert not np.array_equal(first, second)
    resumed = lane_data(tmp_path, min_epoch_steps=50, **settings)
    np.testing.assert_array_equal(resumed.train_batches(1), second)


def test_progress_runs_evenly_through_the_stage(tmp_path):
    data = lane_data(tmp_path, min_epoch_steps=5)
    found = [data.control(epoch, step).progress for epoch in range(2) for step in range(5)]
    np.testing.assert_allclose(found, np.arange(0.05, 1, 0.1), atol=1e-6)


def test_training_subjects_without_a_seizure_get_a_warning_and_batches(tmp_path, caplog):
    lane_data(tmp_path)
    assert not caplog.text
    problem = toy_problem(lambda clean, _: clean * (np.arange(120) >= 60), lengths=(30,) * 4)
    settings = TrainSettings(sequence_windows=10, random_crops=True, min_seizure_share=0.2)
    data = LaneData(make_lane(tmp_path, problem, "deepsoz", settings=settings))
    assert "fold 0 (0, 1) have no seizure" in caplog.text
    assert data.train_batches(0).shape == (3, 2, 3)
