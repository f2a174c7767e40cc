"""Opening EDF, EDF+ and BDF files, or an `mne.io.Raw`, in a montage. MNE reads the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bundl_jax.data.derivation import Derivation, derive, name_a_few, quiet_mne
from bundl_jax.data.edf_header import (
    EdfHeader,
    check_channel_count,
    read_annotations,
    read_header,
)
from bundl_jax.data.file_source import FileSource, file_identity
from bundl_jax.data.recording import Signal
from bundl_jax.data.resampling import Resampler, Samples
from bundl_jax.data.signals import derived_signal, signal_warnings
from bundl_jax.data.units import microvolts_per_unit
from bundl_jax.errors import UserError

if TYPE_CHECKING:
    import mne

__all__ = [
    "EdfHeader",
    "EdfSource",
    "file_identity",
    "open_raw",
    "read_annotations",
    "read_header",
    "signal_warnings",
]

# Slower channels are trends or markers, whatever their label.
MIN_EEG_SFREQ = 16.0

# MNE converts these spellings to volts, and takes any other unit for volts already.
_VOLTS_PER_UNIT_IN_MNE = {"uV": 1e-6, "\xb5V": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}


@dataclass(frozen=True)
class EdfSource(FileSource):
    """The `SignalSource` of an EDF, EDF+ or BDF file."""

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        header = read_header(self.path)
        if not header.labels:
            raise UserError(f"{self.path} holds no signals, only annotations.")
        if not header.n_records:
            raise UserError(f"{self.path} holds no samples, only a header.")
        bad, unmatched = self._marked_bad(header.labels)
        unusable = _unusable(header) | bad
        derivation = derive(str(self.path), header.labels, montage, interpolate, unusable)
        picks = derivation.picks
        fastest = max(picks, key=lambda i: header.samples_per_record[i])
        n_samples = header.n_records * header.samples_per_record[fastest]
        channels = _EdfChannels(self.path, header, _with_repeats(derivation), fastest)
        warnings = [*header.warnings, *unmatched]
        warnings += _channel_warnings(header, picks, header.sfreqs[fastest])
        return derived_signal(
            derivation, header.labels, channels, header.sfreqs[fastest], n_samples, warnings
        )


def open_raw(raw: "mne.io.BaseRaw", montage: str, interpolate: bool = False) -> Signal:
    """A view of `raw` in a montage; `raw` is not changed. Channels marked bad count as missing."""
    labels = list(raw.ch_names)
    name = str(raw.filenames[0]) if raw.filenames and raw.filenames[0] else "The recording"
    check_channel_count(name, len(labels))
    bad = {i: "is marked bad" for i, label in enumerate(labels) if label in raw.info["bads"]}
    derivation = derive(name, labels, montage, interpolate, bad)

    def read(channels: Sequence[int], start: int, stop: int) -> Samples:
        return raw.get_data(list(channels), start, stop) * 1e6

    return derived_signal(derivation, labels, read, float(raw.info["sfreq"]), int(raw.n_times), ())


class _EdfChannels:
    """Reads channels of a file in microvolts, all at the rate of the channel `fastest`.

    Given several rates, MNE resamples each piece alone, which leaves a mark at every piece's edge.
    So each rate is opened apart.
    """

    def __init__(
        self, path: Path, header: EdfHeader, channels: Sequence[int], fastest: int
    ) -> None:
        self._path, self._header, self._fastest = path, header, fastest
        counts = header.samples_per_record
        self._raws = {}
        self._rows = {}
        for count in {counts[i] for i in channels}:
            labels = {header.labels[i] for i in channels if counts[i] == count}
            self._raws[count] = _open_with_mne(path, header, sorted(labels))
            opened = [i for i, label in enumerate(header.labels) if label in labels]
            self._rows.update({i: row for row, i in enumerate(opened) if counts[i] == count})

    def __call__(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        counts = self._header.samples_per_record
        if all(counts[i] == counts[self._fastest] for i in channels):
            return self._read_at_own_rate(channels, start, stop)
        samples = np.empty((len(channels), stop - start))
        for count in {counts[i] for i in channels}:
            rows = [row for row, i in enumerate(channels) if counts[i] == count]
            read = partial(self._read_at_own_rate, [channels[row] for row in rows])
            ratio = Fraction(counts[self._fastest], count)
            samples[rows] = Resampler(read, self._header.n_records * count, ratio).read(start, stop)
        return samples

    def _read_at_own_rate(self, channels: Sequence[int], start: int, stop: int) -> Samples:
        raw = self._raws[self._header.samples_per_record[channels[0]]]
        try:
            samples = raw.get_data([self._rows[i] for i in channels], start, stop)
        except (OSError, RuntimeError, ValueError) as error:
            raise UserError(f"{self._path} changed or failed while it was read: {error}") from None
        units = [self._header.units[i] for i in channels]
        samples *= [
            [(microvolts_per_unit(u) or 1.0) / _VOLTS_PER_UNIT_IN_MNE.get(u, 1.0)] for u in units
        ]
        return samples


def _open_with_mne(path: Path, header: EdfHeader, labels: list[str]) -> "mne.io.BaseRaw":
    import mne

    kind = "bdf" if header.is_bdf else "edf"
    if path.suffix.lower() != f".{kind}":
        raise UserError(f"{path} holds {kind.upper()} data; rename it to end in .{kind}.")
    read_raw = mne.io.read_raw_bdf if header.is_bdf else mne.io.read_raw_edf
    try:
        with quiet_mne():
            # Latin-1 accepts any bytes; MNE's reading of the annotations is not used.
            return read_raw(path, include=labels, stim_channel=None, encoding="latin1")
    except (AssertionError, OSError, OverflowError, RuntimeError, ValueError) as error:
        raise UserError(f"MNE cannot read {path} ({error}); export it again.") from None


def _unusable(header: EdfHeader) -> dict[int, str]:
    sfreqs = header.sfreqs
    fastest: dict[str, float] = {}
    for label, sfreq in zip(header.labels, sfreqs, strict=True):
        fastest[label] = max(sfreq, fastest.get(label, MIN_EEG_SFREQ))
    reasons = {i: "has an empty range" for i, ok in enumerate(header.calibrated) if not ok}
    for i, (label, sfreq) in enumerate(zip(header.labels, sfreqs, strict=True)):
        if sfreq < fastest[label]:
            reasons[i] = f"is sampled at only {sfreq:g} Hz"
    return reasons


def _channel_warnings(header: EdfHeader, picks: Sequence[int], sfreq: float) -> list[str]:
    warnings = []
    if unknown := [i for i in picks if microvolts_per_unit(header.units[i]) is None]:
        warnings.append(
            f"Unknown unit {header.units[unknown[0]]!r} in "
            f"{name_a_few([header.labels[i] for i in unknown])}: taken to be microvolts."
        )
    sfreqs = header.sfreqs
    if slower := [f"{header.labels[i]} ({sfreqs[i]:g} Hz)" for i in picks if sfreqs[i] < sfreq]:
        warnings.append(f"Upsampled to the other channels' {sfreq:g} Hz: {name_a_few(slower)}.")
    return warnings


def _with_repeats(derivation: Derivation) -> list[int]:
    return [*derivation.picks, *(repeat for _, repeat in derivation.repeats)]
