"""One cached recording as one file: filtered and clipped samples, then JSON, then a footer.

The samples are float32 microvolts, channel after channel, so that a window of any length is one
contiguous run per channel. Writing goes through plain file calls: mapped pages would count
towards the memory of the process.
"""

import json
import os
import struct
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Float, Float32

from bundl_jax.data.filtering import FilteredSpan
from bundl_jax.storage import atomic_path

# Raise it whenever the layout, the stored values or the checks change; it is part of every key.
FORMAT_VERSION = 3

_DTYPE = np.dtype("<f4")
_BLOCK_SAMPLES = 2**18
# The size of the JSON, the CRC-32 of all before the footer, and the file's modification time.
_FOOTER = struct.Struct("<IIq")


class Moments(NamedTuple):
    """Over all channels. `n_samples` is that of one."""

    n_samples: int
    mean: float
    mean_square: float


@dataclass(frozen=True)
class Statistics:
    """Of a filtered signal: each channel's before clipping, and the moments after it."""

    means: list[float]
    deviations: list[float]
    clipped: Moments


@dataclass(frozen=True)
class Entry:
    """A sound file, and the mean and mean square of all its samples.

    Attributes:
        whole: For a crop that was clipped at the limits of its whole signal, that one's moments.
    """

    path: Path
    n_channels: int
    n_samples: int
    mean: float
    mean_square: float
    warnings: tuple[str, ...]
    whole: Moments | None = None

    def map(self) -> Float32[np.ndarray, "channels samples"]:
        """The samples. The file stays open and mapped only while the array is alive."""
        return np.memmap(self.path, _DTYPE, "r", shape=(self.n_channels, self.n_samples))


def measure(span: FilteredSpan, n_channels: int, clip_sd: float, folder: Path) -> Statistics:
    """What `write_entry` would find. The samples pass through a nameless file in `folder`."""
    with tempfile.TemporaryFile(dir=folder) as file:
        return _write_clipped(file, span, n_channels, clip_sd)[0]


def write_entry(
    path: Path, span: FilteredSpan, n_channels: int, clip_sd: float, whole: Statistics | None = None
) -> Entry:
    """Clips at the limits of `whole` if it is given, and else at the span's own."""
    with atomic_path(path) as partial:
        with partial.open("wb+") as file:
            own, checksum = _write_clipped(file, span, n_channels, clip_sd, whole)
            content = {
                "n_channels": n_channels,
                **own.clipped._asdict(),
                "warnings": span.warnings(),
                "whole": whole and whole.clipped,
            }
            text = json.dumps({"format_version": FORMAT_VERSION, **content}).encode()
            # In the past and even, so that any later write changes it on any file system.
            stamp = int(time.time()) // 2 * 2 - 4
            file.write(text + _FOOTER.pack(len(text), zlib.crc32(text, checksum), stamp))
        _set_stamp(partial, stamp)
    return _entry(path, content)


def read_entry(path: Path) -> Entry | None:
    """The entry at `path`, or None if it is absent, damaged or of another format version.

    Checksumming a corpus at every start would take minutes, so only a file whose modification
    time is no longer the one in its footer is read through.
    """
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            footer_at = file.seek(-_FOOTER.size, os.SEEK_END)
            text_bytes, checksum, stamp = _FOOTER.unpack(file.read())
            if status.st_mtime != stamp:
                if _checksum(file, footer_at) != checksum:
                    return None
                _set_stamp(path, stamp)
            text_at = file.seek(footer_at - text_bytes)
            content = json.loads(file.read(text_bytes))
        if content.pop("format_version") != FORMAT_VERSION:
            return None
        entry = _entry(path, content)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return entry if text_at == entry.n_channels * entry.n_samples * _DTYPE.itemsize else None


def _entry(path: Path, content: dict) -> Entry:
    warnings, whole = tuple(content["warnings"]), content["whole"] and Moments(*content["whole"])
    return Entry(path=path.absolute(), **{**content, "warnings": warnings, "whole": whole})


def _write_clipped(
    file: BinaryIO,
    span: FilteredSpan,
    n_channels: int,
    clip_sd: float,
    whole: Statistics | None = None,
) -> tuple[Statistics, int]:
    """Returns the span's own statistics, and the checksum of the samples."""
    own = np.array(_write_filtered(file, span, n_channels))
    mean, deviation = np.array([whole.means, whole.deviations]) if whole else own
    reach = clip_sd * deviation if clip_sd else np.inf
    moments, checksum = _clip(file, span.n_samples, mean - reach, mean + reach)
    return Statistics(own[0].tolist(), own[1].tolist(), Moments(span.n_samples, *moments)), checksum


def _write_filtered(
    file: BinaryIO, span: FilteredSpan, n_channels: int
) -> tuple[Float[np.ndarray, " channels"], Float[np.ndarray, " channels"]]:
    """Writes the samples, and returns each channel's mean and deviation."""
    sums, squares = np.zeros((2, n_channels))
    position = 0
    for piece in span.pieces():
        for channel, row in enumerate(piece):
            file.seek((channel * span.n_samples + position) * _DTYPE.itemsize)
            file.write(row.astype(_DTYPE).data)
        position += piece.shape[1]
        sums += piece.sum(axis=1)
        squares += np.einsum("cs,cs->c", piece, piece)
    mean, mean_square = np.array([sums, squares]) / max(span.n_samples, 1)
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))


def _clip(
    file: BinaryIO,
    n_samples: int,
    lows: Float[np.ndarray, " channels"],
    highs: Float[np.ndarray, " channels"],
) -> tuple[list[float], int]:
    """Clips in place, and returns the mean and mean square of the result, and its checksum."""
    moments, checksum = np.zeros(2), 0
    file.seek(0)
    for low, high in zip(lows.tolist(), highs.tolist(), strict=True):
        for size in _block_sizes(n_samples):
            block = np.frombuffer(file.read(size * _DTYPE.itemsize), _DTYPE).clip(low, high)
            file.seek(-block.nbytes, os.SEEK_CUR)
            file.write(block.data)
            checksum = zlib.crc32(block.data, checksum)
            precise = block.astype(np.float64)
            moments += precise.sum(), np.einsum("s,s", precise, precise)
    return (moments / max(len(lows) * n_samples, 1)).tolist(), checksum


def _checksum(file: BinaryIO, n_bytes: int) -> int:
    checksum = 0
    file.seek(0)
    for size in _block_sizes(n_bytes):
        checksum = zlib.crc32(file.read(size), checksum)
    return checksum


def _block_sizes(total: int) -> Iterator[int]:
    return (min(_BLOCK_SAMPLES, total - start) for start in range(0, total, _BLOCK_SAMPLES))


def _set_stamp(path: Path, stamp: int) -> None:
    # Another user's cache may be read-only; it is then checksummed at every start.
    with suppress(OSError, OverflowError):
        os.utime(path, (stamp, stamp))
