import json

import numpy as np
import pytest

from bundl_jax.cli.main import main
from bundl_jax.data.montages import ELECTRODES, MONTAGES
from tests.support.corpora import write_folder
from tests.support.edf import write_edf


@pytest.fixture
def inspect(capsys):
    def run(*arguments):
        main(["inspect", *map(str, arguments)])
        output = capsys.readouterr().out
        return json.loads(output, parse_constant=pytest.fail) if "--json" in arguments else output

    return run


def test_chbmit_as_json_and_as_text(inspect, shared_data):
    recordings = inspect(shared_data / "chbmit-annotations", "--json")["recordings"]
    seizures = [seizure for recording in recordings for seizure in recording["seizures"]]
    assert (len(seizures), sum(off - on for on, off in seizures)) == (198, 11_611)
    assert (recordings[-1]["subject"], recordings[-1]["duration_s"]) == ("chb24", None)
    text = inspect(shared_data / "chbmit-annotations")
    assert "Subjects: 23" in text and "11,611" in text and "no signals (676)" in text


def test_every_real_edf_is_usable_or_has_its_cause(inspect, shared_data):
    content = inspect(shared_data / "edf", "--json", "--montage", "double_banana")
    usable = {recording["name"]: recording["usable"] for recording in content["recordings"]}
    assert usable["MB0400FU"] and usable["chb01_03_Seizure"] and not usable["SC4001EC-Hypnogram"]
    for name in (name for name in usable if not usable[name]):
        assert any(f"{name}." in warning for warning in content["warnings"])
    assert "--montage double_banana" in inspect(shared_data / "edf" / "chb01_03_Seizure.edf")


def test_bad_files_are_named_and_the_rest_is_listed(inspect, tmp_path):
    write_folder(tmp_path, subjects=3, duration_s=12)
    write_edf(tmp_path / "night2.edf", labels=ELECTRODES[:-1], duration_s=12)
    (tmp_path / "night3.edf").write_bytes((tmp_path / "night3.edf").read_bytes()[:30_000])
    content = inspect(tmp_path, "--json")
    assert [recording["usable"] for recording in content["recordings"]] == [True, False, False]
    truncated, incomplete = content["warnings"]
    assert "night3.edf is truncated" in truncated
    assert "night2.edf" in incomplete and "O2" in incomplete


def test_the_scan_finds_a_flat_electrode(inspect, tmp_path):
    signals = np.random.default_rng(0).normal(0, 20, (19, 2560))
    signals[0, 512:1536] = 0
    path = write_edf(tmp_path / "a.edf", signals)
    assert "Flat" not in inspect(path)
    assert "Flat signal in Fp1 during 4 s" in inspect(path, "--scan")


def test_the_stretches_of_a_file_are_one_file_and_one_scan(inspect, tmp_path, monkeypatch):
    write_edf(tmp_path / "a.edf", duration_s=12)
    rows = ["file,onset,offset,reviewed_from,reviewed_to", "a,,,0,2", "a,6,7,5,9", "a,,,10,11"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    scans = []
    monkeypatch.setattr("bundl_jax.cli.inspect.signal_warnings", lambda s: scans.append(s) or [])
    recordings = inspect(tmp_path, "--json", "--scan")["recordings"]
    assert [(r["start_s"], r["usable"]) for r in recordings] == [(0, True), (5, True), (10, True)]
    assert len(scans) == 1
    assert "Total 1 1 0:00:07 1 1" in " ".join(inspect(tmp_path).split())


def test_reader_options_are_flags_and_names_stay_text(inspect, tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("file;onset;offset\n[red]a\x1b[2J;1.200;1.300\n")
    text = inspect(tmp_path, "--table", table, "--decimal-mark", ",")
    assert "[red]a\\x1b[2J" in text and "\x1b" not in text and " 100" in text


@pytest.mark.parametrize("arguments", [["absent"], [".", "--dataset", "chbmt"], ["."]])
def test_a_mistake_is_one_line_and_status_2(inspect, capsys, monkeypatch, tmp_path, arguments):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        inspect(*arguments)
    output = capsys.readouterr()
    assert not output.out and output.err.count("\n") == 1


def test_seizures_are_counted_after_the_vote_and_what_it_drops_is_named(inspect, tmp_path):
    write_edf(tmp_path / "a.edf", duration_s=30, sfreq=64)
    rows = ["file,rater,onset,offset", "a,A,1,5", "a,B,2,6", "a,A,10,20", "a,B,24,28"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    content = inspect(tmp_path, "--json")
    (recording,) = content["recordings"]
    assert (len(recording["seizures"]), recording["merged_seizures"]) == (4, [[2, 5]])
    assert (content["training"]["seizures"], content["training"]["seizure_s"]) == (1, 3)
    assert "drops 2 of the 3 seizures that raters marked: a at 10 s" in content["warnings"][-1]
    assert "Training would see 3 seizures (19 s)" in inspect(tmp_path, "--raters", "mean")


def test_a_recording_that_is_left_out_is_not_usable(inspect, tmp_path):
    write_edf(tmp_path / "a.edf", duration_s=4, annotations=[(1, 2, "seizure?")])
    content = inspect(tmp_path, "--json")
    (recording,) = content["recordings"]
    assert not recording["usable"] and "'seizure?'" in recording["label_problem"]
    assert content["training"]["recordings"] == 0


def test_a_folder_opens_in_the_montage_of_its_files_unless_one_is_given(inspect, tmp_path):
    write_edf(tmp_path / "a.edf", labels=MONTAGES["double_banana"], duration_s=2)
    chosen, given = inspect(tmp_path, "--json"), inspect(tmp_path, "--json", "--montage", "average")
    assert chosen["montage"] == "double_banana" and chosen["recordings"][0]["usable"]
    assert given["montage"] == "average" and not given["recordings"][0]["usable"]
