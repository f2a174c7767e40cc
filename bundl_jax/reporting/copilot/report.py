"""Builds a co-pilot workdir's report.html and tables."""

from collections import defaultdict
from pathlib import Path

from bundl_jax.reporting.canvas import INK, report_style
from bundl_jax.reporting.copilot import figures
from bundl_jax.reporting.copilot.results import (
    BASELINES,
    F1_TOLERANCE,
    LEAST_SEEDS,
    SCORES,
    read_copilot_results,
)
from bundl_jax.reporting.copilot.tables import copilot_tables
from bundl_jax.reporting.quantities import counted
from bundl_jax.reporting.report import TEMPLATES
from bundl_jax.reporting.tables import write_tables
from bundl_jax.storage import write_text
from bundl_jax.workdir import AnyPath, Workdir

_PLOTTED = ("f1", "auroc", "kappa", "competition_score")


def build_copilot_report(workdir: AnyPath) -> Path:
    """Writes `tables/` and one self-contained `report.html`, whose path it returns."""
    workdir = Workdir(workdir)
    results = read_copilot_results(workdir)
    tables = copilot_tables(results)
    with report_style():
        pictures = {
            "loss": [],
            "embedding": [],
            "test": figures.learning_curves(results, results.defined(_PLOTTED)),
            "unseen": figures.learning_curves(
                results, results.defined([f"{name}_unseen" for name in _PLOTTED])
            ),
        }
        if len(results.pretraining):
            pictures["loss"] = [figures.pretraining_loss(results.pretraining)]
        if len(results.embedding):
            pictures["embedding"] = [figures.embedding_plot(results.embedding)]
    page = TEMPLATES.get_template("copilot.html").render(
        title=workdir.name,
        results=results,
        full=results.reference.mean(),
        counted=counted,
        f1=SCORES["f1"].text,
        tolerance=F1_TOLERANCE,
        least_seeds=LEAST_SEEDS,
        baselines=[name for name in BASELINES if name in results.strategies],
        tables=tables,
        pictures=pictures,
        colours=defaultdict(lambda: INK, figures.strategy_colours(results)),
        class_colours=figures.CLASS_COLOURS,
        patient_colours=figures.patient_colours(results.embedding)
        if len(results.embedding)
        else {},
    )
    write_tables(workdir.report_tables, tables)
    write_text(workdir.report, page)
    return workdir.report
