"""The tables of a co-pilot workdir, and when each strategy reaches the full-label F1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bundl_jax.data.cells import infer_decimal_mark, is_missing, parse_number
from bundl_jax.data.tables import read_table
from bundl_jax.errors import UserError
from bundl_jax.reporting.quantities import Quantity
from bundl_jax.reporting.workdir_kind import WITHOUT_PRETRAINING
from bundl_jax.run_config import read_run_config

F1_TOLERANCE = 0.02

BASELINES = ("random", WITHOUT_PRETRAINING)
# No family has more members than a panel can show.
FAMILIES = {
    "Uncertainty": ("entropy", "margin", "least_confidence"),
    "Uncertainty with dropout": ("entropy_dropout", "margin_dropout", "least_confidence_dropout"),
    "Disagreement and loss": ("bald", "mean_std", "loss_prediction"),
    "Diversity and hybrids": ("badge", "kmeans", "coreset", "waal"),
    "Baselines": BASELINES,
}

_SCORES = {
    "f1": "F1",
    "auroc": "AUC",
    "kappa": "Kappa",
    "clip_kappa": "Clip kappa",
    "competition_score": "Competition score",
}
SCORES = {name: Quantity(title) for name, title in _SCORES.items()} | {
    f"{name}_unseen": Quantity(f"{title}, unseen") for name, title in _SCORES.items()
}
_COSTS = ("labelled_s", "labelled_share", "labelled_seizure_share")
_ALWAYS = ("f1", "auroc", "kappa", "f1_unseen")


@dataclass(frozen=True)
class CopilotResults:
    """Each table is the CSV file of its name; `rounds` is results.csv."""

    config: Mapping[str, Any]
    packages: Mapping[str, str]
    rounds: pd.DataFrame
    reference: pd.DataFrame
    probe: pd.DataFrame
    pretraining: pd.DataFrame
    embedding: pd.DataFrame

    @property
    def families(self) -> dict[str, list[str]]:
        """The strategies that were run, in reading order."""
        run, known = self.rounds["strategy"].unique(), set().union(*FAMILIES.values())
        found = {family: [s for s in members if s in run] for family, members in FAMILIES.items()}
        found["Others"] = [strategy for strategy in run if strategy not in known]
        return {family: members for family, members in found.items() if members}

    @property
    def strategies(self) -> list[str]:
        return [strategy for members in self.families.values() for strategy in members]

    def defined(self, names: Sequence[str]) -> list[str]:
        """Those of the scores that have a value somewhere."""
        return [name for name in names if name in self.rounds and self.rounds[name].notna().any()]

    def rounds_of(self, strategy: str) -> pd.DataFrame:
        return self.rounds[self.rounds["strategy"] == strategy]

    def curve(self, strategy: str) -> pd.DataFrame:
        """By round, the mean over the seeds."""
        return self.rounds_of(strategy).groupby("round").mean(numeric_only=True)


def read_copilot_results(workdir: Path) -> CopilotResults:
    if not (workdir / "results.csv").exists():
        raise UserError(f"{workdir} has no results.csv yet. Run the experiment to its end.")
    stored = read_run_config(workdir)
    keys = ["strategy", "seed", "round"]
    rounds = _read(workdir / "results.csv", keys, [*_COSTS, *_ALWAYS])
    if len(rounds) != rounds[keys].nunique().prod():
        raise UserError(
            f"{workdir / 'results.csv'} does not have a row for every strategy, seed and round, so "
            "its means would not compare. Run the experiment again to restore it."
        )
    return CopilotResults(
        stored["config"],
        stored.get("packages", {}),
        rounds.sort_values(["seed", "round"], kind="stable"),
        _read(workdir / "reference.csv", ["seed"], [*_COSTS, *_ALWAYS]),
        _read(workdir / "probe.csv", ["backbone", "seed"], _ALWAYS),
        _read(workdir / "pretraining.csv", ["seed", "epoch"], ["loss"]),
        _read(workdir / "embedding.csv", [], ["seed", "subject", "part", "class", "x", "y"]),
    )


def first_within(curve: pd.DataFrame, full_f1: float, score: str = "f1") -> pd.Series:
    """The first row that is no more than `F1_TOLERANCE` below it; all NaN if there is none."""
    close = curve[curve[score] >= full_f1 - F1_TOLERANCE - 1e-12]
    return close.iloc[0] if len(close) else pd.Series(math.nan, curve.columns)


def _read(path: Path, keys: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    """With NaN for an empty number. No two rows may have the same `keys`."""
    required = [*keys, *values]
    table = read_table(path, required)
    if table.empty:
        raise UserError(f"{path} has no rows. Run the experiment again to restore it.")
    table = table[[name for name in table if name in (*required, *SCORES)]].copy()
    numeric = [name for name in table if name not in ("strategy", "backbone", "subject", "part")]
    mark = infer_decimal_mark(table[numeric].to_numpy().ravel(), table.attrs["separator"])
    for name in numeric:
        table[name] = [_number(path, row, name, text, mark) for row, text in table[name].items()]
    if keys:
        named = table[list(keys)]
        unclear = named.duplicated() | (named.isna() | (named == "")).any(axis=1)
        if unclear.any():
            raise UserError(
                f"{path}, row {unclear.idxmax()}: its {', '.join(keys)} are empty or occur twice. "
                "Run the experiment again to restore the file."
            )
    return table


def _number(path: Path, row: object, column: str, text: str, decimal_mark: str) -> float:
    try:
        return math.nan if is_missing(text) else parse_number(text, decimal_mark)
    except ValueError:
        raise UserError(
            f"{path}, row {row}: {column} is {text!r}, which is not a number. "
            "Run the experiment again to restore the file."
        ) from None
