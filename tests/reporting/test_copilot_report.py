import base64
import json
import re

import numpy as np
import pandas as pd
import pytest

from bundl_jax.annotation.active import STRATEGIES
from bundl_jax.cli.main import main
from bundl_jax.data.tables import write_table
from bundl_jax.errors import UserError
from bundl_jax.reporting.copilot.results import read_copilot_results
from bundl_jax.reporting.copilot.tables import copilot_tables

HOSTILE = "<script>$x$</script>"
# By seed and round. The full-label F1 is 0.92 in one seed and 0.88 in the other.
CURVES = {
    "entropy": [[0.5, 0.85, 0.93, 0.85], [0.5, 0.86, 0.83, 0.95]],
    "random": [[0.5, 0.7, 0.8, 0.84], [0.5, 0.6, 0.8, 0.88]],
}


def row(f1, share):
    scores = {"f1": f1, "auroc": (1 + f1) / 2, "kappa": f1 - 0.1, "f1_unseen": np.nan}
    cost = {"labelled_s": 1000 * share, "labelled_share": share, "labelled_seizure_share": 0.1}
    return cost | scores


def write_workdir(folder, curves=CURVES):
    tables = {
        "results": [
            {"strategy": strategy, "seed": seed, "round": n, **row(f1, (1 + 2 * n) / 100)}
            for strategy, seeds in curves.items()
            for seed, curve in enumerate(seeds)
            for n, f1 in enumerate(curve)
        ],
        "reference": [{"seed": seed, **row(f1, 1)} for seed, f1 in enumerate((0.92, 0.88))],
        "probe": [{"backbone": "swav", "seed": 0, **row(0.8, 1)}],
        "pretraining": [{"seed": 0, "epoch": 1, "loss": 4.5}],
        "embedding": [{"seed": 0, "subject": HOSTILE, "part": "pool", "class": 1, "x": 0, "y": 1}],
    }
    for name, rows in tables.items():
        write_table(folder / f"{name}.csv", pd.DataFrame(rows))
    config = {"format_version": 1, "config": {"experiment": "copilot", "data": {"root": HOSTILE}}}
    (folder / "config.json").write_text(json.dumps(config))
    return folder


def test_when_each_strategy_reaches_the_full_label_f1(tmp_path):
    table = copilot_tables(read_copilot_results(write_workdir(tmp_path)))["label_efficiency"]
    assert [[entry.text for entry in row.entries] for row in table.rows] == [
        ["5.0%", "50", "5.0%, 3.0%", "n/a", "0.878 ± 0.002", "+0.108 ± 0.016"],
        ["no", "n/a", "no, 7.0%", "n/a", "0.770 ± 0.014", ""],
    ]
    assert list(table.data["seeds_reaching"]) == [2, 1]


def test_round_0_alone_and_no_random_baseline(tmp_path):
    results = read_copilot_results(write_workdir(tmp_path, {"bald": [[0.9], [0.9]]}))
    (found,) = copilot_tables(results)["label_efficiency"].rows
    assert [found.entries[i].text for i in (0, 4, 5)] == ["1.0%", "n/a", "n/a"]


def test_bundl_report_draws_every_strategy_and_keeps_text_as_text(tmp_path, capsys):
    names = (*STRATEGIES, "random_without_pretraining", HOSTILE)
    main(["report", str(write_workdir(tmp_path, dict.fromkeys(names, CURVES["entropy"])))])
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text()
    assert all(name in printed for name in names) and "0.900" in printed
    assert "<script" not in page and "&lt;script&gt;$x$" in page
    sources = re.findall(r'src="([^"]*)"', page)
    assert len(sources) == 5 and all(source.startswith("data:") for source in sources)
    curves = base64.b64decode(sources[0].partition(",")[2]).decode()
    assert all(f">{name}<" in curves for name in STRATEGIES if name != "random")
    assert len(pd.read_csv(tmp_path / "tables" / "label_efficiency.csv")) == len(names)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.93", "high", "row 4: f1 is 'high'"),
        ("entropy,0,1,", "entropy,0,0,", "row 3: .* occur twice"),
        ("entropy,0,1,", "Total,8,24,", "a row for every strategy, seed and round"),
        ("auroc", "auc", "no column 'auroc'"),
    ],
)
def test_a_damaged_table_is_named(tmp_path, old, new, message):
    path = write_workdir(tmp_path) / "results.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        read_copilot_results(tmp_path)


def test_an_unfinished_run_is_named(tmp_path):
    (write_workdir(tmp_path) / "results.csv").unlink()
    with pytest.raises(UserError, match="Run the experiment to its end"):
        read_copilot_results(tmp_path)
