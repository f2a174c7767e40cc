"""Which figures a study gets. Call these inside `report_style`."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from bundl_jax.reporting import setting_figures
from bundl_jax.reporting.canvas import Picture, panels, render
from bundl_jax.reporting.comparison_figures import box_plots, difference_plots
from bundl_jax.reporting.contents import UNCERTAINTY_COLUMNS, uncertainty_by_fold
from bundl_jax.reporting.out_of_fold import N_ONSET_MAPS, OutOfFold
from bundl_jax.reporting.quantities import HEADLINE
from bundl_jax.reporting.scalp import draw_scalp_map
from bundl_jax.reporting.study import BASELINE, ReportedCell, Results, Study, by_setting
from bundl_jax.reporting.tables import Table

_HEADS_PER_ROW = 2 * N_ONSET_MAPS
_LOCALIZATION = ("localization_seizure", "localization_patient")


class SettingPictures(NamedTuple):
    setting: str
    cells: Sequence[ReportedCell]
    pictures: Sequence[Picture]


def comparison_pictures(
    study: Study,
    analyses: Mapping[str, OutOfFold],
    tables: Mapping[str, Table],
    colours: Mapping[str, str],
) -> dict[str, list[Picture]]:
    """By section of the report, a picture for each model."""

    def boxes(
        folds: pd.DataFrame,
        cells: Sequence[ReportedCell],
        metrics: Sequence[str],
        shared: bool = True,
    ) -> list[Picture]:
        defined = [metric for metric in metrics if folds[metric].notna().any()]
        return [
            render(box_plots(folds, group, defined, colours, shared), f"Box plots for {model}")
            for model, group in _by_model(cells).items()
            if defined
        ]

    def differences(table: Table) -> list[Picture]:
        return [
            render(
                difference_plots(table.data, group, HEADLINE, colours),
                f"Differences from {BASELINE} for {model}",
            )
            for model, group in _by_model([row.cell for row in table.rows]).items()
            if table.data["mean"].notna().any()
        ]

    def headline(results: Results) -> list[Picture]:
        return boxes(results.folds, results.cells, HEADLINE, shared=False)

    analysed = [analysis.cell for analysis in analyses.values()]
    using_z = [cell for cell in analysed if cell.method == "bundl"] or analysed
    localizing = [row.cell for row in tables["localization"].rows]
    return {
        "results": headline(study.results),
        "differences": differences(tables["paired_differences"]),
        "uncertainty": boxes(uncertainty_by_fold(analyses), using_z, UNCERTAINTY_COLUMNS),
        "localization": boxes(study.results.folds, localizing, _LOCALIZATION),
        "external": headline(study.external),
    }


def setting_pictures(
    study: Study, analyses: Mapping[str, OutOfFold], colours: Mapping[str, str]
) -> dict[str, list[SettingPictures]]:
    """By topic, the pictures of each setting that has any."""
    pictures: dict[str, list[SettingPictures]] = {}
    for setting, cells in by_setting(study.results.cells).items():
        found = [analyses[cell.id] for cell in cells if cell.id in analyses]
        colour_of_cell = {cell.id: colours[cell.variant] for cell in cells}
        losses = setting_figures.loss_curves(study.history, study.results.folds, colour_of_cell)
        traces, calibration = [], []
        if found:
            traces = [setting_figures.example_traces(found, colours)]
            calibration = [
                setting_figures.calibration_plots(found, colours),
                setting_figures.patient_confidence_plots(found, colours),
            ]
        figures = {
            "Loss curves": [losses] if losses else [],
            "Example traces": traces,
            "Calibration": calibration,
            "Onset maps": _scalp_maps(found),
        }
        for topic, drawn in figures.items():
            if drawn:
                rendered = [render(figure, f"{topic} for {setting}") for figure in drawn]
                pictures.setdefault(topic, []).append(SettingPictures(setting, cells, rendered))
    return pictures


def _scalp_maps(analyses: Sequence[OutOfFold]) -> list[Figure]:
    heads = [(a.cell.variant, *item) for a in analyses for item in a.onset_maps.items()]
    figures = []
    for start in range(0, len(heads), _HEADS_PER_ROW):
        figure, axes = panels(_HEADS_PER_ROW, 1.45, left_in=0.1, gap_in=0.2, top_in=0.45)
        for ax in axes:
            ax.set_axis_off()
        for ax, (variant, subject, found) in zip(axes, heads[start:], strict=False):
            zone = list(compress(found.channels, found.in_onset_zone))
            draw_scalp_map(ax, found.channels, found.probability, zone)
            peak = found.probability.argmax()
            ax.set_title(f"{variant}\n{subject}", loc="center")
            text = f"{found.channels[peak]}: {found.probability[peak]:.2f}"
            ax.text(0.5, -0.1, text, ha="center", transform=ax.transAxes)
        figures.append(figure)
    return figures


def _by_model(cells: Sequence[ReportedCell]) -> dict[str, list[ReportedCell]]:
    models = dict.fromkeys(cell.fields["model"] for cell in cells)
    return {model: [cell for cell in cells if cell.fields["model"] == model] for model in models}
