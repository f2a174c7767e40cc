"""Opening a recording with the reader that its suffix calls for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from bundl_jax.data import edf_header
from bundl_jax.data.derivation import derive, name_a_few, quiet_mne
from bundl_jax.data.file_source import FileSource, file_identity
from bundl_jax.data.montages import is_as_recorded
from bundl_jax.data.readers import brainvision, eeglab, fif, nicolet, nihon_kohden, persyst
from bundl_jax.data.readers.base import OpenFile
from bundl_jax.data.recording import Signal
from bundl_jax.data.resampling import Samples
from bundl_jax.data.signals import derived_signal
from bundl_jax.errors import UserError

# Each module has `open_file(path)`, and `companions(path)` for the other files of the signal.
READERS: dict[str, tuple[str, ModuleType]] = {
    ".vhdr": ("BrainVision", brainvision),
    ".set": ("EEGLAB", eeglab),
    ".fif": ("FIF", fif),
    ".eeg": ("Nihon Kohden", nihon_kohden),
    ".data": ("Nicolet", nicolet),
    ".lay": ("Persyst", persyst),
}


@dataclass(frozen=True)
class MneSource(FileSource):
    """The `SignalSource` of a recording in any format but EDF and BDF."""

    def files(self) -> tuple[Path, ...]:
        return self.path, *companions(self.path)

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        file = open_file(self.path)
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
            except (OSError, RuntimeError, ValueError) as error:
                raise UserError(
                    f"{self.path} changed or failed while it was read: {error}"
                ) from None

        warnings = [*file_warnings(file), *warnings]
        return derived_signal(derivation, file.labels, read, file.sfreq, file.n_samples, warnings)


def reader_of(path: Path) -> tuple[str, ModuleType]:
    return READERS[path.suffix.lower()]


def companions(path: Path) -> tuple[Path, ...]:
    with _reading(path) as reader:
        return reader.companions(path)


def open_file(path: Path) -> OpenFile:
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
    name, reader = reader_of(path)
    try:
        with quiet_mne():
            yield reader
    except UserError:
        raise
    except Exception as error:  # MNE lets many kinds through for a damaged file.
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise UserError(
            f"{path} cannot be read as {name} ({cause}). Copy it again, or export it as EDF+."
        ) from None


def file_warnings(file: OpenFile) -> tuple[str, ...]:
    duration_s = file.n_samples / file.sfreq
    warnings = list(file.warnings)
    if joints_s := [at for at in file.joints_s if 0 < at < duration_s - 1 / file.sfreq]:
        warnings.append(
            f"The recording is discontinuous: {len(joints_s)} joint(s), the first at "
            f"{joints_s[0]:.0f} s. Times count recorded seconds."
        )
    return tuple(warnings)
