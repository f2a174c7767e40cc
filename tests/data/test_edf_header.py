from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.edf import EdfSource, read_annotations, read_header
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.errors import UserError
from tests.support.edf import write_edf

RECORD_COUNT_AT, CHANNEL_COUNT_AT = 236, 252


def overwrite(path, offset, content):
    with path.open("rb+") as file:
        file.seek(offset)
        file.write(content)
    return path


def write_annotation_records(path, records):
    """An EDF+D file of one-second records with exactly these bytes in its annotation channel."""
    write_edf(path, duration_s=len(records), annotations=[(0, None, "room" * 20)])
    header = read_header(path)
    ((offset, size),) = header.annotation_spans
    for index, content in enumerate(records):
        at = header.header_bytes + index * header.record_bytes + offset
        overwrite(path, at, content.ljust(size, b"\0"))
    return overwrite(path, 192, b"EDF+D")


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_header_and_annotations(tmp_path, name):
    start = datetime(2021, 3, 4, 23, 59, 58)
    annotations = [(0.25, 0.0, "+1"), (1.5, 2.25, "Anfall ü")]
    path = write_edf(
        tmp_path / name, duration_s=4, record_s=0.5, start=start, annotations=annotations
    )
    header = read_header(path)
    assert (header.duration_s, header.start, header.warnings) == (4, start, ())
    assert (header.labels, header.sfreqs) == (ELECTRODES, (256,) * 19)
    assert read_annotations(path) == annotations


def test_real_annotations(shared_data):
    folder = shared_data / "edf"
    assert read_annotations(folder / "MB0400FU.EDF") == [
        (0, 0, "Segment: REC START ALLE EEG"),
        (1.14, 0, "A1+A2 OFF"),
    ]
    assert read_annotations(folder / "test_utf8_annotations.edf")[1] == (2, 0.5, "仰卧")
    assert read_annotations(folder / "SC4001EC-Hypnogram.edf")[1] == (30630, 120, "Sleep stage 1")
    assert read_annotations(folder / "chb01_03_Seizure.edf") == []
    assert read_header(folder / "test_uneven_samp.edf").sfreqs == (100, 12.8)
    assert read_header(shared_data / "siena/PN00/PN00-1.edf").start == datetime(
        2016, 1, 1, 19, 39, 33
    )


@pytest.mark.parametrize("timing", [b"0.5\x151", b"+0,5\x151,0", b"+0.5 \x15 1", b"+?"])
def test_an_annotation_with_an_unusual_time_is_read_or_refused(tmp_path, timing):
    records = [b"+0\x14\x14\0" + timing + b"\x14Seizure\x14\0", b"+1\x14\x14\0"]
    path = write_annotation_records(tmp_path / "a.edf", records)
    assert read_header(path).duration_s == 2
    if b"?" in timing:
        with pytest.raises(UserError, match="'Seizure' has no valid time"):
            read_annotations(path)
    else:
        assert read_annotations(path) == [(0.5, 1, "Seizure")]


def test_gaps_are_closed_and_annotations_move_with_their_samples(tmp_path):
    path = write_annotation_records(
        tmp_path / "a.edf",
        [
            b"+0.5\x14\x14\0+0.75\x14before\x14\0",
            b"+1.5\x14\x14\0+2\x15100\x14across\x14\0+50\x14inside\x14\0",
            b"+101.5\x14\x14\0+102\x151\x14apr\xe8s\x14\0",
            b"+102.5\x14\x14\0",
        ],
    )
    assert read_annotations(path) == [
        (0.25, 0, "before"),
        (1.5, 1, "across"),
        (2, 0, "inside"),
        (2.5, 1, "après"),
    ]
    signal = EdfSource(path).open("average")
    assert read_header(path).duration_s == signal.n_samples / signal.sfreq == 4
    (warning,) = signal.warnings
    assert "1 gap(s), 99 s in all, the first at 2 s" in warning


@pytest.mark.parametrize(
    ("keep_bytes", "message"),
    [
        (0, "is empty"),
        (100, "is truncated: it ends inside its header"),
        (3000, "is truncated: it ends inside its header"),
        (-1, "is truncated: it holds 9 s of the 10 s"),
        (50_000, "is truncated: it holds 4 s of the 10 s"),
    ],
)
def test_truncated_file(tmp_path, keep_bytes, message):
    path = write_edf(tmp_path / "cut.edf")
    path.write_bytes(path.read_bytes()[:keep_bytes])
    with pytest.raises(UserError, match=f"cut.edf {message}"):
        EdfSource(path).open("average")


@pytest.mark.parametrize(("promised", "warning"), [(b"-1", ""), (b"7 ", "promises 7 s")])
def test_unfinished_recording_is_read_to_its_last_whole_record(tmp_path, promised, warning):
    path = write_edf(tmp_path / "a.edf")
    expected = EdfSource(path).open("average").read(0, 9 * 256)
    overwrite(path, RECORD_COUNT_AT, promised).write_bytes(path.read_bytes()[:-100])
    signal = EdfSource(path).open("average")
    np.testing.assert_array_equal(signal.read(0, 10**6), expected)
    assert warning in signal.warnings[0]
    assert "no whole data record" in signal.warnings[-1]


@pytest.mark.parametrize(
    ("offset", "content", "message"),
    [
        (0, b"<!DOCTYPE html>", "not an EDF or BDF file: it starts with '<!DOCTYPE"),
        (CHANNEL_COUNT_AT, b"9999", "9999 channels, and the limit is 2048"),
        (CHANNEL_COUNT_AT, b"0   ", "holds no signals"),
        (244, b"0", "record duration is '0'"),
        (CHANNEL_COUNT_AT, b"18", "has a damaged header"),
    ],
)
def test_bad_header(tmp_path, offset, content, message):
    with pytest.raises(UserError, match=message):
        read_header(overwrite(write_edf(tmp_path / "a.edf"), offset, content))


def test_missing_file(tmp_path):
    for attempt in (read_header, lambda path: EdfSource(path).identity()):
        with pytest.raises(UserError, match=r"absent\.edf: No such file"):
            attempt(tmp_path / "absent.edf")


def field_at(bytes_before, size, channel):
    """Where a per-channel field lies, in a file of 19 electrodes, an ECG and annotations."""
    return 256 + 21 * bytes_before + size * channel


@pytest.mark.parametrize(
    ("offset", "content"),
    [
        (0, b" "),
        (8, b"M\xfcller \0\xff = x=y"),
        (88, b"Startdate 31-FEB-0000"),
        (168, b"31.02.yy"),
        (176, b"10.00.60"),
        (176, b"24:61:  "),
        (184, b"256 "),
        (184, b"    "),
        (197, b"\xe4\xf6"),
        (RECORD_COUNT_AT, b"many"),
        (field_at(16, 80, 0), b"\xff\xfe"),
        (field_at(104, 8, 19), b"n/a     "),
        (field_at(128, 8, 20), b"        "),
        (field_at(136, 80, 0), b"HP:\xb5Hz LP:x"),
        (field_at(224, 32, 0), b"r\xe9serv\xe9"),
    ],
)
def test_a_flaw_in_an_unneeded_field_is_no_obstacle(tmp_path, offset, content):
    marks = [(1, 0.5, "Seizure")]
    path = write_edf(
        tmp_path / "a.edf", labels=[*ELECTRODES, "ECG"], duration_s=2, annotations=marks
    )
    expected = EdfSource(path).open("average").read(0, 512)

    overwrite(path, offset, content)

    np.testing.assert_array_equal(EdfSource(path).open("average").read(0, 10**6), expected)
    assert read_annotations(path) == marks


def test_an_electrode_without_a_scale_counts_as_missing(tmp_path):
    path = write_edf(tmp_path / "a.edf", labels=[*ELECTRODES, "ECG", "EMG"])
    overwrite(path, field_at(104, 8, 0), b"n/a     ")
    with pytest.raises(UserError, match=r"lacks Fp1 \('Fp1' has an empty range, or an invalid"):
        EdfSource(path).open("average")


def test_second_60_is_the_next_minute(tmp_path):
    path = overwrite(write_edf(tmp_path / "a.edf"), 168, b"01.02.2010.00.60")
    assert read_header(path).start == datetime(2020, 2, 1, 10, 1)


@pytest.mark.parametrize(
    ("starts_s", "onset_s", "has_gap"),
    [
        ((0, 1, 8, 9), 2.5, True),
        ((0, 0.99, 8, 9), 2.5, True),
        ((0, 0, 0, 0), 8.5, False),
        ((0, 50, 2, 3), 8.5, False),
        ((0, 1.01, 2, 3.01), 8.5, False),
    ],
)
def test_a_file_called_continuous_has_gaps_if_its_times_show_them(
    tmp_path, starts_s, onset_s, has_gap
):
    records = [f"+{start_s}\x14\x14\0".encode() for start_s in starts_s]
    records[0] += b"+8.5\x151\x14Seizure\x14\0"
    path = overwrite(write_annotation_records(tmp_path / "a.edf", records), 192, b"EDF+C")
    assert read_annotations(path) == [(onset_s, 1, "Seizure")]
    assert ["its header says otherwise" in w for w in read_header(path).warnings] == [
        True
    ] * has_gap


def test_invalid_date_is_no_obstacle(tmp_path):
    path = overwrite(write_edf(tmp_path / "a.edf"), 168, b"00.00.00")
    assert read_header(path).start is None
    assert EdfSource(path).open("average").n_samples == 2560


@pytest.fixture(scope="module")
def sound_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("edf") / "a.edf"
    return write_edf(path, duration_s=2, sfreq=32, annotations=[(1, 0.5, "note")])


@given(
    st.integers(0, 255) | st.integers(256, 8000),
    st.binary(min_size=1, max_size=8) | st.text("-0123456789.e ", min_size=1).map(str.encode),
)
def test_a_damaged_file_is_read_or_refused_by_name(sound_file, offset, content):
    path = sound_file.with_name("damaged.edf")
    path.write_bytes(sound_file.read_bytes())
    overwrite(path, offset, content)
    try:
        read_annotations(path)
        signal = EdfSource(path).open("average")
        assert np.isfinite(signal.read(0, signal.n_samples)).all()
    except UserError as error:
        assert "damaged.edf" in str(error)
