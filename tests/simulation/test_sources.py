import numpy as np
import pytest
from scipy import signal

from bundl_jax.data.recording import Event
from bundl_jax.simulation.sources import SFREQ, SOURCES, source_activity

NO_NOISE_DB = 300.0


def activity(snr_db):
    traces = source_activity(Event(200, 400), 600.0, snr_db, np.random.default_rng(0))
    return dict(zip(SOURCES, traces, strict=True))


def power_share(trace, low_hz, high_hz):
    frequencies, power = signal.periodogram(trace, SFREQ)
    return power[(frequencies >= low_hz) & (frequencies <= high_hz)].sum() / power.sum()


@pytest.fixture(scope="module")
def clean():
    return activity(NO_NOISE_DB)


def test_background_band_and_peak(clean):
    background = clean["central_left"]
    assert power_share(background, 8, 28) > 0.999
    assert power_share(background, 10, 15) > 0.5
    assert np.abs(background).max() / np.abs(clean["seizure"]).max() == pytest.approx(
        0.85, abs=0.01
    )


def test_discharges_replace_the_background_for_just_the_seizure(clean):
    seconds = clean["seizure"].reshape(600, -1)
    is_slow = [power_share(second, 1, 7) > 0.3 for second in seconds]
    assert np.flatnonzero(is_slow).tolist() == list(range(200, 400))


@pytest.mark.parametrize("source", ["anterior", "posterior"])
def test_slow_waves_come_once(clean, source):
    slow = np.flatnonzero([power_share(s, 1, 4) > 0.5 for s in clean[source].reshape(600, -1)])
    assert 4 <= len(slow) <= 61 and np.ptp(slow) <= len(slow)


@pytest.mark.parametrize("snr_db", [-1.6, 6.0])
def test_gaussian_bursts_have_their_snr_and_places(clean, snr_db):
    for source, trace in activity(snr_db).items():
        noise = (trace - clean[source]).reshape(600, -1)
        noisy = np.abs(noise).min(axis=1) > 0
        if source in ("spikes", "anterior", "posterior"):
            assert not noise.any()
            continue
        assert noisy[170:230].all() and noisy[370:430].all() and noisy.sum() <= 300
        measured_db = 10 * np.log10(clean[source].var() / noise[noisy].var())
        assert measured_db == pytest.approx(snr_db, abs=0.1)
