"""The tables of a co-pilot workdir, and when each strategy reaches the full-label F1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bundl_jax.errors import UserError
from bundl_jax.reporting.quantities import Quantity
from bundl_jax.reporting.result_tables import read_result_table
from bundl_jax.workdir import SPECTRAL, WITHOUT_PRETRAINING, AnyPath, Workdir

F1_TOLERANCE = 0.02
# With fewer, a run says that it is too small to rank strategies.
LEAST_SEEDS = 3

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
    """Each table is the CSV file of its name; `rounds` is results.csv. One not made is empty."""

    config: Mapping[str, Any]
    packages: Mapping[str, str]
    rounds: pd.DataFrame
    reference: pd.DataFrame
    probe: pd.DataFrame
    pretraining: pd.DataFrame
    embedding: pd.DataFrame
    baselines: pd.DataFrame = field(default_factory=pd.DataFrame)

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


def read_copilot_results(workdir: AnyPath) -> CopilotResults:
    workdir = Workdir(workdir)
    if not workdir.table("results").exists():
        raise UserError(f"{workdir} has no results.csv yet. Run the experiment to its end.")
    stored = workdir.read_config()
    keys = ["strategy", "seed", "round"]
    rounds = _read(workdir.table("results"), keys, [*_COSTS, *_ALWAYS])
    if len(rounds) != rounds[keys].nunique().prod():
        raise UserError(
            f"{workdir.table('results')} does not have a row for every strategy, seed and round, "
            "so its means would not compare. Run the experiment again to restore it."
        )
    config = stored["config"]
    is_swav = config.get("backbone", "swav") == "swav"
    has_probes = is_swav and config.get("reference.probes", True)
    has_baselines = SPECTRAL in (config.get("backbone"), config.get("guide"))

    def read_if(is_made: bool, name: str, keys: list[str], values: Sequence[str]) -> pd.DataFrame:
        return _read(workdir.table(name), keys, values) if is_made else pd.DataFrame()

    return CopilotResults(
        config,
        stored.get("packages", {}),
        rounds.sort_values(["seed", "round"], kind="stable"),
        _read(workdir.table("reference"), ["seed"], [*_COSTS, *_ALWAYS]),
        read_if(has_probes, "probe", ["backbone", "seed"], _ALWAYS),
        read_if(is_swav, "pretraining", ["seed", "epoch"], ["loss"]),
        read_if(has_probes, "embedding", [], ["seed", "subject", "part", "class", "x", "y"]),
        read_if(has_baselines, "baselines", ["detector", "seed"], _ALWAYS),
    )


def first_within(curve: pd.DataFrame, full_f1: float, score: str = "f1") -> pd.Series:
    """The first row that is no more than `F1_TOLERANCE` below it; all NaN if there is none."""
    close = curve[curve[score] >= full_f1 - F1_TOLERANCE - 1e-12]
    return close.iloc[0] if len(close) else pd.Series(math.nan, curve.columns)


def _read(path: Path, keys: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    """With only the columns that are known here."""
    texts = ("strategy", "backbone", "detector", "subject", "part")
    numbers = [name for name in (*keys, *values) if name not in texts]
    scores = [name for name in SCORES if name not in numbers]
    table = read_result_table(path, keys=keys, required=values, numbers=[*numbers, *scores])
    if table.empty:
        raise UserError(f"{path} has no rows. Run the experiment again to restore it.")
    return table[[*keys, *values, *(name for name in scores if table[name].notna().any())]]
