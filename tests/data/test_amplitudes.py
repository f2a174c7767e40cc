import mne
import numpy as np
import pytest

from bundl_jax.data.cache import prepare
from bundl_jax.data.edf import EdfSource, open_raw, signal_warnings
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.data.signals import open_array
from tests.support.edf import write_edf

# One microvolt from peak to peak, in every second.
WAVE = 0.5 * np.cos(2 * np.pi * 8 * np.arange(10 * 128) / 128)
DEPTH = ["LA1", "LA2", "C3", "LH1"]


def scan(labels, microvolts):
    rows = np.broadcast_to(microvolts, (len(labels), len(WAVE)))
    return signal_warnings(open_array("a", labels, rows, 128, "as_recorded", False))


@pytest.mark.parametrize(
    ("labels", "amplitude_uv", "finding"),
    [
        (ELECTRODES, 15_000, "15000 uV peak to peak in a typical second is too large"),
        (ELECTRODES, 0.05, "0.05 uV peak to peak in a typical second is too small"),
        (DEPTH, 200_000, "too large"),
    ],
)
def test_a_wrong_scale_is_reported(labels, amplitude_uv, finding):
    (warning,) = scan(labels, amplitude_uv * WAVE)
    assert "in every channel" in warning
    assert finding in warning


def test_what_eeg_can_be_is_not_reported():
    artefact = np.where(np.arange(len(WAVE)) < 4 * 128, 1e5, 50)
    assert scan(ELECTRODES, 3 * WAVE) == []
    assert scan(ELECTRODES, 50 * WAVE + 300_000) == []
    assert scan(ELECTRODES, artefact * WAVE) == []
    assert scan(DEPTH, 15_000 * WAVE) == []
    assert scan(DEPTH, 0 * WAVE) == ["Flat signal in every channel during 10 s, first at 0 s."]


def test_a_raw_that_holds_microvolts_is_reported():
    info = mne.create_info(list(ELECTRODES), 128, "eeg")
    raw = mne.io.RawArray(np.tile(50 * WAVE, (19, 1)), info, verbose="error")
    assert "50000000 uV" in signal_warnings(open_raw(raw, "average"))[0]


def test_the_channel_with_a_false_unit_is_named_also_from_the_cache(tmp_path):
    path = write_edf(tmp_path / "a.edf", unit=["mV" if e == "C3" else "uV" for e in ELECTRODES])
    recordings = [Recording("a", "a", 10, source=EdfSource(path))]
    for _ in range(2):
        (prepared,) = prepare(recordings, Preprocessing(), tmp_path / "cache")
        assert [w.partition(":")[0] for w in prepared.warnings] == ["Implausible amplitude in C3"]


def test_real_eeg_is_not_reported(shared_data):
    files = dict.fromkeys(shared_data.glob("chbmit-mini/*/*.edf"), "double_banana")
    files |= {shared_data / "edf" / name: "as_recorded" for name in ("MB0400FU.EDF", "test.bdf")}
    for path, montage in files.items():
        assert "Implausible" not in str(signal_warnings(EdfSource(path).open(montage)))
