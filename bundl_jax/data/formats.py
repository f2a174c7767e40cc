"""Recordings in any file format: telling them from other files, their headers, their signals."""

import math
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from types import ModuleType

from bundl_jax.data import edf_header
from bundl_jax.data.derivation import derive, name_a_few, quiet_mne
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.edf_header import Annotation
from bundl_jax.data.file_source import FileSource, file_identity
from bundl_jax.data.montages import is_as_recorded
from bundl_jax.data.readers import brainvision, eeglab, fif, nicolet, nihon_kohden, persyst
from bundl_jax.data.readers.base import OpenFile, sibling
from bundl_jax.data.recording import Signal
from bundl_jax.data.resampling import Samples
from bundl_jax.data.signals import derived_signal
from bundl_jax.errors import UserError

__all__ = [
    "FORMAT_NAMES",
    "FileSource",
    "Header",
    "file_source",
    "find_recordings",
    "is_recording",
    "read_annotations",
    "read_header",
    "unreadable_reason",
]

FORMAT_NAMES = "EDF, BDF, BrainVision, EEGLAB, FIF, Nihon Kohden, Persyst or Nicolet"

_EDF_SUFFIXES = (".edf", ".bdf")
# Each module has `open_file(path)`, and `companions(path)` for the other files of the signal.
_READERS: dict[str, tuple[str, ModuleType]] = {
    ".vhdr": ("BrainVision", brainvision),
    ".set": ("EEGLAB", eeglab),
    ".fif": ("FIF", fif),
    ".eeg": ("Nihon Kohden", nihon_kohden),
    ".lay": ("Persyst", persyst),
    ".data": ("Nicolet", nicolet),
}
# For each suffix of a companion, those of the files that may stand for its recording.
_OWNERS = {
    ".eeg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".dat": (".lay", ".vhdr"),
    ".fdt": (".set",),
    ".head": (".data",),
    ".21e": (".eeg",),
    ".pnt": (".eeg",),
    ".log": (".eeg",),
}
_EXPORT = "which cannot be read. Export it as EDF+"
# What the end of a name, in lower case, says that a file is.
_UNREADABLE = {
    r"\.(edf|bdf|fif|set|eeg)\.(gz|bz2|xz|zip|7z)": "compressed. Unpack it",
    r"[-_]epo\.fif": "a FIF file of epochs. Save the continuous recording",
    r"[-_](annot|ave|bem|cov|eve|fwd|ica|inv|proj|src|trans)\.fif": "a FIF file without a signal",
    r"\.rec": "perhaps an EDF file. If so, rename it to end in .edf",
    r"\.ahdr": f"in BrainVision's V-Amp format, {_EXPORT}",
    r"\.cdt": f"in Curry's format, {_EXPORT}",
    r"\.cnt": f"in Neuroscan's or ANT's format, {_EXPORT}",
    r"\.e": f"in Nicolet's .e format, {_EXPORT}",
    r"\.erd": f"in Natus XLTEK's format, {_EXPORT}",
    r"\.gdf": f"in the GDF format, {_EXPORT}",
    r"\.mef[d3]?": f"in the MEF format, {_EXPORT}",
    r"\.mff": f"in EGI's format, {_EXPORT}",
    r"\.ncs": f"in Neuralynx's format, {_EXPORT}",
    r"\.ns[1-6]": f"in Blackrock's format, {_EXPORT}",
    r"\.nwb": f"in the NWB format, {_EXPORT}",
    r"\.trc": f"in Micromed's format, {_EXPORT}",
    r"\.xdf": f"in the XDF format, {_EXPORT}",
}
_ORPHANS = {
    ".eeg": "not in Nihon Kohden's format, and no BrainVision .vhdr file names it. Add the .vhdr, "
    "or export it as EDF+",
    ".vmrk": "a BrainVision marker file without its .vhdr. Add that",
    ".fdt": "an EEGLAB data file without its .set. Add that",
    ".head": "a Nicolet header without its .data. Add that",
    ".data": "perhaps a Nicolet data file, but has no .head beside it. Add that",
}
# How MNE's parsers, and ours, fail on a damaged file.
_DAMAGE = (
    ArithmeticError, AssertionError, AttributeError, EOFError, LookupError, OSError, RuntimeError,
    TypeError, ValueError, struct.error, zlib.error,
)  # fmt: skip


@dataclass(frozen=True)
class Header:
    """What a recording holds, in any format.

    Attributes:
        start: The local clock time of the first sample; None if it is absent or invalid.
        labels: Of its channels; none in an EDF+ file that holds only annotations.
        warnings: Sentences that leave naming the file to the caller.
    """

    format: str
    start: datetime | None
    duration_s: float
    labels: tuple[str, ...]
    warnings: tuple[str, ...]


def is_recording(path: Path) -> bool:
    """Whether `path` is the one file that stands for a recording in a format that we read."""
    suffix = path.suffix.lower()
    if _foreign_format(path):
        return False
    if suffix == ".eeg":
        return nihon_kohden.recognises(path)
    if suffix == ".data":
        return sibling(path, f"{path.stem}.head") is not None
    if suffix == ".fif":
        return _owner(path) is None
    return suffix in _EDF_SUFFIXES or suffix in _READERS


def unreadable_reason(path: Path) -> str:
    """A sentence on a file that looks like EEG but cannot be read; "" for any other file."""
    for file in (path, *(p for p in path.parents if p.suffix.lower() in (".mefd", ".mff"))):
        if kind := _foreign_format(file):
            return f"{file} is {kind}."
    kind = _ORPHANS.get(path.suffix.lower(), "")
    return f"{path} is {kind}." if kind and not is_recording(path) and not _owner(path) else ""


def find_recordings(paths: Iterable[Path]) -> tuple[list[Path], list[str]]:
    """The recordings among `paths`, and a sentence for each one that cannot be read."""
    recordings, reasons = [], []
    for path in paths:
        if is_recording(path):
            recordings.append(path)
        elif reason := unreadable_reason(path):
            reasons.append(reason)
    return recordings, list(dict.fromkeys(reasons))


def read_header(path: Path | str) -> Header:
    """Reads and checks a header. A damaged file, or one in another format, is a `UserError`."""
    path = Path(path)
    if _is_edf(path):
        edf = edf_header.read_header(path)
        name = "BDF" if edf.is_bdf else "EDF"
        return Header(name, edf.start, edf.duration_s, edf.labels, edf.warnings)
    file = _open(path)
    duration_s = round(file.n_samples / file.sfreq, 9)
    return Header(_reader(path)[0], file.start, duration_s, file.labels, _warnings(file))


def read_annotations(path: Path | str) -> list[Annotation]:
    """The `(onset_s, duration_s, text)` of every annotation, by onset; 0 s for a point in time.

    Raises:
        UserError: The file of annotations is missing, so that it is unknown what was marked.
    """
    path = Path(path)
    if _is_edf(path):
        return edf_header.read_annotations(path)
    file = _open(path)
    if file.missing_annotations:
        raise UserError(
            f"{path} has its annotations in {file.missing_annotations}, which is not beside it. "
            "Put it there, or list the seizures in a table."
        )
    # Several formats give a point in time the length of one sample, or NaN.
    annotations = [
        (round(onset_s, 7), round(duration_s, 7) if duration_s * file.sfreq > 1.01 else 0.0, text)
        for onset_s, duration_s, text in file.annotations
    ]
    return sorted(annotations, key=lambda annotation: annotation[0])


def file_source(path: Path | str, bad_channels: Iterable[str] = ()) -> FileSource:
    """The `SignalSource` of a recording, in which `bad_channels` count as missing."""
    source = MneSource if Path(path).suffix.lower() in _READERS else EdfSource
    return source(Path(path), tuple(bad_channels))


@dataclass(frozen=True)
class MneSource(FileSource):
    """The `SignalSource` of a recording in any format but EDF and BDF."""

    def files(self) -> tuple[Path, ...]:
        return self.path, *_companions(self.path)

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        file = _open(self.path)
        bad, warnings = self._marked_bad(file.labels)
        unusable = dict.fromkeys(file.bad, "is marked bad") | bad
        if is_as_recorded(montage):
            unusable |= file.not_eeg
        derivation = derive(str(self.path), file.labels, montage, interpolate, unusable)
        if unknown := [i for i in derivation.picks if i in file.unknown_units]:
            warnings.append(
                f"Unknown unit {file.unknown_units[unknown[0]]!r} in "
                f"{name_a_few([file.labels[i] for i in unknown])}: taken to be microvolts."
            )

        def read(channels: Sequence[int], start: int, stop: int) -> Samples:
            try:
                return file.read(channels, start, stop)
            except _DAMAGE as error:
                raise UserError(
                    f"{self.path} changed or failed while it was read: {error}"
                ) from None

        warnings = [*_warnings(file), *warnings]
        return derived_signal(derivation, file.labels, read, file.sfreq, file.n_samples, warnings)


def _is_edf(path: Path) -> bool:
    """Whether to read `path` as EDF, which is also tried on a suffix that says nothing."""
    file_identity(path)  # Refuses a missing file.
    if is_recording(path):
        return path.suffix.lower() in _EDF_SUFFIXES
    if owner := _owner(path):
        raise UserError(f"{path} is only a part of a recording. Give {owner} instead.")
    if reason := unreadable_reason(path):
        raise UserError(reason)
    return True


def _foreign_format(path: Path) -> str:
    name = path.name.lower()
    return next((kind for end, kind in _UNREADABLE.items() if re.search(f"{end}$", name)), "")


def _owner(path: Path) -> Path | None:
    """The file that stands for the recording of which `path` is a companion."""
    suffixes = _OWNERS.get(path.suffix.lower(), ())
    for suffix in suffixes:
        if owner := sibling(path, path.stem + suffix):
            return owner
    candidates: Iterable[Path | None] = ()
    if path.suffix.lower() == ".fif":
        candidates = [fif.first_part(path)]
    elif path.suffix.lower() in (".eeg", ".dat", ".fdt"):
        candidates = (p for p in path.parent.iterdir() if p.suffix.lower() in suffixes)
    for candidate in filter(None, candidates):
        with suppress(UserError):
            if path.resolve() in map(Path.resolve, _companions(candidate)):
                return candidate
    return None


def _reader(path: Path) -> tuple[str, ModuleType]:
    return _READERS[path.suffix.lower()]


def _companions(path: Path) -> tuple[Path, ...]:
    with _reading(path) as reader:
        return reader.companions(path)


def _open(path: Path) -> OpenFile:
    with _reading(path) as reader:
        file = reader.open_file(path)
    edf_header.check_channel_count(str(path), len(file.labels))
    if not 0 < file.sfreq < math.inf:
        raise UserError(f"{path} has a damaged header: its rate is {file.sfreq:g} Hz.")
    if file.n_samples <= 0:
        raise UserError(f"{path} holds no samples, only a header.")
    return file


@contextmanager
def _reading(path: Path) -> Iterator[ModuleType]:
    file_identity(path)  # Refuses a missing file.
    name, reader = _reader(path)
    try:
        with quiet_mne():
            yield reader
    except UserError:
        raise
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise UserError(
            f"{path} cannot be read as {name} ({cause}). Copy it again, or export it as EDF+."
        ) from None


def _warnings(file: OpenFile) -> tuple[str, ...]:
    duration_s = file.n_samples / file.sfreq
    warnings = list(file.warnings)
    if joints_s := [at for at in file.joints_s if 0 < at < duration_s - 1 / file.sfreq]:
        warnings.append(
            f"The recording is discontinuous: {len(joints_s)} joint(s), the first at "
            f"{joints_s[0]:.0f} s. Times count recorded seconds."
        )
    return tuple(warnings)
