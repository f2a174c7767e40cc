"""Rewrites the tables of docs/results.md from the CSV files in docs/results/.

    python scripts/study_tables.py

A table stands between `<!-- table NAME -->` and the next blank line.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from bundl_jax.evaluation.statistics import estimate_mean
from bundl_jax.reporting.quantities import QUANTITIES
from bundl_jax.reporting.study import METHOD_ORDER
from bundl_jax.storage import write_text

DOCS = Path(__file__).resolve().parents[1] / "docs"

SCORES = ("auroc", "window_error", "sensitivity", "fpr_min_per_h_at_half", "fpr_min_per_h")
ERRORS = ("window_error", "fpr_min_per_h_at_half", "fpr_min_per_h")
VARIANTS = ("self_adapt.momentum", "bundl.uncertainty")


def _read(name: str) -> pd.DataFrame:
    table = pd.read_csv(DOCS / "results" / f"{name}.csv")
    variants = table.reindex(columns=VARIANTS).map(lambda v: "" if pd.isna(v) else f" ({v})")
    return table.assign(label="`" + table["method"] + "`" + variants.sum(axis=1))


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def _titles(metrics: Sequence[str]) -> list[str]:
    return [QUANTITIES[metric].title for metric in metrics]


def _entry(metric: str, mean: float, low: float, high: float, difference: bool = False) -> str:
    quantity = QUANTITIES[metric]
    return f"{quantity.text(mean, difference)} {quantity.interval_text(low, high, difference)}"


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
    return _markdown([title, "Method", *_titles(metrics)], rows)


def _differences(folds: pd.DataFrame, by: str, title: str) -> str:
    rows = [
        [f"`{value}`", label, *_estimates(cell, ERRORS, group[group["method"] == "cel"])]
        for value, group in folds.groupby(by, sort=False)
        for label, cell in group[group["method"] != "cel"].groupby("label", sort=False)
    ]
    return _markdown([title, "Minus `cel`", *_titles(ERRORS)], rows)


def _weights() -> str:
    main = _part("main").query("noise == 'over_0.3'")
    cel, bundl = (main[main["method"] == method] for method in ("cel", "bundl"))
    weighted = _part("weighted_cel")
    rows = [
        ["Weighted `cel`", *_estimates(weighted, ERRORS)],
        ["`bundl` minus weighted `cel`", *_estimates(bundl, ERRORS, weighted)],
        ["Of that, `cel` minus weighted `cel`", *_estimates(cel, ERRORS, weighted)],
    ]
    return _markdown(["", *_titles(ERRORS)], rows)


def _uncertainty(part: str, by: str, title: str, metrics: Sequence[str]) -> str:
    table = _read("uncertainty").query(f"part == '{part}' and method == 'bundl'")
    rows = []
    for value, cell in table.groupby(by, sort=False):
        found = cell.set_index("metric")[["mean", "low", "high"]]
        rows.append([f"`{value}`", *(_entry(metric, *found.loc[metric]) for metric in metrics)])
    return _markdown([title, *_titles(metrics)], rows)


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
}


def with_tables(page: str) -> str:
    marker = r"(<!-- table (\w+) -->\n)(?:\|.*\n)*"
    return re.sub(marker, lambda found: found[1] + TABLES[found[2]](), page)


if __name__ == "__main__":
    path = DOCS / "results.md"
    write_text(path, with_tables(path.read_text(encoding="utf-8")))
