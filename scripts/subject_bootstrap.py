"""Scores pooled over a one-repeat study's test subjects, with intervals from resampling them.

With three folds, an interval over folds says next to nothing. These show how patients vary, not how
training does. Every cell gets the same resamples, so differences between cells are paired.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bundl_jax.evaluation.calibration import BIN_EDGES, reliability_bins
from bundl_jax.evaluation.event_metrics import MINUTES_PER_HOUR, as_spans, event_metrics
from bundl_jax.evaluation.predictions import RecordingPrediction, load_predictions, scored_windows
from bundl_jax.reporting.study import read_results
from bundl_jax.sweep.fields import read_fields
from bundl_jax.workdir import Workdir

RESAMPLES = 2000

_BINS = range(len(BIN_EDGES) - 1)


def resample(tallies: pd.DataFrame) -> pd.DataFrame:
    """Sums of the rows, indexed by subject: first as they are, then for each resample."""
    by_subject = tallies.groupby(level=0).sum()
    count = len(by_subject)
    drawn = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    return pd.DataFrame(
        np.vstack([np.ones(count), drawn]) @ by_subject.to_numpy(), None, by_subject.columns
    )


def intervals(resampled: pd.DataFrame) -> pd.DataFrame:
    """A row for each column, of what was computed from `resample`."""
    low, high = (resampled[1:].quantile(share) for share in (0.025, 0.975))
    table = pd.DataFrame({"mean": resampled.iloc[0], "low": low, "high": high})
    return table.dropna(subset="mean").rename_axis("metric").reset_index()


def tally_each(
    predictions: Iterable[RecordingPrediction],
    tally: Callable[[RecordingPrediction], Mapping[str, float]],
) -> pd.DataFrame:
    subjects, rows = zip(*((p.subject, tally(p)) for p in predictions), strict=True)
    return pd.DataFrame(list(rows), index=list(subjects))


def tally(
    prediction: RecordingPrediction, threshold: float, smoothing_s: float
) -> dict[str, float]:
    """Counts that add up over recordings, and from which `scores` follow."""
    probability, is_seizure = scored_windows([prediction])
    seizures = as_spans(prediction.reference_events, prediction.duration_s)
    background_h = (prediction.duration_s - np.diff(seizures).sum()) / (60 * MINUTES_PER_HOUR)
    tuned, at_half = (event_metrics([prediction], t, smoothing_s) for t in (threshold, 0.5))
    bins = reliability_bins(probability, is_seizure)
    counts = {
        "windows": len(probability),
        "squared_error": np.square(probability - is_seizure).sum(),
        "seizures": len(seizures),
        "detected": tuned["sensitivity"] * len(seizures),
        "background_h": background_h,
        "false_min": tuned["fpr_min_per_h"] * background_h,
        "false_min_at_half": at_half["fpr_min_per_h"] * background_h,
        **{f"windows{i}": bins.windows[i] for i in _BINS},
        **{f"confidence{i}": bins.windows[i] * bins.confidence[i] for i in _BINS},
        **{f"correct{i}": bins.windows[i] * bins.accuracy[i] for i in _BINS},
    }
    return {name: float(np.nan_to_num(value)) for name, value in counts.items()}


def scores(sums: pd.DataFrame) -> pd.DataFrame:
    windows, confidence, correct = (
        sums[[f"{name}{i}" for i in _BINS]].to_numpy()
        for name in ("windows", "confidence", "correct")
    )
    excess = confidence - correct
    overconfident = confidence / np.maximum(windows, 1) * np.maximum(excess, 0)
    return pd.DataFrame(
        {
            "window_error": 1 - correct.sum(1) / sums["windows"],
            "sensitivity": sums["detected"] / sums["seizures"],
            "fpr_min_per_h": sums["false_min"] / sums["background_h"],
            "fpr_min_per_h_at_half": sums["false_min_at_half"] / sums["background_h"],
            "ece": np.abs(excess).sum(1) / sums["windows"],
            "overconfidence_error": overconfident.sum(1) / sums["windows"],
            "brier": sums["squared_error"] / sums["windows"],
        }
    )


def resampled_scores(workdir: Path) -> dict[str, pd.DataFrame]:
    """By cell."""
    smoothing_s = read_fields(Workdir(workdir))["evaluation.smoothing_s"]

    def of_fold(path: str, threshold: float) -> pd.DataFrame:
        predictions = load_predictions(workdir / path)
        return tally_each(predictions, lambda p: tally(p, threshold, smoothing_s))

    return {
        str(cell): scores(
            resample(pd.concat(map(of_fold, rows["predictions_path"], rows["threshold"])))
        )
        for cell, rows in read_results(workdir).folds.sort_index().groupby("cell", sort=False)
    }


def pooled_table(workdir: Path, baseline_of: Callable[[str], str]) -> pd.DataFrame:
    """Each cell's scores, its differences from its baseline, and what `boundary` aims at."""
    cells, tables = resampled_scores(workdir), {}
    for name, own in cells.items():
        parts = [own, (own - cells[baseline_of(name)]).add_suffix("_minus_baseline")]
        model, method, noise = name.split("-")[:3]
        cel, bundl, oracle = (cells.get(f"{model}-{m}-{noise}") for m in ("cel", "bundl", "oracle"))
        if cel is not None and bundl is not None and oracle is not None:
            if noise != "none":
                removed = (cel - own)["window_error"] / (cel - oracle)["window_error"]
                parts.append(removed.rename("error_removed").to_frame())
            if method == "boundary":
                parts.append((own - bundl).add_suffix("_minus_bundl"))
        tables[name] = intervals(pd.concat(parts, axis=1))
    return pd.concat(tables, names=["cell"]).reset_index("cell")
