"""The co-pilot's tables, for the page and for the terminal."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from rich import box
from rich.table import Table as RichTable
from rich.text import Text

from bundl_jax.reporting.copilot.results import (
    F1_TOLERANCE,
    LEAST_SEEDS,
    SCORES,
    CopilotResults,
    first_within,
    read_copilot_results,
)
from bundl_jax.reporting.quantities import UNDEFINED, Quantity, counted
from bundl_jax.reporting.study import ReportedCell
from bundl_jax.reporting.tables import Entry, Row, Table
from bundl_jax.workdir import AnyPath

ALL_LABELS = "all labels"

_SHARE, _SECONDS = Quantity("Labelled, %", 1, scale=100), Quantity("Reviewed, s", 0)
_QUANTITIES = SCORES | {
    "labelled_s": _SECONDS,
    "labelled_seizure_share": Quantity("Seizure in labels, %", 0, scale=100),
}
_PROBES = {
    "swav": "Frozen, with a linear probe",
    "untrained": "Frozen, with a linear probe",
    "supervised": "Trained on the labels",
}
_BASELINES = {"spectral": "No labels", "band_power": "Threshold from all the pool's labels"}
_SPREAD = "mean ± standard deviation over seeds"


def copilot_tables(results: CopilotResults) -> dict[str, Table]:
    last = results.rounds[results.rounds["round"] == results.rounds["round"].max()]
    groups = {cell: last[last["strategy"] == cell[1]] for cell in _strategy_cells(results)}
    groups["Reference", ALL_LABELS] = results.reference
    scores = results.defined(list(SCORES))
    costs = ["labelled_s", "labelled_seizure_share"]
    tables = [
        _efficiency(results),
        _means("last_round", f"After the last round; {_SPREAD}", groups, [*costs, *scores]),
    ]
    for name, caption, found, key, kinds in (
        ("probe", "Single windows, from all the pool's labels", results.probe, "backbone", _PROBES),
        (
            "baselines",
            "Detectors that were not trained here",
            results.baselines,
            "detector",
            _BASELINES,
        ),
    ):
        if len(found):
            rows = {(kinds.get(k, "Others"), k): v for k, v in found.groupby(key, sort=False)}
            tables.append(_means(name, f"{caption}; {_SPREAD}", rows, scores))
    return {table.name: table for table in tables}


def copilot_summary(workdir: AnyPath) -> RichTable:
    """Each strategy's last round, in 80 columns."""
    results = read_copilot_results(Path(workdir))
    scores = results.defined(["f1", "auroc", "kappa"])
    scores += results.defined(["competition_score", "f1_unseen"])[:1]
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    table.add_column("Strategy", overflow="fold", max_width=27)
    for header in (_SECONDS.title, *(SCORES[name].title for name in scores), "Reached at"):
        table.add_column(header.replace(",", "").replace(" ", "\n"), justify="right", no_wrap=True)

    def add(name: str, means: pd.Series, reached: str) -> None:
        values = (_QUANTITIES[c].text(means.get(c, math.nan)) for c in ("labelled_s", *scores))
        table.add_row(Text(name), *values, reached)

    full = results.reference.mean()
    for strategy in results.strategies:
        curve = results.curve(strategy)
        add(strategy, curve.iloc[-1], _reached(curve, full["f1"]))
    add(ALL_LABELS, full, "")
    is_small = len(results.reference) < LEAST_SEEDS
    table.caption = Text(
        f"The last round; means over {counted(len(results.reference), 'seed')}. Reached at: the "
        f"labelled share that first came within {F1_TOLERANCE} of the F1 from all labels."
        + " This run is too small to rank strategies: another seed may reverse them."
        * is_small,
        style="dim",
    )
    table.caption_justify = "left"
    return table


def _strategy_cells(results: CopilotResults) -> list[tuple[str, str]]:
    return [(family, name) for family, members in results.families.items() for name in members]


def _row(group: str, name: str, entries: Sequence[Entry]) -> Row:
    return Row(ReportedCell(name, {}, group, name), entries)


def _reached(curve: pd.DataFrame, full_f1: float, score: str = "f1") -> str:
    share = first_within(curve, full_f1, score)["labelled_share"]
    if math.isnan(share):
        return UNDEFINED if math.isnan(full_f1) else "no"
    return f"{_SHARE.text(share)}%"


def _efficiency(results: CopilotResults) -> Table:
    """The mean curve is held against the mean reference, and each seed against its own."""
    full, own = results.reference.mean(), results.reference.set_index("seed")["f1"]
    # No strategy has a say in round 0.
    asked = results.rounds[results.rounds["round"] > 0]
    mean_f1 = asked.groupby(["strategy", "seed"])["f1"].mean().unstack()
    mean_f1 = mean_f1.reindex(list({*results.strategies, "random"}))
    rows, data = [], []
    for family, strategy in _strategy_cells(results):
        curve, rounds = results.curve(strategy), results.rounds_of(strategy)
        first, gain = first_within(curve, full["f1"]), mean_f1.loc[strategy] - mean_f1.loc["random"]
        seeds = [(of_seed, own.get(seed, math.nan)) for seed, of_seed in rounds.groupby("seed")]
        entries = [
            Entry(_reached(curve, full["f1"])),
            Entry(_SECONDS.text(first["labelled_s"])),
            Entry(", ".join(_reached(*seed) for seed in seeds)),
            Entry(_reached(curve, full["f1_unseen"], "f1_unseen")),
            _spread(mean_f1.loc[strategy], SCORES["f1"]),
            Entry("") if strategy == "random" else _spread(gain, SCORES["f1"], signed=True),
        ]
        rows.append(_row(family, strategy, entries))
        unseen = first_within(curve, full["f1_unseen"], "f1_unseen")
        data.append(
            {
                "strategy": strategy,
                "labelled_share": first["labelled_share"],
                "labelled_s": first["labelled_s"],
                "seeds": len(seeds),
                "seeds_reaching": sum(first_within(*seed).notna()["f1"] for seed in seeds),
                "labelled_share_unseen": unseen["labelled_share"],
                "mean_f1": mean_f1.loc[strategy].mean(),
                "mean_f1_gain": gain.mean(),
                "mean_f1_gain_sd": gain.std(),
            }
        )
    headers = ("Labelled share", _SECONDS.title, "Each seed", "On unseen patients")
    headers_of_means = ("Mean F1 after round 0", "Its gain over random")
    caption = f"When the F1 first comes within {F1_TOLERANCE} of that from all labels"
    return Table("label_efficiency", caption, headers + headers_of_means, rows, pd.DataFrame(data))


def _means(
    name: str, caption: str, groups: Mapping[tuple[str, str], pd.DataFrame], columns: Sequence[str]
) -> Table:
    rows, data = [], []
    for (group, method), found in groups.items():
        seeds = found.reindex(columns=columns)
        rows.append(_row(group, method, [_spread(seeds[c], _QUANTITIES[c]) for c in columns]))
        data += [
            {"method": method, "metric": c, "mean": v.mean(), "sd": v.std(), "n": v.count()}
            for c, v in seeds.items()
        ]
    return Table(name, caption, [_QUANTITIES[c].title for c in columns], rows, pd.DataFrame(data))


def _spread(values: pd.Series, quantity: Quantity, signed: bool = False) -> Entry:
    remarks = [f"± {quantity.text(values.std())}"] * int(values.count() > 1)
    remarks += [f"n={values.count()}"] * int(0 < values.count() < len(values))
    return Entry(quantity.text(values.mean(), signed), " ".join(remarks))
