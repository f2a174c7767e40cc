import numpy as np
import pytest

from bundl_jax.data.display import open_display
from bundl_jax.data.display_settings import background_uv, fitting_sensitivity, mains_hz
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.montages import ELECTRODES, MONTAGES
from bundl_jax.data.preprocessing import Preprocessing
from tests.support.edf import write_edf

CONTACTS = [f"LA{number}" for number in range(1, 51)]


@pytest.mark.parametrize(
    ("labels", "montage", "offered", "n_shown"),
    [
        ([*ELECTRODES, "T1", "POL $A1", "ECG"], "average", "Bipolar, Average, As recorded", 20),
        (MONTAGES["double_banana"], "double_banana", "Bipolar, As recorded", 18),
        ([*ELECTRODES, *CONTACTS], "average", "Bipolar, Average, As recorded", 19),
        (CONTACTS, "LA9,LA2", "The model's, As recorded", 2),
        (CONTACTS, "as_recorded_50", "As recorded", 50),
    ],
)
def test_offers_the_montages_that_the_channels_give(tmp_path, labels, montage, offered, n_shown):
    source = EdfSource(write_edf(tmp_path / "a.edf", labels=labels, duration_s=1))
    display = open_display(source, Preprocessing(montage=montage))
    assert (", ".join(display.montages), len(display.rows)) == (offered, n_shown)
    assert not display.warnings


def test_fast_eeg_keeps_the_band_of_muscle_and_a_slow_ecg_keeps_its_time(tmp_path):
    def wave(hz, sfreq):
        return 50 * np.sin(2 * np.pi * hz * np.arange(4 * sfreq) / sfreq)

    signals = [wave(90, 1000) + wave(200, 1000), wave(3, 100)]
    path = write_edf(tmp_path / "a.edf", signals, labels=["C3", "ECG"], sfreq=[1000, 100])
    display = open_display(EdfSource(path), Preprocessing())
    assert (display.sfreq, display.n_samples) == (256, 1024)
    expected = np.array([wave(90, 256), wave(3, 256)])[:, 256:512]
    assert display.read(256, 512)[0] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("hz", "hum_uv", "expected"), [(50, 30, 50), (60, 30, 60), (50, 0, 0)])
def test_finds_the_hum(hz, hum_uv, expected):
    noise = np.random.default_rng(0).normal(0, 15, (4, 2000))
    assert (
        mains_hz(noise + hum_uv * np.sin(2 * np.pi * hz * np.arange(2000) / 200), 200) == expected
    )


def test_a_seizure_does_not_set_the_sensitivity():
    traces = np.tile([20.0, -20.0], (2, 1000))
    traces[:, 800:] *= 10
    assert fitting_sensitivity(background_uv(traces, 100)) == 7
