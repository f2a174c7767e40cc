"""Resampling and band-pass filtering, piece by piece, with the result of doing it all at once."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.signal import butter, cheby2, sosfiltfilt

from bundl_jax.data.montages import is_as_recorded
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Signal
from bundl_jax.data.resampling import Resampler, Samples, rate_ratio
from bundl_jax.data.signals import PIECE_SAMPLES, CheckedReader
from bundl_jax.errors import UserError

CHEBYSHEV_STOPBAND_DB = 40.0
MAX_SFREQ = 100_000.0
# A piece's margin lasts until the filter's slowest mode has decayed to this.
_MARGIN_DECAY = 1e-9
# Tables give durations with two decimals, so a span may end this far past its signal.
_OVERRUN_S = 0.01
_MIRRORED_BELOW_S = 2.0


def design_filter(preprocessing: Preprocessing) -> Float[np.ndarray, "sections 6"]:
    order, sfreq = preprocessing.filter_order, preprocessing.sfreq
    band: tuple = ([preprocessing.low_hz, preprocessing.high_hz], "bandpass")
    if preprocessing.high_hz == sfreq / 2:
        band = (preprocessing.low_hz, "highpass")
    if preprocessing.filter == "chebyshev2":
        return cheby2(order, CHEBYSHEV_STOPBAND_DB, *band, fs=sfreq, output="sos")
    return butter(order, *band, fs=sfreq, output="sos")


class FilteredSpan:
    """A span of a signal, resampled and filtered with the signal around it as context."""

    def __init__(
        self, signal: Signal, preprocessing: Preprocessing, start_s: float, duration_s: float
    ) -> None:
        _check_span(signal, preprocessing, start_s, duration_s)
        self._signal, self._preprocessing = signal, preprocessing
        self._span_s = start_s, start_s + duration_s
        self._first = round(start_s * preprocessing.sfreq)
        self.n_samples = preprocessing.count_samples(duration_s)

        self._reader = CheckedReader(signal)
        ratio = rate_ratio(signal.sfreq, preprocessing.sfreq, signal.n_samples)
        self._resampler = Resampler(self._reader.read, signal.n_samples, ratio)
        self._sos = design_filter(preprocessing)
        slowest_pole = max(np.abs(np.roots(section[3:])).max() for section in self._sos)
        decay_samples = math.log(_MARGIN_DECAY) / math.log(max(slowest_pole, 0.5))
        # At least a second, so that the scan for flat stretches sees every second whole.
        self._margin = math.ceil(max(decay_samples, preprocessing.sfreq))
        self._step = max(int(PIECE_SAMPLES * min(float(ratio), 1)), 2 * self._margin)

    def pieces(self) -> Iterator[Samples]:
        """Consecutive pieces in microvolts, `n_samples` in all."""
        end = self._first + self.n_samples
        for start in range(self._first, end, self._step):
            yield self._filter(start, min(start + self._step, end))

    def warnings(self) -> list[str]:
        """Complete once all pieces have been read."""
        warnings = list(self._signal.warnings)
        sfreq, high_hz = self._signal.sfreq, self._preprocessing.high_hz
        if sfreq / 2 < high_hz:
            warnings.append(
                f"Sampled at only {sfreq:g} Hz: the band from {sfreq / 2:g} to {high_hz:g} Hz "
                "is empty."
            )
        return warnings + self._reader.warnings(*self._span_s)

    def _filter(self, start: int, stop: int) -> Samples:
        available = self._resampler.n_samples
        first = max(0, min(start, available) - self._margin)
        last = min(available, stop + self._margin)
        samples = self._resampler.read(first, last)
        if available < _MIRRORED_BELOW_S * self._preprocessing.sfreq:
            # SciPy's point reflection shifts the baseline, which would ring through the whole clip.
            samples = sosfiltfilt(self._sos, samples, padtype="even", padlen=last - first - 1)
        else:
            # SciPy's default padding needs more samples than the shortest signals have.
            is_short = last - first <= 3 * (2 * len(self._sos) + 1)
            samples = sosfiltfilt(self._sos, samples, padlen=last - first - 1 if is_short else None)
        if stop > last:
            samples = np.pad(samples, ((0, 0), (0, stop - last)), mode="edge")
        return samples[:, start - first : stop - first]


def _check_span(
    signal: Signal, preprocessing: Preprocessing, start_s: float, duration_s: float
) -> None:
    found, expected = tuple(signal.channels), preprocessing.channels
    if len(found) != len(expected) if is_as_recorded(preprocessing.montage) else found != expected:
        raise UserError(
            f"The signal's {len(signal.channels)} channels are not those of the "
            f"{preprocessing.montage!r} montage; open it in that montage."
        )
    if signal.sfreq / 2 <= preprocessing.low_hz:
        raise UserError(
            f"The signal is sampled at {signal.sfreq:g} Hz, too slowly to hold any of the band "
            f"from {preprocessing.low_hz:g} to {preprocessing.high_hz:g} Hz."
        )
    if signal.sfreq > MAX_SFREQ:
        raise UserError(
            f"The signal is sampled at {signal.sfreq:g} Hz, and the limit is {MAX_SFREQ:g} Hz; "
            "check its header, or downsample it."
        )
    available_s = signal.n_samples / signal.sfreq
    stop_s = start_s + duration_s
    if not 0 <= start_s <= stop_s <= available_s + 1 / signal.sfreq + _OVERRUN_S:
        raise UserError(
            f"The span from {start_s:g} to {stop_s:g} s is outside the signal's {available_s:g} s."
        )
