"""Time courses of the six dipoles in a simulated recording. A seizure discharge peaks at 1."""

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

from bundl_jax.data.recording import Event

SFREQ = 200.0
SOURCES = ("seizure", "central_left", "central_right", "spikes", "anterior", "posterior")

# Lengths of seizures and other stretches hold for this duration, and shrink with a shorter one.
_FULL_DURATION_S = 600.0
_SEIZURE_RANGE_S = (29.0, 491.0)
# Over that range, this beta distribution has the paper's mean (170 s) and deviation (120.4 s).
_SEIZURE_BETA = (0.648, 1.475)
_BACKGROUND_PEAK = 0.85
# Amplitude against frequency in Hz; straight between the points and zero outside them.
_BACKGROUND_SPECTRUM = {8.0: 0.25, 10.0: 1.0, 15.0: 1.0, 18.0: 0.4, 28.0: 0.2}
_SLOW_WAVE_SPECTRUM = {1.0: 1.0, 3.0: 1.0}

_Trace = Float[np.ndarray, "samples"]


def draw_seizure(duration_s: float, rng: np.random.Generator) -> Event:
    """A seizure anywhere in the recording, starting and ending on a sample."""
    shortest_s, longest_s = _SEIZURE_RANGE_S
    length_s = shortest_s + (longest_s - shortest_s) * rng.beta(*_SEIZURE_BETA)
    stretch = _place(length_s * _time_scale(duration_s), _samples(duration_s), rng)
    return Event(stretch.start / SFREQ, stretch.stop / SFREQ)


def source_activity(
    seizure: Event, duration_s: float, snr_db: float, rng: np.random.Generator
) -> Float[np.ndarray, "sources samples"]:
    """A row for each of `SOURCES`, along the dipole's outward direction."""
    n_samples, scale = _samples(duration_s), _time_scale(duration_s)
    activity = np.stack([_rhythm(_BACKGROUND_SPECTRUM, n_samples, rng) for _ in SOURCES])
    focus, central_left, central_right, spikes, anterior, posterior = activity

    ictal = slice(_samples(seizure.onset_s), _samples(seizure.offset_s))
    focus[ictal] = _discharges(ictal.stop - ictal.start, scale, rng)

    for _ in range(rng.integers(1, 21)):
        burst = spikes[_place(rng.uniform(1, 10) * scale, n_samples, rng)]
        burst += _pulses(len(burst), rng.uniform(6, 14), (0.01, 0.05), rng)

    for trace in (anterior, posterior):
        slow = trace[_place(rng.uniform(5, 60) * scale, n_samples, rng)]
        slow[:] = _rhythm(_SLOW_WAVE_SPECTRUM, len(slow), rng)

    noisy = np.zeros(n_samples, dtype=bool)
    reach = _samples(30 * scale)
    for boundary in (ictal.start, ictal.stop):
        noisy[max(0, boundary - reach) : boundary + reach] = True
    for _ in range(3):
        noisy[_place(rng.uniform(0, 60) * scale, n_samples, rng)] = True
    for trace in (focus, central_left, central_right):
        trace[noisy] += trace.std() * 10 ** (-snr_db / 20) * rng.standard_normal(noisy.sum())
    return activity


def _discharges(n_samples: int, scale: float, rng: np.random.Generator) -> _Trace:
    spikes = _pulses(n_samples, rng.uniform(3.5, 4.0), (0.02, 0.07), rng)
    sharp_waves = _pulses(n_samples, rng.uniform(2.5, 3.0), (0.07, 0.2), rng)
    # Negative at the scalp. Coinciding discharges come from the same cortex, so they do not add.
    trace = -np.maximum(spikes, sharp_waves)
    for _ in range(rng.integers(2, 6)):
        burst = trace[_place(rng.uniform(1, 4) * scale, n_samples, rng)]
        wave = np.sin(2 * np.pi * rng.uniform(3, 5) * np.arange(len(burst)) / SFREQ)
        burst += signal.windows.tukey(len(burst)) * (wave - burst)
    return trace


def _pulses(
    n_samples: int, rate_hz: float, width_range_s: tuple[float, float], rng: np.random.Generator
) -> _Trace:
    """A train of raised-cosine pulses, each varying a little in timing, width and height."""
    count = int(n_samples / SFREQ * rate_hz) + 1
    beats = np.arange(count) + rng.random() + rng.uniform(-0.1, 0.1, count)
    centres = np.round(beats / rate_hz * SFREQ).astype(int)
    widths = rng.uniform(*width_range_s, (count, 1)) * SFREQ
    reach = _samples(width_range_s[1] / 2)
    lags = np.arange(-reach, reach + 1)
    shapes = np.cos(np.pi * np.clip(lags / widths, -0.5, 0.5)) ** 2
    shapes *= rng.uniform(0.7, 1.0, (count, 1))
    positions = centres[:, None] + lags
    inside = (positions >= 0) & (positions < n_samples)
    return np.bincount(positions[inside], shapes[inside], n_samples)


def _rhythm(spectrum: dict[float, float], n_samples: int, rng: np.random.Generator) -> _Trace:
    """Band-limited Gaussian activity with the background's peak."""
    # At least 2 s, so that even a very short stretch has frequencies within the band.
    padded = fft.next_fast_len(max(n_samples, _samples(2)), real=True)
    frequencies = fft.rfftfreq(padded, 1 / SFREQ)
    amplitude = np.interp(frequencies, list(spectrum), list(spectrum.values()), left=0, right=0)
    real, imaginary = rng.standard_normal((2, len(frequencies)))
    trace = fft.irfft(amplitude * (real + 1j * imaginary), padded)[:n_samples]
    return _BACKGROUND_PEAK * trace / np.abs(trace).max()


def _place(length_s: float, n_samples: int, rng: np.random.Generator) -> slice:
    """A stretch of that length at a uniformly drawn place."""
    length = min(_samples(length_s), n_samples)
    start = int(rng.integers(n_samples - length + 1))
    return slice(start, start + length)


def _time_scale(duration_s: float) -> float:
    return min(1.0, duration_s / _FULL_DURATION_S)


def _samples(time_s: float) -> int:
    return round(time_s * SFREQ)
