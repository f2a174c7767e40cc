"""What training makes of a lab's folder before it trains: its seizures, and its montage."""

import json

import pytest

import bundl_jax
from bundl_jax.cli.main import main
from bundl_jax.data.montages import ELECTRODES, MONTAGES
from bundl_jax.sweep.config_files import load_fields
from bundl_jax.sweep.cross_validation import Sweep
from bundl_jax.workdir import Workdir
from tests.support.edf import write_edf
from tests.support.sweeps import lab, tiny_config

pytestmark = pytest.mark.usefixtures("tiny_model", "no_report")

BANANA = MONTAGES["double_banana"]


def write_lab(root, labels=ELECTRODES, texts=("Seizure",) * 4):
    for number, text in enumerate(texts):
        marks = [(2, 3, text)]
        write_edf(root / f"p{number}.edf", labels=labels, sfreq=64, annotations=marks, seed=number)


def dry_run(root):
    fields = [f"data.root={root}", "grid.model=tiny", "grid.method=cel"]
    flags = ["--config=configs/folder.py:quick", f"--workdir={root / 'run'}", "--dry_run"]
    main(["train", *flags, *(f"--config.{field}" for field in fields)])


def test_a_dry_run_counts_seizures_and_names_what_is_left_out(tmp_path, capsys):
    write_lab(tmp_path, texts=["Seizure"] * 4 + ["Seizure?"])
    dry_run(tmp_path)
    output = capsys.readouterr()
    assert "4 recordings, 0.0 h, 4 seizures (12 s)" in output.out and "labels: 1 (p4)" in output.err


@pytest.mark.parametrize("has_raters", [False, True])
def test_a_corpus_without_a_seizure_is_refused(tmp_path, capsys, has_raters):
    write_lab(tmp_path, texts=["blink"] * 4)
    if has_raters:
        (tmp_path / "t.csv").write_text("file,rater,onset,offset\np0,AB,1,2\np0,A.B.,3,4")
    with pytest.raises(SystemExit, match="2"):
        dry_run(tmp_path)
    refusal = capsys.readouterr().err.splitlines()[-1]
    assert "no seizure to learn from" in refusal and ("drops 2 of the 2" in refusal) == has_raters


@pytest.mark.parametrize(
    ("labels", "given", "expected"),
    [
        (ELECTRODES, "", "average"),
        (BANANA, "", "double_banana"),
        (["LA1", "LA2"], "", "as_recorded_2"),
        (BANANA, "average", "average"),
        (ELECTRODES, "double_banana", "double_banana"),
    ],
)
def test_the_files_choose_the_montage_unless_it_is_given(tmp_path, labels, given, expected):
    write_lab(tmp_path, labels)
    overrides = [("data.root", str(tmp_path)), ("grid.model", "tiny")]
    overrides += [("preprocessing.montage", given)] if given else []
    sweep = Sweep(load_fields("configs/folder.py:quick", overrides), Workdir(tmp_path / "run"))
    assert {cell.preprocessing.montage for cell in sweep.cells} == {expected}


def test_a_workdir_without_the_field_resumes(tmp_path):
    results = bundl_jax.cross_validate(lab(), tiny_config(data__choose_montage=False), tmp_path)
    stored = json.loads((tmp_path / "config.json").read_text())
    del stored["config"]["data"]["choose_montage"]
    (tmp_path / "config.json").write_text(json.dumps(stored))
    assert bundl_jax.cross_validate(lab(), tiny_config(), tmp_path).equals(results)
