"""`bundl audit` on a small run, through the review page and back into training."""

import shutil

import pandas as pd
import pytest

from bundl_jax.cli.main import main
from bundl_jax.data.datasets import ReadOptions, read_corpus
from bundl_jax.data.tables import read_table, write_table
from bundl_jax.models import MODELS
from experiments.run import main as run
from tests.support.corpora import seizures, write_folder
from tests.support.review import open_review
from tests.support.tiny import Tiny

HOSTILE = "=1+1<b>&"


def train(root, workdir, *flags):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, "tiny", Tiny)
        fields = ["grid.model=tiny", "grid.learning_rate=0.1", "train.pretrain_learning_rate=0.1"]
        fields += ["train.margin_s=2", "train.pretrain_epochs=15", f"data.root={root}", *flags]
        overrides = [f"--config.{field}" for field in fields]
        run(["--config=configs/folder.py:quick", f"--workdir={workdir}", *overrides])


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Six files, of which the first has an odd name and an onset marked 8 s early."""
    home = tmp_path_factory.mktemp("lab")
    root = home / "eeg"
    truth = write_folder(root)
    (root / "night1.edf").rename(root / f"{HOSTILE}.edf")
    truth[HOSTILE] = truth.pop("night1")
    table = pd.read_csv(root / "seizures.csv")
    table.loc[0, ["file", "onset"]] = HOSTILE, truth[HOSTILE][0][0] - 8
    write_table(root / "seizures.csv", table)
    train(root, home / "run", "grid.method=cel,boundary")
    return home, truth


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["audit", *map(str, arguments)])
    assert stopped.value.code == 2
    return capsys.readouterr().err


@pytest.mark.usefixtures("tiny_model")
def test_a_wrong_label_is_ranked_first_reviewed_and_trained_on(lab, tmp_path, capsys):
    home, truth = lab
    before = contents(home)
    main(["audit", str(home / "run"), "--out", str(tmp_path)])
    assert "tiny-boundary-none" in capsys.readouterr().err and contents(home) == before

    first = read_table(tmp_path / "doubtful_labels.tsv").iloc[0]
    assert (first["file"], first["note"]) == (HOSTILE, "onset marked 8 s early")
    assert f"\t'{HOSTILE}\t" in (tmp_path / "doubtful_labels.tsv").read_text()
    assert set(read_table(tmp_path / "proposed_events.tsv")["verdict"]) == {"unchecked"}
    proposed = ReadOptions(table=str(tmp_path / "proposed_events.tsv"))
    assert seizures(read_corpus(home / "eeg", options=proposed)) == truth

    ((onset_s, offset_s),) = truth[HOSTILE]
    with open_review(tmp_path / "review.html") as review:
        assert HOSTILE in review.page.inner_text("body") and len(review.marks) == 1
        review.press("p")
        assert review.marks == truth[HOSTILE]
        review.drag("offset", offset_s + 3)
        review.answer("yes")
        review.reload()
        export = review.export(tmp_path / "reviewed.csv")
    reviewed = seizures(read_corpus(home / "eeg", options=ReadOptions(table=str(export))))
    assert reviewed == {**truth, HOSTILE: [pytest.approx((onset_s, offset_s + 3), abs=0.15)]}
    train(home / "eeg", tmp_path / "again", "grid.method=cel", f"data.table={export}")
    assert (pd.read_csv(tmp_path / "again" / "results.csv")["auroc"] > 0.9).all()


def test_a_run_reports_the_errors_that_boundary_learned(lab):
    results = pd.read_csv(lab[0] / "run" / "results.csv").set_index("method")
    assert results.loc["cel", "onset_shift_s"].isna().all()
    assert results.loc["boundary", "onset_shift_s"].min() < -1
    assert "Onsets are" in (lab[0] / "run" / "report.html").read_text()


@pytest.mark.usefixtures("tiny_model")
def test_it_replaces_only_its_own_unedited_files(lab, tmp_path, capsys):
    workdir, table = lab[0] / "run", tmp_path / "doubtful_labels.tsv"
    for cell in ("tiny-cel-none", "tiny-boundary-none"):
        main(["audit", str(workdir), "--out", str(tmp_path), "--cell", cell])
    table.write_text("my notes")
    assert "was edited" in refusal(capsys, workdir, "--out", tmp_path)
    assert table.read_text() == "my notes"
    assert "lies in the corpus" in refusal(capsys, workdir, "--out", lab[0] / "eeg" / "audit")
    assert "tiny-cel-none" in refusal(capsys, workdir, "--out", tmp_path / "b", "--cell", "cel")
    assert "finished run" in refusal(capsys, tmp_path, "--out", tmp_path / "b")


@pytest.mark.usefixtures("tiny_model")
def test_a_moved_corpus_is_used_unless_its_labels_changed(lab, tmp_path, capsys):
    moved = shutil.copytree(lab[0] / "eeg", tmp_path / "moved")
    arguments = [lab[0] / "run", "--out", tmp_path / "audit", "--root", moved]
    main(["audit", *map(str, arguments)])
    assert (tmp_path / "audit" / "review.html").exists()
    with (moved / "seizures.csv").open("a") as table:
        table.write("night2.edf,P2,1,3\n")
    assert "changed since the run, first at night2" in refusal(capsys, *arguments)
