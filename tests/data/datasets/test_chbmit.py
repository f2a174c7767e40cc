import math

import pytest

from bundl_jax.data.datasets import read_corpus
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned, write_chbmit
from tests.support.edf import write_edf


@pytest.fixture(scope="module")
def real(shared_data):
    return {r.name: r for r in read_corpus(shared_data / "chbmit-annotations").recordings}


def test_totals_of_the_real_summaries(real):
    events = [event for recording in real.values() for event in recording.events]
    assert (len(events), sum(event.duration_s for event in events)) == (198, 11_611)
    assert sum(bool(recording.events) for recording in real.values()) == 141
    assert len({recording.subject for recording in real.values()}) == 23


def test_one_person_is_one_subject(real):
    assert real["chb21_19"].subject == real["chb01_03"].subject
    assert {r.subject for name, r in real.items() if name.startswith("chb17")} == {"chb17"}


def test_oddities_of_the_real_summaries(real):
    assert [(e.onset_s, e.offset_s) for e in real["chb02_16+"].events] == [(2972, 3053)]
    assert real["chb07_19"].events and not real["chb07_18"].events
    assert sum(len(real[f"chb12_{number}"].events) for number in (27, 28, 29)) == 13
    assert math.isnan(real["chb24_01"].duration_s)
    assert all(0 < r.duration_s < 15_000 for r in real.values() if r.subject != "chb24")


def test_real_signals(shared_data):
    corpus = read_corpus(shared_data / "chbmit-mini")
    assert sorted(seizures(corpus).values()) == [[]] * 16 + [[(0, 10)]] * 16
    assert corpus.warnings == []


def test_files_that_no_summary_names(tmp_path):
    write_chbmit(tmp_path, subjects=1, duration_s=12)
    write_edf(tmp_path / "chb01" / "chb01_02.edf", duration_s=1)
    write_edf(tmp_path / "chb02" / "chb02_01.edf", duration_s=1)
    corpus = read_corpus(tmp_path)
    assert seizures(corpus) == {"chb01_01": [(3, 7)], "chb01_02": []}
    assert warned(corpus, "seizure-free", "chb01_02") and warned(corpus, "left out", "chb02_01")
    (tmp_path / "chb01" / "chb01_02.edf.seizures").touch()
    with pytest.raises(UserError, match="not in its summary"):
        read_corpus(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 seconds", "70 seconds", r"chb01_01.edf: the seizure at 3 to 70 s lies outside.* 12 s"),
        ("7 seconds", "2 seconds", "ends before it starts"),
        ("7 seconds", "seven", "'seven' is not a number"),
        ("File: 1", "File: 2", "announces 2 seizures and has 1 starts"),
    ],
)
def test_a_faulty_summary_is_refused(tmp_path, old, new, message):
    write_chbmit(tmp_path, subjects=1, duration_s=12)
    summary = tmp_path / "chb01" / "chb01-summary.txt"
    summary.write_text(summary.read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        read_corpus(tmp_path)
