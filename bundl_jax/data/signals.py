"""Signals that are computed from recorded channels, and the scan for stretches without EEG."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import binary_opening

from bundl_jax.data.derivation import Derivation, derive, name_a_few
from bundl_jax.data.montages import split_label
from bundl_jax.data.recording import Signal
from bundl_jax.data.resampling import Reader, Samples

# Samples per channel that are held in memory at once.
PIECE_SAMPLES = 2**16
MIN_FLAT_S = 2
# What a channel spans in its median second, in microvolts. EEG stays well within these limits,
# seizures included, and a unit that is wrong by a factor of 1,000 takes it outside.
MIN_AMPLITUDE_UV = 1.0
MAX_SCALP_AMPLITUDE_UV = 10_000.0
MAX_INTRACRANIAL_AMPLITUDE_UV = 30_000.0
IMPLAUSIBLE_AMPLITUDE = "Implausible amplitude"
# Nihon Kohden's status channels and DC inputs, which `as_recorded` takes, do carry volts.
_AUXILIARY = re.compile(r"\$|\bDC\d")
# Anything larger is no voltage, and its square would overflow float32.
_MAX_MICROVOLTS = 1e15
# BLAS computes a product this small on the calling thread; its own threads would fight ours.
_MIX_SAMPLES = 512


@dataclass(frozen=True, eq=False)
class DerivedSignal:
    """A `Signal` whose channels are weighted sums of recorded ones."""

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int
    warnings: tuple[str, ...]
    recorded_labels: tuple[str, ...]
    read_recorded: Reader
    weights: Float[np.ndarray, "channels recorded"]

    def read(self, start: int, stop: int) -> Samples:
        """Microvolts. As in a slice, a range past the end is cut short."""
        start, stop = max(start, 0), min(stop, self.n_samples)
        if stop <= start:
            return np.empty((len(self.channels), 0))
        recorded = self.read_recorded(start, stop)
        invalid = ~np.isfinite(recorded)
        if not invalid.any():
            return _mix(self.weights, recorded)
        # 0 x NaN is NaN, which would spoil the channels that do not use the faulty electrode.
        samples = _mix(self.weights, np.where(invalid, 0, recorded))
        samples[(self.weights != 0) @ invalid] = np.nan
        return samples


def derived_signal(
    derivation: Derivation,
    labels: Sequence[str],
    read: Callable[[Sequence[int], int, int], Samples],
    sfreq: float,
    n_samples: int,
    warnings: Sequence[str],
) -> DerivedSignal:
    """`read(channels, start, stop)` gives the microvolts of the recorded channels `labels`."""
    warnings = [*warnings, *derivation.warnings]
    # CHB-MIT stores T8-P8 twice, with the same samples; that needs no warning.
    for used, repeat in derivation.repeats:
        first, second = read((used, repeat), 0, min(n_samples, PIECE_SAMPLES))
        if not np.array_equal(first, second, equal_nan=True):
            warnings.append(
                f"Channels {used + 1} ({labels[used]}) and {repeat + 1} ({labels[repeat]}) name "
                f"the same electrodes but differ: channel {used + 1} is used."
            )
    return DerivedSignal(
        channels=derivation.channels,
        sfreq=sfreq,
        n_samples=n_samples,
        warnings=tuple(warnings),
        recorded_labels=tuple(labels[i] for i in derivation.picks),
        read_recorded=partial(read, derivation.picks),
        weights=derivation.weights,
    )


def open_array(
    name: str,
    labels: Sequence[str],
    microvolts: Samples,
    sfreq: float,
    montage: str,
    interpolate: bool,
) -> Signal:
    """Samples in memory, in a montage. `name` is what errors call them."""

    def read(channels: Sequence[int], start: int, stop: int) -> Samples:
        return microvolts[list(channels), start:stop]

    derivation = derive(name, labels, montage, interpolate)
    return derived_signal(derivation, labels, read, sfreq, microvolts.shape[1], ())


class CheckedReader:
    """Reads a signal, notes its amplitude and faulty seconds, and bridges non-finite samples.

    It looks at the channels as recorded, since re-referencing hides a dead electrode.
    """

    def __init__(self, signal: Signal) -> None:
        self._weights = None
        self._labels = signal.channels
        self._read: Reader = signal.read
        if isinstance(signal, DerivedSignal):
            self._weights = signal.weights
            self._labels, self._read = signal.recorded_labels, signal.read_recorded
        self._block = max(2, round(signal.sfreq))
        self._block_s = self._block / signal.sfreq
        shape = len(self._labels), -(-signal.n_samples // self._block)
        self._flat, self._invalid = np.zeros(shape, bool), np.zeros(shape, bool)
        self._amplitudes_uv = np.zeros(shape, np.float32)

    def read(self, start: int, stop: int) -> Samples:
        samples = np.asarray(self._read(start, stop), np.float64)
        blocks = np.arange(start // self._block, -(-stop // self._block))
        edges = np.maximum(blocks * self._block - start, 0)
        low = np.minimum.reduceat(samples, edges, axis=1)
        high = np.maximum.reduceat(samples, edges, axis=1)
        invalid = ~((low > -_MAX_MICROVOLTS) & (high < _MAX_MICROVOLTS))
        whole = np.diff(edges, append=stop - start) == self._block
        self._flat[:, blocks] |= np.isclose(low, high, rtol=1e-12, atol=0) & whole & ~invalid
        self._invalid[:, blocks] |= invalid
        spans_uv = np.subtract(high, low, out=np.zeros_like(low), where=~invalid)
        self._amplitudes_uv[:, blocks] = np.maximum(self._amplitudes_uv[:, blocks], spans_uv)
        if invalid.any():
            samples = np.array([_bridge(row) for row in samples])
        return samples if self._weights is None else _mix(self._weights, samples)

    def warnings(self, start_s: float = 0.0, stop_s: float = np.inf) -> list[str]:
        """What was found between these times, in the parts that have been read."""
        begins_s = np.arange(self._flat.shape[1]) * self._block_s
        inside = (begins_s + self._block_s > start_s) & (begins_s < stop_s)
        flat = binary_opening(self._flat, np.ones((1, MIN_FLAT_S), bool))
        return [
            self._describe(problem, found & inside, start_s)
            for problem, found in [
                ("Flat signal", flat),
                ("Non-finite samples (bridged by straight lines)", self._invalid),
            ]
            if (found & inside).any()
        ] + self._amplitude_warnings(inside)

    def _amplitude_warnings(self, inside: Bool[np.ndarray, " blocks"]) -> list[str]:
        live = inside & ~self._flat & (self._amplitudes_uv > 0)
        live[[bool(_AUXILIARY.search(label)) for label in self._labels]] = False
        rows = zip(self._amplitudes_uv, live, strict=True)
        typical_uv = np.array([np.median(row[use]) if use.any() else np.nan for row, use in rows])
        is_scalp = sum(bool(split_label(label)) for label in self._labels) > len(self._labels) / 2
        limit_uv = MAX_SCALP_AMPLITUDE_UV if is_scalp else MAX_INTRACRANIAL_AMPLITUDE_UV
        faults = [
            ("large", typical_uv > limit_uv, "microvolts may have been taken for mV or V"),
            ("small", typical_uv < MIN_AMPLITUDE_UV, "mV or V may have been taken for microvolts"),
        ]
        return [
            f"{IMPLAUSIBLE_AMPLITUDE} in {self._name(found)}: "
            f"{_rounded(np.median(typical_uv[found]))} uV peak to peak in a typical second is too "
            f"{size} for EEG. Check the unit and scale: {cause}."
            for size, found, cause in faults
            if found.any()
        ]

    def _name(self, found: Bool[np.ndarray, " channels"]) -> str:
        labels = [self._labels[row] for row in np.flatnonzero(found)]
        return "every channel" if found.all() else name_a_few(labels)

    def _describe(
        self, problem: str, found: Bool[np.ndarray, "channels blocks"], start_s: float
    ) -> str:
        where = self._name(np.asarray(found.any(axis=1)))
        blocks = np.flatnonzero(found.any(axis=0))
        first_s = max(0.0, blocks[0] * self._block_s - start_s)
        return (
            f"{problem} in {where} during {len(blocks) * self._block_s:.0f} s, "
            f"first at {first_s:.0f} s."
        )


def signal_warnings(signal: Signal) -> list[str]:
    """Reads a signal through, piece by piece, and reports faulty stretches and amplitudes."""
    reader = CheckedReader(signal)
    second = max(2, round(signal.sfreq))
    step = max(1, PIECE_SAMPLES // second) * second
    for start in range(0, signal.n_samples, step):
        reader.read(start, min(start + step, signal.n_samples))
    return reader.warnings()


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _mix(weights: Float[np.ndarray, "channels recorded"], recorded: Samples) -> Samples:
    samples = np.empty((len(weights), recorded.shape[1]))
    for start in range(0, recorded.shape[1], _MIX_SAMPLES):
        part = np.s_[:, start : start + _MIX_SAMPLES]
        np.matmul(weights, recorded[part], out=samples[part])
    return samples


def _bridge(row: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    """Lines, because zeros would be a step as high as the channel's offset, and ring."""
    valid = np.flatnonzero(np.abs(row) < _MAX_MICROVOLTS)
    return np.interp(np.arange(len(row)), valid, row[valid]) if len(valid) else np.zeros_like(row)
