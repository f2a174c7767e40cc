"""Means and paired differences over the folds of a repeated cross-validation.

Folds share training subjects, so a plain t-test is too sure of itself. Everything here uses the
corrected resampled t-test (Nadeau and Bengio 2003; Bouckaert and Frank 2004).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

CONFIDENCE = 0.95

_SPLIT = ["repeat", "fold"]


class Estimate(NamedTuple):
    """A mean of `n` values with its 95% interval, and the two-sided p-value against zero."""

    mean: float
    low: float
    high: float
    p: float
    n: int


def defined_mean(values: ArrayLike) -> float:
    """The mean of what is not NaN; NaN if nothing is left."""
    values = np.asarray(values, float)
    defined = values[~np.isnan(values)]
    return float(defined.mean()) if len(defined) else np.nan


def estimate_mean(values: ArrayLike, n_folds: int) -> Estimate:
    """From one value per repeat and fold; NaNs are left out.

    Fewer than two values or folds give no interval. Values that are all the same give no
    p-value, unless they are zero: a few equal folds do not make a difference certain.
    """
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]
    n, mean = len(values), defined_mean(values)
    if n < 2 or n_folds < 2:
        return Estimate(mean, np.nan, np.nan, np.nan, n)
    if np.allclose(values, mean, rtol=1e-12, atol=0):
        return Estimate(mean, mean, mean, 1.0 if mean == 0 else np.nan, n)
    test_to_train_ratio = 1 / (n_folds - 1)
    error = float(np.sqrt((1 / n + test_to_train_ratio) * values.var(ddof=1)))
    margin = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2)) * error
    p = 2 * float(stdtr(n - 1, -abs(mean) / error))
    return Estimate(mean, mean - margin, mean + margin, p, n)


def holm(p_values: ArrayLike) -> Float[np.ndarray, "tests"]:
    """Holm's step-down adjusted p-values. A NaN is no test, and stays NaN."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def cell_means(results: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """A row per `cell` and `metric` of a results table, with the fields of `Estimate` but `p`."""
    rows = [
        (cell, metric, *estimate_mean(values, folds["fold"].nunique()))
        for cell, folds in results.groupby("cell", sort=False)
        for metric, values in zip(metrics, folds[list(metrics)].to_numpy(float).T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["cell", "metric", *Estimate._fields]).drop(columns="p")


def paired_differences(
    results: pd.DataFrame, pairs: Sequence[tuple[str, str]], metrics: Sequence[str]
) -> pd.DataFrame:
    """For each pair of cells, the first minus the second on the folds where both have a value.

    Returns:
        A row per pair and metric: `cell`, `baseline`, `metric`, the fields of `Estimate`, and
        `p_holm`, adjusted over all the pairs of that metric. The intervals are not adjusted.
    """
    n_folds = results.groupby("cell")["fold"].nunique().to_dict()
    rows = []
    for metric in metrics:
        wide = results.pivot(index=_SPLIT, columns="cell", values=metric)
        values = dict(zip(wide.columns, wide.to_numpy(float).T, strict=True))
        estimates = [estimate_mean(values[a] - values[b], n_folds[a]) for a, b in pairs]
        adjusted = holm([estimate.p for estimate in estimates])
        for pair, estimate, p_holm in zip(pairs, estimates, adjusted, strict=True):
            rows.append((*pair, metric, *estimate, p_holm))
    return pd.DataFrame(rows, columns=["cell", "baseline", "metric", *Estimate._fields, "p_holm"])
