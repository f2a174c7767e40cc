"""From a probability per window to detected seizures."""

import math

import numpy as np
from jaxtyping import Float
from scipy.ndimage import convolve1d

from bundl_jax.data.recording import Event


def smooth(
    probability: Float[np.ndarray, "windows"], smoothing_s: float, step_s: float
) -> Float[np.ndarray, "windows"]:
    """The mean over `smoothing_s` seconds centred on each window.

    Windows that the span covers in part count in part, so an even length causes no shift.
    Near the ends of a recording the mean is over the windows that exist.
    """
    probability = np.asarray(probability, np.float64)
    half_steps = min(smoothing_s / step_s / 2, len(probability))
    if half_steps <= 0.5:
        return probability
    reach = math.ceil(half_steps - 0.5)
    weights = np.clip(half_steps + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
    total = convolve1d(probability, weights, mode="constant")
    count = convolve1d(np.ones_like(probability), weights, mode="constant")
    # Rounded, or a stretch that sits exactly on the threshold would flicker across it.
    return np.round(total / count, 12)


def window_edges_s(
    n_windows: int, *, window_s: float, step_s: float, duration_s: float
) -> Float[np.ndarray, "windows+1"]:
    """Shares out the time: window `i` decides from `edges[i]` to `edges[i + 1]`.

    Where windows overlap, each moment goes to the one whose centre is nearest.
    """
    edges = np.arange(n_windows + 1) * step_s + (window_s - step_s) / 2
    edges[-1] = (n_windows - 1) * step_s + window_s
    edges[0] = 0.0
    return np.clip(edges, 0.0, duration_s)


def detect_events(
    probability: Float[np.ndarray, "windows"],
    threshold: float,
    *,
    smoothing_s: float,
    window_s: float,
    step_s: float,
    duration_s: float,
) -> tuple[Event, ...]:
    """The stretches where the smoothed probability reaches `threshold`, in order.

    An event's confidence is the mean unsmoothed probability of its windows.
    """
    probability = np.asarray(probability, np.float64)
    detected = smooth(probability, smoothing_s, step_s) >= threshold
    runs = np.flatnonzero(np.diff(detected, prepend=False, append=False)).reshape(-1, 2)
    edges = window_edges_s(len(detected), window_s=window_s, step_s=step_s, duration_s=duration_s)
    return tuple(
        Event(float(edges[start]), float(edges[stop]), float(probability[start:stop].mean()))
        for start, stop in runs
        if edges[stop] > edges[start]
    )
