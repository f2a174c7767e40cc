"""Waveforms and envelopes from which the clinical simulator's EEG is put together."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy import fft
from scipy.ndimage import uniform_filter1d

SFREQ = 128

Wave = Float[np.ndarray, "samples"]
Waves = Float[np.ndarray, "sources samples"]
States = Int[np.ndarray, "samples"]
Spectrum = Callable[[Float[np.ndarray, "frequencies"]], np.ndarray]
Rng = np.random.Generator

# Shorter noise would have too few frequencies to follow a spectrum.
_SHORTEST_NOISE = 4 * SFREQ
_NEGLIGIBLE = 1e-3


def samples(duration_s: float) -> int:
    return max(2, round(duration_s * SFREQ))


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def noise(rng: Rng, sources: int, count: int, amplitude: Spectrum) -> Waves:
    """Independent Gaussian noises with this amplitude spectrum and an expected RMS of one."""
    length = fft.next_fast_len(max(count, _SHORTEST_NOISE), real=True)
    weights = amplitude(fft.rfftfreq(length, 1 / SFREQ))
    weights[0] = 0
    weights *= length / 2 / np.linalg.norm(weights)
    # Drawing takes most of the time, and most spectra are empty above some frequency.
    used = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())[-1] + 1
    draws = rng.standard_normal((sources, 2 * used), np.float32).view(np.complex64)
    return fft.irfft(draws * weights[:used].astype(np.float32), length)[:, :count]


def peak(centre_hz: float, width_hz: float) -> Spectrum:
    return lambda hz: np.exp(-0.5 * ((hz - centre_hz) / width_hz) ** 2)


def falling(knee_hz: float, exponent: float) -> Spectrum:
    """Power that is level up to the knee, and falls with the exponent above it."""
    return lambda hz: (1 + (hz / knee_hz) ** exponent) ** -0.5


def wander(rng: Rng, count: int, every_s: float) -> Wave:
    """Straight lines between standard normal values that are `every_s` apart."""
    position = rng.random() + np.arange(count) / (every_s * SFREQ)
    knots = rng.standard_normal(int(position[-1]) + 2)
    return np.interp(position, np.arange(len(knots)), knots).astype(np.float32)


def states(rng: Rng, count: int, mean_s: float) -> States:
    """Numbers the states, such as alert or drowsy, that follow each other at random times."""
    changes = rng.integers(count, size=rng.poisson(count / SFREQ / mean_s))
    return np.bincount(changes, minlength=count).cumsum()


def swell(rng: Rng, state: States, deviation: float) -> Wave:
    """A gain that steps with the state and drifts within it; `deviation` is of its logarithm."""
    steps = rng.standard_normal(state[-1] + 1, np.float32)[state]
    drift = wander(rng, len(state), log_uniform(rng, 2, 30))
    return np.exp(deviation * (uniform_filter1d(steps, SFREQ) + 0.6 * drift))


def taper(count: int, rise_s: float, fall_s: float) -> Wave:
    time_s = (np.arange(count) + 0.5) / SFREQ
    return np.minimum(time_s / rise_s, time_s[::-1] / fall_s).clip(max=1)


def bump(count: int) -> Wave:
    return np.hanning(count + 2)[1:-1]


def cycles(rng: Rng, hz: Wave, jitter: float) -> Wave:
    """How many cycles a rhythm has run through, if its rate strays by the share `jitter`."""
    rate = hz * np.exp(jitter * wander(rng, len(hz), 1.5 / float(np.median(hz))))
    return rng.random() + np.cumsum(rate) / SFREQ


def discharges(phase: Wave, hz: Wave, spike_s: float, spike_height: float | Wave) -> Wave:
    """A slow wave in every cycle, led by a spike. Without spikes it is a sine with an RMS of 1."""
    from_spike_s = (phase % 1 - 0.5) / hz
    spike = np.exp(-0.5 * (from_spike_s / spike_s) ** 2)
    wave = np.sin(2 * np.pi * (phase - 0.55)) + spike_height * (spike - spike.mean())
    return -wave / max(wave.std(), 1e-6)


def occasions(
    rng: Rng, count: int, per_hour: float, shortest_s: float, longest_s: float
) -> Iterator[tuple[int, int]]:
    """The first sample and the length of things that happen at random; some start before zero."""
    lead = samples(longest_s)
    for _ in range(rng.poisson(per_hour * (count + lead) / SFREQ / 3600)):
        yield int(rng.integers(-lead, count)), samples(log_uniform(rng, shortest_s, longest_s))


def add(eeg: Waves, start: int, part: Waves) -> None:
    """Adds whatever of `part` falls within the recording."""
    first, stop = max(start, 0), min(start + part.shape[1], eeg.shape[1])
    if first < stop:
        eeg[:, first:stop] += part[:, first - start : stop - start]
