"""The filters and the sensitivity at which a stretch of EEG is first shown."""

import numpy as np
from scipy.signal import butter, iirnotch, sosfilt, welch

from bundl_jax.data.resampling import Samples

LOW_HZ, HIGH_HZ = 0.5, 70.0
NOTCH_Q = 10
SENSITIVITIES_UV_MM = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000)

# Hum is worth a notch once it stands this far above its neighbours, and can be seen.
_HUM_CONTRAST, _HUM_UV = 10.0, 3.0
# How far the background swings from its baseline, where rows are about 6 mm apart.
_SWING_MM = 3.2


def mains_hz(traces: Samples, sfreq: float) -> int:
    """50 or 60 if that hum shows in the traces, and otherwise 0."""
    second = round(sfreq)
    if traces.shape[1] < second:
        return 0
    frequencies, density = welch(traces, sfreq, nperseg=second, noverlap=0)
    powers = {0: _HUM_UV**2}
    for hz in (hz for hz in (50, 60) if hz + 1 < sfreq / 2):
        distance = np.abs(frequencies - hz)
        at, beside = density[:, distance < 1.5], density[:, (distance > 2.5) & (distance < 7.5)]
        if at.mean() > _HUM_CONTRAST * beside.mean():
            powers[hz] = float(at.sum(axis=1).mean())
    return max(powers, key=lambda hz: powers[hz])


def clinical_filter(traces: Samples, sfreq: float, notch_hz: float) -> Samples:
    """Forwards only, as in an EEG machine and in the review page."""
    sections = [butter(1, LOW_HZ, "highpass", fs=sfreq, output="sos")]
    if sfreq / 2 > HIGH_HZ:
        sections.append(butter(2, HIGH_HZ, fs=sfreq, output="sos"))
    if notch_hz:
        sections.append(np.concatenate(iirnotch(notch_hz, NOTCH_Q, sfreq)))
    return sosfilt(np.vstack(sections), traces - traces[:, :1])


def background_uv(filtered: Samples, sfreq: float) -> float:
    """The amplitude of the quieter seconds, so that a seizure looks larger than its background."""
    seconds = np.array_split(np.abs(filtered), max(1, int(filtered.shape[1] / sfreq)), axis=1)
    return float(np.quantile([np.quantile(second, 0.9) for second in seconds], 0.25))


def fitting_sensitivity(amplitude_uv: float) -> int:
    """The most sensitive of the usual settings at which traces of this amplitude stay apart."""
    fitting = (s for s in SENSITIVITIES_UV_MM if s * _SWING_MM >= amplitude_uv)
    return next(fitting, SENSITIVITIES_UV_MM[-1])
