import pickle
import re

import edfio
import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from bundl_jax.data.edf import EdfSource, open_raw, read_header, signal_warnings
from bundl_jax.data.montages import ELECTRODES, MONTAGES, channel_positions
from bundl_jax.errors import UserError
from tests.support.edf import write_edf

NAMES = (*ELECTRODES, "A1", "A2")
MODERN = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
SCALP = dict(zip(NAMES, np.random.default_rng(0).normal(0, 20, (21, 1024)), strict=True))
TWO_EARS = [f"EEG {e}-{'A1' if e[-1] in '1357' or e == 'Cz' else 'A2'}" for e in ELECTRODES]
# Well above the 16-bit step of these files, and far below their signal.
TOLERANCE_UV = 0.02


def in_montage(scalp, montage):
    if montage == "average":
        samples = np.array([scalp[name] for name in ELECTRODES])
        return samples - samples.mean(axis=0)
    pairs = [[MODERN.get(name, name) for name in c.split("-")] for c in MONTAGES[montage]]
    return np.array([scalp[plus] - scalp[minus] for plus, minus in pairs])


def open_file(path, channels, montage="average", interpolate=False, **options):
    labels, signals = zip(*channels, strict=True)
    return EdfSource(write_edf(path, signals, labels=labels, **options)).open(montage, interpolate)


def assert_reads(signal, expected, tolerance=TOLERANCE_UV):
    np.testing.assert_allclose(signal.read(0, signal.n_samples), expected, atol=tolerance, rtol=0)


def as_raw(scalp):
    info = mne.create_info(list(scalp), 256.0, "eeg")
    return mne.io.RawArray(np.array(list(scalp.values())) * 1e-6, info, verbose="error")


@pytest.mark.parametrize("montage", MONTAGES)
@pytest.mark.parametrize("name", ["a.EDF", "a.Bdf"])
def test_referential_file_with_other_signals(tmp_path, montage, name):
    channels = [(f"EEG {name.upper()}-REF", row) for name, row in reversed(SCALP.items())]
    channels += [("EEG EKG1-REF", np.arange(2048.0)), ("IBI", np.arange(4.0))]
    signal = open_file(tmp_path / name, channels, montage, sfreq=[256] * 21 + [512, 1])
    assert (signal.channels, signal.sfreq, signal.warnings) == (MONTAGES[montage], 256, ())
    assert_reads(signal, in_montage(SCALP, montage))
    np.testing.assert_allclose(signal.read(300, 777), signal.read(0, 1024)[:, 300:777])


def test_bipolar_file_with_repeats_dummies_and_another_order(tmp_path):
    expected = in_montage(SCALP, "double_banana")
    stored = {c.upper(): row for c, row in zip(MONTAGES["double_banana"], expected, strict=True)}
    stored["P7-T7"] = -stored.pop("T7-P7")
    dummies = [(label, np.zeros(1024)) for label in "--."]
    channels = [*dummies, *sorted(stored.items()), ("T8-P8", stored["T8-P8"])]
    signal = open_file(tmp_path / "a.edf", channels, "double_banana")
    assert_reads(signal, expected)
    assert signal.warnings == ()
    for interpolate in (False, True):
        with pytest.raises(UserError, match=r"a\.edf holds bipolar channels"):
            EdfSource(tmp_path / "a.edf").open("average", interpolate)


@pytest.mark.parametrize("montage", ["average", "double_banana"])
@pytest.mark.parametrize("reference", ["CS2", "Cz", ""])
def test_any_common_reference(tmp_path, montage, reference):
    offset = SCALP.get(reference, SCALP["A1"])
    channels = [
        (f"{name.replace('O1', '01')}-{reference}".rstrip("-"), SCALP[name] - offset)
        for name in ELECTRODES
        if name != reference
    ]
    assert_reads(open_file(tmp_path / "a.edf", channels, montage), in_montage(SCALP, montage))


def test_separate_references_are_not_mixed(tmp_path):
    channels = [(f"{e}-{'A1' if e[-1] in '1357' else 'A2'}", SCALP[e]) for e in ELECTRODES]
    with pytest.raises(UserError, match="several references"):
        open_file(tmp_path / "a.edf", channels)
    with pytest.raises(UserError, match="no channel C3-Cz"):
        open_file(tmp_path / "a.edf", channels, "tcp")
    one_odd = [(name.replace("Pz", "Pz-G2"), row) for name, row in SCALP.items()]
    with pytest.raises(UserError, match="such as 'Pz-G2'"):
        open_file(tmp_path / "a.edf", one_odd)


def test_differing_repeat_is_reported(tmp_path):
    signal = open_file(tmp_path / "a.edf", [*SCALP.items(), ("T7", SCALP["A1"])])
    assert_reads(signal, in_montage(SCALP, "average"))
    assert "8 (T3) and 22 (T7)" in signal.warnings[0]


def test_units(tmp_path):
    per_microvolt = {"mV": 1e-3, "V": 1e-6, "nV": 1e3, "UV": 1, "mv": 1e-3, "##V": 1, "": 1}
    units = [*per_microvolt, *["uV"] * 14]
    rows = [row * per_microvolt.get(u, 1) for row, u in zip(SCALP.values(), units, strict=True)]
    path = write_edf(tmp_path / "a.edf", rows, labels=NAMES, unit=units)
    path.write_bytes(path.read_bytes().replace(b"##V", "µV".encode(), 1))
    signal = EdfSource(path).open("average")
    assert_reads(signal, in_montage(SCALP, "average"))
    assert signal.warnings == ("Unknown unit '' in F8: taken to be microvolts.",)


def test_slower_electrode_has_no_seams_between_pieces(tmp_path):
    slow = SCALP["Fp1"][:512]
    signal = open_file(tmp_path / "a.edf", {**SCALP, "Fp1": slow}.items(), sfreq=[128] + [256] * 20)
    upsampled = resample_poly(slow, 2, 1, padtype="edge")
    assert_reads(signal, in_montage({**SCALP, "Fp1": upsampled}, "average"), tolerance=0.1)
    pieces = [signal.read(start, start + 101) for start in range(0, 1024, 101)]
    assert_reads(signal, np.hstack(pieces), tolerance=1e-9)
    assert "Fp1 (128 Hz)" in signal.warnings[0]


def test_electrode_at_one_hertz_is_missing_unless_it_is_also_there_at_full_rate(tmp_path):
    channels, sfreqs = [("Fp1", np.arange(4.0)), *SCALP.items()], [1] + [256] * 21
    assert_reads(
        open_file(tmp_path / "a.edf", channels, sfreq=sfreqs), in_montage(SCALP, "average")
    )
    del channels[1], sfreqs[1]
    with pytest.raises(UserError, match=r"lacks Fp1 \('Fp1' is sampled at only 1 Hz\)"):
        open_file(tmp_path / "a.edf", channels, sfreq=sfreqs)


def test_missing_electrodes_are_named_or_interpolated(tmp_path):
    # Potentials that vary smoothly over the head, as a deep source gives them.
    field = channel_positions(NAMES) @ np.random.default_rng(1).normal(0, 200, (3, 1024))
    scalp = dict(zip(NAMES, field, strict=True))
    channels = [(name, row) for name, row in scalp.items() if name not in ("Fz", "Pz")]
    with pytest.raises(UserError, match=r"a\.edf lacks Fz, Pz.*`interpolate`"):
        open_file(tmp_path / "a.edf", channels)
    assert_reads(open_file(tmp_path / "a.edf", channels, "tcp"), in_montage(scalp, "tcp"))
    for montage in ("average", "double_banana"):
        signal = open_file(tmp_path / "a.edf", channels, montage, interpolate=True)
        expected = in_montage(scalp, montage)
        error = signal.read(0, 1024) - expected
        assert (error.std(axis=1) < 0.2 * expected.std(axis=1)).all()
        assert "Fz, Pz missing: interpolated" in signal.warnings[0]
    with pytest.raises(UserError, match="at most 4 missing"):
        open_file(tmp_path / "a.edf", channels[3:], interpolate=True)


def test_the_content_decides_between_edf_and_bdf(tmp_path):
    path = write_edf(tmp_path / "a.bdf", SCALP.values(), labels=NAMES).rename(tmp_path / "a.edf")
    assert_reads(EdfSource(path).open("average"), in_montage(SCALP, "average"))


@pytest.mark.parametrize("label", ["POL {}-Ref", "POL {}", "pol_{}", "EEG POL {}", "EEG EEG {}"])
def test_signal_types_before_a_label(tmp_path, label):
    channels = [(label.format(name), row) for name, row in SCALP.items()]
    assert_reads(open_file(tmp_path / "a.edf", channels), in_montage(SCALP, "average"))


def test_a_polygraphy_input_yields_to_the_electrode_of_its_name(tmp_path):
    channels = [("POL C3", SCALP["A1"]), *((f"EEG {name}", row) for name, row in SCALP.items())]
    assert_reads(open_file(tmp_path / "a.edf", channels), in_montage(SCALP, "average"))
    assert_reads(open_file(tmp_path / "a.edf", channels, "C3,POL C3"), [SCALP["C3"], SCALP["A1"]])


@pytest.mark.parametrize(
    ("labels", "advised"),
    [
        (TWO_EARS, "as_recorded_19"),
        ([f"{e}-{'A2' if e[-1] in '2468' else 'A1'}" for e in ELECTRODES], "double_banana"),
        (MONTAGES["double_banana"], "double_banana"),
        (MONTAGES["double_banana"][:-2], "as_recorded_16"),
    ],
)
def test_a_refusal_advises_a_montage_that_works(tmp_path, labels, advised):
    source = EdfSource(write_edf(tmp_path / "a.edf", labels=labels, duration_s=1))
    source.open(advised)
    for montage in MONTAGES.keys() - {advised}:
        with pytest.raises(UserError) as refusal:
            source.open(montage)
        assert re.findall(r"(?:with the|montage is) '(\w+)'", str(refusal.value)) == [advised]


def test_source_is_picklable_and_opens_silently(tmp_path, capfd, recwarn):
    source = EdfSource(write_edf(tmp_path / "a.edf", labels=ELECTRODES[1:]))
    assert pickle.loads(pickle.dumps(source)) == source
    source.open("average", interpolate=True).read(0, 10)
    assert capfd.readouterr().out == ""
    assert not [w for w in recwarn if w.category is RuntimeWarning]


def test_raw_is_left_as_it_was():
    raw = as_raw(SCALP).crop(tmin=1)
    before = raw.get_data()
    assert_reads(open_raw(raw, "tcp"), in_montage(SCALP, "tcp")[:, 256:], tolerance=1e-9)
    raw.info["bads"] = ["T3"]
    with pytest.raises(UserError, match=r"lacks T3/T7 \('T3' is marked bad\)"):
        open_raw(raw, "average")
    signal_warnings(open_raw(raw, "average", interpolate=True))
    np.testing.assert_array_equal(raw.get_data(), before)
    assert (raw.ch_names, raw.info["bads"], raw.get_montage()) == (list(NAMES), ["T3"], None)


def test_faults_are_found_in_the_electrodes_behind_the_montage():
    scalp = {name: row.copy() for name, row in SCALP.items()}
    assert signal_warnings(open_raw(as_raw(scalp), "average")) == []
    scalp["C3"][256:] = 7.0
    scalp["Pz"][600] = np.nan
    assert signal_warnings(open_raw(as_raw(scalp), "average")) == [
        "Flat signal in C3 during 3 s, first at 1 s.",
        "Non-finite samples (bridged by straight lines) in Pz during 1 s, first at 2 s.",
    ]
    assert_reads(open_raw(as_raw(scalp), "double_banana"), in_montage(scalp, "double_banana"))


@pytest.mark.parametrize(
    ("name", "label", "sfreq", "duration_s"),
    [
        ("edf/MB0400FU.EDF", "EEG {}-Ref", 200, 29),
        ("edf/test.bdf", "{}", 2048, 1),
        ("edf/test_edf_stim_channel.edf", "EEG {}", 128, 9.59375),
        ("szcore/unipolar.edf", "{}-Avg", 256, 2),
        *[(f"siena/PN00/PN00-{n}.edf", "EEG {}", 512, 2) for n in range(1, 6)],
        *[(f"siena/PN16/PN16-{n}.edf", "EEG {}", 512, 2) for n in (1, 2)],
    ],
)
def test_real_referential_files_agree_with_edfio(shared_data, name, label, sfreq, duration_s):
    path = shared_data / name
    file = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path)
    stored = {MODERN.get(s.label, s.label).upper(): s.data for s in file.signals}
    scalp = {electrode: stored[label.format(electrode).upper()] for electrode in ELECTRODES}
    signal = EdfSource(path).open("average")
    assert (signal.sfreq, read_header(path).duration_s, signal.warnings) == (sfreq, duration_s, ())
    assert_reads(signal, in_montage(scalp, "average"), tolerance=1e-6)


def test_real_bipolar_files_agree_with_edfio(shared_data):
    paths = [*shared_data.glob("chbmit-mini/*/*.edf"), *shared_data.glob("edf/chb01_03_*.edf")]
    assert len(paths) == 34
    for path in paths:
        signal = EdfSource(path).open("double_banana")
        assert_reads(signal, [s.data for s in edfio.read_edf(path).signals[:18]], tolerance=1e-6)
        assert signal.warnings == ()
    # MNE has renamed the two T8-P8 channels here.
    raw = mne.io.read_raw_edf(path, verbose="error")
    assert_reads(open_raw(raw, "double_banana"), signal.read(0, signal.n_samples), tolerance=1e-6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("SC4001EC-Hypnogram.edf", "holds no signals"),
        ("duplicate_channel_labels.edf", "has no 10-20 electrodes"),
        ("test_uneven_samp.edf", "has no 10-20 electrodes"),
        ("test_utf8_annotations.edf", "has no 10-20 electrodes"),
        ("chb01_03_Seizure.edf", "holds bipolar channels"),
    ],
)
def test_real_files_that_are_refused(shared_data, name, cause):
    with pytest.raises(UserError, match=f"{name} {cause}"):
        EdfSource(shared_data / "edf" / name).open("average")
