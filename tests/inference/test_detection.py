from dataclasses import replace
from datetime import datetime

import jax
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.cache import prepare_signal
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError
from bundl_jax.evaluation.events import window_edges_s
from bundl_jax.inference import SavedModel, predict
from bundl_jax.inference.detection import per_second
from bundl_jax.models import Architecture
from bundl_jax.training.prediction import WindowPredictions
from bundl_jax.training.sequences import overlapping_sequences
from tests.support.detectors import (
    SEQUENCE_WINDOWS,
    as_saved_model,
    eeg_with_seizures,
    localizer_state,
    torch_onset_map,
    torch_probability,
    trained_cnn,
)
from tests.support.edf import write_edf

START = datetime(2020, 5, 17, 23, 59, 50)


@pytest.fixture(scope="module")
def model():
    return as_saved_model(trained_cnn().state_dict())


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    path = tmp_path_factory.mktemp("edf") / "night.edf"
    return write_edf(path, eeg_with_seizures(40, [(12, 22)]), start=START)


def spans(detection):
    return [(event.onset_s, event.offset_s) for event in detection.events]


def all_windows(path, folder):
    prepared = prepare_signal(EdfSource(path).open("average"), Preprocessing(), folder)
    return prepared.windows(0, prepared.n_windows)


def test_finds_a_planted_seizure(model, edf):
    found = predict(model, edf)
    np.testing.assert_allclose(spans(found), [(12, 22)], atol=1)
    np.testing.assert_array_equal(found.time_s, np.arange(40))
    assert ((found.uncertainty > 0) & (found.uncertainty <= 1)).all()
    assert (found.start, found.duration_s, found.warnings) == (START, 40, ())
    assert found.onset_maps is None


def test_threshold_and_smoothing_change_only_the_events(model, edf):
    plain, everything = predict(model, edf), predict(model, edf, threshold=0)
    smoothed = predict(replace(model, smoothing_s=30), edf)
    assert spans(everything) == [(0, 40)] and spans(smoothed) == []
    np.testing.assert_array_equal(smoothed.probability, plain.probability)


@pytest.mark.parametrize(("duration_s", "own_share"), [(30, 0.1), (300, 1.0)])
def test_a_short_clip_borrows_the_scale_of_the_training_subjects(
    tiny_model, tmp_path, duration_s, own_share
):
    path = write_edf(tmp_path / "clip.edf", duration_s=duration_s)
    prepared = prepare_signal(EdfSource(path).open("average"), Preprocessing(), tmp_path)
    architecture = Architecture("tiny", ELECTRODES)
    variables = architecture.init(jax.random.key(0))
    model = SavedModel(
        architecture, variables, Preprocessing(), typical_deviation_uv=3 * prepared.deviation
    )
    windows = prepared.windows(0, duration_s) / np.sqrt(own_share + (1 - own_share) * 9)
    expected = architecture.build().apply(variables, windows[None], np.ones((1, duration_s), bool))
    np.testing.assert_allclose(predict(model, path).probability, expected.probability[0], atol=1e-5)


@pytest.mark.parametrize(("duration_s", "is_short"), [(41, True), (60, False)])
def test_spectral_warns_of_a_clip_without_a_baseline(tmp_path, monkeypatch, duration_s, is_short):
    quiet = WindowPredictions(probability=np.zeros(duration_s), uncertainty=np.zeros(duration_s))
    monkeypatch.setattr(SavedModel, "predict_windows", lambda *arguments, **options: quiet)
    model = SavedModel(Architecture("spectral", ELECTRODES), {}, Preprocessing())
    found = predict(model, write_edf(tmp_path / "clip.edf", duration_s=duration_s))
    assert any("fills a clip" in warning for warning in found.warnings) == is_short


def test_a_path_and_a_raw_agree(model, edf):
    raw = mne.io.read_raw_edf(edf, verbose="error")
    from_path, from_raw = predict(model, str(edf)), predict(model, raw)
    np.testing.assert_allclose(from_raw.probability, from_path.probability, atol=1e-6)
    np.testing.assert_allclose(from_raw.uncertainty, from_path.uncertainty, atol=1e-6)
    assert (spans(from_raw), from_raw.start) == (spans(from_path), START)

    cropped = predict(model, raw.crop(10))
    assert cropped.start == datetime(2020, 5, 18)
    np.testing.assert_allclose(spans(cropped), [(2, 12)], atol=1)


def test_chunk_edges_do_not_move_the_events(model, tmp_path):
    seams = overlapping_sequences(190, SEQUENCE_WINDOWS)[1:, 2]
    # One seizure pauses on a seam, one starts on a seam and one ends on a seam.
    planted = np.array([[-6, 6], [0, 12], [-12, 0]]) + seams[:, None]
    rhythms = [*(seams[0] + np.array([[-6, -1], [1, 6]])), *planted[1:]]
    path = write_edf(tmp_path / "long.edf", eeg_with_seizures(190, rhythms))
    found, windows = predict(model, path), all_windows(path, tmp_path)

    def events_of(parts):
        probability = np.concatenate([torch_probability(trained_cnn(), part) for part in parts])
        changes = np.flatnonzero(np.diff(probability >= 0.5, prepend=False, append=False))
        return [tuple(pair) for pair in changes.reshape(-1, 2)]

    assert spans(found) == events_of([windows])
    np.testing.assert_allclose(spans(found), planted, atol=1)
    # The network does need its context: sequences that merely touch give other events.
    assert spans(found) != events_of(np.split(windows, seams))


def test_each_event_has_pytorchs_onset_map(edf, tmp_path):
    localizer = replace(as_saved_model(localizer_state()), samples=1)
    median = float(np.median(predict(localizer, edf).probability))
    found, windows = predict(localizer, edf, threshold=median), all_windows(edf, tmp_path)
    expected = [torch_onset_map(windows, slice(int(on), int(off))) for on, off in spans(found)]
    assert len(expected) > 1
    np.testing.assert_allclose(found.onset_maps, expected, atol=1e-4)
    assert found.onset_channels == tuple(ELECTRODES[row.argmax()] for row in expected)


@pytest.mark.parametrize(
    ("name", "seconds"), [("edf/MB0400FU.EDF", 29), ("szcore/unipolar.edf", 2)]
)
def test_runs_on_real_files(model, shared_data, name, seconds):
    found = predict(model, shared_data / name)
    assert found.probability.shape == (seconds,) and np.isfinite(found.probability).all()


def test_refuses_bipolar_channels_for_a_referential_model(model, shared_data):
    with pytest.raises(UserError, match=r"chb01_03_Seizure\.edf holds bipolar channels"):
        predict(model, shared_data / "edf" / "chb01_03_Seizure.edf")


def test_a_missing_electrode_is_refused_or_interpolated(model, tmp_path):
    path = write_edf(tmp_path / "few.edf", labels=[e for e in ELECTRODES if e != "Pz"])
    with pytest.raises(UserError, match=r"few\.edf lacks Pz"):
        predict(model, path)
    (warning,) = predict(model, path, interpolate=True).warnings
    assert warning.startswith(f"{path}: Pz missing: interpolated")


def test_long_overlapping_windows_give_a_row_per_second(model, edf, tmp_path):
    # Windows of 200 samples again, so that nothing new is compiled.
    settings = Preprocessing(sfreq=25, high_hz=12, window_s=8, overlap_s=3)
    slow = replace(model, preprocessing=settings)
    found = predict(slow, edf)
    assert np.isfinite(found.probability).tolist() == [True] * 38 + [False] * 2
    assert "The last 2 s do not fill a window of 8 s" in found.warnings[0]
    with pytest.raises(UserError, match=r"short\.edf lasts 2 s, less than the model's window of 8"):
        predict(slow, write_edf(tmp_path / "short.edf", duration_s=2))


def test_unsound_weights_do_not_pass_for_no_seizure(model, edf):
    broken = replace(model, variables=jax.tree.map(lambda x: x * np.nan, model.variables))
    with pytest.raises(UserError, match="NaN"):
        predict(broken, edf)


def test_refuses_an_array(model):
    with pytest.raises(UserError, match="ndarray; give a path or"):
        predict(model, np.zeros((19, 512)))


def test_per_second_by_hand():
    found = per_second(np.array([0.2, 0.8]), np.array([0, 1.5, 3]), duration_s=4.7)
    np.testing.assert_allclose(found, [0.2, 0.5, 0.8, np.nan])


@given(st.lists(st.floats(0, 1), min_size=4, max_size=30), st.integers(1, 12), st.integers(0, 9))
def test_per_second_is_the_mean_of_the_nearest_windows(values, step_quarters, overlap_quarters):
    step_s, window_s = step_quarters / 4, (step_quarters + overlap_quarters) / 4
    centres_s = np.arange(len(values)) * step_s + window_s / 2
    duration_s = centres_s[-1] + window_s / 2
    moments_s = (np.arange(int(duration_s) * 8) + 0.5) / 8
    nearest = np.abs(moments_s[:, None] - centres_s).argmin(axis=1)
    edges_s = window_edges_s(len(values), window_s=window_s, step_s=step_s, duration_s=duration_s)
    expected = np.array(values)[nearest].reshape(-1, 8).mean(axis=1)
    np.testing.assert_allclose(
        per_second(np.array(values), edges_s, duration_s), expected, atol=1e-9
    )
