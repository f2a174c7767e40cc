import json
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, f1_score

from bundl_jax.annotation.active import Pool
from bundl_jax.annotation.live.choosing import unfamiliar
from bundl_jax.annotation.live.project import open_project
from bundl_jax.annotation.live.rounds import read_rounds
from bundl_jax.annotation.review import read_answers
from bundl_jax.data.datasets.reviewed import clip_events
from bundl_jax.data.labels import window_labels
from bundl_jax.models import MODELS
from bundl_jax.sweep.config_files import load_fields
from bundl_jax.sweep.grid import expand
from experiments import run
from tests.support.annotate import Annotator
from tests.support.edf import write_edf
from tests.support.review import open_review

BOTH_CLASSES = "implant001_01,AB,12,18,1,10,30"
HOSTILE = "=1+1 <img src=x onerror=alert(1)>"


def seconds(stretches):
    return {(file, second) for file, start, stop in stretches for second in range(start, stop)}


def review_round(annotate, truth, export):
    """Answers a new page as the simulator knows best; returns its items."""
    with open_review(Path(annotate("query").out.strip())) as review:
        review.set_rater(HOSTILE)
        for index, (file, from_s, to_s) in enumerate(review.stretches):
            review.go_to(index)
            seizures = clip_events(truth[file], from_s, to_s)
            review.mark([(seizure.onset_s, seizure.offset_s) for seizure in seizures])
            review.answer("yes" if seizures else "no")
        stretches = [(file, int(from_s), int(to_s)) for file, from_s, to_s in review.stretches]
        items = json.loads(review.text("content"))["items"]
        annotate("submit", review.export(export))
    return stretches, items


def test_two_rounds_through_the_page(annotate, clips, tmp_path):
    truth = {recording.name: recording.events for recording in clips.recordings}
    first, items = review_round(annotate, truth, tmp_path / "first.csv")
    assert not any(item["trace"] or item["proposed"] for item in items)
    assert annotate.status("head", "reviewed_s", "pending_page") == ("current", 160, None)
    (first_head,) = (annotate.folder / "heads").iterdir()

    second, items = review_round(annotate, truth, tmp_path / "second.csv")
    assert len(seconds(second)) == 160 and not seconds(first) & seconds(second)
    assert all(item["trace"]["uncertainty"] and item["n_samples"] for item in items)
    assert any(item["proposed"] for item in items)
    assert annotate.status("head", "raters") == ("current", {HOSTILE: 320})
    assert not first_head.exists()

    annotate("query")
    project = open_project(annotate.folder)
    _, before, after = read_rounds(project)
    assert np.abs(before.predictions()[0] - after.predictions()[0]).max() > 0.1
    is_seizure = np.concatenate([window_labels(truth[n], 60, 1, 1) for n in project.recordings]) > 0
    old, new = before.predictions()[0] >= 0.5, after.predictions()[0] >= 0.5
    asked, rounds = before.asked(), annotate.status()["rounds"]
    assert [one["chosen_by"] for one in rounds] == [["random"], ["entropy"], ["entropy"]]
    assert rounds[1]["accuracy"] == pytest.approx(accuracy_score(is_seizure[asked], old[asked]))
    assert rounds[1]["f1"] == pytest.approx(f1_score(is_seizure[asked], old[asked]))
    assert rounds[2]["stability"] == pytest.approx(f1_score(old, new))
    assert "160 of 160" in annotate("status").out

    page = after.page.read_bytes()
    after.page.unlink()
    assert annotate("query").out.strip() == str(after.page) and after.page.read_bytes() == page


def test_a_page_stays_until_one_of_its_own_stretches_is_answered(annotate):
    page = annotate("query").out
    before = annotate.content()
    assert annotate("query", "--seconds=20").out == page and annotate.content() == before
    (asking,) = read_rounds(open_project(annotate.folder))
    answers = [f"{q.file},AB,,,,{q.from_s},{q.to_s}" for q in asking.questions]
    annotate.submit(answers[0])
    page = annotate("query", "--seconds=40").out
    head, rounds = annotate.status("head", "rounds")
    assert (head, rounds[1]["chosen_by"]) == ("none", ["unfamiliar", "random"])
    second = read_rounds(open_project(annotate.folder))[1]
    assert sum(q.to_s - q.from_s for q in second.questions) == second.asked().sum() == 40
    first = asking.questions[0]
    annotate.submit(f"{first.file},CD,,,,{first.from_s},{first.to_s}")
    assert annotate("query").out == page


def test_the_unfamiliar_is_what_no_labelled_window_resembles():
    embeddings = np.random.default_rng(0).normal(size=(200, 4)).astype(np.float32)
    embeddings[[*range(20), *range(60, 80)]] += 50
    embeddings[150:165] -= 20
    labelled = np.arange(200) < 40
    pool = Pool(embeddings, np.array([0, 200]), np.zeros((200, 2), np.float32), labelled)
    assert unfamiliar(pool, 15, seed=0) == [(150, 165)]


def test_query_says_when_nothing_is_left(annotate, clips):
    annotate.submit(*(f"{recording.name},AB,,,,5,end" for recording in clips.recordings))
    assert "Nothing is left" in annotate("query").out
    assert annotate.status("rounds") == ([],)


def run_apart(moment, *arguments):
    command = [sys.executable, "-m", "tests.support.annotate", moment, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True).returncode


def test_labels_survive_a_kill_and_the_next_command_retrains(annotate):
    submit = "submit", annotate.folder, annotate.table(BOTH_CLASSES)
    assert run_apart("writing labels", *submit) == -signal.SIGKILL
    assert annotate.status("reviewed_s", "head") == (0, "none")
    assert run_apart("saving the head", *submit) == -signal.SIGKILL
    assert annotate.status("reviewed_s", "head") == (20, "stale")
    assert run_apart("never, and without JAX", "status", annotate.folder) == 0
    assert "No label changed" in annotate.submit(BOTH_CLASSES).out
    assert annotate.status("submissions", "head") == (1, "current")
    assert not list(annotate.folder.rglob(".partial-*"))


def test_recordings_that_moved_or_changed(annotate, started, tmp_path, no_training):
    here, there = tmp_path / "here", tmp_path / "there"
    shutil.copytree(started / "eeg", here, copy_function=shutil.copy)
    annotate("query", "--data", here)
    here.rename(there)
    assert "12 of the 12 recordings are not in" in annotate.refusal("query")
    annotate.submit(BOTH_CLASSES)
    assert "--data" in annotate("export", "--out", tmp_path / "labels.csv").err
    annotate("query", "--data", there)
    assert annotate.status("warnings") == ([],)
    edited = there / "implant002_02.edf"
    edited.write_bytes(edited.read_bytes()[:-4] + b"\1\2\3\4")
    assert "differ from those" in annotate.refusal("query")
    assert "implant002_02.edf" in annotate.status()["warnings"][0]


def test_the_printed_command_trains_on_the_export(
    annotate, clips, tmp_path, no_training, tiny_model, monkeypatch
):
    rows = [
        f"{r.name},AB,{f'{e.onset_s},{e.offset_s},1' if e else ',,'},{start},{start + 25}"
        for r in clips.recordings
        for start in (0, 30)
        for e in clip_events(r.events, start, start + 25) or [None]
    ]
    annotate.submit(*rows, "implant001_01,CD,1,3,0.5,0,10")
    python, _, module, *arguments = shlex.split(
        annotate("export", "--out", tmp_path / "l s.csv").out
    )
    assert (python, module) == ("python", "experiments.run")

    config, *flags, _ = (argument.split("=", 1) for argument in arguments)
    fields = [(flag.removeprefix("--config."), value) for flag, value in flags]
    cells = expand(load_fields(config[1], [*fields, ("grid.model", ",".join(MODELS))]))
    assert {cell.model for cell in cells} >= {"deepsoz", "cnn", "tgcn", "hvit", "attention_cnn"}

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bundl_jax.sweep.cross_validation.build_report", lambda workdir: None)
    smaller = "grid.model=tiny", "cv.repeats=1", "train.min_epoch_steps=2", "train.epochs=2"
    run.main([*arguments, *(f"--config.{field}" for field in smaller)])
    assert f"folder: {12 * 50} windows" in annotate.capsys.readouterr().err
    (results,) = map(pd.read_csv, tmp_path.glob("runs/*/results.csv"))
    assert list(results["status"]) == ["ok"] * 8 and results["auroc"].notna().all()


def test_an_export_replaces_nothing_but_an_export(annotate, tmp_path, no_training):
    out = tmp_path / "labels.csv"
    assert "no labels yet" in annotate.refusal("export", "--out", out)
    annotate.submit(BOTH_CLASSES)
    assert "needs 3" in annotate("export", "--out", out).err
    annotate.submit("implant001_01,AB,,,,15,20")
    assert "No label changed" in annotate("submit", out).out
    annotate("export", "--out", out)
    assert [(a.reviewed_from_s, a.event and a.event.offset_s) for a in read_answers(out)] == [
        (10, 15),
        (15, None),
        (20, None),
    ]
    assert "No label changed" in annotate("submit", out).out
    out.write_text(out.read_text().replace(",AB,", ",CD,"))
    assert "Choose another --out" in annotate.refusal("export", "--out", out)
    assert ".csv or .tsv" in annotate.refusal("export", "--out", tmp_path / "labels.xlsx")


def test_hostile_names_stay_text(started, tmp_path, capsys):
    name, data = f"{HOSTILE}@5", tmp_path / "it's $(here)"
    write_edf(data / f"{name}.edf", labels=["A1-A2", "A3-A4", "B1-B2", "B3-B4"], duration_s=12)
    annotate = Annotator(tmp_path / "project", capsys)
    annotate("init", "--data", data, "--backbone", started / "project")
    with open_review(Path(annotate("query").out.strip())) as review:
        assert review.text("file") == name and not review.page.locator("img").count()
        review.answer("no")
        annotate("submit", review.export(tmp_path / "answers.csv"), "--rater", "@[red]\x1b[2J")
    text = annotate("status").out
    assert "@[red]\\x1b[2J" in text and "\x1b" not in text
    command = annotate("export", "--out", tmp_path / "labels.csv").out
    assert f"--config.data.root={data}" in shlex.split(command)
    (row,) = pd.read_csv(tmp_path / "labels.csv").itertuples()
    assert (row.file, row.subject, row.rater) == (f"'{name}", f"'{name}", "'@[red]\x1b[2J")
