"""Which tables a study gets."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bundl_jax.evaluation.metrics import METRIC_COLUMNS, PATIENT_COLUMNS
from bundl_jax.evaluation.statistics import cell_means, paired_differences
from bundl_jax.reporting.findings import troubled_folds
from bundl_jax.reporting.out_of_fold import OutOfFold
from bundl_jax.reporting.quantities import CALIBRATION, HEADLINE
from bundl_jax.reporting.study import (
    BAND_POWER,
    BASELINE,
    COST_COLUMNS,
    ReportedCell,
    Results,
    Study,
)
from bundl_jax.reporting.tables import Table, estimates_table, values_table


def _starting(*prefixes: str) -> tuple[str, ...]:
    return tuple(name for name in METRIC_COLUMNS if name.startswith(prefixes))


_MEANS = {
    "results": ("Mean over folds, with its 95% interval", HEADLINE),
    "thresholds": (
        "Seizures at the tuned threshold and at 0.5",
        ("threshold", *_starting("sensitivity"), *_starting("latency", "signed")),
    ),
    "references": (
        "Beside untrained band power, and at the threshold that is best for the test subjects",
        ("auroc", BAND_POWER, "window_error", "best_window_error"),
    ),
    "szcore_events": ("SzCORE event scores", _starting("szcore_event")),
    "szcore_samples": ("SzCORE sample scores", _starting("szcore_sample")),
    "calibration": (
        "Calibration, and window scores averaged over patients",
        (*CALIBRATION, "temperature", *_starting("patient")),
    ),
    "localization": ("Onset-zone accuracy beside chance", _starting("localization")),
}
UNCERTAINTY_COLUMNS = ("z_right", "z_wrong", "z_interictal", "z_around_onset", "z_ictal")
_EFFECTS = (*CALIBRATION, "auroc", "window_error")
_TRANSITION_COLUMNS = ("estimated_0_to_1", "true_0_to_1", "estimated_1_to_0", "true_1_to_0")


def study_tables(study: Study, analyses: Mapping[str, OutOfFold]) -> dict[str, Table]:
    """By name. A table with nothing to show has no rows."""
    results, cells = study.results, study.results.cells
    means = cell_means(results.folds, ("threshold", "temperature", *METRIC_COLUMNS, BAND_POWER))
    localized = means.loc[means["metric"].str.startswith("localization") & (means["n"] > 0), "cell"]
    means = means[~means["metric"].str.startswith("localization") | means["cell"].isin(localized)]
    tables = [estimates_table(name, text, means, cells, of) for name, (text, of) in _MEANS.items()]

    z_means = cell_means(uncertainty_by_fold(analyses), UNCERTAINTY_COLUMNS)
    patients = [found.patients.assign(cell=cell) for cell, found in analyses.items()]
    costs = study.costs[["cell", *COST_COLUMNS]]
    pooled = pd.DataFrame([{"cell": cell, **found.calibration} for cell, found in analyses.items()])
    by_method, by_treatment = results.baseline_pairs(), results.calibration_pairs()
    plainest = " or ".join(dict.fromkeys(f"\u201c{cell.variant}\u201d" for _, cell in by_treatment))
    tables += [
        _differences("paired_differences", results, by_method),
        _differences("calibration_differences", results, by_method, CALIBRATION),
        _differences("calibration_effects", results, by_treatment, _EFFECTS, plainest),
        values_table("calibration_pooled", "All test windows together, at 0.5", pooled, cells),
        estimates_table("uncertainty", "Mean z", z_means, cells, UNCERTAINTY_COLUMNS),
        values_table("label_transitions", "Label transitions", _transitions(analyses), cells),
        values_table("patients", "Patients", _stack(patients, ("cell", *PATIENT_COLUMNS)), cells),
        values_table("costs", "Parameters and floating-point operations", costs, cells),
        values_table("problems", "Divergence and flagged thresholds", troubled_folds(study), cells),
    ]
    external = study.external
    shown = (*HEADLINE, BAND_POWER)
    external_means = cell_means(external.folds, shown)
    tables += [
        estimates_table("external", _MEANS["results"][0], external_means, external.cells, shown),
        _differences("external_differences", external, external.baseline_pairs()),
    ]
    return {table.name: table for table in tables}


def uncertainty_by_fold(analyses: Mapping[str, OutOfFold]) -> pd.DataFrame:
    parts = [analysis.uncertainty for analysis in analyses.values()]
    return _stack(parts, ("cell", "fold", *UNCERTAINTY_COLUMNS))


def _differences(
    name: str,
    results: Results,
    pairs: Sequence[tuple[ReportedCell, ReportedCell]],
    metrics: Sequence[str] = HEADLINE,
    baseline: str = BASELINE,
) -> Table:
    differences = paired_differences(results.folds, [(a.id, b.id) for a, b in pairs], metrics)
    caption = f"Difference from {baseline}, with its 95% interval; * Holm-corrected p < 0.05"
    return estimates_table(name, caption, differences, results.cells, metrics)


def _transitions(analyses: Mapping[str, OutOfFold]) -> pd.DataFrame:
    rows = []
    for cell, analysis in analyses.items():
        if analysis.transitions:
            assume, estimated, true = analysis.transitions
            rows.append((cell, assume, estimated[0, 1], true[0, 1], estimated[1, 0], true[1, 0]))
    return pd.DataFrame(rows, columns=["cell", "assume", *_TRANSITION_COLUMNS])


def _stack(parts: Sequence[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    return pd.concat(parts)[list(columns)] if parts else pd.DataFrame(columns=list(columns))
