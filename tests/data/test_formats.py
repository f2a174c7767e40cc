import os
import pickle

import numpy as np
import pytest

from bundl_jax.data.formats import file_source, find_recordings, read_annotations, read_header
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.errors import UserError
from tests.support import formats
from tests.support.formats import MARKS, SFREQ, START, WRITERS, make_eeg

EEG = make_eeg()
each_format = pytest.mark.parametrize("name", WRITERS)


def samples(path, start=0, stop=10**9):
    return file_source(path).open("as_recorded").read(start, stop)


def assert_is_the_eeg(path):
    np.testing.assert_allclose(samples(path), EEG, atol=1e-3)


@each_format
def test_a_format_gives_back_what_was_written(tmp_path, name, capfd):
    path = WRITERS[name](tmp_path / "rec", EEG)

    header = read_header(path)

    assert (header.format, header.duration_s, header.warnings) == (name, 8, ())
    assert header.start == (None if name == "EEGLAB" else START)
    assert [label.removesuffix("-Ref") for label in header.labels] == list(ELECTRODES)
    assert read_annotations(path) == ([] if name == "Nicolet" else list(MARKS))
    assert_is_the_eeg(path)
    np.testing.assert_allclose(samples(path, 333, 777), EEG[:, 333:777], atol=1e-3)
    assert file_source(path).open("average").sfreq == SFREQ
    assert capfd.readouterr().out == ""


def test_companions_are_not_recordings(tmp_path):
    written = [write(tmp_path / f"rec{n}", EEG) for n, write in enumerate(WRITERS.values())]
    formats.resave_eeglab(written[1], fdt=True)
    (tmp_path / "notes.txt").touch()

    assert find_recordings(sorted(tmp_path.iterdir())) == (written, [])


@each_format
def test_the_identity_covers_every_file_of_the_signal(tmp_path, name):
    source = pickle.loads(pickle.dumps(file_source(WRITERS[name](tmp_path / "rec", EEG))))
    assert max(tmp_path.iterdir(), key=lambda path: path.stat().st_size) in source.files()

    for path in source.files():
        before = source.identity()
        os.utime(path, (1, 1))
        assert source.identity() != before


@pytest.mark.parametrize("write", [formats.edf, formats.persyst])
def test_a_bad_channel_counts_as_missing(tmp_path, write):
    path = write(tmp_path / "rec", EEG)
    source = file_source(path, ["t7", "X9"])

    with pytest.raises(UserError, match=r"lacks T3/T7 \('T3.*' is marked bad\)"):
        source.open("average")
    warnings = source.open("average", interpolate=True).warnings
    assert warnings[0] == "Marked bad, but not among its channels: 'X9'."
    assert warnings[1].startswith("T3/T7 missing: interpolated")
    assert source.identity() != file_source(path).identity()
