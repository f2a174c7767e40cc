import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

from bundl_jax.annotation.active import STRATEGIES, HeadSettings
from bundl_jax.annotation.swav import SwavSettings
from bundl_jax.cli.main import main as bundl
from bundl_jax.sweep.config_files import load_fields
from bundl_jax.sweep.copilot import experiment, references, rounds, trial
from bundl_jax.sweep.copilot.protocol import read_protocol
from bundl_jax.sweep.fields import COPILOT_DEFAULTS
from experiments.run import main
from tests.support.corpora import write_kaggle

BASELINE = "random_without_pretraining"
SMALLEST = {
    "seed": 100,
    "grid.seed": 100,
    "grid.rounds": 1,
    "labels.first_share": 0.1,
    "labels.round_share": 0.2,
    "swav.epochs": 2,
    "swav.batch_size": 16,
    "swav.small_crops": 0,
    "swav.windows_per_epoch": 32,
    "head.epochs": 5,
    "head.min_steps": 0,
    "head.max_steps": 5,
    "supervised.epochs": 1,
    "supervised.min_steps": 2,
}
IMPLANTS = {
    "grid.strategy": f"entropy,random,{BASELINE}",
    "data.subjects": 4,
    "data.recordings_per_subject": "5,5",
    "data.duration_s": 10,
    "query.min_span_s": 2,
    "query.max_span_s": 4,
}


def run(workdir, *flags, variant="quick", fields=IMPLANTS):
    overrides = [f"--config.{name}={value}" for name, value in (SMALLEST | fields).items()]
    main([f"--config=configs/copilot.py:{variant}", f"--workdir={workdir}", *overrides, *flags])


def refusal(capsys, command, *arguments):
    with pytest.raises(SystemExit, match="2"):
        command(*arguments)
    return capsys.readouterr().err


def spy(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or original(*args))
    return calls


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("copilot")
    run(workdir)
    return workdir


@pytest.fixture
def workdir(finished, tmp_path, monkeypatch):
    """A copy to change. Its report is not drawn again, which saves most of the time."""
    monkeypatch.setattr(experiment, "build_copilot_report", lambda folder: folder.report)
    return shutil.copytree(finished, tmp_path / "copy")


def test_a_row_for_each_strategy_seed_and_round(finished):
    results = pd.read_csv(finished / "results.csv")
    assert results[["strategy", "seed", "round"]].to_numpy().tolist() == [
        [strategy, 100, number] for strategy in ("entropy", "random", BASELINE) for number in (0, 1)
    ]
    assert list(results["labelled_s"]) == [12, 36] * 3
    assert list(results["labelled_share"]) == [0.1, 0.3] * 3
    assert results[["f1", "auroc", "kappa", "f1_unseen", "auroc_unseen"]].notna().all(axis=None)
    assert list(pd.read_csv(finished / "reference.csv")["labelled_s"]) == [120]
    probes = pd.read_csv(finished / "probe.csv")
    assert list(probes["backbone"]) == ["swav", "untrained", "supervised"]
    assert json.loads((finished / "config.json").read_text())["format_version"] == 2


def test_strategies_start_alike_and_label_only_the_pool(finished):
    spans, splits = (pd.read_csv(finished / name) for name in ("spans.csv", "splits.csv"))
    asked = {
        key: rows[["recording", "onset_s", "offset_s"]].to_numpy().tolist()
        for key, rows in spans.groupby(["strategy", "round"])
    }
    assert asked["entropy", 0] == asked["random", 0] == asked[BASELINE, 0]
    assert asked["entropy", 1] != asked["random", 1] == asked[BASELINE, 1]
    assert set(spans["recording"]) <= set(splits.loc[splits["part"] == "pool", "recording"])
    assert (spans["offset_s"] - spans["onset_s"]).sum() == 3 * 36


def test_a_new_seed_learns_from_its_own_pool_and_the_labels_asked_for(workdir, monkeypatch):
    pretrained = spy(monkeypatch, trial, "pretrain")
    supervised = spy(monkeypatch, trial, "train_supervised")
    heads, full = (spy(monkeypatch, module, "train_head") for module in (rounds, references))
    run(workdir, "--config.grid.seed=100,101")
    pools = pd.read_csv(workdir / "splits.csv").query("part == 'pool'").groupby("seed")
    old, new = (list(rows["recording"]) for _, rows in pools)
    ((store, *_),) = pretrained
    assert [prepared.recording.name for prepared in store.prepared] == new != old
    assert [len(windows) for _, windows, *_ in supervised] == [12, 36]
    # Round 0 of `entropy` and `random` is one head.
    assert len(heads) == 5
    assert all((pool.targets.sum(1) == pool.labelled).all() for pool, *_ in heads)
    ((pool, settings, *_),) = full
    assert pool.labelled.all() and settings.steps(12) == 10


def test_an_interrupted_run_resumes_to_the_same_bytes(workdir, finished, monkeypatch):
    for name in ("entropy-1", f"{BASELINE}-1"):
        (workdir / "seeds" / "100" / f"{name}.json").unlink()
    (workdir / "results.csv").unlink()
    (workdir / "seeds" / "100" / ".partial-left").mkdir()
    heads = spy(monkeypatch, rounds, "train_head")
    run(workdir)
    assert len(heads) == 2 and not list(workdir.rglob(".partial-*"))
    assert (workdir / "results.csv").read_bytes() == (finished / "results.csv").read_bytes()


def test_a_grown_grid_runs_only_what_is_new(workdir, finished, monkeypatch, capsys):
    grown = ("--config.grid.rounds=2", f"--config.grid.strategy=coreset,entropy,random,{BASELINE}")
    run(workdir, *grown, "--dry_run")
    assert "6 of 12 are still to run" in capsys.readouterr().out
    heads = spy(monkeypatch, rounds, "train_head")
    run(workdir, *grown)
    before, after = ((f / "results.csv").read_text().splitlines() for f in (finished, workdir))
    assert len(heads) == 6 and len(after) == 13 and set(before) < set(after)
    assert "coreset" in capsys.readouterr().out


@pytest.mark.parametrize(
    "change", ["head.epochs=6", "seed=101", "grid.rounds=0", "grid.seed=101", "grid.strategy=bald"]
)
def test_any_other_change_is_refused_by_name(finished, capsys, change):
    assert f"{change.partition('=')[0]} was" in refusal(capsys, run, finished, f"--config.{change}")


def test_a_second_run_is_refused(workdir, capsys):
    with FileLock(workdir / ".locks" / "host-0"):
        assert "Another run" in refusal(capsys, run, workdir)


def test_what_needs_a_sweep_says_so(finished, tmp_path, capsys):
    audit = ["audit", str(finished), f"--out={tmp_path / 'audit'}"]
    assert "holds the co-pilot experiment" in refusal(capsys, bundl, audit)
    data = ("--config.data.dataset=simulated_intracranial", "--config.data.duration_s=10")
    sweep = ["--config=configs/simulated.py:quick", *data, f"--workdir={finished}"]
    assert "holds the co-pilot experiment" in refusal(capsys, main, sweep)


def test_kaggle_clips_get_the_competition_score(tmp_path, capsys):
    write_kaggle(tmp_path / "dogs", subjects=2, duration_s=54, test_clips=1)
    fields = {"data.root": tmp_path / "dogs", "grid.strategy": "entropy"}
    run(tmp_path / "out", variant="kaggle_quick", fields=fields)
    results = pd.read_csv(tmp_path / "out" / "results.csv")
    assert list(results["labelled_s"]) == [9, 26]
    assert results["competition_score"].between(0, 1).all() and results["f1_unseen"].isna().all()
    assert "Competition" in capsys.readouterr().out
    assert "Unseen patients" not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("grid.strategy=entropi", "Did you mean 'entropy'"),
        ("grid.seed=()", "grid.seed is ()"),
        ("grid.rounds=5", "must be 0 to 4"),
        ("grid.method=cel", "no config field grid.method"),
        ("swav.epoch=3", "Did you mean swav.epochs"),
        ("head.epochs=1.5", "must be a whole number"),
        ("labels.classes=4", "labels.classes is 4"),
        ("split.test_share=20", "split.test_share is 20"),
        ("preprocessing.window_s=11", "No recording is as long"),
        ("experiment=sweep", "Unknown experiment"),
    ],
)
def test_a_wrong_setting_is_named_before_anything_is_written(tmp_path, capsys, change, message):
    assert message in refusal(capsys, run, tmp_path / "out", f"--config.{change}")
    assert not (tmp_path / "out").exists()


def test_the_variants():
    paper, study, quick = (
        read_protocol(load_fields(f"configs/copilot.py{variant}"))
        for variant in ("", ":study", ":quick")
    )
    assert (paper.swav, paper.head) == (SwavSettings(), HeadSettings())
    assert study.strategies == (*STRATEGIES, BASELINE) and study.seeds == (0, 1, 2)
    assert study.share_after(study.rounds) == pytest.approx(0.17)
    assert (quick.strategies, quick.swav.backbone) == (("entropy", "random"), "small")


def test_every_field_is_documented():
    page = (Path(__file__).parents[3] / "docs" / "copilot.md").read_text()
    own = [name for name in COPILOT_DEFAULTS if not name.startswith(("data.", "preprocessing."))]
    assert [name for name in own if f"`{name}`" not in page] == []
