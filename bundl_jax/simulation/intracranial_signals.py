"""The samples of one clip from an implant. Until the last step, the background's deviation is 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import fft, signal
from scipy.special import expit

SFREQ = 250.0
CHANNELS = 4
# Lengths of seizures hold for clips this long or longer, and shrink with a shorter one.
FULL_DURATION_S = 90.0

_AMPLIFIER = signal.butter(1, (1.0, 90.0), "bandpass", fs=SFREQ)
_SATURATION_UV = 1500.0
_SPIKE_S = 0.6
_RUN_MARGIN_S = 3.0

_Trace = Float[np.ndarray, "samples"]
_Traces = Float[np.ndarray, "channels samples"]
_PerChannel = tuple[float, ...]


def _spike(since_s: _Trace, wave: float) -> _Trace:
    """A sharp deflection of 50 ms, and a slow wave of the other sign and relative height `wave`."""
    return wave * _bump(since_s, 0.17, 0.06) - _bump(since_s, 0.03, 0.011)


def _bump(time_s: _Trace, centre_s: float, width_s: float) -> _Trace:
    return np.exp(-0.5 * ((time_s - centre_s) / width_s) ** 2)


# Each takes the share of its cycle that has passed, and the frequency in Hz.
_WAVEFORMS: dict[str, Callable[[_Trace, _Trace], _Trace]] = {
    "sine": lambda phase, hz: np.sin(2 * np.pi * phase),
    "sharp": lambda phase, hz: 0.7 - 2.2 * np.exp(1.8 * (np.cos(2 * np.pi * (phase - 0.5)) - 1)),
    "spikes": lambda phase, hz: 2.4 * _spike(phase / hz, 0.2),
    "spike_and_wave": lambda phase, hz: 1.8 * _spike(phase / hz, 0.7),
}


@dataclass(frozen=True)
class OnsetKind:
    """How seizures of one kind start and evolve.

    Attributes:
        first, later: Waveforms; the second takes over during the first third.
        first_hz, later_hz: The ranges of a subject's frequencies for them.
        first_height: Of the first waveform, against the established seizure.
        attenuation: What remains of the background in the channels that take part.
    """

    first: str
    first_hz: tuple[float, float]
    later: str
    later_hz: tuple[float, float]
    first_height: float
    attenuation: float


ONSET_KINDS = {
    "low_voltage_fast": OnsetKind("sine", (18, 45), "sharp", (7, 13), 0.2, 0.35),
    "rhythmic_spiking": OnsetKind("spikes", (1.5, 2.5), "spikes", (5, 9), 0.9, 0.7),
    "rhythmic_sharp": OnsetKind("sharp", (6, 12), "sharp", (4.5, 8), 0.45, 0.7),
    "spike_and_wave": OnsetKind("spike_and_wave", (3, 4), "spike_and_wave", (2.5, 3.2), 0.6, 0.7),
}


@dataclass(frozen=True)
class Pattern:
    """One of a subject's habitual seizures.

    Attributes:
        reach: Its height in each channel, once it has arrived there.
        arrival: When that is, as a share of the seizure; 0 where it starts.
    """

    kind: str
    first_hz: float
    later_hz: float
    reach: _PerChannel
    arrival: _PerChannel


@dataclass(frozen=True)
class Brain:
    """What all clips of a subject share.

    Attributes:
        exponent, knee_hz: Background power is flat below the knee and falls as a power above it.
        rhythm_hz, rhythm_height: The waking rhythm, and its strength in each channel.
    """

    background_uv: _PerChannel
    exponent: float
    knee_hz: float
    rhythm_hz: float
    rhythm_height: _PerChannel
    spindle_hz: float
    spikes_per_min: float
    runs_per_min: float
    is_stimulated: bool
    patterns: tuple[Pattern, ...]


def clip_microvolts(
    brain: Brain, duration_s: float, seizure_s: tuple[float, float] | None, rng: np.random.Generator
) -> _Traces:
    """`seizure_s` is the onset and the offset, either of which may lie outside the clip."""
    time_s = np.arange(round(duration_s * SFREQ)) / SFREQ
    sleep = _sleep_depth(time_s, rng)
    traces = _background(brain, sleep, rng)
    _add_spindles(traces, brain, sleep, rng)
    _add_spikes(traces, brain, sleep, rng)
    detections_s = _add_runs(traces, brain, seizure_s, rng)
    if seizure_s:
        onset_s, offset_s = seizure_s
        pattern = brain.patterns[rng.integers(len(brain.patterns))]
        _add_discharge(traces, pattern, onset_s, offset_s - onset_s, 1.0, rng)
        _suppress(traces, pattern, time_s - offset_s, (offset_s - onset_s) / 3, rng)
        detections_s.append(onset_s + rng.uniform(0.5, 3))
    gains_uv = np.multiply(brain.background_uv, rng.lognormal(0, 0.15))
    microvolts = signal.lfilter(*_AMPLIFIER, traces * gains_uv[:, None])
    for detection_s in sorted(detections_s):
        if brain.is_stimulated and rng.random() < 0.6:
            _stimulate(microvolts, detection_s, gains_uv, rng)
    return microvolts.clip(-_SATURATION_UV, _SATURATION_UV)


def _sleep_depth(time_s: _Trace, rng: np.random.Generator) -> _Trace:
    """From 0 (awake) to 1. In some clips it changes."""
    before, after = rng.beta(0.5, 0.8, 2)
    if rng.random() < 0.7:
        return np.full(len(time_s), before)
    return before + (after - before) * expit((time_s - rng.choice(time_s)) / rng.uniform(0.5, 4))


def _background(brain: Brain, sleep: _Trace, rng: np.random.Generator) -> _Traces:
    n_samples = len(sleep)
    hz = fft.rfftfreq(n_samples, 1 / SFREQ)
    aperiodic = _noise(
        (1 + (hz / brain.knee_hz) ** brain.exponent) ** -0.5, CHANNELS, n_samples, rng
    )
    # The two channels of a lead share some of their sources.
    aperiodic = 0.96 * aperiodic + 0.28 * aperiodic[[1, 0, 3, 2]]
    rhythm, slow_waves = (
        _noise(_bump(hz, centre_hz, width_hz), 2, n_samples, rng).repeat(2, axis=0)
        for centre_hz, width_hz in [(brain.rhythm_hz + rng.normal(0, 0.3), 0.6), (1.5, 0.9)]
    )
    waxing = np.exp(0.5 * _drift(n_samples, 3.0, rng))
    traces = aperiodic + np.outer(brain.rhythm_height, (1 - sleep) * waxing) * rhythm
    return (traces + 1.3 * sleep * slow_waves) * np.exp(0.15 * _drift(n_samples, 8.0, rng))


def _noise(amplitude: _Trace, rows: int, n_samples: int, rng: np.random.Generator) -> _Traces:
    """Gaussian noise with that amplitude spectrum and a deviation of 1."""
    draws = rng.standard_normal((rows, 2 * len(amplitude)), np.float32).view(np.complex64)
    traces = fft.irfft(draws * amplitude.astype(np.float32), n_samples)
    return traces / traces.std()


def _drift(n_samples: int, period_s: float, rng: np.random.Generator) -> _Trace:
    """Straight lines between standard normal draws, `period_s` apart."""
    knots = np.arange(0, n_samples + period_s * SFREQ, period_s * SFREQ)
    return np.interp(np.arange(n_samples), knots, rng.standard_normal(len(knots)))


def _times_s(per_min: _Trace, rng: np.random.Generator) -> Float[np.ndarray, "events"]:
    """A Poisson process whose rate is given for every sample."""
    return np.flatnonzero(rng.random(len(per_min)) < per_min / (60 * SFREQ)) / SFREQ


def _overlap(traces: _Traces, start_s: float, n_samples: int) -> tuple[_Traces, slice]:
    """A view of the traces under a stretch, and which part of the stretch that is."""
    start = round(start_s * SFREQ)
    first = max(start, 0)
    view = traces[:, first : max(start + n_samples, 0)]
    return view, slice(first - start, first - start + view.shape[1])


def _add(traces: _Traces, start_s: float, heights: np.ndarray, waveform: _Trace) -> None:
    view, inside = _overlap(traces, start_s, len(waveform))
    view += np.outer(heights, waveform[inside])


def _add_spindles(traces: _Traces, brain: Brain, sleep: _Trace, rng: np.random.Generator) -> None:
    for start_s in _times_s(6 * sleep, rng):
        time_s = np.arange(0, rng.uniform(0.6, 2.0), 1 / SFREQ)
        wave = np.sin(2 * np.pi * (brain.spindle_hz + rng.normal(0, 0.4)) * time_s)
        _add(traces, start_s, rng.uniform(0.5, 3, CHANNELS), np.hanning(len(wave)) * wave)


def _add_spikes(traces: _Traces, brain: Brain, sleep: _Trace, rng: np.random.Generator) -> None:
    """They come from where seizures start, and more often in sleep."""
    since_s = np.arange(0, _SPIKE_S, 1 / SFREQ)
    for start_s in _times_s(brain.spikes_per_min * rng.lognormal(0, 0.5) * (0.5 + sleep), rng):
        pattern = brain.patterns[rng.integers(len(brain.patterns))]
        field = np.divide(pattern.reach, max(pattern.reach)) * np.exp(
            -5 * np.array(pattern.arrival)
        )
        waveform = _spike(since_s / rng.uniform(0.8, 1.5), rng.uniform(0.2, 0.5))
        _add(traces, start_s, rng.lognormal(np.log(7), 0.35) * field, waveform)


def _add_runs(
    traces: _Traces, brain: Brain, seizure_s: tuple[float, float] | None, rng: np.random.Generator
) -> list[float]:
    """Seizure onsets that die out within seconds. Returns when the device detects them."""
    detections_s = []
    onset_s, offset_s = seizure_s or (np.inf, np.inf)
    for start_s in _times_s(np.full(traces.shape[1], brain.runs_per_min), rng):
        length_s = rng.uniform(1, 4)
        if not onset_s - length_s - _RUN_MARGIN_S < start_s < offset_s + _RUN_MARGIN_S:
            pattern = brain.patterns[rng.integers(len(brain.patterns))]
            _add_discharge(traces, pattern, start_s, length_s, 0.1, rng)
            detections_s.append(start_s + length_s * rng.uniform(0.5, 1))
    return detections_s


def _add_discharge(
    traces: _Traces,
    pattern: Pattern,
    start_s: float,
    length_s: float,
    course: float,
    rng: np.random.Generator,
) -> None:
    """Runs through the share `course` of a seizure's evolution."""
    kind, n_samples = ONSET_KINDS[pattern.kind], round(length_s * SFREQ)
    progress = np.linspace(0, course, n_samples)
    change = rng.uniform(0.15, 0.35)
    later_share = expit((progress - change) / 0.03)
    pace = rng.lognormal(0, 0.08) * np.exp(0.07 * _drift(n_samples, 0.4, rng))
    knots_hz = [
        pattern.first_hz,
        0.85 * pattern.first_hz,
        pattern.later_hz,
        0.45 * pattern.later_hz,
    ]
    hz = pace * np.interp(progress, [0, change - 0.05, change + 0.08, 1], knots_hz)
    cycles = np.cumsum(hz) / SFREQ
    height = np.interp(progress, [0, change, 0.65, 1], [kind.first_height, 0.7, 1, 0.8])
    height = np.minimum(height, kind.first_height + later_share) * rng.lognormal(0, 0.2)
    fade = np.minimum(
        1, np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) / (0.2 * SFREQ)
    )
    # Towards its end, a seizure breaks up into bursts.
    pauses = expit((progress - 0.85) / 0.03) * expit(4 * _drift(n_samples, 0.35, rng))
    height *= 1 - 0.9 * pauses

    view, inside = _overlap(traces, start_s, n_samples)
    for trace, reach, arrival in zip(view, pattern.reach, pattern.arrival, strict=True):
        recruited = fade * (expit((progress - arrival) / 0.025) if arrival else 1)
        phase = (cycles + (rng.random() if arrival else 0)) % 1
        wave = (1 - later_share) * _WAVEFORMS[kind.first](phase, hz)
        wave += later_share * _WAVEFORMS[kind.later](phase, hz)
        wave *= reach * recruited * height * np.exp(0.25 * _drift(n_samples, 0.3, rng))
        trace *= 1 - (1 - kind.attenuation) * min(reach, 1) * recruited[inside]
        trace += wave[inside]


def _suppress(
    traces: _Traces, pattern: Pattern, since_s: _Trace, recovery_s: float, rng: np.random.Generator
) -> None:
    """After a seizure, the channels that took part are quiet, and recover."""
    depth = rng.uniform(0.4, 0.85) * np.divide(pattern.reach, max(pattern.reach)) ** 0.5
    after = since_s >= 0
    traces[:, after] *= 1 - np.outer(depth, np.exp(-since_s[after] / recovery_s))


def _stimulate(
    microvolts: _Traces, start_s: float, gains_uv: np.ndarray, rng: np.random.Generator
) -> None:
    """One to five bursts. Each blanks all channels, whose amplifiers then have to settle."""
    heights_uv = gains_uv * rng.normal(0, 6, CHANNELS)
    settling = np.exp(-np.arange(0, 2, 1 / SFREQ) / rng.uniform(0.1, 0.35))
    for _ in range(min(rng.geometric(0.5), 5)):
        blank_s = rng.uniform(0.25, 0.6)
        _overlap(microvolts, start_s, round(blank_s * SFREQ) + 1)[0][:] = 0
        _add(microvolts, start_s + blank_s, heights_uv, settling)
        start_s += blank_s + rng.uniform(1.5, 3)
