import json
from dataclasses import asdict
from fractions import Fraction

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, cheby2, resample_poly, sosfiltfilt

from bundl_jax.data import filtering
from bundl_jax.data.cache import prepare_signal
from bundl_jax.data.edf import open_raw
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.resampling import Resampler, antialias_taps, rate_ratio
from bundl_jax.errors import UserError

MICROVOLTS = Preprocessing(clip_sd=0, normalize="none")
BUTTERWORTH = butter(4, [1.6, 30], "bandpass", fs=200, output="sos")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(filtering, "PIECE_SAMPLES", 1)


def noise(sfreq, duration_s):
    return np.random.default_rng(0).normal(0, 20, (19, round(sfreq * duration_s)))


def run(samples, sfreq, preprocessing, folder):
    """The windows joined again as channels x samples, and the warnings."""
    info = mne.create_info(list(ELECTRODES), sfreq, "eeg")
    signal = open_raw(mne.io.RawArray(samples * 1e-6, info, verbose="error"), "average")
    prepared = prepare_signal(signal, preprocessing, folder)
    windows = prepared.windows(0, prepared.n_windows)
    assert windows.shape == (prepared.n_windows, 19, preprocessing.window_samples)
    return windows.swapaxes(0, 1).reshape(19, -1), prepared.warnings


def with_scipy(samples, ratio, sos, **options):
    samples = samples - samples.mean(axis=0)
    if ratio != 1:
        options = options or {"window": antialias_taps(ratio)}
        up, down = ratio.as_integer_ratio()
        samples = resample_poly(samples, up, down, axis=1, padtype="edge", **options)
    return sosfiltfilt(sos, samples)


@pytest.mark.parametrize(
    ("sfreq", "duration_s"), [(256, 60), (256, 2), (200, 40), (128, 40), (499, 30), (173.5, 40)]
)
def test_pieces_equal_whole_signal_scipy(tmp_path, sfreq, duration_s):
    samples = noise(sfreq, duration_s) + np.arange(19)[:, None] * 1000
    expected = with_scipy(samples, 200 / Fraction(sfreq), BUTTERWORTH)
    mean, deviation = expected.mean(axis=1, keepdims=True), expected.std(axis=1, keepdims=True)
    expected = expected.clip(mean - 2 * deviation, mean + 2 * deviation)
    result, warnings = run(samples, sfreq, Preprocessing(), tmp_path)
    np.testing.assert_allclose(result, (expected - expected.mean()) / expected.std(), atol=2e-6)
    assert warnings == ()


def test_resampler_is_close_to_scipys_default(tmp_path):
    samples = noise(256, 10)
    expected = with_scipy(samples, Fraction(25, 32), BUTTERWORTH, window=("kaiser", 5.0))
    assert (run(samples, 256, MICROVOLTS, tmp_path)[0] - expected).std() < 1e-3 * expected.std()


def test_an_amplifiers_offset_leaves_no_tone(tmp_path):
    samples = noise(256, 10)
    shifted = samples + np.linspace(-2e5, 2e5, 19)[:, None]
    np.testing.assert_allclose(
        run(shifted, 256, MICROVOLTS, tmp_path)[0],
        run(samples, 256, MICROVOLTS, tmp_path)[0],
        atol=1e-4,
    )


def test_chebyshev_with_the_band_up_to_nyquist(tmp_path):
    neonatal = Preprocessing("average", 32, "chebyshev2", 6, 0.5, 16, clip_sd=0, normalize="none")
    samples = noise(256, 150)
    sos = cheby2(6, 40, 0.5, "highpass", fs=32, output="sos")
    expected = with_scipy(samples, Fraction(1, 8), sos)
    np.testing.assert_allclose(run(samples, 256, neonatal, tmp_path)[0], expected, atol=1e-5)


def test_a_sine_at_a_fractional_rate_keeps_its_amplitude_and_time(tmp_path):
    sfreq = 256 / 1.000317
    gains = np.linspace(-9, 9, 19)[:, None]
    time_s = np.arange(round(40.5 * sfreq)) / sfreq
    samples = gains * (np.sin(2 * np.pi * 7 * time_s) + np.sin(2 * np.pi * 90 * time_s))
    result, _ = run(samples, sfreq, MICROVOLTS, tmp_path)
    expected = gains * np.sin(2 * np.pi * 7 * np.arange(8000) / 200)
    # Half a sample of drift is a phase of 0.11 at 7 Hz.
    np.testing.assert_allclose(result[:, 600:-600], expected[:, 600:-600], atol=0.11 * 9)


@given(st.floats(50, 5000))
def test_a_day_drifts_by_under_half_a_second(sfreq):
    n_samples = round(86400 * sfreq)
    assert abs(n_samples * rate_ratio(sfreq, 200, n_samples) / 200 - n_samples / sfreq) < 0.5


@given(st.integers(1, 30), st.integers(1, 30), st.integers(2, 500), st.data())
def test_any_range_of_the_resampler_equals_scipy(up, down, n_samples, data):
    ratio, samples = Fraction(up, down), noise(n_samples, 1)[:1]
    options = {} if ratio == 1 else {"window": antialias_taps(ratio), "padtype": "edge"}
    whole = resample_poly(samples, up, down, axis=1, **options)
    resampler = Resampler(lambda start, stop: samples[:, start:stop], n_samples, ratio)
    assert resampler.n_samples == whole.shape[1]
    start = data.draw(st.integers(0, resampler.n_samples - 1))
    stop = data.draw(st.integers(start + 1, resampler.n_samples))
    np.testing.assert_allclose(resampler.read(start, stop), whole[:, start:stop], atol=1e-9)


def test_non_finite_samples_are_bridged_and_do_not_spread(tmp_path):
    clean = noise(256, 40) + 5000
    faulty = clean.copy()
    faulty[3, 2560:3072], faulty[4, 2600] = np.nan, np.inf
    result, (warning,) = run(faulty, 256, MICROVOLTS, tmp_path)
    assert "Non-finite" in warning and "F3, Fz during 2 s, first at 10 s" in warning
    assert np.abs(result).max() < 100
    expected = run(clean, 256, MICROVOLTS, tmp_path)[0]
    np.testing.assert_allclose(result[:, 4000:], expected[:, 4000:], atol=1e-3)


@pytest.mark.parametrize(("value", "problem"), [(0, "Flat"), (1e4, "Flat"), (np.nan, "Non-finite")])
def test_a_dead_recording_gives_zeros_and_a_warning(tmp_path, value, problem):
    samples = np.full((19, 256 * 30), value) * np.arange(19)[:, None]
    result, (warning,) = run(samples, 256, Preprocessing(), tmp_path)
    assert np.abs(result).max() < 1e-6
    assert warning.startswith(problem) and "every channel during 30 s" in warning


def test_rates_too_low_for_the_band(tmp_path):
    assert "from 25 to 30 Hz is empty" in run(noise(50, 4), 50, Preprocessing(), tmp_path)[1][0]
    with pytest.raises(UserError, match="3 Hz, too slowly"):
        run(noise(3, 10), 3, Preprocessing(), tmp_path)


@pytest.mark.parametrize("n_samples", [1, 10, 255])
def test_less_than_a_window(tmp_path, n_samples):
    result, (warning,) = run(noise(n_samples, 1), 256, Preprocessing(), tmp_path)
    assert result.size == 0 and "less than one window" in warning


def test_count_windows():
    durations_s = [0, 0.99, 1, 9.59375, 599.9999999]
    assert [Preprocessing().count_windows(d) for d in durations_s] == [0, 0, 1, 9, 600]
    overlapping = Preprocessing(window_s=16, overlap_s=12)
    assert (overlapping.window_samples, overlapping.step_s) == (3200, 4)
    assert [overlapping.count_windows(d) for d in (15, 16, 19.9, 20, 60)] == [0, 1, 1, 2, 12]


def test_json_does_not_depend_on_number_types():
    text = json.dumps(asdict(Preprocessing(sfreq=np.int64(200), filter_order=4.0, clip_sd=2)))
    assert text == json.dumps(asdict(Preprocessing()))
    assert Preprocessing(**json.loads(text)) == Preprocessing()


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("montage", "banana"),
        ("filter", "fir"),
        ("normalize", None),
        ("sfreq", 0),
        ("sfreq", "200"),
        ("filter_order", 2.5),
        ("filter_order", 100),
        ("low_hz", 0),
        ("high_hz", 101),
        ("high_hz", 1),
        ("clip_sd", -1),
        ("clip_sd", float("nan")),
        ("window_s", 0),
        ("window_s", 1.001),
        ("overlap_s", 1),
        ("interpolate", "no"),
    ],
)
def test_bad_setting_is_named(field, value):
    with pytest.raises(UserError, match=f"preprocessing.{field}"):
        Preprocessing(**{field: value})
