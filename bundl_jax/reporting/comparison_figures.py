"""Figures with a row for each cell and a panel for each metric."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from bundl_jax.reporting.canvas import INK, MUTED, label_margin_in, panels
from bundl_jax.reporting.findings import SIGNIFICANCE
from bundl_jax.reporting.quantities import QUANTITIES
from bundl_jax.reporting.study import ReportedCell, by_setting

_ROW_IN = 0.21
_SETTING_LABEL_IN = 1.8


def box_plots(
    folds: pd.DataFrame,
    cells: Sequence[ReportedCell],
    metrics: Sequence[str],
    colours: Mapping[str, str],
    shared_scale: bool = False,
) -> Figure:
    """Quartiles, median and whiskers over the folds, with every fold as a dot."""
    figure, axes, row_of = _rows(cells, metrics)
    groups = dict(iter(folds.groupby("cell")))
    for ax, metric in zip(axes, metrics, strict=True):
        values = {
            cell.id: groups[cell.id][metric].dropna().to_numpy() * QUANTITIES[metric].scale
            for cell in cells
        }
        drawn = [cell for cell in cells if len(values[cell.id])]
        if not drawn:
            _mark_undefined(ax)
            continue
        # A few collections in place of Axes.boxplot's seven artists a box: ten times quicker.
        samples = [values[cell.id] for cell in drawn]
        boxes = pd.DataFrame([boxplot_stats(sample)[0] for sample in samples])
        rows = np.array([row_of[cell.id] for cell in drawn])
        colour = np.array([colours[cell.variant] for cell in drawn])
        ax.hlines(rows, boxes["whislo"], boxes["whishi"], list(colour), linewidth=0.8)
        ax.hlines(rows, boxes["q1"], boxes["q3"], list(colour), linewidth=9, alpha=0.3)
        ax.vlines(boxes["med"], rows - 0.36, rows + 0.36, list(colour), linewidth=1.8)
        sizes = [len(sample) for sample in samples]
        ax.scatter(np.concatenate(samples), rows.repeat(sizes), 7, colour.repeat(sizes), lw=0)
        # Equal values give no scale, and matplotlib would show a sensitivity of 1.05.
        low, high = np.multiply(QUANTITIES[metric].limits, QUANTITIES[metric].scale)
        if np.ptp(np.concatenate(samples)) == 0 and np.isfinite(high):
            ax.set_xlim(low - 0.05 * high, 1.05 * high)
        if metric.startswith("localization"):
            chance = [groups[cell.id][f"{metric}_chance"].mean() for cell in drawn]
            ax.scatter(chance, rows, 25, INK, marker="x", lw=1)
    if shared_scale:
        right = max(ax.get_xlim()[1] for ax in axes if ax.has_data())
        for ax in axes:
            ax.set_xlim(-0.03 * right, right)
    return figure


def difference_plots(
    differences: pd.DataFrame,
    cells: Sequence[ReportedCell],
    metrics: Sequence[str],
    colours: Mapping[str, str],
) -> Figure:
    """Mean differences with their intervals; a dot is filled where the difference is clear."""
    figure, axes, row_of = _rows(cells, metrics)
    colour_of = {cell.id: colours[cell.variant] for cell in cells}
    shown = differences[differences["cell"].isin(list(row_of))].dropna(subset="mean")
    for ax, metric in zip(axes, metrics, strict=True):
        found, quantity = shown[shown["metric"] == metric], QUANTITIES[metric]
        if found.empty:
            _mark_undefined(ax)
            continue
        mean, low, high = found[["mean", "low", "high"]].to_numpy().T * quantity.scale
        rows, colour = found["cell"].map(row_of), list(found["cell"].map(colour_of))
        ax.axvline(0, color=MUTED, linewidth=0.8)
        ax.hlines(rows, np.fmin(low, mean), np.fmax(high, mean), colour, linewidth=1.4)
        fill = np.where(found["p_holm"] < SIGNIFICANCE, colour, "white")
        ax.scatter(mean, rows, 24, fill, edgecolors=colour, zorder=3)
        if not np.nan_to_num([mean, low, high]).any():
            ax.set_xlim(-1, 1)  # Or matplotlib zooms in on rounding error.
        ax.set_xlabel("better \u2192" if quantity.higher_is_better else "\u2190 better")
    return figure


def _rows(
    cells: Sequence[ReportedCell], metrics: Sequence[str]
) -> tuple[Figure, list[Axes], dict[str, int]]:
    """Empty panels whose rows are labelled: each setting, and its cells below it."""
    labels: list[str] = []
    row_of = {}
    for setting, members in by_setting(cells).items():
        labels.append(setting)
        for cell in members:
            row_of[cell.id] = len(labels)
            labels.append(cell.variant)
    margin_in = max(label_margin_in([cell.variant for cell in cells]), _SETTING_LABEL_IN)
    figure, axes = panels(len(metrics), _ROW_IN * len(labels), left_in=margin_in, gap_in=0.25)
    for ax, metric in zip(axes, metrics, strict=True):
        ax.set(ylim=(len(labels) - 0.4, -0.5), yticks=[], title=QUANTITIES[metric].title)
        ax.spines["left"].set_visible(False)
        ax.grid(axis="x")
        ax.margins(x=0.08)
    # Horizontally in inches from the figure's edge, and vertically in rows.
    place = blended_transform_factory(figure.dpi_scale_trans, axes[0].transData)
    for row, label in enumerate(labels):
        if row in row_of.values():
            figure.text(0.2, row, label, transform=place, va="center")
        else:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            figure.text(0.05, row, label, transform=place, va="center", weight="bold", bbox=backing)
    return figure, axes, row_of


def _mark_undefined(ax: Axes) -> None:
    ax.set_xticks([])
    ax.text(0.5, 0.5, "undefined", color=MUTED, ha="center", transform=ax.transAxes)
