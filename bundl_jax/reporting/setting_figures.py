"""Figures of the cells of one setting: training, example traces and calibration."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bundl_jax.evaluation.calibration import BIN_EDGES
from bundl_jax.evaluation.event_metrics import as_spans
from bundl_jax.evaluation.events import smooth
from bundl_jax.evaluation.predictions import RecordingPrediction
from bundl_jax.reporting.canvas import INK, MUTED, RULE, label_margin_in, panels
from bundl_jax.reporting.out_of_fold import DEFERRED_SHARES, N_EXAMPLES, OutOfFold

_PRETRAINING_COLOUR = "#b4bcc6"
_GIVEN_COLOUR = "#f6e3b4"
_LANE_HEIGHT = 1.3
_LONGEST_WHOLE_TRACE_S = 900.0
_TRACE_CONTEXT_S = 300.0


def loss_curves(
    history: pd.DataFrame, folds: pd.DataFrame, colour_of_cell: Mapping[str, str]
) -> Figure | None:
    """A line per fold and stage, at its chosen learning rate. Pretraining ends at epoch 0."""
    lane = ["cell", "repeat", "fold"]
    chosen = folds[[*lane, "learning_rate"]].rename(columns={"learning_rate": "chosen"})
    rows = history.merge(chosen[chosen["cell"].isin(list(colour_of_cell))], on=lane)
    rows["pretraining"] = rows["stage"] == "pretrain"
    rows = rows[rows["pretraining"] | np.isclose(rows["learning_rate"], rows["chosen"], atol=0)]
    rows = rows.drop_duplicates([*lane, "stage", "epoch"])
    if rows.empty:
        return None
    phases = rows.groupby([*lane, "pretraining"])
    rows["x"] = np.where(
        rows["pretraining"], -phases.cumcount(ascending=False), phases.cumcount() + 1
    )
    rows["colour"] = rows["cell"].map(colour_of_cell).mask(rows["pretraining"], _PRETRAINING_COLOUR)
    rows = rows.drop_duplicates(["repeat", "fold", "stage", "x", "train_loss", "validation_loss"])
    stages = list(rows.groupby([*lane, "stage"]).indices.values())
    colour = rows["colour"].to_numpy()
    ends = [stage[-1] for stage in stages]

    xlabel = "Epochs since pretraining" if rows["pretraining"].any() else "Epoch"
    figure, axes = panels(2, 1.9)
    titles = {"train_loss": "Training loss", "validation_loss": "Validation loss"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        points = rows[["x", column]].to_numpy(float, copy=True)
        points[~np.isfinite(points)] = np.nan
        lines = [points[stage] for stage in stages]
        ax.add_collection(LineCollection(lines, colors=list(colour[ends]), lw=1, alpha=0.75))
        ax.scatter(points[ends, 0], points[ends, 1], 7, list(colour[ends]), lw=0)
        ax.set(title=title, xlabel=xlabel)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        ax.grid(axis="y")
    return figure


def example_traces(analyses: Sequence[OutOfFold], colours: Mapping[str, str]) -> Figure:
    """A panel per recording, and in it a lane from 0 to 1 per cell."""
    folds = sorted({fold for analysis in analyses for fold in analysis.examples})[:N_EXAMPLES]
    variants = [analysis.cell.variant for analysis in analyses]
    floors = _LANE_HEIGHT * np.arange(len(analyses))[::-1]
    height_in = 0.25 + 0.5 * len(analyses)
    figure, axes = panels(len(folds), height_in, left_in=label_margin_in(variants), gap_in=0.3)
    for ax, fold in zip(axes, folds, strict=True):
        shown = next(a.examples[fold].prediction for a in analyses if fold in a.examples)
        start_s, stop_s = _excerpt_s(shown)
        _draw_labels(ax, shown)
        ax.hlines(np.r_[floors, floors + 1], start_s, stop_s, RULE, linewidth=0.5)
        for analysis, floor in zip(analyses, floors, strict=True):
            if fold not in analysis.examples:
                ax.text(start_s, floor + 0.4, " no predictions for this fold", color=MUTED)
                continue
            prediction, threshold, smoothing_s = analysis.examples[fold]
            time_s, colour = prediction.centres_s, colours[analysis.cell.variant]
            keep = (time_s >= start_s) & (time_s <= stop_s)
            smoothed = smooth(prediction.probability, smoothing_s, prediction.step_s)
            ax.plot(time_s[keep], floor + smoothed[keep], color=colour, linewidth=1)
            ax.plot([start_s, stop_s], [floor + threshold] * 2, ":", color=colour, linewidth=0.8)
        ax.set(title=shown.name, xlabel="Time, s", xlim=(start_s, stop_s), yticks=[])
        ax.set_ylim(-0.4, floors[0] + 1.1)
    axes[0].set_yticks(floors + 0.5, variants, color=INK, fontsize=8.5)
    axes[0].tick_params(axis="y", pad=8)
    return figure


def calibration_plots(analyses: Sequence[OutOfFold], colours: Mapping[str, str]) -> Figure:
    """Reliability, the histogram of confidence, and the error that deferral leaves."""
    figure, (reliability, histogram, deferral) = panels(3, 1.9)
    bar_width = 0.85 * (BIN_EDGES[1] - BIN_EDGES[0]) / len(analyses)
    for index, analysis in enumerate(analyses):
        bins, colour = analysis.reliability, colours[analysis.cell.variant]
        filled = bins.windows > 0
        reliability.plot(bins.confidence[filled], bins.accuracy[filled], "o-", c=colour, ms=3.5)
        share = 100 * bins.windows / max(bins.windows.sum(), 1)
        left = BIN_EDGES[:-1] + 0.0075 + index * bar_width
        histogram.bar(left, share, bar_width, align="edge", color=colour)
        deferral.plot(100 * DEFERRED_SHARES, 100 * analysis.deferral_error, color=colour)
    _draw_diagonal(reliability)
    reliability.set(title="Reliability", xlabel="Confidence", ylabel="Accuracy")
    histogram.set(title="Confidence histogram", xlabel="Confidence", ylabel="Windows, %")
    deferral.set(title="Deferral", xlabel="Time deferred, %", ylabel="Error in the rest, %")
    deferral.set_ylim(bottom=0)
    for ax in (reliability, histogram):
        ax.set_xticks(BIN_EDGES)
    return figure


def patient_confidence_plots(analyses: Sequence[OutOfFold], colours: Mapping[str, str]) -> Figure:
    figure, axes = panels(2, 1.9)
    pairs = {"seizure": "sensitivity", "background": "specificity"}
    for ax, (kind, metric) in zip(axes, pairs.items(), strict=True):
        for analysis in analyses:
            x, y = analysis.patients[[f"{kind}_confidence", metric]].to_numpy(float).T
            ax.plot(x, y, "o", color=colours[analysis.cell.variant], ms=4, mew=0, alpha=0.7)
        _draw_diagonal(ax)
        title = f"Patients: {metric} against confidence"
        ax.set(title=title, xlabel=f"Mean {kind} confidence", ylabel=metric.capitalize())
    return figure


def _draw_diagonal(ax: Axes) -> None:
    ax.plot([0.5, 1], [0.5, 1], "--", color=MUTED, linewidth=0.8, zorder=1)


def _draw_labels(ax: Axes, prediction: RecordingPrediction) -> None:
    for event in prediction.events:
        ax.axvspan(
            event.onset_s, event.offset_s, fc=_GIVEN_COLOUR, alpha=0.7 * min(event.confidence, 1)
        )
    clean = as_spans(prediction.clean_events or (), prediction.duration_s)
    ax.hlines(np.full(len(clean), -0.22), clean[:, 0], clean[:, 1], INK, linewidth=3.5)
    ax.vlines(clean.ravel(), 0, 1, INK, linewidth=0.5, transform=ax.get_xaxis_transform())


def _excerpt_s(prediction: RecordingPrediction) -> Float[np.ndarray, "2"]:
    """A short recording whole; of a long one, the first seizure with some minutes around it."""
    seizures = as_spans(prediction.reference_events, prediction.duration_s)
    excerpt_s = np.array([0, _LONGEST_WHOLE_TRACE_S])
    if prediction.duration_s > _LONGEST_WHOLE_TRACE_S and len(seizures):
        excerpt_s = seizures[0] + [-_TRACE_CONTEXT_S, _TRACE_CONTEXT_S]
    return excerpt_s.clip(0, prediction.duration_s)
