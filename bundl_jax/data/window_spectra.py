"""A short description of each window's spectrum, to compare windows of one subject by."""

import numpy as np
from jaxtyping import Float, Float32
from scipy import fft
from scipy.ndimage import convolve1d

from bundl_jax.data.cache import PreparedRecording

# Each channel keeps the five classical bands; their mean over channels keeps the finer ones.
_BROAD_EDGES_HZ = (1, 3, 5, 9, 16, 30)
_FINE_EDGES_HZ = (1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 16, 19, 23, 30)
_WINDOWS_AT_ONCE = 512
# Of a channel's mean power in a band: where a flat stretch stops.
_FLOOR_SHARE = 1e-5

Spectra = Float32[np.ndarray, "windows features"]


def window_spectra(prepared: PreparedRecording) -> Spectra:
    """Log powers in microvolts, at 1-30 Hz as far as the windows resolve them."""
    settings = prepared.preprocessing
    hz = fft.rfftfreq(settings.window_samples, 1 / settings.sfreq)
    broad, fine = _bands(hz, _BROAD_EDGES_HZ), _bands(hz, _FINE_EDGES_HZ)
    channels, bands = len(settings.channels), np.hstack([broad, fine])
    if not prepared.n_windows:
        return np.empty((0, channels * broad.shape[1] + fine.shape[1]), np.float32)
    taper = np.hanning(settings.window_samples + 2)[1:-1].astype(np.float32)
    power = prepared.deviation**2 * np.concatenate(
        [
            np.abs(fft.rfft(prepared.windows(start, start + _WINDOWS_AT_ONCE) * taper)) ** 2 @ bands
            for start in range(0, prepared.n_windows, _WINDOWS_AT_ONCE)
        ]
    )
    if settings.window_s < 2:
        # One second's periodogram is too noisy by itself.
        power = convolve1d(power, np.array([0.25, 0.5, 0.25]), axis=0, mode="nearest")
    log_power = np.log(power + _FLOOR_SHARE * power.mean(0) + np.finfo(np.float32).tiny)
    by_channel, shared = np.split(log_power, [broad.shape[1]], axis=-1)
    # Doubled, since a mean over channels is the steadier and needs less shrinking.
    return np.hstack([by_channel.reshape(len(power), -1), 2 * shared.mean(1)], dtype=np.float32)


def _bands(
    hz: Float[np.ndarray, "frequencies"], edges_hz: tuple[int, ...]
) -> Float32[np.ndarray, "frequencies bands"]:
    inside = (edges_hz[:-1] <= hz[:, None]) & (hz[:, None] < edges_hz[1:])
    return inside[:, inside.any(0)].astype(np.float32)
