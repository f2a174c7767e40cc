import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bundl_jax.evaluation.statistics import cell_means, estimate_mean, holm, paired_differences


def test_the_corrected_test_by_hand():
    # Variance 2.5, times 1/5 + 1/4; Student's 97.5% point for 4 degrees of freedom is 2.7764.
    estimate = estimate_mean([1, 2, 3, 4, 5, np.nan], n_folds=5)
    margin = 2.7764 * np.sqrt(1.125)
    assert estimate[:3] == pytest.approx((3, 3 - margin, 3 + margin), abs=1e-4)
    assert (estimate.p, estimate.n) == (pytest.approx(0.0474, abs=1e-4), 5)


def test_it_tends_to_the_plain_t_test_as_test_sets_shrink():
    values = np.random.default_rng(0).normal(0.3, 1, 12)
    plain = stats.ttest_1samp(values, 0)
    estimate = estimate_mean(values, n_folds=10**9)
    assert estimate[1:4] == pytest.approx((*plain.confidence_interval(), plain.pvalue))


def test_too_little_evidence_gives_no_p_value():
    assert np.isnan(estimate_mean([], 3).mean)
    assert np.isnan(estimate_mean([0.4], 3)[1:4]).all()
    assert np.isnan(estimate_mean([0.4, 0.5], 1)[1:4]).all()
    assert np.isnan(estimate_mean([0.1, 0.1, 0.1], 3).p)
    assert estimate_mean([0, 0, 0], 3).p == 1


def test_holm_by_hand():
    adjusted = holm([0.01, 0.04, np.nan, 0.03, 0.005])
    np.testing.assert_allclose(adjusted, [0.03, 0.06, np.nan, 0.06, 0.02])
    assert holm([0.7, 0.8]).tolist() == [1, 1]


def test_differences_pair_by_fold_and_leave_out_unmatched_ones():
    rows = [("a", 0, 1.0), ("a", 1, 5.0), ("a", 2, 9.0), ("b", 1, 7.0), ("b", 0, 2.0)]
    results = pd.DataFrame(rows, columns=["cell", "fold", "auroc"]).assign(repeat=0)
    (difference,) = paired_differences(results, [("b", "a")], ["auroc"]).itertuples()
    assert (difference.mean, difference.n, difference.p_holm) == (1.5, 2, difference.p)
    assert cell_means(results, ["auroc"])["mean"].tolist() == [5, 4.5]
