import shutil

import pytest

from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.datasets.bids import read_events
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned, write_bids
from tests.support.edf import write_edf

HEADER = "onset\tduration\teventType\tconfidence\trecordingDuration\n"


def test_chbmit_in_bids_agrees_with_the_summaries(shared_data):
    original = seizures(read_corpus(shared_data / "chbmit-annotations" / "chb02"))
    converted = seizures(read_corpus(shared_data / "chbmit-bids"))
    assert list(converted.values()) == [events for events in original.values() if events]


def test_szcore_agrees_with_sienas_list(shared_data):
    corpus = read_corpus(shared_data / "szcore")
    first = corpus.recordings[0]
    assert first.events == read_corpus(shared_data / "siena-extra").recordings[0].events
    assert (first.subject, first.duration_s, first.onset_channels) == ("PN01", 48557, ("T3", "T5"))
    assert warned(corpus, "left out", "unipolar.edf")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("0.00\t60.00\tbckg\tn/a\t60.00\n", ((), 60)),
        (
            "9\t1\tsz_gen\t0.5\tn/a\n0.1\t0.2\tsz\tn/a\tn/a\n",
            ((Event(0.1, 0.3), Event(9, 10, 0.5)), None),
        ),
        ("", ((), None)),
    ],
)
def test_read_events(tmp_path, rows, expected):
    (tmp_path / "x.tsv").write_text(HEADER + rows)
    assert read_events(tmp_path / "x.tsv") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "1\tn/a\tsz\tn/a\t60\n", "row 2 has no duration"),
        (HEADER + "1\t-1\tsz\tn/a\t60\n", "negative"),
        (HEADER + "1\t1\tsz\tn/a\t60\n5\t1\tsz\tn/a\t70\n", "row 3: recordingDuration 70"),
        ("onset\tduration\n1\t2\n", "no column eventType or trial_type"),
    ],
)
def test_faulty_events_are_refused(tmp_path, content, message):
    (tmp_path / "x.tsv").write_text(content)
    with pytest.raises(UserError, match=message):
        read_events(tmp_path / "x.tsv")


def test_other_event_types_sidecars_derivatives_and_chb21(tmp_path):
    write_bids(tmp_path, subjects=1, duration_s=12)
    shutil.copytree(tmp_path / "sub-00", tmp_path / "derivatives" / "sub-00")
    write_edf(tmp_path / "sub-01" / "sub-01_eeg.edf", duration_s=1)
    (tmp_path / "sub-chb21_events.tsv").write_text("onset\tduration\ttrial_type\n1\tn/a\tblink\n")
    (tmp_path / "sub-chb21_eeg.json").write_text('{"RecordingDuration": 30}')
    corpus = read_corpus(tmp_path)
    found = [(r.subject, r.duration_s, len(r.events)) for r in corpus.recordings]
    assert found == [("00", 12, 1), ("01", 1, 0), ("chb01", 30, 0)]
    assert warned(corpus, "'blink' (1)") and warned(corpus, "derivatives")
    assert warned(corpus, "without an events file", "sub-01")
