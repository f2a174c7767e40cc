import numpy as np
import pytest

from bundl_jax.data.datasets import read_corpus
from bundl_jax.simulation.rater_noise import HELSINKI_EXPERT
from scripts.fit_rater_noise import disagreement, fit, one_raters_shift, with_simulated_raters


@pytest.fixture(scope="module")
def helsinki(shared_data):
    return read_corpus(shared_data / "helsinki").recordings


def test_refitting_gives_the_committed_numbers(helsinki):
    assert fit(helsinki) == HELSINKI_EXPERT


def test_simulated_raters_disagree_about_as_much_as_the_real_ones(helsinki):
    real = disagreement(helsinki)
    simulated = disagreement([with_simulated_raters(recording, 0) for recording in helsinki])
    for name in ("Cohen's kappa", "share of events unmatched"):
        assert simulated[name] == pytest.approx(real[name], abs=0.06)
    assert simulated == pytest.approx(real, rel=0.4)


def test_one_raters_error_is_recovered_from_differences_between_two():
    rng = np.random.default_rng(0)
    first, second = rng.choice([-1, 1], (2, 50_000)) * 4 * rng.lognormal(0, 1.5, (2, 50_000))
    shift = one_raters_shift(np.abs(first - second))
    assert (shift.median_s, shift.sigma) == pytest.approx((4, 1.5), rel=0.05)
