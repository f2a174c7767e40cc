"""Finding the variables of a MATLAB file (versions 5 to 7), to read a large one in pieces.

SciPy loads a variable whole, and a struct with all its fields. The file is a sequence of elements,
each a type, a size and its content. A matrix's content is further elements: flags, shape and name,
then its values column by column or, for a struct, its fields' names and a matrix for each.
"""

import io
import os
import struct
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from scipy.io import loadmat

from bundl_jax.data.resampling import Samples
from bundl_jax.errors import UserError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _TEXT_CLASS = 2, 4
_DTYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8"}
_PIECE_BYTES = 2**18


class _Element(NamedTuple):
    type: int
    offset: int
    size: int

    @property
    def end(self) -> int:
        """With its padding."""
        return -(-(self.offset + self.size) // 8) * 8


class MatlabFile:
    """The variables of a file, or the fields of its struct `within` if it has that."""

    def __init__(self, path: Path, within: str) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] = path.open("rb")
        weakref.finalize(self, self._file.close)
        self._header = self._file.read(_HEADER_BYTES)
        if self._header.startswith(b"MATLAB 7.3"):
            raise UserError(
                f"{path} is a MATLAB 7.3 file, which cannot be read. In EEGLAB, save it in the "
                "MATLAB 6.5 format as two files (.set and .fdt), or export it as EDF."
            )
        if self._header[124:] != b"\x00\x01IM":
            raise UserError(f"{path} is not a MATLAB file that can be read. Save it again.")
        elements = self._top_elements(path)
        if any(element.type == _COMPRESSED for element in elements):
            self._inflate(elements)
            elements = self._top_elements(path)
        self._variables = {
            self._content(self._parts(element)[2]).decode("latin-1"): element
            for element in elements
            if element.type == _MATRIX and element.size
        }
        if within in self and self._class(within) == _STRUCT_CLASS:
            _, _, _, name_size, names, *values = self._parts(self._variables[within])
            keys = np.frombuffer(self._content(names), f"S{self._content(name_size)[0]}")
            pairs = zip(keys, values, strict=True)
            self._variables = {key.decode("latin-1"): value for key, value in pairs if value.size}

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def is_text(self, name: str) -> bool:
        return name in self and self._class(name) == _TEXT_CLASS

    def load(self, name: str) -> np.ndarray:
        """A whole variable, as `scipy.io.loadmat` gives it."""
        element = self._variables[name]
        # A field has no name of its own, and SciPy needs one.
        _, shape, own_name, *_ = self._parts(element)
        before = self.read(element.offset, shape.end - element.offset)
        after = self.read(own_name.end, max(0, element.end - own_name.end))
        content = before + struct.pack("<HH4s", 1, 1, b"x") + after
        alone = self._header + struct.pack("<II", _MATRIX, len(content)) + content
        return loadmat(io.BytesIO(alone))["x"]

    def matrix(self, name: str) -> "Matrix":
        _, shape, _, values = self._parts(self._variables[name])
        n_rows, n_columns = np.frombuffer(self._content(shape), "<i4").tolist()
        return Matrix(self, values.offset, np.dtype(_DTYPES[values.type]), n_rows, n_columns)

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def _content(self, element: _Element) -> bytes:
        return self.read(element.offset, element.size)

    def _class(self, name: str) -> int:
        return self._content(self._parts(self._variables[name])[0])[0]

    def _parts(self, matrix: _Element) -> list[_Element]:
        return list(self._elements(matrix.offset, matrix.offset + matrix.size))

    def _top_elements(self, path: Path) -> list[_Element]:
        end = self._file.seek(0, os.SEEK_END)
        elements = list(self._elements(_HEADER_BYTES, end))
        if not elements or elements[-1].offset + elements[-1].size > end:
            raise UserError(f"{path} is truncated; copy or download it again.")
        return elements

    def _elements(self, offset: int, end: int) -> Iterator[_Element]:
        while offset + 8 <= end:
            kind, size = struct.unpack("<II", self.read(offset, 8))
            if kind >> 16:  # Up to four bytes share the eight of their type and size.
                yield _Element(kind & 0xFFFF, offset + 4, kind >> 16)
                offset += 8
            else:
                yield _Element(kind, offset + 8, size)
                offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _inflate(self, elements: list[_Element]) -> None:
        """Goes on with an uncompressed copy, since compressed data cannot be entered midway."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, copy.close)
        copy.write(self._header)
        for element in elements:
            inflater = zlib.decompressobj() if element.type == _COMPRESSED else None
            end = element.offset + element.size
            for offset in range(element.offset - (0 if inflater else 8), end, _PIECE_BYTES):
                piece = self.read(offset, min(_PIECE_BYTES, end - offset))
                while inflater and piece:
                    copy.write(inflater.decompress(piece, _PIECE_BYTES))
                    piece = inflater.unconsumed_tail
                copy.write(piece)
            copy.write(inflater.flush() if inflater else b"")
            copy.write(bytes(-copy.tell() % 8))
        self._file.close()
        self._file = copy


@dataclass(frozen=True)
class Matrix:
    """A matrix of numbers that stays on disk."""

    file: MatlabFile
    offset: int
    dtype: np.dtype
    n_rows: int
    n_columns: int

    def columns(self, rows: Sequence[int], start: int, stop: int) -> Samples:
        column_bytes = self.n_rows * self.dtype.itemsize
        content = self.file.read(self.offset + start * column_bytes, (stop - start) * column_bytes)
        values = np.frombuffer(content, self.dtype).reshape(stop - start, self.n_rows)
        return values.T[list(rows)].astype(np.float64)
