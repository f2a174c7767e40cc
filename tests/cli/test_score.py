import json

import pytest
from epilepsy2bids.annotations import Annotations
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from bundl_jax.cli.main import main
from tests.support.edf import write_edf

HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
DAY_S = 86_400


def write_events(path, *seizures, duration_s=DAY_S, confidence="n/a"):
    rows = [(onset, offset - onset, "sz") for onset, offset in seizures] or [(0, DAY_S, "bckg")]
    rest = f"{confidence}\tn/a\t2020-01-01 00:00:00\t{duration_s}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(HEADER + "".join("{}\t{}\t{}\t".format(*row) + rest + "\n" for row in rows))
    return path


@pytest.fixture
def score(capsys):
    def run(reference, hypothesis):
        main(["score", str(reference), str(hypothesis), "--json"])
        output = capsys.readouterr()
        return json.loads(output.out), output.err

    return run


@pytest.fixture
def refusal(capsys):
    def run(reference, hypothesis):
        with pytest.raises(SystemExit) as exit_info:
            main(["score", str(reference), str(hypothesis)])
        assert exit_info.value.code == 2
        return capsys.readouterr().err

    return run


def test_a_real_file_scores_as_with_szcore_s_own_tools(shared_data, tmp_path, score):
    reference = shared_data / "szcore" / "sub-PN01_task-szMonitoring_run-01_events.tsv"
    detections = [(10200, 10240), (20000, 20400), (30000, 30005)]
    hypothesis = write_events(tmp_path / "h.tsv", *detections, duration_s=48557, confidence=0.2)
    scores, _ = score(reference, hypothesis)
    masks = [Annotation(Annotations.loadTsv(p).getMask(1), 1) for p in (reference, hypothesis)]
    for kind, found in {"event": EventScoring(*masks), "sample": SampleScoring(*masks)}.items():
        values = (found.sensitivity, found.precision, found.f1, found.fpRate)
        expected = dict(zip(("sensitivity", "precision", "f1", "fp_per_day"), values, strict=True))
        assert scores[kind] == pytest.approx(expected)


def test_counts_are_summed_per_subject_and_a_missing_hypothesis_is_a_miss(tmp_path, score):
    truth, found = tmp_path / "truth", tmp_path / "found"
    write_events(truth / "sub-a/eeg/sub-a_run-1_events.tsv", (100, 150), (1000, 1050), (2000, 2050))
    write_events(truth / "sub-a/eeg/sub-a_run-2_events.tsv", (100, 150))
    write_events(truth / "sub-b/eeg/sub-b_run-1_events.tsv", (100, 150))
    write_events(found / "sub-a_run-1_eeg_events.tsv", (100, 150), (5000, 5010))
    write_events(found / "sub-b/eeg/sub-b_run-1_events.tsv", (110, 120))
    write_events(found / "sub-c_run-1_events.tsv", (110, 120))
    scores, warnings = score(truth, found)
    expected = {"sensitivity": (1 / 4 + 1) / 2, "precision": 0.75, "f1": 2 / 3, "fp_per_day": 0.25}
    assert scores["event"] == pytest.approx(expected)
    assert "sub-a_run-2_events.tsv" in warnings and "sub-c_run-1_events.tsv" in warnings


def test_detections_in_a_recording_without_an_events_file_are_false(tmp_path, score):
    write_events(tmp_path / "sub-a_run-1_events.tsv", (100, 150))
    (tmp_path / "sub-a_run-2_eeg.edf").touch()
    for run in (1, 2):
        write_events(tmp_path / "out" / f"sub-a_run-{run}_eeg_events.tsv", (100, 150))
    scores, warnings = score(tmp_path, tmp_path / "out")
    assert (scores["event"]["sensitivity"], scores["event"]["precision"]) == (1, 0.5)
    assert "scored as seizure-free" in warnings


def test_a_recurring_name_is_paired_by_folder(tmp_path, score):
    for tree in ("truth", "found"):
        write_events(tmp_path / tree / "a" / "night_events.tsv", (100, 150))
        write_events(tmp_path / tree / "b" / "night_events.tsv", (900, 950))
    scores, warnings = score(tmp_path / "truth", tmp_path / "found")
    assert scores["sample"]["f1"] == 1
    assert "each counted as a subject" in warnings


def test_unsorted_and_overlapping_rows_are_one_seizure(tmp_path, score):
    reference = write_events(tmp_path / "r.tsv", (150, 160), (100, 200))
    scores, _ = score(reference, write_events(tmp_path / "h.tsv", (100, 200)))
    assert scores["sample"]["f1"] == scores["event"]["f1"] == 1


def test_undefined_scores_are_null(tmp_path, score, capsys):
    quiet = write_events(tmp_path / "quiet.tsv")
    scores, _ = score(quiet, quiet)
    assert scores["event"] == {"sensitivity": None, "precision": None, "f1": None, "fp_per_day": 0}
    main(["score", str(quiet), str(quiet)])
    assert "n/a" in capsys.readouterr().out


def test_without_a_duration_only_the_false_alarm_rate_is_undefined(shared_data, score):
    scores, warnings = score(shared_data / "chbmit-bids", shared_data / "chbmit-bids")
    assert scores["event"] == {"sensitivity": 1, "precision": 1, "f1": 1, "fp_per_day": None}
    assert "recordingDuration" in warnings


def test_mistakes_are_named(tmp_path, refusal):
    reference = write_events(tmp_path / "truth" / "a_events.tsv", (10, 20), duration_s=100)
    late = write_events(tmp_path / "found" / "b_events.tsv", (200, 210), duration_s=100)
    endless = write_events(tmp_path / "endless.tsv", (10, 20), duration_s=10**12)
    (tmp_path / "empty").mkdir()
    assert "no file or folder" in refusal(reference, tmp_path / "absent")
    assert "two files or two folders" in refusal(reference, late.parent)
    assert "no *_events.tsv" in refusal(reference.parent, tmp_path / "empty")
    assert "a_events.tsv" in refusal(reference.parent, late.parent)
    assert "outside the recording" in refusal(reference, late)
    assert "limit of a year" in refusal(endless, endless)
    for folder in ("x", "y"):
        write_events(tmp_path / "found" / folder / "a_events.tsv")
    assert "both match" in refusal(reference.parent, late.parent)


def write_rows(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["onset,duration,trial_type", *rows]).replace(",", "\t"))
    return path


@pytest.mark.parametrize("place", ["sub-a/eeg/sub-a_task-x", "task-x"])
def test_point_events_and_the_sidecars_duration_also_if_inherited(tmp_path, score, place):
    truth, found = tmp_path / "truth", tmp_path / "found"
    (truth / "sub-a/eeg").mkdir(parents=True)
    (truth / "sub-a/eeg/sub-a_task-x_eeg.json").write_text("{}")
    (truth / f"{place}_eeg.json").write_text('{"RecordingDuration": 3600}')
    write_rows(truth / f"{place}_events.tsv", "100,0,sz onset", "150,0,sz offset")
    write_rows(found / "sub-a_task-x_events.tsv", "100,50,sz", "2000,10,sz")
    scores, _ = score(truth, found)
    assert scores["sample"]["sensitivity"] == 1
    assert (scores["event"]["fp_per_day"], scores["sample"]["fp_per_day"]) == (24, 240)


def test_a_reference_without_an_events_file_has_its_signals_marks(tmp_path, score):
    marks = [(100, 50, "Seizure")]
    write_edf(
        tmp_path / "sub-a_eeg.edf", labels=["Cz"], sfreq=1, duration_s=3600, annotations=marks
    )
    write_rows(tmp_path / "out" / "sub-a_eeg_events.tsv", "100,50,sz", "2000,10,sz")
    scores, _ = score(tmp_path, tmp_path / "out")
    assert (scores["event"]["sensitivity"], scores["event"]["fp_per_day"]) == (1, 24)


def test_a_reference_in_doubt_is_left_out_until_a_pattern_settles_it(
    tmp_path, score, refusal, capsys
):
    truth, found = tmp_path / "truth", tmp_path / "found"
    for name, text in {"sub-a": "sz", "sub-b": "Anfall"}.items():
        reference = write_rows(truth / f"{name}_events.tsv", f"100,50,{text}")
        hypothesis = write_events(found / f"{name}_events.tsv", (100, 150))
    scores, warnings = score(truth, found)
    assert scores["event"]["f1"] == 1 and "Left out of the scores" in warnings
    assert "seizure_pattern" in refusal(reference, hypothesis)
    main(["score", str(reference), str(hypothesis), "--json", "--seizure-pattern", "anfall"])
    assert json.loads(capsys.readouterr().out)["event"]["f1"] == 1


def test_a_lab_s_folder_scores_as_the_same_seizures_in_events_files(tmp_path, score, refusal):
    lab, truth, found = tmp_path / "lab", tmp_path / "truth", tmp_path / "found"
    # `bundl predict` keeps the folders of namesakes only.
    files = {
        "a/x": ("a", [(10, 20)], "a/x", [(12, 25)]),
        "a/y": ("a", [], "y", [(5, 9)]),
        "b/x": ("b", [(30, 50)], "b/x", [(30, 35)]),
    }
    table = "file,subject,onset,offset\na/x,a,10,20\na/y,a,,\nb/x,b,30,50\n"
    for number, (name, (subject, seizures, stem, detections)) in enumerate(files.items()):
        write_edf(lab / "eeg" / f"{name}.edf", duration_s=60)
        write_events(found / f"{stem}_events.tsv", *detections, duration_s=60)
        bids_name = f"sub-{subject}_run-{number}_events.tsv"
        write_events(truth / bids_name, *seizures, duration_s=60)
        write_events(tmp_path / "renamed" / bids_name, *detections, duration_s=60)
    assert "no other file there gives a seizure" in refusal(lab, found)
    (lab / "seizures.csv").write_text(table)
    scores, warnings = score(lab, found)
    assert scores == score(truth, tmp_path / "renamed")[0] and "warning" not in warnings
    assert scores["sample"]["sensitivity"] == pytest.approx((8 / 10 + 5 / 20) / 2)
    assert "named after a recording" in refusal(lab, truth)

    (lab / "seizures.csv").write_text(
        "file,subject,onset,offset,reviewed_from,reviewed_to\na/x,a,10,20,0,60\nb/x,b,30,50,0,55\n"
    )
    scores, warnings = score(lab, found)
    assert scores["sample"]["sensitivity"] == 0.8 and "left out (1): eeg/b/x@0" in warnings
