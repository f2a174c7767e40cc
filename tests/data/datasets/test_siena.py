from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.datasets import read_corpus
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned
from tests.support.edf import write_edf


def read_list(folder, file, registration, start, end, more=""):
    (folder / "Seizures-list-PN.txt").write_text(
        f"Seizure n 1\nFile name: {file}\nRegistration start time: {registration}\n"
        f"Seizure start time: {start}\nSeizure end time: {end}\n{more}"
    )
    return read_corpus(folder)


@pytest.mark.parametrize(("folder", "count"), [("siena", 7), ("siena-extra", 2)])
def test_real_lists_agree_with_a_third_partys_table(shared_data, folder, count):
    table = pd.read_csv(shared_data / "siena-extra" / "seizures.csv")
    found = seizures(read_corpus(shared_data / folder))
    assert sum(map(len, found.values())) == count
    for name, events in found.items():
        rows = table[table["file"] == f"{name}.edf"]
        assert events == list(zip(rows["onset_s"], rows["offset_s"], strict=True))


def test_the_mistyped_hour_and_files_that_end_too_soon_are_reported(shared_data):
    corpus = read_corpus(shared_data / "siena")
    assert warned(corpus, "PN00-3", "19.29.29", "765 to 825 s")
    assert warned(corpus, "PN00-1.edf (2 of 2605 s)")
    assert not any(recording.source for recording in corpus.recordings)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("PNO6-1.edf", "PN06-1"),
        ("PN01.edf", "PN01-1"),
        ("PN11-.edf", "PN11-1"),
        ("PN10-4.5.6.edf", "PN10-4.5.6"),
    ],
)
def test_file_names(tmp_path, typed, name):
    (recording,) = read_list(tmp_path, typed, "10.00.00", "10.00.01", "10.00.02").recordings
    assert (recording.name, recording.subject) == (name, name[:4])


@pytest.mark.parametrize(
    ("times", "seizure", "warning"),
    [
        (("1 6.49.25", "17.35.13", "17:36.01"), (2748, 2796), "no signals"),
        (("09.30.15", "11.40.13", "11.41.04 opure 11.40.43"), (7798, 7828), "earlier"),
        (("23.59.00", "23.59.10", "00.00.10 o 23.59.50"), (10, 50), "earlier"),
        (
            ("13.33.18", "15.43.53 (CLINICAL ONSET); 15.43.59 (ELECTRIC ONSET)", "15.45.02"),
            (7841, 7904),
            "electric was used",
        ),
        (("12.11.21", "15.18.26 (CLINICAL ONSET)", "15.19.23"), (11225, 11282), "no signals"),
    ],
)
def test_typed_times(tmp_path, times, seizure, warning):
    corpus = read_list(tmp_path, "PN10-1.edf", *times)
    assert seizures(corpus) == {"PN10-1": [seizure]}
    assert warned(corpus, warning)


@pytest.mark.parametrize(
    ("name", "has_edf"), [("PN14-3", False), ("PN14-3", True), ("PN9-1", True)]
)
def test_the_headers_start_prevails(tmp_path, name, has_edf):
    if has_edf:
        start = datetime(2017, 1, 1, 19, 17, 45)
        write_edf(tmp_path / f"{name}.edf", labels=["Cz"], sfreq=1, duration_s=7000, start=start)
    corpus = read_list(tmp_path, f"{name}.edf", "16.17.45", "21.10.05", "21.10.46")
    assert seizures(corpus) == {name: [(6740, 6781)]}
    assert warned(corpus, "16.17.45", "19.17.45")


@pytest.mark.parametrize("file_line", ["", "File name: PN12-1.2.edf\n"])
def test_a_second_seizure_inherits_the_registration(tmp_path, file_line):
    more = f"Seizure n 2\n{file_line}Start time: 18.31.01\nEnd time: 18.32.09\n"
    corpus = read_list(tmp_path, "PN12-1.2.edf", "15.51.31", "16:13.23", "16.14.26", more)
    assert seizures(corpus) == {"PN12-1.2": [(1312, 1375), (9570, 9638)]}


@pytest.mark.parametrize(
    ("end", "more", "message"),
    [
        ("soon", "", "'soon' is not a time"),
        ("10.00.04", "", "ends before it starts"),
        ("10.30.00", "Registration end time: 10.10.00", "5 to 1800 s lies outside"),
        ("10.00.09", "Seizure n 2\nOnset: 10.01.00", "only 1 of 2 seizures"),
    ],
)
def test_what_cannot_be_repaired_is_refused(tmp_path, end, more, message):
    with pytest.raises(UserError, match=message):
        read_list(tmp_path, "PN00-1.edf", "10.00.00", "10.00.05", end, more)


@given(st.integers(0, 86_399), st.integers(0, 50_000), st.integers(1, 900), st.sampled_from(".:"))
def test_clock_times_wrap_at_midnight(tmp_path_factory, start_s, onset_s, length_s, mark):
    clocks = [
        f"{s // 3600 % 24:02}{mark}{s // 60 % 60:02}.{s % 60:02}"
        for s in (start_s, start_s + onset_s, start_s + onset_s + length_s)
    ]
    corpus = read_list(tmp_path_factory.mktemp("siena"), "PN00-1.edf", *clocks)
    assert seizures(corpus) == {"PN00-1": [(onset_s, onset_s + length_s)]}
