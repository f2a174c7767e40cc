"""The EEG in a page: unfiltered, in compressed blocks that items share. signal.js unpacks them."""

import base64
import logging
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from bundl_jax.data.display import Display, open_display
from bundl_jax.data.display_settings import (
    background_uv,
    clinical_filter,
    fitting_sensitivity,
    mains_hz,
)
from bundl_jax.data.formats import FileSource, read_annotations, read_gaps, read_header
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording, SignalSource
from bundl_jax.data.resampling import Samples
from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)

BLOCK_SAMPLES = 1024

Span = tuple[float, float]


class Excerpts:
    """Collects what the items of one page show.

    Attributes:
        blocks: Base64.
        layouts: The distinct sets of channels and montages.
    """

    def __init__(self, preprocessing: Preprocessing) -> None:
        self._preprocessing = preprocessing
        self.blocks: list[str] = []
        self.layouts: list[dict[str, Any]] = []

    def add(self, recording: Recording, spans_s: Sequence[Span]) -> list[dict[str, Any]]:
        """Describes each span of the source file, cut to its signal, or says why it has none."""
        reason = "This recording has no signal file."
        if recording.source is not None:
            try:
                return self._read(recording.source, spans_s)
            except UserError as error:
                logger.warning("The review page lacks EEG of %s: %s", recording.name, error)
                reason = str(error)
        absent = {"n_samples": 0, "warnings": [reason], "annotations": [], "clock": []}
        return [absent | {"shown": {"from": max(a, 0), "to": b}} for a, b in spans_s]

    def _read(self, source: SignalSource, spans_s: Sequence[Span]) -> list[dict[str, Any]]:
        display = open_display(source, self._preprocessing)
        if (layout := _describe_layout(display)) not in self.layouts:
            self.layouts.append(layout)
        clock, annotations = _clock_and_annotations(source)
        numbers: dict[int, int] = {}
        described, amplitudes_uv = [], []
        for from_s, to_s in spans_s:
            from_s, to_s = max(from_s, 0.0), min(to_s, display.n_samples / display.sfreq)
            if to_s - from_s < 2 / display.sfreq:
                raise UserError(f"The signal ends at {to_s:g} s, before the stretch.")
            first = int(from_s * display.sfreq) // BLOCK_SAMPLES * BLOCK_SAMPLES
            stop = math.ceil(to_s * display.sfreq / BLOCK_SAMPLES) * BLOCK_SAMPLES
            stop = min(stop, display.n_samples)
            samples, warnings = display.read(first, stop)
            starts = range(first, stop, BLOCK_SAMPLES)
            for start in starts:
                if start not in numbers:
                    numbers[start] = len(self.blocks)
                    self.blocks.append(_pack(samples[:, start - first :][:, :BLOCK_SAMPLES]))
            traces = display.first_traces(samples)
            notch_hz = mains_hz(traces, display.sfreq)
            filtered = clinical_filter(traces, display.sfreq, notch_hz)
            amplitudes_uv.append(background_uv(filtered, display.sfreq))
            described.append(
                {
                    "shown": {"from": round(from_s, 6), "to": round(to_s, 6)},
                    "layout": self.layouts.index(layout),
                    "blocks": [numbers[start] for start in starts],
                    "sfreq": display.sfreq,
                    "first_sample": first,
                    "n_samples": stop - first,
                    "notch_hz": notch_hz,
                    "warnings": warnings,
                    "clock": clock,
                    "annotations": [
                        {"onset": onset_s, "offset": onset_s + duration_s, "text": text}
                        for onset_s, duration_s, text in annotations
                        if onset_s <= to_s and onset_s + duration_s >= from_s
                    ],
                }
            )
        sensitivity = fitting_sensitivity(float(np.median(amplitudes_uv)))
        return [excerpt | {"sensitivity": sensitivity} for excerpt in described]


def _describe_layout(display: Display) -> dict[str, Any]:
    def terms(weights: np.ndarray) -> list[tuple[int, float]]:
        return [(row, round(w, 6)) for row, w in enumerate(weights.tolist()) if abs(w) > 1e-6]

    return {
        "n_eeg": len(display.rows),
        "ecg": [lead.channels[0] for lead in display.ecg],
        "montages": [
            {
                "name": name,
                "chains": [
                    [{"label": t.label, "side": t.side, "terms": terms(t.weights)} for t in chain]
                    for chain in montage
                ],
            }
            for name, montage in display.montages.items()
        ],
    }


def _clock_and_annotations(
    source: SignalSource,
) -> tuple[list[tuple[float, float | None]], list[tuple[float, float, str]]]:
    """The clock is a list of times in the file, each with its seconds after midnight, if known."""
    if not isinstance(source, FileSource):
        return [], []
    try:
        annotations = read_annotations(source.path)
    except UserError as error:
        logger.warning("The review page lacks annotations: %s", error)
        annotations = []
    start = read_header(source.path).start
    ahead_s = 3600 * start.hour + 60 * start.minute + start.second if start else math.nan
    clock = [(0.0, ahead_s)]
    for at_s, length_s in read_gaps(source.path):
        ahead_s += length_s
        clock.append((at_s, at_s + ahead_s))
        length = "" if math.isnan(length_s) else f" of {length_s:g} s"
        annotations.append((at_s, 0.0, f"Gap{length} in the recording"))
    return [(at_s, None if math.isnan(s) else s) for at_s, s in clock], sorted(annotations)


def _pack(samples: Samples) -> str:
    """Deflates a byte per channel, the power of two of its step in microvolts, and then the
    differences between rounded samples: signs in the lowest bit, and all lowest bytes first.
    """
    roughness_uv = np.diff(samples, prepend=samples[:, :1]).std(axis=1, keepdims=True)
    # Never coarser than a microvolt, or a filter would take away hum and leave stairs.
    steps_uv = np.clip(roughness_uv / 4, 2.0**-30, 1)
    fitting_uv = np.abs(samples).max(axis=1, keepdims=True) / 2**28
    powers = np.floor(np.log2(np.maximum(steps_uv, fitting_uv)))
    differences = np.diff(np.rint(samples / 2**powers).astype(np.int64), prepend=0)
    folded = ((differences << 1) ^ (differences >> 63)).astype("<u4")
    planes = folded.ravel().view(np.uint8).reshape(-1, 4).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    # Ending a deflate block after each part gives each its own Huffman code.
    parts = [powers.astype(np.int8), *planes]
    packed = b"".join(packer.compress(p.tobytes()) + packer.flush(zlib.Z_BLOCK) for p in parts)
    return base64.b64encode(packed + packer.flush()).decode()
