import io

import pandas as pd
import pytest
from rich.console import Console

from bundl_jax.errors import UserError
from bundl_jax.evaluation.statistics import paired_differences
from bundl_jax.reporting.findings import compare_with_baseline
from bundl_jax.reporting.quantities import HEADLINE
from bundl_jax.reporting.study import read_results, read_study
from bundl_jax.reporting.summary import summary_table
from tests.support.workdir import grid


def write_results(workdir, cells, folds=1):
    """A cell's metric may be a list, with a value for each fold."""
    tables = [
        pd.DataFrame(
            {"cell": f"c{index}", "repeat": 0, "fold": range(folds), "status": "ok"} | cell
        )
        for index, cell in enumerate(cells)
    ]
    pd.concat(tables).to_csv(workdir / "results.csv", index=False)
    return workdir


def paired_ids(results):
    return [(cell.id, baseline.id) for cell, baseline in results.baseline_pairs()]


def test_cells_are_paired_with_the_baseline_of_their_own_setting(tmp_path):
    cel, bundl = grid()
    cells = [
        bundl | {"data.snr": "low", "bundl.uncertainty": "tta"},
        bundl | {"data.snr": "high", "bundl.uncertainty": "loss"},
        cel | {"data.snr": "high"},
        cel | {"data.snr": "low"},
        {"model": "hvit", "method": "dul", "noise": "over_0.3", "data.snr": "low"},
    ]
    results = read_results(write_results(tmp_path, cells))
    assert paired_ids(results) == [("c0", "c3"), ("c1", "c2")]
    assert [(cell.setting, cell.variant) for cell in results.cells[:2]] == [
        ("cnn, noise over_0.3, snr low", "cel"),
        ("cnn, noise over_0.3, snr low", "bundl, uncertainty tta"),
    ]


def test_an_unset_axis_is_a_value_of_its_own(tmp_path):
    cells = [cell | {"train.class_weights": value} for value in ("", "0.8") for cell in grid()]
    results = read_results(write_results(tmp_path, cells))
    assert paired_ids(results) == [("c1", "c0"), ("c3", "c2")]
    assert len({cell.variant for cell in results.cells}) == 4


def test_findings_say_which_way_a_difference_goes(tmp_path):
    cel, bundl = grid()
    cel |= {"fpr_min_per_h_at_half": 5, "fpr_min_per_h": 2, "auroc": 0.9}
    bundl |= {
        "fpr_min_per_h_at_half": [1, 1.1, 0.9],
        "fpr_min_per_h": [4, 1, 2.5],
        "auroc": [0.8, 0.801, 0.799],
    }
    results = read_results(write_results(tmp_path, [cel, bundl], folds=3))
    differences = paired_differences(results.folds, paired_ids(results), HEADLINE)
    (finding,) = compare_with_baseline(results.cells, differences)
    assert finding.verdict == (
        "Clearly better than cel: false positives at 0.5. Clearly worse than cel: AUROC."
    )
    assert "gone once thresholds are tuned" in finding.detail


def test_the_summary_of_many_cells_fits_80_columns(tmp_path):
    models = ["attention_cnn", "[bold]x", *"abc"]
    noises = ["rand", "over_0.3", "under_0.3", "none", "raters"]
    cells = grid(models, ["cel", "bundl", "self_adapt", "oracle"], noises)
    values = {"auroc": [0.9, 0.95], "latency_s": 1234.5, "fpr_min_per_h": 59.99}
    cells = [cell | values | {"data.a_long_axis": index % 3} for index, cell in enumerate(cells)]
    output = io.StringIO()
    Console(file=output, width=200).print(summary_table(write_results(tmp_path, cells, folds=2)))
    text = output.getvalue()
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("0.925") == text.count("1,234.5") == 100
    assert "[bold]x" in text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="method"), "no column 'method'"),
        (lambda table: table.assign(auroc="high"), "row 2: auroc is 'high'"),
        (lambda table: table.assign(cell="same"), "row 3.*twice"),
        (lambda table: table.assign(status=["ok", "Total"]), "row 3.*'Total'"),
        (lambda table: table.head(0), "no results"),
    ],
)
def test_damaged_results_are_refused(tmp_path, change, message):
    path = write_results(tmp_path, grid()) / "results.csv"
    change(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(UserError, match=message):
        read_results(tmp_path)


def test_a_newer_workdir_is_refused(tmp_path):
    (tmp_path / "config.json").write_text('{"format_version": 3}')
    with pytest.raises(UserError, match="Upgrade"):
        read_study(write_results(tmp_path, grid()))
