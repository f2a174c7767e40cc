"""`bundl predict`, with a model from `bundl import-torch`."""

import json

import pandas as pd
import pytest
from matplotlib.image import imread

from bundl_jax.cli import predict
from bundl_jax.cli.main import main
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.montages import ELECTRODES
from tests.support.detectors import SEQUENCE_WINDOWS, eeg_with_seizures, torch, trained_cnn
from tests.support.edf import write_edf
from tests.support.formats import SFREQ, STEP_UV, WRITERS, edf
from tests.support.review import open_review

OUTPUTS = ("detection.png", "events.tsv", "probabilities.csv", "uncertain.csv")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported")
    torch.save(trained_cnn().state_dict(), folder / "cnn.pth.tar")
    main(["import-torch", str(folder / "cnn.pth.tar"), "--out", str(folder / "model")])
    # The other tests' settings, whose program is compiled already.
    description = folder / "model" / "model.json"
    shared = {"sequence_windows": SEQUENCE_WINDOWS, "samples": 3}
    description.write_text(json.dumps(json.loads(description.read_text()) | shared))
    return folder / "model"


@pytest.fixture
def run(model, tmp_path, monkeypatch):
    """Runs the command into `tmp_path / "out"`, and returns its exit status."""
    # The setting is global, and would outlast this test.
    monkeypatch.setattr(predict, "cache_compilations", lambda folder: None)

    def command(*arguments):
        try:
            main(["predict", str(model), *map(str, arguments), "--out", str(tmp_path / "out")])
        except SystemExit as stop:
            return stop.code
        return 0

    return command


def test_a_bad_file_is_named_and_namesakes_are_both_done(run, tmp_path, capsys):
    first = write_edf(tmp_path / "a" / "x.edf", eeg_with_seizures(30, [(10, 20)]))
    second = write_edf(tmp_path / "b" / "x.edf", duration_s=2)
    (tmp_path / "bad.edf").write_bytes(first.read_bytes()[:9000])

    assert run(first, tmp_path / "bad.edf", second) == 2
    out = tmp_path / "out"
    written = sorted(path.relative_to(out).as_posix() for path in out.rglob("*.*"))
    assert written == [f"{folder}/x_{name}" for folder in "ab" for name in OUTPUTS]
    events = pd.read_csv(out / "a" / "x_events.tsv", sep="\t")
    assert events.eventType.tolist() == ["sz"] and abs(events.onset[0] - 10) <= 1
    assert pd.read_csv(out / "b" / "x_probabilities.csv").time_s.tolist() == [0, 1]
    errors = capsys.readouterr().err
    assert "bad.edf is truncated" in errors and "1 of 3 files failed" in errors


def test_every_format_gives_the_probabilities_of_edf(run, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(predict, "save_detection_figure", lambda *arguments: None)
    eeg = (eeg_with_seizures(30, [(10, 20)], SFREQ) / STEP_UV).round() * STEP_UV
    for name, write in {"EDF": edf, **WRITERS}.items():
        write(tmp_path / name, eeg)

    assert run(*sorted(tmp_path.iterdir())) == 0

    out, printed = tmp_path / "out", capsys.readouterr()
    assert len(list(out.glob("*_events.tsv"))) == 7 and "warning" not in printed.err
    expected = pd.read_csv(out / "EDF_probabilities.csv").probability
    assert expected.min() < 0.1 and expected.max() > 0.9
    for name in WRITERS:
        found = pd.read_csv(out / f"{name}_probabilities.csv").probability
        assert found.tolist() == pytest.approx(expected.tolist(), abs=1e-4)


def test_a_folder_stands_for_its_recordings(run, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(predict, "save_detection_figure", lambda *arguments: None)
    write_edf(tmp_path / "lab" / "P1" / "x.edf")
    again = write_edf(tmp_path / "lab" / "y.edf")
    (tmp_path / "lab" / "seizures.csv").write_text("file,onset,offset")
    (tmp_path / "empty").mkdir()
    assert run(tmp_path / "empty", tmp_path / "lab", again) == 2
    written = sorted(path.name for path in (tmp_path / "out").rglob("*_events.tsv"))
    assert written == ["x_events.tsv", "y_events.tsv"]
    assert "empty holds no recording" in capsys.readouterr().err


def test_a_false_unit_is_warned_of(run, tmp_path, capsys):
    assert run(write_edf(tmp_path / "x.edf", unit="mV")) == 0
    assert "x.edf: Implausible amplitude in every channel" in capsys.readouterr().err


def test_a_channel_that_bids_marks_bad_counts_as_missing(run, tmp_path, capsys):
    eeg = eeg_with_seizures(10, [])
    eeg[ELECTRODES.index("C3")] *= 10_000
    path = write_edf(tmp_path / "sub-1/eeg/sub-1_task-a_eeg.edf", eeg)
    path.with_name("sub-1_task-a_channels.tsv").write_text("name\tstatus\nC3\tbad\n")
    assert run(path) == 2
    assert "lacks C3 ('C3' is marked bad)" in capsys.readouterr().err
    assert run(path, "--interpolate") == 0
    said = capsys.readouterr().err
    assert "C3 missing: interpolated" in said and "Implausible" not in said


def test_flags_and_a_second_run(run, tmp_path, capsys):
    path = write_edf(tmp_path / "few.edf", labels=ELECTRODES[:-1])
    assert run(path) == 2
    assert "few.edf lacks O2" in capsys.readouterr().err
    for threshold, kind in [(0, "sz"), (1, "bckg")]:
        assert run(path, "--interpolate", "--threshold", threshold) == 0
        assert f"warning: {path}: O2 missing" in capsys.readouterr().err
        events = (tmp_path / "out" / "few_events.tsv").read_text()
        assert events.splitlines()[1].startswith(f"0.00\t10.00\t{kind}\t")


def test_refuses_a_threshold_in_percent(run, capsys):
    assert run("any.edf", "--threshold", 50) == 2
    assert "threshold is 50.0; it must be between 0 and 1" in capsys.readouterr().err


def test_refuses_a_confidence_in_percent(run, capsys):
    assert run("any.edf", "--min-confidence", 90) == 2
    assert "min_confidence is 90.0; it must be between 0.5 and 1" in capsys.readouterr().err


def test_uncertain_stretches_are_listed_reviewed_and_read_back(run, tmp_path, capsys):
    path = write_edf(tmp_path / "eeg" / "x.edf", eeg_with_seizures(30, [(10, 20)]))
    out = tmp_path / "out"
    assert run(path, "--min-confidence", 0.5) == 0
    assert "Uncertain stretches: 0 (0.0% of the time)" in capsys.readouterr().out
    assert pd.read_csv(out / "x_uncertain.csv").empty and not (out / "review.html").exists()

    assert run(path, "missing.edf", "--min-confidence", 1, "--review") == 2
    assert "Uncertain stretches: 1 (100.0% of the time)" in capsys.readouterr().out
    assert len(imread(out / "x_detection.png")) > 1200  # Twice as high as without the EEG.
    listed = pd.read_csv(out / "x_uncertain.csv")
    assert listed[["rank", "onset_s", "offset_s"]].to_numpy().tolist() == [[1, 0, 30]]
    with open_review(out / "review.html") as review:
        review.answer("yes")
        review.export(path.with_name("labels.csv"))
    (recording,) = read_corpus(path.parent).recordings
    (event,) = recording.events
    assert recording.name == "x"
    assert (event.onset_s, event.offset_s) == pytest.approx((10, 20), abs=1)


def test_leaves_annotations_of_the_same_name_alone(run, tmp_path, capsys):
    path = write_edf(tmp_path / "out" / "x.edf")
    annotations = path.with_name("x_events.tsv")
    annotations.write_text("onset\tduration\n")
    assert run(path) == 2
    assert annotations.read_text() == "onset\tduration\n"
    assert "may be someone's annotations" in capsys.readouterr().err
