"""Check the structure of a version 5 to 7 MAT-file before scipy reads it.

scipy trusts the type and size tags in compiled code, so one damaged byte can crash the process.
The layout is that of MathWorks' "MAT-File Format", chapter 1.
"""

import math
import struct
import zlib

from oidg.io.bounds import MOST_BYTES, MOST_CELLS, MOST_NESTING, check_size

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS, _OPAQUE_CLASS = 4, 5, 15, 17
_COMPLEX_FLAG = 0x800


def check_frame(content: bytes) -> None:
    """Raise an exception unless every element has a known type and fits into its parent."""
    if 0 in content[:4]:
        return  # version 4, which scipy reads in Python
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    unpacked_bytes = 0
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, MOST_BYTES + 1)
            unpacked_bytes += len(unpacked)
            check_size(unpacked_bytes, MOST_BYTES, "or more bytes in the unpacked file")
            [(kind, data)] = _elements(memoryview(unpacked), order)
        _require(kind == _MATRIX)
        _check_matrix(data, order, depth=0)


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Split bytes into data elements, as (type, content). `order` is the byte order."""
    elements, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        start = at + 8
        if kind >> 16:  # a small element packs its type, size and data into eight bytes
            kind, size, start = kind & 0xFFFF, kind >> 16, at + 4
            _require(size <= 4 and kind in _PLAIN_TYPES)
        _require(start + size <= len(data))
        elements.append((kind, data[start : start + size]))
        at = start + size + (0 if kind == _COMPRESSED else -(start + size - at) % 8)
    return elements


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    parts = _elements(data, order)
    if not parts:
        return
    _require(depth < MOST_NESTING and len(parts[0][1]) == 8)
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    array_class = flags & 0xFF
    children = [content for kind, content in parts if kind == _MATRIX]
    _require(all(kind in _PLAIN_TYPES or kind == _MATRIX for kind, _ in parts))
    if _CHAR_CLASS <= array_class <= _LAST_NUMERIC_CLASS:
        # Flags, dimensions, name and values; a sparse array's indices; the imaginary parts.
        count = 4 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        _require(not children and len(parts) == count)
    if array_class not in (_SPARSE_CLASS, _OPAQUE_CLASS):
        sides = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
        _require(len(sides) > 1 and math.prod(sides[:32]) <= min(MOST_CELLS, len(data)))
    for child in children:
        _check_matrix(child, order, depth + 1)


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("an element has a wrong type or size")
