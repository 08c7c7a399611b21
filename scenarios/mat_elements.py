"""A check of a .mat file's structure. SciPy's reader trusts it, and a damaged one can crash the interpreter."""

import itertools
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import BinaryIO

from ..models.support import limits

_NUMBERS_AND_TEXT = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_PLAIN_CLASSES = {4, *range(6, 16)}
_COMPLEX, _DOUBLE = 0x800, 6
_HEAD_BYTES = 4096


def plain_variables(content: bytes, names: Collection[str]) -> bytes:
    """Return a version 5 to 7 file with only these variables, which must be real arrays, text, cells and structs."""
    if content[124:128] != b"\x00\x01IM":
        raise ValueError("not version 5 to 7")
    room, kept = limits.MAX_FILE_BYTES, [content[:128]]
    for kind, body in _elements(memoryview(content)[128:]):
        elements = [(kind, body)]
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, room + 1)
            room = room - len(unpacked)
            if room < 0:
                raise ValueError(f"it unpacks past the limit of {limits.MAX_FILE_BYTES >> 20} MiB")
            elements = list(_elements(memoryview(unpacked))) if unpacker.eof else []
        if len(elements) != 1:
            raise ValueError("a variable is damaged")
        kind, body = elements[0]
        name = b"".join(part for _, part in itertools.islice(_elements(body), 2, 3)).decode("latin-1")
        if name in names:
            try:
                _require_plain_matrix(kind, body, depth=0)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            kept += [struct.pack("<II", kind, len(body)), bytes(body), bytes(-len(body) % 8)]
    return b"".join(kept)


def numbers_in_variables(file: BinaryIO) -> Iterator[tuple[str, int, bool]]:
    """Yield each variable's name and size, and whether it is in double precision, from the headers alone."""
    if file.read(128)[124:] != b"\x00\x01IM":
        return
    while len(tag := file.read(8)) == 8:
        (kind, length), start = struct.unpack("<II", tag), file.tell()
        head = file.read(min(length, _HEAD_BYTES))
        head = zlib.decompressobj().decompress(head, _HEAD_BYTES)[8:] if kind == _COMPRESSED else head
        (_, flags), (_, shape), (_, name) = itertools.islice(_elements(memoryview(head)), 3)
        yield bytes(name).decode("latin-1"), math.prod(shape.cast("I")), flags[0] == _DOUBLE
        file.seek(start + length)


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from("<II", data, at)
        if kind >> 16:  # Up to four bytes share their tag's eight.
            kind, length, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start = at + 8
            end = at + 8 + length + (0 if kind == _COMPRESSED else -length % 8)
        if start + length > min(end, len(data)):
            raise ValueError("it is cut short")
        yield kind, data[start : start + length]
        at = end


def _require_plain_matrix(kind: int, body: memoryview, depth: int) -> None:
    if kind != _MATRIX or depth > limits.MAX_NESTING:
        raise ValueError("a variable is damaged, or nested too deeply")
    if not len(body):
        return
    (_, flags), (_, shape), _, *parts = _elements(body)
    (word, _), size = struct.unpack("<II", flags), math.prod(shape.cast("I"))
    family = word & 0xFF
    if family not in (_CELL, _STRUCT, *_PLAIN_CLASSES) or word & _COMPLEX:
        raise ValueError("it holds other than real arrays, char text, cells and structs")
    fields = 1
    if family == _STRUCT:
        (_, width), (_, names), *parts = parts
        fields = len(names) // width.cast("I")[0]
    nested = family in (_CELL, _STRUCT)
    whole = len(parts) == size * fields if nested else len(parts) == 1 and parts[0][0] in _NUMBERS_AND_TEXT
    if size > len(body) or len(shape) < 8 or not whole:
        raise ValueError("a variable is damaged")
    for part in parts if nested else ():
        _require_plain_matrix(*part, depth=depth + 1)
