"""Rewrites the tables of docs/results.md from the CSV files in docs/results/.

    python scripts/study_tables.py            # rewrites the page
    python scripts/study_tables.py NAME ...   # prints those tables, also ones that it does not show

A table stands between `<!-- table NAME -->` and the next blank line.
"""

import argparse
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bundl_jax.evaluation.statistics import estimate_mean
from bundl_jax.methods.label_errors import ERROR_COLUMNS, describe_errors
from bundl_jax.reporting.quantities import CALIBRATION, QUANTITIES, Quantity
from bundl_jax.reporting.study import METHOD_ORDER
from bundl_jax.storage import write_text
from scripts.markdown_tables import markdown, with_interval
from scripts.real_eeg_tables import REAL_EEG_TABLES

DOCS = Path(__file__).resolve().parents[1] / "docs"

SCORES = ("auroc", "window_error", "sensitivity", "fpr_min_per_h_at_half", "fpr_min_per_h")
ERRORS = ("window_error", "fpr_min_per_h_at_half", "fpr_min_per_h")
VARIANTS = ("self_adapt.momentum", "bundl.uncertainty")
NOISES = ("none", "rand", "over_0.3", "under_0.3", "raters")

# By the end of their names, the metrics that only these studies have.
_KINDS = {
    "removed": Quantity("", 0, scale=100, limits=(-math.inf, math.inf)),
    "precision": Quantity("", 2),
    "recall": Quantity("", 2),
    "error_s": Quantity("", 1, limits=(0, math.inf)),
}


def _read(name: str) -> pd.DataFrame:
    table = pd.read_csv(DOCS / "results" / f"{name}.csv")
    variants = table.reindex(columns=VARIANTS).map(lambda v: "" if pd.isna(v) else f" ({v})")
    return table.assign(label="`" + table["method"] + "`" + variants.sum(axis=1))


def _titles(metrics: Sequence[str]) -> list[str]:
    return [QUANTITIES[metric].title for metric in metrics]


def _entry(metric: str, mean: float, low: float, high: float, difference: bool = False) -> str:
    return with_interval(QUANTITIES[metric], mean, low, high, difference)


def _estimates(
    folds: pd.DataFrame, metrics: Sequence[str], minus: pd.DataFrame | None = None
) -> list[str]:
    values = folds.set_index("fold")[list(metrics)]
    if minus is not None:
        values -= minus.set_index("fold")[list(metrics)]
    found = {metric: estimate_mean(values[metric], len(values)) for metric in metrics}
    return [_entry(metric, *e[:3], minus is not None) for metric, e in found.items()]


def _part(*parts: str) -> pd.DataFrame:
    folds = _read("folds")
    folds = folds[folds["part"].isin(parts)]
    # Each setting's methods in the report's order, with their variants together.
    setting = folds.groupby(["part", "noise", "data.snr"], sort=False, dropna=False).ngroup()
    ranked = folds.assign(setting=setting, rank=folds["method"].map(METHOD_ORDER.index))
    return ranked.sort_values(["setting", "rank"], kind="stable")


def _means(folds: pd.DataFrame, by: str, title: str, metrics: Sequence[str] = SCORES) -> str:
    rows = [
        [f"`{value}`", label, *_estimates(cell, metrics)]
        for (value, label), cell in folds.groupby([by, "label"], sort=False)
    ]
    return markdown([title, "Method", *_titles(metrics)], rows)


def _differences(folds: pd.DataFrame, by: str, title: str) -> str:
    rows = [
        [f"`{value}`", label, *_estimates(cell, ERRORS, group[group["method"] == "cel"])]
        for value, group in folds.groupby(by, sort=False)
        for label, cell in group[group["method"] != "cel"].groupby("label", sort=False)
    ]
    return markdown([title, "Minus `cel`", *_titles(ERRORS)], rows)


def _weights() -> str:
    main = _part("main").query("noise == 'over_0.3'")
    cel, bundl = (main[main["method"] == method] for method in ("cel", "bundl"))
    weighted = _part("weighted_cel")
    rows = [
        ["Weighted `cel`", *_estimates(weighted, ERRORS)],
        ["`bundl` minus weighted `cel`", *_estimates(bundl, ERRORS, weighted)],
        ["Of that, `cel` minus weighted `cel`", *_estimates(cel, ERRORS, weighted)],
    ]
    return markdown(["", *_titles(ERRORS)], rows)


def _uncertainty(part: str, by: str, title: str, metrics: Sequence[str]) -> str:
    table = _read("uncertainty").query(f"part == '{part}' and method == 'bundl'")
    rows = []
    for value, cell in table.groupby(by, sort=False):
        found = cell.set_index("metric")[["mean", "low", "high"]]
        rows.append([f"`{value}`", *(_entry(metric, *found.loc[metric]) for metric in metrics)])
    return markdown([title, *_titles(metrics)], rows)


def _pooled(name: str, part: str, rows: Mapping[str, str], columns: Mapping[str, str]) -> str:
    """From a table of intervals over subjects; `rows` and `columns` give titles for its keys."""
    path = DOCS / "results" / f"{name}.csv"
    if not path.exists() or (table := pd.read_csv(path).query("part == @part")).empty:
        return f"Not measured; run scripts/run_study.py {part}.\n"
    found = table.set_index(["cell", "metric"])[["mean", "low", "high"]]

    def entry(cell: str, metric: str) -> str:
        if (cell, metric) not in found.index:
            return ""
        if "_minus_" in metric and not found.loc[cell, metric].any():
            return "0"
        base, minus, _ = metric.partition("_minus_")
        kind = next((kind for end, kind in _KINDS.items() if base.endswith(end)), None)
        mean, low, high = found.loc[cell, metric]
        return with_interval(kind or QUANTITIES[base], mean, low, high, bool(minus))

    body = [[title, *(entry(cell, metric) for metric in columns)] for cell, title in rows.items()]
    return markdown(["", *columns.values()], body)


def _cells(methods: Sequence[str], noises: Sequence[str] = NOISES) -> dict[str, str]:
    return {f"deepsoz-{m}-{noise}": f"`{noise}`, `{m}`" for noise in noises for m in methods}


def _columns(*metrics: str, **further: str) -> dict[str, str]:
    return dict(zip(metrics, _titles(metrics), strict=True)) | further


def _calibration_cells() -> dict[str, str]:
    cell = "attention_cnn-cel-none-{}network.dropout={}".format
    scaled, averaged = "evaluation.temperature_scaling=True-", "evaluation.average_samples=True-"
    return {
        cell("", 0.0): "No dropout",
        cell("", 0.1): "Dropout, one pass",
        cell(averaged, 0.1): "Monte-Carlo dropout",
        cell(scaled, 0.0): "No dropout, temperature",
        cell(scaled, 0.1): "Dropout, one pass, temperature",
        cell(averaged + scaled, 0.1): "Monte-Carlo dropout, temperature",
    }


def _learned_errors() -> str:
    learned = _part("boundary").query("method == 'boundary'").groupby("noise", sort=False)
    rows = [
        [f"`{noise}`", describe_errors(folds[list(ERROR_COLUMNS)].mean())]
        for noise, folds in learned
    ]
    return markdown(["Noise", "What `boundary` reports"], rows)


def _copilot(name: str) -> pd.DataFrame:
    return pd.read_csv(DOCS / "results" / f"copilot_{name}.csv")


def _learning_curves() -> str:
    rounds, efficiency = _copilot("results"), _copilot("label_efficiency").set_index("strategy")
    shown = rounds[rounds["round"].isin([1, 2, 4, 6, 8])]
    f1 = shown.pivot_table("f1", "strategy", "round")
    rows = [
        [
            f"`{strategy}`",
            *(f"{value:.2f}" for value in f1.loc[strategy]),
            "no" if pd.isna(own.labelled_s) else f"{own.labelled_s:,.0f} s",
            f"{own.seeds_reaching:.0f} of {own.seeds:.0f}",
            f"{own.mean_f1_gain:+.3f} ± {own.mean_f1_gain_sd:.3f}" * (strategy != "random"),
        ]
        for strategy, own in efficiency.iterrows()
    ]
    costs = shown.groupby("round")[["labelled_s", "labelled_share"]].mean().to_numpy()
    header = [f"{seconds:,.0f} s ({share:.0%})" for seconds, share in costs]
    return markdown(["F1", *header, "Within 0.02 at", "Seeds", "Gain over `random`"], rows)


def _references() -> str:
    probes = _copilot("probe").groupby("backbone")
    groups = {
        "SwAV backbone, BiLSTM head": _copilot("reference"),
        "SwAV backbone, linear probe": probes.get_group("swav"),
        "Untrained backbone, linear probe": probes.get_group("untrained"),
        "Supervised backbone": probes.get_group("supervised"),
    }
    columns = {"f1": "F1", "auroc": "AUC", "kappa": "Kappa"}
    columns |= {"f1_unseen": "F1, unseen patients", "auroc_unseen": "AUC, unseen patients"}
    rows = [
        [title, *(f"{seeds[name].mean():.3f} ± {seeds[name].std():.3f}" for name in columns)]
        for title, seeds in groups.items()
    ]
    return markdown(["With all labels", *columns.values()], rows)


TABLES: dict[str, Callable[[], str]] = {
    "main": lambda: _means(_part("main"), "noise", "Noise", (*SCORES, "latency_s")),
    "at_half": lambda: _means(
        _part("main").query("method in ('cel', 'bundl') and noise != 'rand'"),
        "noise",
        "Noise",
        ("threshold", "sensitivity_at_half", "latency_s_at_half"),
    ),
    "differences": lambda: _differences(_part("main"), "noise", "Noise"),
    "weights": _weights,
    "networks": lambda: _means(_part("cnn", "tgcn", "hvit"), "model", "Network"),
    "estimators": lambda: _means(_part("estimators"), "model", "Network"),
    "estimator_z": lambda: _uncertainty(
        "estimators", "bundl.uncertainty", "Estimator", ("z_right", "z_wrong")
    ),
    "z": lambda: _uncertainty(
        "main",
        "noise",
        "Noise",
        ("z_right", "z_wrong", "z_interictal", "z_around_onset", "z_ictal"),
    ),
    "snr": lambda: _means(_part("snr"), "data.snr", "SNR"),
    "localization": lambda: _means(
        _part("localization"),
        "model",
        "Network",
        ("localization_seizure", "localization_seizure_chance", "auroc"),
    ),
    "boundary": lambda: _pooled(
        "pooled",
        "boundary",
        _cells(("cel", "bundl", "boundary", "oracle")),
        _columns(*SCORES[1:]),
    ),
    "boundary_aims": lambda: _pooled(
        "pooled",
        "boundary",
        _cells(["boundary"]),
        {
            "error_removed": "Added error removed, %",
            "window_error_minus_baseline": "Window error minus `cel`'s",
            "window_error_minus_bundl": "Window error minus `bundl`'s",
            "fpr_min_per_h_minus_bundl": "Tuned FP minus `bundl`'s",
            "sensitivity_minus_bundl": "Sensitivity minus `bundl`'s",
        },
    ),
    "learned": _learned_errors,
    "audit": lambda: _pooled(
        "audit",
        "boundary",
        _cells(("boundary", "cel"), NOISES[1:]),
        {
            "audit_precision": "Precision: audit",
            "cleanlab_precision": "cleanlab",
            "audit_recall": "Recall: audit",
            "cleanlab_recall": "cleanlab",
            "given_error_s": "Boundary error, s: given",
            "proposed_error_s": "proposed",
        },
    ),
    "calibration": lambda: _pooled(
        "pooled",
        "calibration",
        _calibration_cells(),
        _columns("window_error", *CALIBRATION, ece_minus_baseline="ECE minus no dropout's"),
    ),
    "noisy_calibration": lambda: _pooled(
        "pooled",
        "boundary",
        _cells(("cel", "bundl", "boundary")),
        _columns(*CALIBRATION, ece_minus_baseline="ECE minus `cel`'s"),
    ),
    "copilot": _learning_curves,
    "copilot_references": _references,
    **REAL_EEG_TABLES,
}


def with_tables(page: str) -> str:
    marker = r"(<!-- table (\w+) -->\n)(?:\|.*\n)*"
    return re.sub(marker, lambda found: found[1] + TABLES[found[2]](), page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(TABLES)}")
    names = parser.parse_args().names
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}; choose from {', '.join(TABLES)}")
    for name in names:
        print(TABLES[name]())
    if not names:
        path = DOCS / "results.md"
        write_text(path, with_tables(path.read_text(encoding="utf-8")))


if __name__ == "__main__":
    main()
