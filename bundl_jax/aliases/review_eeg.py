"""Band-passed excerpts of EEG, packed into text. The review page uses `data.display` instead."""

import base64
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from bundl_jax.data.filtering import FilteredSpan
from bundl_jax.data.montages import MONTAGES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Signal, SignalSource
from bundl_jax.errors import UserError

SFREQ = 128
LOW_HZ, HIGH_HZ = 0.5, 40.0

# Rows of the double banana, with each left chain above its right twin: temporal, then parasagittal.
_CHAINS = (
    ("left", range(4)),
    ("right", range(12, 16)),
    ("left", range(4, 8)),
    ("right", range(8, 12)),
    ("midline", range(16, 18)),
)
# A scale is 2 ** ((byte - 128) / 8) microvolts.
_SCALE_ZERO, _SCALES_PER_OCTAVE = 128, 8


@dataclass(frozen=True)
class Excerpt:
    """A stretch, ready for the page.

    Attributes:
        groups: The side of the head ("" if unknown) and the channels of each chain, from the top.
        packed: Base64. For each channel and second, a byte of scale and `SFREQ` signed bytes.
        amplitude_uv: What nine samples in ten stay under.
    """

    groups: list[tuple[str, list[str]]]
    n_samples: int
    packed: str
    amplitude_uv: float
    warnings: list[str]


def open_for_display(
    source: SignalSource, preprocessing: Preprocessing
) -> tuple[Signal, Preprocessing]:
    """The signal in longitudinal bipolar chains if it has their electrodes, and its filter."""
    display = replace(
        preprocessing,
        sfreq=SFREQ,
        filter="butterworth",
        filter_order=4,
        low_hz=LOW_HZ,
        high_hz=HIGH_HZ,
        window_s=1.0,
        overlap_s=0.0,
    )
    if preprocessing.montage in MONTAGES:
        try:
            signal = source.open("double_banana", preprocessing.interpolate)
        except UserError:
            pass  # The model's own montage is tried next, and its refusal is the one to report.
        else:
            return signal, replace(display, montage="double_banana")
    return source.open(preprocessing.montage, preprocessing.interpolate), display


def read_excerpt(signal: Signal, display: Preprocessing, from_s: float, to_s: float) -> Excerpt:
    """Reads only the stretch, and the few seconds around it that the filter needs."""
    span = FilteredSpan(signal, display, from_s, to_s - from_s)
    if not span.n_samples:
        raise UserError(f"The stretch of {to_s - from_s:g} s is too short to draw.")
    is_banana = display.montage == "double_banana"
    chains = _CHAINS if is_banana else (("", range(len(signal.channels))),)
    samples = np.hstack(list(span.pieces()))[[row for _, rows in chains for row in rows]]
    return Excerpt(
        groups=[(side, [signal.channels[row] for row in rows]) for side, rows in chains],
        n_samples=span.n_samples,
        packed=_pack(samples),
        amplitude_uv=float(np.quantile(np.abs(samples[:, ::8]), 0.9)),
        warnings=span.warnings(),
    )


def _pack(samples: Float[np.ndarray, "channels samples"]) -> str:
    """Each second has its own scale, so that an artefact does not coarsen the quiet EEG."""
    seconds = np.pad(samples, ((0, 0), (0, -samples.shape[1] % SFREQ))).reshape(-1, SFREQ)
    peaks = np.abs(seconds).max(axis=1, keepdims=True).clip(min=1e-9)
    scales = (np.ceil(_SCALES_PER_OCTAVE * np.log2(peaks / 127)) + _SCALE_ZERO).clip(0, 255)
    steps_uv = 2 ** ((scales - _SCALE_ZERO) / _SCALES_PER_OCTAVE)
    codes = np.rint(seconds / steps_uv).clip(-127, 127).astype(np.int8)
    packed = np.hstack([scales.astype(np.uint8), codes.view(np.uint8)])
    return base64.b64encode(packed.tobytes()).decode()
