import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bundl_jax.data.cache import prepare_signal
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.signals import open_array
from bundl_jax.evaluation.band_power import band_power, band_power_per_second
from bundl_jax.evaluation.metrics import score_predictions
from bundl_jax.evaluation.predictions import RecordingPrediction, scored_windows
from tests.support.workdir import made_up_prediction

TIME_S = np.arange(100 * 200) / 200
DURING = (TIME_S >= 40) & (TIME_S < 60)


def rhythms(*hertz):
    return sum(np.sin(2 * np.pi * frequency * TIME_S) for frequency in hertz)


def test_tripled_amplitude_in_one_of_two_channels_scores_half_of_log_9():
    steady = rhythms(4, 6.5)
    score = band_power_per_second(np.stack([steady * (1 + 2 * DURING), 50 * steady]), 200)
    np.testing.assert_allclose(score[41:59], np.log(9) / 2, atol=1e-6)
    np.testing.assert_allclose(score[np.r_[:39, 61:100]], 0, atol=1e-6)


def test_other_bands_short_bursts_and_flat_channels_score_nothing():
    burst = 1 + 9 * ((TIME_S >= 10) & (TIME_S < 12))
    eeg = np.stack([rhythms(4, 6.5) * burst + 5 * rhythms(15) * DURING, 0 * TIME_S])
    assert np.abs(band_power_per_second(eeg, 200)).max() < 0.01


@pytest.mark.parametrize(("window_s", "overlap_s"), [(1, 0), (0.25, 0), (16, 12)])
def test_any_window_gets_the_mean_over_its_own_time(tmp_path, window_s, overlap_s):
    eeg = 20 * rhythms(4, 6.5)[None] * (1 + 2 * DURING)
    settings = Preprocessing("LA1,", clip_sd=0, window_s=window_s, overlap_s=overlap_s)
    prepared = prepare_signal(open_array("", ["LA1"], eeg, 200, "LA1,", False), settings, tmp_path)
    starts_s = np.arange(prepared.n_windows) * settings.step_s
    inside_s = (np.minimum(starts_s + window_s, 60) - np.maximum(starts_s, 40)).clip(0)
    score = band_power(prepared)
    assert roc_auc_score(inside_s > window_s / 2, score) == 1
    assert score.max() == pytest.approx(np.log(9), abs=0.02)


def test_the_best_window_error_is_the_least_over_all_thresholds():
    made_up = made_up_prediction("P1", {"method": "cel"})
    tied = RecordingPrediction(**vars(made_up) | {"probability": made_up.probability.round(1) / 4})
    probability, is_seizure = scored_windows([tied])
    errors = [((probability >= t) != is_seizure).mean() for t in (*np.unique(probability), 2)]
    scores = score_predictions([tied], threshold=0.5, smoothing_s=0)
    assert scores["best_window_error"] == pytest.approx(min(errors))
    assert scores["best_window_error"] < scores["window_error"]
