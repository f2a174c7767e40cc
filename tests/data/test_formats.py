import os
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.formats import (
    file_source,
    find_recordings,
    read_annotations,
    read_header,
    recording_of,
)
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


def test_a_copy_in_another_format_is_named_and_not_read(tmp_path):
    paths = [write(tmp_path / "rec", EEG) for write in (formats.persyst, formats.edf)]
    recordings, (reason,) = find_recordings(paths)
    assert recordings == [paths[1]] and "rec.lay is taken for a copy of rec.edf" in reason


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


def replace_in(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new))


@pytest.mark.parametrize("as_struct", [False, True])
@pytest.mark.parametrize("options", [{}, {"compress": True}, {"fdt": True}])
def test_every_way_that_eeglab_saves(tmp_path, as_struct, options):
    path = formats.eeglab(tmp_path / "rec", EEG, [(1, 2.5, "Seizure")])
    formats.resave_eeglab(path, as_struct=as_struct, **options)
    assert_is_the_eeg(path)
    assert read_annotations(path) == [(1, 2.5, "Seizure")]
    assert len(file_source(path).files()) == 1 + ("fdt" in options)


@pytest.mark.parametrize("name", [*WRITERS, "compressed EEGLAB"])
def test_a_long_recording_is_never_loaded_whole(tmp_path, name):
    eeg = np.tile(EEG, 60)
    path = WRITERS[name.removeprefix("compressed ")](tmp_path / "rec", eeg)
    if name not in WRITERS:
        formats.resave_eeglab(path, as_struct=True, compress=True)
    samples(path, 0, 1)  # Imports what it needs.

    tracemalloc.start()
    last = samples(path, eeg.shape[1] - 100)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    np.testing.assert_allclose(last, eeg[:, -100:], atol=1e-3)
    assert peak_bytes < 2 * eeg.size


def test_a_split_fif_is_one_recording(tmp_path):
    raw = formats.make_raw(np.tile(EEG, 20)).crop(tmin=1)
    options = {"split_size": "2MB", "verbose": "error"}
    by_mne = raw.save(tmp_path / "a_raw.fif", **options)
    by_bids = raw.save(tmp_path / "sub-1_eeg.fif", split_naming="bids", **options)
    namesakes = [formats.fif(tmp_path / name, EEG) for name in ("b-1", "b")]

    assert find_recordings(sorted(tmp_path.iterdir())) == ([by_mne[0], *namesakes, by_bids[0]], [])
    assert len(by_mne) > 1 and list(file_source(by_mne[0]).files()) == by_mne
    assert read_header(by_bids[0]).duration_s == 159
    assert [onset_s for onset_s, _, _ in read_annotations(by_mne[0])] == [1, 4]
    by_mne[-1].unlink()
    with pytest.raises(UserError, match=by_mne[-1].name):
        read_header(by_mne[0])


def test_a_fif_files_own_bad_channels_and_types_count(tmp_path):
    raw = formats.make_raw(EEG).set_channel_types({"O2": "ecg"})
    raw.info["bads"] = ["Fp1"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert file_source(tmp_path / "a_raw.fif").open("as_recorded").channels == ELECTRODES[1:-1]


def test_nihon_kohden_is_read_across_its_pauses_and_with_lower_case_suffixes(tmp_path):
    formats.nihon_kohden(tmp_path / "rec", EEG, cuts=[400, 1000])
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_suffix(path.suffix.lower()))
    path = tmp_path / "rec.eeg"
    np.testing.assert_allclose(samples(path, 300, 1100), EEG[:, 300:1100], atol=1e-3)
    assert read_annotations(path) == list(MARKS)
    assert "2 joint(s), the first at 2 s" in read_header(path).warnings[0]


def test_brainvision_markers(tmp_path):
    path = formats.brainvision(tmp_path / "rec", EEG, ())
    lines = [
        r"Mk2=Comment,Sz\1 left,201,400,0",
        "Mk3=Seizure,onset,401,1,0",
        "Mk4=New Segment,,801,1,0,20210304060000000000",
        "Mk5=Seizure,,9001,200,0",
    ]
    with path.with_suffix(".vmrk").open("a") as file:
        file.write("\n" + "\n".join(lines))
    assert read_annotations(path) == [
        (1, 2, "Sz, left"),
        (2, 0, "Seizure onset"),
        (45, 1, "Seizure"),
    ]
    assert "1 joint(s), the first at 4 s" in read_header(path).warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_markers_saved_again_by_an_editor(tmp_path, encoding):
    path = formats.brainvision(tmp_path / "rec", EEG)
    markers = path.with_suffix(".vmrk")
    markers.write_text(markers.read_text("utf-8"), encoding, newline="\r\n")
    assert read_annotations(path) == list(MARKS)


@pytest.mark.parametrize("name", ["BrainVision", "Persyst"])
def test_a_renamed_copy_reads_its_own_files(tmp_path, name):
    suffix = WRITERS[name](tmp_path / "old", EEG).suffix
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new"))
    WRITERS[name](tmp_path / "old", -EEG, ())
    assert_is_the_eeg(tmp_path / f"new{suffix}")
    assert read_annotations(tmp_path / f"new{suffix}") == list(MARKS)


def test_samples_under_another_name_are_a_companion(tmp_path):
    path = formats.brainvision(tmp_path / "rec", EEG).rename(tmp_path / "other.vhdr")
    assert find_recordings(sorted(tmp_path.iterdir())) == ([path], [])
    assert recording_of(tmp_path / "rec.eeg") == path
    assert [r.source.path for r in read_corpus(tmp_path / "rec.eeg").recordings] == [path]
    assert_is_the_eeg(path)


@pytest.mark.parametrize(
    ("name", "suffix", "old", "new"),
    [
        ("BrainVision", ".vmrk", b"050607", b"050661"),
        ("BrainVision", ".vmrk", "ü".encode(), b"\xfc"),
        ("BrainVision", ".vhdr", b"[Comment]", b"[Coordinates]\nCh1=?\n[Comment]\n[Comment]\n\xff"),
        ("BrainVision", ".vhdr", "µV".encode(), "\u03bcV".encode()),
        ("Nihon Kohden", ".PNT", b"20210304", b"\0" * 8),
        ("Nihon Kohden", ".21E", b"[ELECTRODE]", b"[ELECTRODE]\r\n\r\n\x83"),
        ("Persyst", ".lay", b"TestDate=03/04/2021", b"BirthDate=\r\nM\xfcller"),
        ("Nicolet", ".head", b"07.000", b"60\ncomment=a=b\n"),
    ],
)
def test_a_flaw_in_an_unneeded_field_is_no_obstacle(tmp_path, name, suffix, old, new):
    path = WRITERS[name](tmp_path / "rec", EEG)
    expected = read_annotations(path)
    replace_in(path.with_suffix(suffix), old, new)
    assert_is_the_eeg(path)
    assert read_annotations(path) == expected


@each_format
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9])
def test_a_truncated_file_is_reported(tmp_path, name, share):
    path = WRITERS[name](tmp_path / "rec", EEG)
    data = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    data.write_bytes(data.read_bytes()[: int(share * data.stat().st_size) + 1])
    try:
        assert "truncated" in read_header(path).warnings[0]
    except UserError as error:
        assert "rec." in str(error)


@pytest.mark.parametrize(
    ("name", "suffix"), [("BrainVision", ".eeg"), ("Persyst", ".dat"), ("Nicolet", ".head")]
)
def test_a_missing_companion_is_named(tmp_path, name, suffix):
    path = WRITERS[name](tmp_path / "rec", EEG)
    path.with_suffix(suffix).unlink()
    with pytest.raises(UserError, match=suffix):
        read_header(path)


@pytest.mark.parametrize(("name", "suffix"), [("BrainVision", ".vmrk"), ("Nihon Kohden", ".LOG")])
def test_missing_annotations_are_not_taken_for_none(tmp_path, name, suffix):
    path = WRITERS[name](tmp_path / "rec", EEG)
    path.with_suffix(suffix).unlink()
    assert_is_the_eeg(path)
    with pytest.raises(UserError, match=f"annotations in rec{suffix}"):
        read_annotations(path)


@pytest.mark.parametrize(
    ("name", "suffix", "content"),
    [
        ("BrainVision", ".vmrk", "Mk9=Comment,Seizure,?,1,0"),
        ("BrainVision", ".vmrk", ""),
        ("Persyst", ".lay", "[Comments]\n?,1,0,100,Seizure"),
    ],
)
def test_damaged_markers_are_refused_and_the_samples_read(tmp_path, name, suffix, content):
    path = WRITERS[name](tmp_path / "rec", EEG)
    markers = path.with_suffix(suffix)
    markers.write_bytes(markers.read_bytes() + f"\n{content}".encode() if content else b"")
    assert_is_the_eeg(path)
    with pytest.raises(UserError, match=markers.name):
        read_annotations(path)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.TRC", "Micromed"),
        ("a.e", "Nicolet's .e"),
        ("a.mefd/x.timd/y.tdat", "a.mefd is in the MEF format"),
        ("a.edf.gz", "compressed"),
        ("a-epo.fif", "epochs"),
        ("a.eeg", "no BrainVision .vhdr"),
        ("a.fdt", "without its .set"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, kind):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"content")
    recordings, (reason,) = find_recordings([path])
    assert not recordings and kind in reason
    with pytest.raises(UserError, match=kind):
        read_header(path)


def test_eeglab_files_that_are_refused(tmp_path):
    path = formats.resave_eeglab(formats.eeglab(tmp_path / "rec", EEG), trials=4)
    with pytest.raises(UserError, match="holds epochs"):
        read_header(path)
    replace_in(path, b"MATLAB 5.0", b"MATLAB 7.3")
    with pytest.raises(UserError, match=r"is a MATLAB 7\.3 file"):
        read_header(path)


@pytest.fixture(scope="module")
def sound_headers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    return [write(folder / f"rec{n}", EEG[:, :200], ()) for n, write in enumerate(WRITERS.values())]


@given(st.sampled_from([0, 3, 4, 5]), st.integers(0, 900), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_is_read_or_refused_by_name(sound_headers, which, offset, content):
    path = sound_headers[which]
    header = path.with_suffix(".head") if path.suffix == ".data" else path
    sound = header.read_bytes()
    header.write_bytes(sound[:offset] + content + sound[offset + len(content) :])
    try:
        read_annotations(path)
        assert len(samples(path))
    except UserError as error:
        assert path.stem in str(error)
    finally:
        header.write_bytes(sound)
