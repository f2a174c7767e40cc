"""What the `SignalSource`s of all file formats share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bundl_jax.data.montages import ELECTRODES, split_label, untyped_label_key
from bundl_jax.data.recording import Signal
from bundl_jax.errors import UserError


@dataclass(frozen=True)
class FileSource(ABC):
    """A recording on disk.

    Attributes:
        path: The file that stands for it; in some formats, others hold the samples.
        bad_channels: Labels of the channels that count as missing.
    """

    path: Path
    bad_channels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path))
        object.__setattr__(self, "bad_channels", tuple(sorted(set(self.bad_channels))))

    def files(self) -> tuple[Path, ...]:
        """`path`, then every other file that the signal depends on."""
        return (self.path,)

    def identity(self) -> dict[str, Any]:
        identity = file_identity(self.path)
        if companions := self.files()[1:]:
            identity["companions"] = [file_identity(path) for path in companions]
        if self.bad_channels:
            identity["bad_channels"] = list(self.bad_channels)
        return identity

    @abstractmethod
    def open(self, montage: str, interpolate: bool = False) -> Signal: ...

    def _marked_bad(self, labels: Sequence[str]) -> tuple[dict[int, str], list[str]]:
        """The bad channels as `derive` takes them, and a warning about those that match none."""
        keys = [_channel_key(label) for label in labels]
        bad, unknown = {}, []
        for name in self.bad_channels:
            found = [i for i, label in enumerate(labels) if label == name]
            found = found or [i for i, key in enumerate(keys) if key == _channel_key(name)]
            bad.update(dict.fromkeys(found, "is marked bad"))
            if not found:
                unknown.append(repr(name))
        warning = f"Marked bad, but not among its channels: {', '.join(unknown)}."
        return bad, [warning] if unknown else []


def file_identity(path: Path) -> dict[str, Any]:
    """What changes when a file does, for `SignalSource.identity`."""
    try:
        status = path.stat()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    return {"path": str(path.resolve()), "bytes": status.st_size, "modified_ns": status.st_mtime_ns}


def _channel_key(label: str) -> str:
    """The same for `T7` and `EEG T3-Ref`, and for `LA1` and `POL LA1`."""
    pair = split_label(label)
    if pair is None:
        return untyped_label_key(label)
    electrode, reference = pair
    return f"{electrode}-{reference}" if reference in ELECTRODES else electrode
