import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from sklearn.metrics import brier_score_loss

from bundl_jax.evaluation.predictions import load_predictions, scored_windows
from bundl_jax.reporting.report import build_report
from bundl_jax.reporting.study import read_results
from bundl_jax.reporting.summary import summary_table
from tests.support.workdir import grid, make_workdir

AXES = ("evaluation.temperature_scaling", "evaluation.average_samples", "network.dropout")
TREATMENTS = [(True, True, 0.1), (False, False, 0.1), (False, False, 0.0)]


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    cells = [cell | dict(zip(AXES, row, strict=True)) for cell in grid() for row in TREATMENTS]
    return make_workdir(tmp_path_factory.mktemp("run"), cells)


def test_the_treatments_share_a_setting_and_are_compared_with_the_untreated(workdir):
    results = read_results(workdir)
    assert len({cell.setting for cell in results.cells}) == 1
    assert [(cell.variant, plain.variant) for cell, plain in results.calibration_pairs()] == [
        (f"{method}, {treatment}", f"{method}, no dropout")
        for method in ("cel", "bundl")
        for treatment in ("dropout 0.1", "dropout 0.1, Monte Carlo, temperature")
    ]


def test_the_report_compares_calibration(workdir):
    page = build_report(workdir).read_text(encoding="utf-8")
    folds = pd.read_csv(workdir / "results.csv")
    ece = folds.groupby("cell")["ece"].mean()
    for name, baseline, cell in (("effects", "cell2", "cell0"), ("differences", "cell0", "cell3")):
        table = pd.read_csv(workdir / "tables" / f"calibration_{name}.csv")
        row = table.set_index(["cell", "metric"]).loc[cell, "ece"]
        assert row["baseline"] == baseline
        assert row["mean"] == pytest.approx(ece[cell] - ece[baseline])
    assert f"Mean difference: ECE {ece['cell0'] - ece['cell2']:+z.3f}" in page

    paths = folds.loc[folds["cell"] == "cell0", "predictions_path"]
    probability, truth = scored_windows([p for f in paths for p in load_predictions(workdir / f)])
    pooled = pd.read_csv(workdir / "tables" / "calibration_pooled.csv").set_index("cell")
    assert pooled.at["cell0", "brier"] == pytest.approx(brier_score_loss(truth, probability))
    assert pooled.at["cell0", "sensitivity"] == pytest.approx(np.mean(probability[truth] >= 0.5))


def test_the_summary_shows_calibration_in_80_columns(workdir):
    output = io.StringIO()
    Console(file=output, width=200).print(summary_table(workdir))
    assert "ECE" in output.getvalue() and max(map(len, output.getvalue().splitlines())) <= 80
