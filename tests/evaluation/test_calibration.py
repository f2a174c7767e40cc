import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from bundl_jax.evaluation.calibration import (
    apply_temperature,
    calibration_metrics,
    deferral_curve,
    fit_temperature,
    reliability_bins,
)
from tests.support.predictions import make_prediction


def test_errors_by_hand_with_empty_bins():
    # Confidence 0.55 and accuracy 1 in the first bin; 0.95 and 0.5 in the last.
    probability = np.array([0.55, 0.95, 0.05, 1.0, 0.1])
    is_seizure = np.array([True, True, True, False, False])
    bins = reliability_bins(probability, is_seizure)
    assert bins.windows.tolist() == [1, 0, 0, 0, 4]
    np.testing.assert_allclose(bins.accuracy, [1, np.nan, np.nan, np.nan, 0.5])
    assert calibration_metrics(probability, is_seizure) == pytest.approx(
        {
            "ece": 0.2 * 0.45 + 0.8 * 0.45,
            "overconfidence_error": 0.8 * 0.95 * 0.45,
            "brier": (0.2025 + 0.0025 + 0.9025 + 1 + 0.01) / 5,
        }
    )


def test_a_calibrated_detector_has_no_error():
    scores = calibration_metrics(np.full(4, 0.75), np.array([True, True, True, False]))
    assert (scores["ece"], scores["overconfidence_error"]) == (0, 0)


def test_temperature_equals_logistic_regression_on_the_given_labels():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 4, 3000).clip(-15, 15)
    is_seizure = rng.random(3000) < expit(logits / 2.5)
    given = [(second, second + 1) for second in np.flatnonzero(is_seizure)]
    temperature = fit_temperature([make_prediction(expit(logits), given, clean=[(0, 5)])])
    regression = LogisticRegression(C=1e9, fit_intercept=False, tol=1e-8)
    assert temperature == pytest.approx(1 / regression.fit(logits[:, None], is_seizure).coef_[0, 0])
    assert temperature == pytest.approx(2.5, rel=0.1)


@pytest.mark.parametrize("given", [[], [(0, 2)], [(1, 2)]], ids=["none", "all", "no errors"])
def test_a_temperature_that_cannot_be_fitted_is_one(given, caplog):
    assert fit_temperature([make_prediction([0.2, 0.8], given)]) == 1
    assert "it stays 1" in caplog.text


def test_a_detector_that_is_mostly_wrong_gets_the_highest_temperature():
    assert fit_temperature([make_prediction([0.2, 0.8], [(0, 1)])]) == 20


def test_applying_a_temperature():
    scaled = apply_temperature(np.array([0.9, 0.5, 0.1, 0, 1]), 2)
    np.testing.assert_allclose(scaled, [0.75, 0.5, 0.25, 0, 1], atol=1e-3)


def test_deferral_removes_the_least_confident_first():
    probability, is_seizure = np.array([0.99, 0.45, 0.2, 0.7]), np.array([1, 1, 0, 0], bool)
    errors = deferral_curve(probability, is_seizure, np.array([0, 0.25, 0.5, 1]))
    np.testing.assert_allclose(errors, [0.5, 1 / 3, 0, np.nan])


def test_deferral_gains_nothing_from_the_order_of_ties():
    errors = deferral_curve(np.ones(4), np.array([1, 1, 0, 0], bool), np.array([0, 0.5]))
    np.testing.assert_allclose(errors, 0.5)
