"""The co-pilot's figures. Make them inside `report_style`."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator, NullFormatter

from bundl_jax.reporting.canvas import INK, MUTED, Picture, panels, render
from bundl_jax.reporting.copilot.results import (
    BASELINES,
    F1_TOLERANCE,
    FAMILIES,
    SCORES,
    CopilotResults,
)

CLASS_COLOURS = {"interictal": "#9aa5b1", "ictal": "#d55e00", "early ictal": "#0072b2"}

_MEMBER_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")
_BASELINE_COLOURS = dict(zip(BASELINES, ("#5b6673", "#8c6d31"), strict=True))
# Strategies may ask alike, and one line would hide the other.
_MEMBER_MARKERS = "os^D"
# An axis covers the rounds after the first, and no less than this.
_LEAST_RANGE = 0.05


def strategy_colours(results: CopilotResults) -> dict[str, str]:
    """They differ within a family, whose members share a panel."""
    colours = {
        strategy: _MEMBER_COLOURS[place % len(_MEMBER_COLOURS)]
        for family, members in results.families.items()
        for place, strategy in enumerate(FAMILIES.get(family, members))
    }
    return colours | _BASELINE_COLOURS


def patient_colours(embedding: pd.DataFrame) -> dict[str, str]:
    """Beyond twenty patients, colours repeat."""
    palette = mpl.colormaps["tab20"]
    subjects = sorted(embedding["subject"].unique())
    return {s: to_hex(palette((2 * i + i // 10 % 2) % 20)) for i, s in enumerate(subjects)}


def learning_curves(results: CopilotResults, scores: Sequence[str]) -> list[Picture]:
    """With one family, a row of all the scores. With more, a row of the families for each score."""
    families = {n: m for n, m in results.families.items() if n != "Baselines"} or {"Baselines": []}
    if len(families) == 1:
        rows = [[(score, *families) for score in scores]] if scores else []
    else:
        rows = [[(score, family) for family in families] for score in scores]
    pictures = []
    for row in rows:
        figure, axes = panels(len(row), 2.1, left_in=0.7)
        for ax, (score, family) in zip(axes, row, strict=True):
            _draw_curves(ax, results, score, families[family])
            ax.set_title(family if len(families) > 1 else "")
        titles = ", ".join(dict.fromkeys(SCORES[score].title for score, _ in row))
        pictures.append(render(figure, f"{titles} against seconds of EEG reviewed"))
    return pictures


def pretraining_loss(pretraining: pd.DataFrame) -> Picture:
    figure, (ax,) = panels(1, 1.6)
    for _, of_seed in pretraining.groupby("seed"):
        ax.plot(of_seed["epoch"], of_seed["loss"], color=_MEMBER_COLOURS[0], marker="o", ms=2.5)
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    ax.set(xlabel="Epoch", ylabel="SwAV loss")
    ax.grid(axis="y")
    return render(figure, "SwAV's loss by epoch, a line for each seed")


def embedding_plot(embedding: pd.DataFrame) -> Picture:
    figure, axes = panels(2, 4.0, left_in=0.2, gap_in=0.3)
    # In random order, so that no class or patient is drawn over all others.
    points = embedding.sample(frac=1, random_state=0)
    by_class = points["class"].map(dict(enumerate(CLASS_COLOURS.values()))).fillna(INK)
    by_patient = points["subject"].map(patient_colours(embedding))
    colourings: Mapping[str, pd.Series] = {"By class": by_class, "By patient": by_patient}
    for ax, (title, colours) in zip(axes, colourings.items(), strict=True):
        for unseen, group in points.groupby(points["part"] == "unseen"):
            marker, size = ("^", 16) if unseen else ("o", 11)
            ax.scatter(
                group["x"], group["y"], size, list(colours[group.index]), marker=marker, lw=0
            )
        ax.set(title=title, xticks=[], yticks=[])
    return render(figure, "t-SNE of the pretrained embeddings, by class and by patient")


def _draw_curves(ax: Axes, results: CopilotResults, score: str, members: Sequence[str]) -> None:
    colours = strategy_colours(results)
    for strategy in [*(name for name in BASELINES if name in results.strategies), *members]:
        seconds = results.curve(strategy)["labelled_s"]
        by_round = results.rounds_of(strategy).groupby("round")[score]
        colour = colours[strategy]
        ax.fill_between(seconds, by_round.min(), by_round.max(), color=colour, alpha=0.1, lw=0)
        style: dict[str, Any] = {
            "marker": ".",
            "ms": 3,
            "ls": "-" if strategy == "random" else "-.",
        }
        if strategy in members:
            marker = _MEMBER_MARKERS[members.index(strategy) % len(_MEMBER_MARKERS)]
            style = {"marker": marker, "ms": 3.5, "mfc": "none", "mew": 0.8, "label": strategy}
        ax.plot(seconds, by_round.mean(), color=colour, **style)
    full = results.reference.reindex(columns=[score])[score].mean()
    if not np.isnan(full):
        ax.axhline(full, color=INK, lw=0.9, ls="--")
        if score.startswith("f1"):
            ax.axhline(full - F1_TOLERANCE, color=MUTED, lw=0.8, ls=":")
    ax.set(
        xlabel="Seconds reviewed", ylabel=SCORES[score].title, ylim=_limits(results, score, full)
    )
    if results.config.get("labels.round_growth", 1) > 1:
        ax.set_xscale("log")
        ax.xaxis.set(major_formatter="{x:,.0f}", minor_formatter=NullFormatter())
    else:
        ax.set_xlim(left=0)
    ax.grid(axis="y")
    if members:
        ax.legend(loc="lower right", fontsize=7, frameon=False, labelspacing=0.25)


def _limits(results: CopilotResults, score: str, full: float) -> tuple[float, float]:
    """The same for all panels of a score. Round 0 may lie below, or it would flatten the rest."""
    rounds = results.rounds.dropna(subset=score)
    later = rounds[rounds["round"] >= min(1, rounds["round"].max())]
    low = np.fmin(later.groupby(["strategy", "round"])[score].mean().min(), full)
    high = np.fmax(rounds[score].max(), full)
    extent = max(high - low, _LEAST_RANGE)
    return low - 0.2 * extent, high + 0.05 * extent
