"""The montages that pick channels by place or by label."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.cli.main import main
from bundl_jax.data.cache import prepare
from bundl_jax.data.edf import EdfSource, open_raw
from bundl_jax.data.montages import ELECTRODES, MONTAGES, check_transfer, suggest_montage
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.errors import UserError
from tests.support.edf import write_edf

LABELS = ("LA1-LA2", "EKG1", "EEG RH 1-Ref", "TRIG", "battery", "HR1", "DIG DTRIG")
RATES = (250, 250, 250, 250, 1, 250, 250)


def recording(path, labels, **options):
    write_edf(path, labels=labels, duration_s=2, **options)
    return Recording(path.stem, path.stem, 2.0, source=EdfSource(path))


@pytest.fixture
def implant(tmp_path):
    return recording(tmp_path / "implant.edf", LABELS, sfreq=RATES, annotations=[(0, 1, "note")])


def test_as_recorded_keeps_order_labels_and_samples(implant, tmp_path):
    signal = implant.source.open("as_recorded_3")
    assert signal.channels == ("LA1-LA2", "EEG RH 1-Ref", "HR1")
    assert all(label in signal.warnings[0] for label in ("EKG1", "TRIG", "battery", "DTRIG"))
    raw = mne.io.read_raw_edf(implant.source.path, include=signal.channels, verbose="error")
    np.testing.assert_allclose(signal.read(0, 500), raw.get_data() * 1e6)
    np.testing.assert_allclose(open_raw(raw, "as_recorded_3").read(0, 500), signal.read(0, 500))
    settings = Preprocessing(montage="as_recorded_3")
    assert settings.channels == ("1", "2", "3")
    assert prepare([implant], settings, tmp_path)[0].windows(0, 2).shape == (2, 3, 200)


@pytest.mark.parametrize("labels", [("A", "B", "A"), ("", "", "")])
def test_repeated_and_blank_labels_keep_their_own_samples(tmp_path, labels):
    samples = np.random.default_rng(0).normal(0, 20, (3, 256))
    signal = EdfSource(write_edf(tmp_path / "a.edf", samples, labels=labels)).open("as_recorded_3")
    np.testing.assert_allclose(signal.read(0, 256), samples, atol=0.01)


def test_a_list_picks_by_label_in_its_own_order(implant):
    signal = implant.source.open("rh1, la1-la2")
    assert signal.channels == Preprocessing(montage="rh1, la1-la2").channels == ("rh1", "la1-la2")
    recorded = implant.source.open("as_recorded_3").read(0, 500)
    np.testing.assert_array_equal(signal.read(0, 500), recorded[[1, 0]])
    assert implant.source.open("EKG1,").channels == ("EKG1",)


@pytest.mark.parametrize(
    ("montage", "problem"),
    [
        ("as_recorded_4", r"implant.edf has 3 EEG channels.*'as_recorded_3'.*'EKG1' is not EEG"),
        ("average", r"implant.edf has no 10-20.*'as_recorded_3'"),
        ("HR1,LA1", r"implant.edf has no channel 'LA1'.*'LA1-LA2'"),
        ("HR1,battery", "'battery' is sampled at only 1 Hz"),
    ],
)
def test_a_file_that_does_not_fit_is_named(implant, montage, problem):
    with pytest.raises(UserError, match=problem):
        implant.source.open(montage)


def test_contacts_named_like_scalp_electrodes_get_the_same_remedy(tmp_path):
    source = recording(tmp_path / "a.edf", ("A1-A2", "C3-C4", "O1-O2", "B1-B2")).source
    with pytest.raises(UserError, match="'as_recorded_4'"):
        source.open("average")


@pytest.mark.parametrize(
    "montage", ["as_recorded", "as_recorded_0", "as_recorded_9999", "a,,b", "a,A", "LA1", ",", 4]
)
def test_bad_montages_are_refused(montage):
    with pytest.raises(UserError, match=r"preprocessing\.montage"):
        Preprocessing(montage=montage)


@given(st.sampled_from(["", "as_recorded_"]), st.text("aA1-0, _", max_size=8))
def test_any_text_is_refused_or_gives_distinct_channels(prefix, text):
    try:
        channels = Preprocessing(montage=prefix + text).channels
    except UserError:
        return
    assert all(channels) and 0 < len(channels) == len(set(channels))


def test_suggestions(implant, tmp_path):
    scalp = recording(tmp_path / "scalp.edf", ELECTRODES)
    bipolar = recording(tmp_path / "bipolar.edf", MONTAGES["double_banana"])
    other = recording(tmp_path / "other.edf", ("x", "y", "z"))
    assert suggest_montage([scalp, Recording("no signals", "a", 2.0)]) == "average"
    assert suggest_montage([scalp, bipolar]) == "double_banana"
    assert suggest_montage([implant, other]) == "as_recorded_3"
    with pytest.raises(UserError, match="implant has 3 and scalp has 19"):
        suggest_montage([implant, other, scalp])
    with pytest.raises(UserError, match="No recording has signals"):
        suggest_montage([])


def test_transfer():
    check_transfer("as_recorded_2", "as_recorded_2")
    check_transfer("as_recorded_2", "x,y")
    check_transfer("y,X", "x,y,z")
    check_transfer("double_banana", ",".join(ELECTRODES))
    for trained, corpus, reason in [
        ("as_recorded_4", "as_recorded_16", "16 channels, not 4"),
        ("average", "as_recorded_19", "by their place"),
        ("as_recorded_19", "average", "by their place"),
        ("x,y", "x,z", "lacks y"),
        ("double_banana", "x,y", "lacks Fp1"),
    ]:
        with pytest.raises(UserError, match=reason):
            check_transfer(trained, corpus)


def test_inspect_names_the_montage_that_fits(implant, capsys):
    main(["inspect", str(implant.source.path)])
    assert "as_recorded_3" in capsys.readouterr().out
    main(["inspect", str(implant.source.path), "--montage", "as_recorded_3", "--json"])
    assert '"usable": true' in capsys.readouterr().out
