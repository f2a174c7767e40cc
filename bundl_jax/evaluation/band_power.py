"""An untrained detector: how far the power at 3-8 Hz stands above a recording's own baseline.

A corpus on which it does as well as a network is an easy one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.signal import periodogram
from sklearn.metrics import roc_auc_score

from bundl_jax.data.cache import PreparedRecording
from bundl_jax.evaluation.predictions import RecordingPrediction, scored_windows

BANDS_HZ = ((3.0, 5.0), (5.0, 8.0))
SEGMENT_S = 2.0
BASELINE_PERCENTILE = 25
MEDIAN_S = 9

# In square microvolts per hertz: far below any EEG, so that only a flat channel reaches it.
_FLOOR = 1e-12
_SEGMENTS_AT_ONCE = 4096


def band_power(prepared: PreparedRecording) -> Float[np.ndarray, "windows"]:
    """The mean of `band_power_per_second` over each window, whatever its length and overlap."""
    settings = prepared.preprocessing
    if not prepared.n_windows:
        return np.empty(0)
    score = band_power_per_second(prepared.entry.map(), settings.sfreq)
    edges_s, integral = np.arange(len(score) + 1), np.append(0, score.cumsum())
    starts_s = np.arange(prepared.n_windows) * settings.step_s
    before, after = (np.interp(starts_s + t, edges_s, integral) for t in (0, settings.window_s))
    return (after - before) / settings.window_s


def band_power_per_second(
    microvolts: Float[np.ndarray, "channels samples"], sfreq: float
) -> Float[np.ndarray, "seconds"]:
    """Log power above each channel's baseline, averaged over bands and channels, then smoothed.

    It is NaN if the sampling rate is too low for the bands.
    """
    n_samples = microvolts.shape[1]
    length = min(round(SEGMENT_S * sfreq), n_samples)
    centres = (np.arange(np.ceil(n_samples / sfreq)) + 0.5) * sfreq
    starts = np.clip(np.round(centres - length / 2).astype(int), 0, n_samples - length)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    bands = np.array([(low <= frequencies) & (frequencies < high) for low, high in BANDS_HZ])
    if not bands.any(axis=1).all():
        return np.full(len(starts), np.nan)
    score = np.zeros(len(starts))
    for channel in microvolts:
        segments = sliding_window_view(channel, length)
        power = np.concatenate(
            [
                periodogram(segments[some], sfreq, "hann")[1] @ bands.T
                for some in np.array_split(starts, -(-len(starts) // _SEGMENTS_AT_ONCE))
            ]
        )
        log_power = np.log(power.astype(float) + _FLOOR)
        score += (log_power - np.percentile(log_power, BASELINE_PERCENTILE, axis=0)).mean(axis=1)
    return median_filter(score / len(microvolts), MEDIAN_S, mode="nearest")


def band_power_auroc(
    predictions: Sequence[RecordingPrediction], scores: Sequence[Float[np.ndarray, "windows"]]
) -> float:
    """The AUROC of `scores`, on the windows and labels that the predictions are judged on."""
    pairs = zip(predictions, scores, strict=True)
    score, is_seizure = scored_windows([replace(p, probability=own) for p, own in pairs])
    if is_seizure.all() or not is_seizure.any() or np.isnan(score).any():
        return np.nan
    return float(roc_auc_score(is_seizure, score))
