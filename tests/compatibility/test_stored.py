"""What users stored with the last release opens, gives the same numbers, and goes on."""

import json
import shutil

import chex
import numpy as np
import pandas as pd
import pytest

from bundl_jax.annotation.review import read_answers
from bundl_jax.annotation.swav import load_backbone, pretraining
from bundl_jax.data.datasets import ReadOptions, read_corpus
from bundl_jax.data.recording import Event
from bundl_jax.evaluation.predictions import load_predictions
from bundl_jax.training.progress import Progress
from tests.support import usage
from tests.support.edf import write_edf
from tests.support.release import run_against
from tests.support.usage import bundl

# Far above rounding, and far below what another seed, batch or clipping limit changes.
TOLERANCE = 1e-4
# The other scores jump when rounding moves a probability across another, or across the threshold.
CONTINUOUS = ["learning_rate", "validation_loss", "onset_shift_s", "offset_shift_s"]


@pytest.fixture(scope="module")
def old(release, tmp_path_factory):
    """A folder of all that the release made, which no test changes."""
    root = tmp_path_factory.mktemp("stored")
    time_s, rng = np.arange(60 * 256) / 256, np.random.default_rng(0)
    rows = ["file,subject,onset,offset"]
    for n in range(6):
        rhythm = 80 * np.sin(2 * np.pi * 4 * time_s) * (abs(time_s - 25 - n) < 5)
        signals = rng.normal(0, 20, (4, len(time_s))) + rhythm
        write_edf(root / "eeg" / f"p{n}.edf", signals, labels=[f"D{k}-D{k + 1}" for k in range(4)])
        rows.append(f"p{n}.edf,P{n},{18 + n},{30 + n}")
    (root / "eeg" / "seizures.csv").write_text("\n".join(rows) + "\n")
    (root / "raters.csv").write_text(usage.ANSWERS + "p0,B,22,31,1,10,40\n")
    run_against(release, "usage.py", root)
    return root


@pytest.fixture
def copy_of(old, tmp_path):
    return lambda name: shutil.copytree(old / name, tmp_path / name)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(None) or original(*args))
    return calls


def read(path):
    return pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",")


def assert_table_kept(was, now, rows=None, only=None):
    """It may have gained columns and, beyond those that `rows` selects, rows."""
    was, now = read(was), read(now)
    assert [column for column in now if column in was] == list(was)
    columns = [c for c in was if not only or c in only or was[c].dtype.kind != "f"]
    now = now.query(rows).reset_index(drop=True) if rows else now
    pd.testing.assert_frame_equal(now[columns], was[columns], atol=TOLERANCE, rtol=TOLERANCE)


def assert_trained_alike(was, now):
    assert_table_kept(was / "results.csv", now / "results.csv", only=CONTINUOUS)
    assert_table_kept(was / "history.csv", now / "history.csv")
    for path in read(was / "results.csv")["predictions_path"]:
        for a, b in zip(load_predictions(was / path), load_predictions(now / path), strict=True):
            np.testing.assert_allclose(b.probability, a.probability, atol=TOLERANCE)


def content(folder, *patterns):
    files = (path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def assert_json_kept(was, now):
    """It may have gained keys."""
    if isinstance(was, dict):
        for key in was.keys() - {"warnings"}:
            assert_json_kept(was[key], now[key])
        assert was.keys() <= now.keys()
    elif isinstance(was, list):
        for pair in zip(was, now, strict=True):
            assert_json_kept(*pair)
    else:
        assert now == pytest.approx(was)


def test_a_finished_workdir_is_left_as_it_is_and_then_grows(old, copy_of, monkeypatch, capsys):
    workdir, epochs = copy_of("finished"), count_calls(monkeypatch, Progress, "end_epoch")
    kept = content(workdir, "models/**/*", "predictions/**/*")
    usage.sweep(old, workdir)
    assert not epochs and "boundary no longer takes" in capsys.readouterr().err
    tables = sorted(content(old / "finished", "*.csv", "tables/*.csv"))
    assert {"results.csv", "history.csv", "costs.csv"} < set(map(str, tables))
    for table in tables:
        if table.parent.name:
            assert set(read(old / "finished" / table)) <= set(read(workdir / table))
        else:
            assert_table_kept(old / "finished" / table, workdir / table)

    usage.sweep(old, workdir, usage.GROWN)
    assert len(epochs) == 3 * (1 + 2)
    assert kept.items() <= content(workdir, "models/**/*", "predictions/**/*").items()
    assert_table_kept(old / "finished" / "results.csv", workdir / "results.csv", "noise == 'none'")
    assert_trained_alike(old / "grown", workdir)


def test_a_workdir_that_was_killed_within_a_lane_resumes(old, copy_of, monkeypatch):
    workdir, epochs = copy_of("killed"), count_calls(monkeypatch, Progress, "end_epoch")
    assert any(workdir.glob("lanes/**/epoch-1")) and not (workdir / "results.csv").exists()
    histories = workdir.glob("lanes/**/history.json")
    done = sum(len(json.loads(path.read_text())["train_loss"]) for path in histories)
    usage.sweep(old, workdir)
    assert len(epochs) == 3 * (1 + 2) - done
    assert_trained_alike(old / "finished", workdir)


def test_a_copilot_workdir_grows(old, copy_of, monkeypatch):
    workdir, steps = copy_of("copilot"), count_calls(monkeypatch, pretraining, "swav_step")
    usage.copilot(workdir, {"grid.rounds": 2})
    assert not steps
    was, now = (read(folder / "results.csv") for folder in (old / "copilot", workdir))
    assert now["round"].max() == was["round"].max() + 1
    assert len(was.merge(now, on=list(was))) == len(was)


def test_a_workdir_is_reported_and_audited_over_its_old_audit(old, copy_of):
    workdir, audit = copy_of("finished"), copy_of("audit")
    (workdir / "report.html").unlink()
    bundl("report", workdir)
    assert "boundary" in (workdir / "report.html").read_text(encoding="utf-8")
    bundl("audit", workdir, "--out", audit)
    for table in ("doubtful_labels.tsv", "proposed_events.tsv"):
        columns = list(read(old / "audit" / table))
        assert columns == list(read(audit / table))[: len(columns)]
    was, now = (
        json.loads((folder / "audit.json").read_text()) for folder in (old / "audit", audit)
    )
    assert was.keys() <= now.keys() and now["recordings"] == 6


def test_an_audit_s_proposal_and_a_review_export_are_read(old):
    proposed = old / "audit" / "proposed_events.tsv"
    onsets = [answer.event.onset_s for answer in read_answers(proposed) if answer.event]
    assert onsets and onsets == read(proposed)["onset"].dropna().tolist()

    export = old / "export.csv"
    assert [(a.file, a.reviewed_to_s) for a in read_answers(export)] == [("p0", 40), ("p1", 15)]
    seizure, quiet = read_corpus(old / "eeg", "folder", ReadOptions(table=str(export))).recordings
    assert (seizure.start_s, seizure.events, quiet.events) == (10, (Event(10, 20, 1, "A"),), ())


@pytest.mark.parametrize("name", ["cnn", *usage.NETWORKS])
def test_a_saved_model_predicts_the_same(old, tmp_path, name):
    bundl("predict", old / "models" / name, old / "eeg" / "p0.edf", "--out", tmp_path)
    was = old / "predicted" / name
    assert read(was / "p0_probabilities.csv")["probability"].nunique() > 5
    assert_table_kept(was / "p0_probabilities.csv", tmp_path / "p0_probabilities.csv")
    assert set(read(was / "p0_events.tsv")) <= set(read(tmp_path / "p0_events.tsv"))
    assert {path.name for path in was.iterdir()} <= {path.name for path in tmp_path.iterdir()}


def test_commands_print_the_same_json(old):
    for name, text in usage.reports(old).items():
        assert_json_kept(json.loads((old / f"{name}.json").read_text()), json.loads(text))


def test_an_annotation_project_goes_on(old, copy_of, tmp_path):
    project = copy_of("project")
    found = usage.head_predictions(project)
    np.testing.assert_allclose(found, np.load(old / "head.npy"), atol=TOLERANCE)
    export = shutil.copy(old / "export.csv", tmp_path)
    assert "No label changed" in bundl("annotate", "submit", project, export)

    asked = bundl("annotate", "query", project)
    answers = "".join(f"p{n},A,{20 + n},{30 + n},1,0,50\n" for n in range(2, 6))
    (tmp_path / "more.csv").write_text(usage.ANSWERS + answers)
    bundl("annotate", "submit", project, tmp_path / "more.csv")
    assert bundl("annotate", "query", project) != asked
    bundl("annotate", "export", project, "--out", export)
    assert read_answers(export)[:2] == read_answers(old / "export.csv")
    status = json.loads(bundl("annotate", "status", project, "--json"))
    assert (status["seizures"], status["head"], len(status["rounds"])) == (5, "current", 2)


def test_a_project_that_was_killed_in_pretraining_resumes(old, copy_of, monkeypatch):
    project, steps = copy_of("unfinished"), count_calls(monkeypatch, pretraining, "swav_step")
    bundl("annotate", "init", project)
    # One of the two epochs, of 360 windows in batches of 128.
    assert len(steps) == 2
    was, now = (load_backbone(folder / "backbone") for folder in (old / "project", project))
    assert now.losses == pytest.approx(was.losses, abs=TOLERANCE)
    chex.assert_trees_all_close(now.variables, was.variables, atol=TOLERANCE)


def test_a_program_that_drives_the_old_engine_gives_the_same(old, copy_of):
    found = json.loads(usage.engine(copy_of("finished")))
    assert_json_kept(json.loads((old / "engine.json").read_text()), found)
