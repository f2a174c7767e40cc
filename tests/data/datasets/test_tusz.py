import pytest

from bundl_jax.data.datasets import ReadOptions, read_corpus
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError
from tests.support.corpora import TUSZ_ONSET_TABLE, seizures, warned, write_tusz
from tests.support.edf import write_edf

NAME = "aaaaaaac_s001_t000"
HEADER = "# duration = 60.00 secs\n#\nchannel,start_time,stop_time,label,confidence\n"


@pytest.mark.parametrize("version", [1, 2])
def test_both_versions_with_partitions_and_onset_channels(tmp_path, version):
    truth = write_tusz(tmp_path, subjects=3, duration_s=12, version=version)
    options = ReadOptions(onset_table=str(tmp_path / TUSZ_ONSET_TABLE))
    corpus = read_corpus(tmp_path, options=options)
    assert (seizures(corpus), corpus.warnings) == (truth, [])
    assert [r.partition for r in corpus.recordings] == ["train", "dev", "eval"]
    assert corpus.recordings[0].subject == {1: "00000001", 2: "aaaaaaaa"}[version]
    assert corpus.recordings[1].onset_channels == ("F8", "T4", "T6")
    (folder,) = (tmp_path / "edf" / "eval").iterdir()
    assert read_corpus(folder).recordings[0].partition == "eval"


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".csv_bi", HEADER + "TERM,0.0,12.5,bckg,1.0\nTERM,12.5000,47.2500,seiz,1.0000\n"),
        (".csv", HEADER + "FP1-F7,14,47.25,gnsz,1\nF7-T3,12.5,30,fnsz,1\nT3-T5,0,60,bckg,1\n"),
        (".tse", "version = tse_v1.0.0\n\n12.5 20 fnsz 1\n20 47.25 cpsz 1\n47.25 60 bckg 1\n"),
        (".tse_bi", "version = tse_v1.0.0\r\n\r\n12.5 47.25 seiz 1\r\n47.25 60 bckg 1\r\n"),
    ],
)
def test_every_format_gives_the_one_seizure(tmp_path, suffix, content):
    (tmp_path / f"{NAME}{suffix}").write_text(content)
    (recording,) = read_corpus(tmp_path).recordings
    assert (recording.events, recording.duration_s) == ((Event(12.5, 47.25),), 60)


def test_repairs_are_reported(tmp_path):
    rows = "TERM,5,5,seiz,1\nTERM,7,9,artf,1\nTERM,50,60.004,seiz,0.5\n"
    (tmp_path / f"{NAME}.csv_bi").write_text(HEADER + rows)
    (tmp_path / f"{NAME}.csv").write_text(HEADER + "FP1-F7,1,2,fnsz,1\n")
    write_edf(tmp_path / "aaaaaaad_s001_t000.edf", duration_s=1)
    corpus = read_corpus(tmp_path)
    assert [recording.events for recording in corpus.recordings] == [(Event(50, 60, 0.5),)]
    assert warned(corpus, "5 to 5 s has no length") and warned(corpus, "'artf'")
    assert warned(corpus, "cut by up to 1 s") and warned(corpus, "left out", "aaaaaaad")


def test_the_onset_table_with_blanks_a_repeated_column_and_unpadded_names(tmp_path):
    (tmp_path / "00000258_s002_t000.tse").write_text("0 9 seiz 1\n")
    table = tmp_path / "onsets.csv"
    table.write_text(
        ",pt_id,fn,fp1,t3,pz,pz,oz\n0,258,258_s002_t000.edf,,1.0,0,1,1\n1,9,9_s1_t0,1,,,,\n"
    )
    corpus = read_corpus(tmp_path, options=ReadOptions(onset_table=str(table)))
    assert corpus.recordings[0].onset_channels == ("T3", "Pz")
    assert warned(corpus, "name no recording", "9_s1_t0") and warned(corpus, "at oz")


@pytest.mark.parametrize("content", ["", "0 9\n", "0 x seiz 1\n", "9 3 seiz 1\n"])
def test_a_damaged_file_is_refused_by_name(tmp_path, content):
    (tmp_path / f"{NAME}.tse").write_text(content)
    with pytest.raises(UserError, match=NAME):
        read_corpus(tmp_path)


def test_a_seizure_under_another_label_is_not_background(tmp_path):
    (tmp_path / f"{NAME}.csv_bi").write_text(HEADER + "TERM,1,5,seizure,1\n")
    assert "'seizure' is no label of TUSZ" in read_corpus(tmp_path).recordings[0].label_problem
