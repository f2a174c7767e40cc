"""Polyphase resampling of any part of a long signal, with the result of resampling all of it."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy.signal import firwin, resample_poly

Samples = Float[np.ndarray, "channels samples"]
Reader = Callable[[int, int], Samples]

# SciPy's own choice for `resample_poly`.
_ZERO_CROSSINGS = 10
_WINDOW = ("kaiser", 5.0)


def rate_ratio(sfreq: float, new_sfreq: float, n_samples: int) -> Fraction:
    """`new_sfreq / sfreq` in terms small enough to filter with, and large enough not to drift."""
    exact = new_sfreq / sfreq
    for limit in (1_000, 10_000, 100_000):
        ratio = Fraction(exact).limit_denominator(max(1, int(limit / max(exact, 1))))
        if ratio and abs(ratio - exact) * n_samples < 0.5:
            break
    return ratio


def antialias_taps(ratio: Fraction) -> Float[np.ndarray, " taps"]:
    up, larger = ratio.numerator, max(ratio.numerator, ratio.denominator)
    taps = firwin(2 * _ZERO_CROSSINGS * larger + 1, 1 / larger, window=_WINDOW)
    # Unless every phase has the same gain at 0 Hz, an amplifier's offset turns into a tone within
    # the EEG band (8 Hz and its multiples, from 256 Hz to 200 Hz).
    phases = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phases, taps)[phases])


class Resampler:
    """Reads a signal at `ratio` times its rate. Beyond its ends, the end values are held."""

    def __init__(self, read: Reader, n_samples: int, ratio: Fraction) -> None:
        self._read, self._n_source = read, n_samples
        self._up, self._down = ratio.numerator, ratio.denominator
        self._taps = None if ratio == 1 else antialias_taps(ratio)
        self.n_samples = -(-n_samples * self._up // self._down)

    def read(self, start: int, stop: int) -> Samples:
        if self._taps is None:
            return self._read(start, stop)
        up, down = self._up, self._down
        reach = len(self._taps) // (2 * up) + 1
        # The two sample grids meet at multiples of `down`, so a piece has to start on one.
        first = max(0, (start * down // up - reach) // down * down)
        last = min(self._n_source, stop * down // up + reach + 1)
        # Padding reaches the result only at the signal's ends, and SciPy is faster with zeros.
        padtype = "edge" if first == 0 or last == self._n_source else "constant"
        piece = resample_poly(
            self._read(first, last), up, down, axis=1, window=self._taps, padtype=padtype
        )
        offset = first * up // down
        return piece[:, start - offset : stop - offset]
