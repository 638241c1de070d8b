"""The variables of a .mat file, in the format of MATLAB 5 to 7.

`scipy.io.loadmat` trusts the sizes in a file, and a damaged one can crash the interpreter. Here every size
is checked against the bytes that are there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lossdsl.errors import Error
from lossdsl.formats.files import MAX_CELLS, MAX_FILE_BYTES, check_size, read_bytes
from lossdsl.formats.matlab.parser import MAX_NESTING

MAX_ARRAYS = 400_000
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _TEXT, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x800, 0x200
# Stands for a sparse matrix, an object or a function. It is only ever named as unread, or refused.
_UNREAD = "something that is not a table"

Elements = Iterator[tuple[int, memoryview]]


def read_variables(path: Path) -> dict[str, Any]:
    content = read_bytes(path)
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:128])
    if order is None:
        kind = (
            "in the format of MATLAB 7.3" if content.startswith(b"MATLAB 7.3") else "not a MATLAB 5 to 7 file"
        )
        raise Error(
            f"{path}: this is {kind}\nIn MATLAB or Octave, write it with `save('-v7', 'case.mat', 'mpc')`."
        )
    try:
        return _Reader(path, order).variables(memoryview(content)[128:])
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error):
        raise Error(f"{path}: this file is damaged or cut short\nSave or copy it again.") from None


class _Reader:
    def __init__(self, path: Path, order: str) -> None:
        self.path, self.order = path, order
        self.arrays = self.cells = self.unpacked = 0

    def variables(self, content: memoryview) -> dict[str, Any]:
        variables = {}
        for kind, data in self._elements(content):
            if kind == _COMPRESSED:
                kind, data = next(self._elements(self._unpack(data)))
            name, value = self._array(kind, data, depth=0)
            variables[name] = value
        return variables

    def _unpack(self, data: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        content = bytearray()
        pending: bytes | memoryview = data
        while not stream.eof:
            piece = stream.decompress(pending, MAX_FILE_BYTES // 50)
            if not piece and not stream.eof:
                raise ValueError("the stream ends early")
            self.unpacked += len(piece)
            check_size(self.path, self.unpacked)
            content += piece
            pending = stream.unconsumed_tail
        return memoryview(content)

    def _elements(self, content: memoryview) -> Elements:
        position = 0
        while position < len(content):
            kind, size = struct.unpack_from(self.order + "II", content, position)
            if kind >> 16:  # up to four bytes share the tag's eight
                kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                position = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(position, len(content)):
                raise ValueError("the element ends early")
            yield kind, content[start : start + size]

    def _numbers(self, elements: Elements) -> np.ndarray:
        kind, data = next(elements)
        return np.frombuffer(data, dtype=self.order + _NUMBER_TYPES[kind])

    def _integers(self, elements: Elements) -> list[int]:
        values = self._numbers(elements)
        if values.dtype.kind == "f" or len(values) > 32 or (values < 0).any():
            raise ValueError("these are no sizes")
        return values.tolist()

    def _array(self, kind: int, data: memoryview, depth: int) -> tuple[str, Any]:
        self.arrays += 1
        if depth > MAX_NESTING or self.arrays > MAX_ARRAYS:
            raise self._too_large(
                f"more than {MAX_ARRAYS:,} arrays, or nests them more than {MAX_NESTING} deep"
            )
        if kind != _ARRAY:
            raise ValueError("this is no array")
        if not data:
            return "", np.zeros((0, 0))
        elements = self._elements(data)
        flags = self._integers(elements)[0]
        form = flags & 0xFF
        shape = [] if form == _OPAQUE else self._integers(elements)
        name = bytes(next(elements)[1]).decode("latin-1")
        if len(shape) != 2 or flags & _COMPLEX or form not in (_CELL, _STRUCT, _TEXT, *_NUMERIC):
            return name, _UNREAD
        self.cells += math.prod(shape)
        if self.cells > MAX_CELLS or max(shape) > MAX_CELLS:
            raise self._too_large(f"more than {MAX_CELLS:,} cells")
        if form == _TEXT:
            return name, self._text(elements, *shape)
        if form == _STRUCT:
            return name, self._struct(elements, depth) if shape == [1, 1] else _UNREAD
        if form == _CELL:
            values = np.array([_cell(self._array(*part, depth + 1)[1]) for part in elements], dtype=object)
        else:
            with np.errstate(invalid="ignore"):
                values = self._numbers(elements).astype(bool if flags & _LOGICAL else float)
        return name, values.reshape(shape, order="F")

    def _struct(self, elements: Elements, depth: int) -> dict[str, Any]:
        width = self._integers(elements)[0]
        names = bytes(next(elements)[1]).decode("latin-1")
        fields = {}
        for start in range(0, len(names), width):
            _, value = self._array(*next(elements), depth + 1)
            fields[names[start : start + width].partition("\0")[0]] = value
        return fields

    def _text(self, elements: Elements, height: int, width: int) -> str | np.ndarray:
        if height * width == 0:
            return ""
        kind, data = next(elements)
        ending = "le" if self.order == "<" else "be"
        codecs = {1: "latin-1", 2: "latin-1", _UTF8: "utf-8", _UTF32: f"utf-32-{ending}"}
        codecs |= dict.fromkeys((4, _UTF16), f"utf-16-{ending}")
        letters = bytes(data).decode(codecs[kind], errors="replace")
        if height == 1:
            return letters
        if len(letters) != height * width:
            raise ValueError("the text does not fill its rows")
        return np.array([[letters[row::height].rstrip()] for row in range(height)], dtype=object)

    def _too_large(self, what: str) -> Error:
        return Error(f"{self.path}: this file holds {what}\nSave the case alone, without other variables.")


def _cell(value: Any) -> str | float:
    if isinstance(value, np.ndarray) and value.size <= 1:
        return value.item() if value.size else ""
    return value if isinstance(value, str) else _UNREAD
