"""The settings that turn a recording into a network's windows; a saved model carries them."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from bundl_jax.data.montages import montage_channels
from bundl_jax.errors import require, require_choice

FILTERS = ("butterworth", "chebyshev2")
NORMALIZATIONS = ("subject", "recording", "none")
MAX_FILTER_ORDER = 12
MIN_LOW_HZ = 0.01


@dataclass(frozen=True)
class Preprocessing:
    """Montage, resampling, zero-phase band-pass, clipping, normalization and windows, in order.

    Attributes:
        montage: A scalp montage, `as_recorded_N`, or channel labels separated by commas.
        filter_order: Of one pass; the filter runs forwards and backwards.
        low_hz, high_hz: Where one pass is 3 dB down (Butterworth) or 40 dB down (Chebyshev II).
            With `high_hz` at half of `sfreq`, the resampler's own low-pass is the upper edge.
        clip_sd: Each channel is clipped this many of its deviations from its mean; 0 for never.
        normalize: What shares one mean and deviation: a `subject`, a `recording`, or `none`,
            which keeps microvolts.
        interpolate: Estimate missing electrodes, instead of refusing the file.
    """

    montage: str = "average"
    sfreq: float = 200.0
    filter: str = "butterworth"
    filter_order: int = 4
    low_hz: float = 1.6
    high_hz: float = 30.0
    clip_sd: float = 2.0
    normalize: str = "subject"
    window_s: float = 1.0
    overlap_s: float = 0.0
    interpolate: bool = False

    def __post_init__(self) -> None:
        montage_channels(self.montage, "preprocessing.montage")
        require_choice("preprocessing.filter", self.filter, FILTERS)
        require_choice("preprocessing.normalize", self.normalize, NORMALIZATIONS)
        self._require("interpolate", isinstance(self.interpolate, bool), "true or false")
        for field in fields(self):
            if field.type in (int, float):
                value = getattr(self, field.name)
                is_number = isinstance(value, Real) and not isinstance(value, bool)
                self._require(field.name, is_number and math.isfinite(value), "a number")
                self._require(field.name, field.type is float or value % 1 == 0, "a whole number")
                # 200 and 200.0 must give the same JSON, and so the same cache key.
                object.__setattr__(self, field.name, field.type(value))
        self._check_ranges()

    def _check_ranges(self) -> None:
        self._require("sfreq", self.sfreq > 0, "above 0")
        self._require(
            "filter_order", 1 <= self.filter_order <= MAX_FILTER_ORDER, f"1 to {MAX_FILTER_ORDER}"
        )
        self._require("low_hz", self.low_hz >= MIN_LOW_HZ, f"at least {MIN_LOW_HZ}")
        self._require(
            "high_hz",
            self.low_hz < self.high_hz <= self.sfreq / 2,
            f"above low_hz ({self.low_hz:g}) and at most half of sfreq ({self.sfreq / 2:g})",
        )
        self._require("clip_sd", self.clip_sd >= 0, "positive, or 0 for no clipping")
        self._require("window_s", self.window_samples > 0, "at least one sample long")
        self._require(
            "overlap_s",
            self.overlap_s >= 0 and self.step_samples > 0,
            f"at least 0 and below window_s ({self.window_s:g})",
        )
        for name in ("window_s", "overlap_s"):
            samples = getattr(self, name) * self.sfreq
            is_whole = abs(samples - round(samples)) < 1e-6
            self._require(name, is_whole, f"a whole number of samples at {self.sfreq:g} Hz")

    def _require(self, name: str, holds: bool, expected: str) -> None:
        require(holds, f"preprocessing.{name}", getattr(self, name), expected)

    @property
    def channels(self) -> tuple[str, ...]:
        return montage_channels(self.montage)

    @property
    def window_samples(self) -> int:
        return round(self.window_s * self.sfreq)

    @property
    def step_s(self) -> float:
        """From the start of one window to the start of the next."""
        return self.step_samples / self.sfreq

    @property
    def step_samples(self) -> int:
        return self.window_samples - round(self.overlap_s * self.sfreq)

    def count_samples(self, duration_s: float) -> int:
        # The allowance keeps a duration such as 0.29 s x 200 Hz = 57.999... from losing a sample.
        return math.floor(duration_s * self.sfreq + 1e-3)

    def count_windows(self, duration_s: float) -> int:
        """Whole windows in a recording; a shorter remainder at its end has none."""
        spare_samples = self.count_samples(duration_s) - self.window_samples
        return max(0, spare_samples // self.step_samples + 1)
