"""The records of an ArduPilot log. pymavlink gives the layouts; its own index would stop at damage, and print."""

import struct
from typing import NamedTuple

import numpy as np

from ...models.support.types import Array

MARK = b"\xa3\x95"
_FORMAT, _FORMAT_LENGTH, _HEADER = 128, 89, 3


class Records(NamedTuple):
    tables: dict[str, dict[str, Array]]
    """By message: its numeric fields, and under "offset" where each record begins."""
    damaged_at: list[int]
    """Where each stretch of bytes that holds no whole record begins, if whole ones follow it."""
    cut_short: bool


def read_records(content: bytes, names: tuple[str, ...]) -> Records:
    """A record is whole if the next one, or the end of the file, comes right after it."""
    from pymavlink.DFReader import DFFormat

    lengths, layouts, offsets = [0] * 256, {}, dict[int, list[int]]()
    lengths[_FORMAT], at, lost_from, damaged_at = _FORMAT_LENGTH, 0, None, []
    while 0 <= at <= len(content) - _HEADER:
        kind = content[at + 2]
        end = at + lengths[kind]
        if not (at + _HEADER <= end <= len(content) and MARK.startswith(content[end : end + 2])):
            lost_from = at if lost_from is None else lost_from
            at = content.find(MARK, at + 1)
            continue
        if lost_from is not None:
            damaged_at.append(lost_from)
            lost_from = None
        if kind in offsets:
            offsets[kind].append(at)
        elif kind == _FORMAT:
            described, length, *texts = struct.unpack_from("<BB4s16s64s", content, at + _HEADER)
            name, letters, columns = (text.split(b"\0")[0].decode("latin-1") for text in texts)
            lengths[described] = _FORMAT_LENGTH if described == _FORMAT else length
            if name in names and described not in offsets:
                layouts[described] = DFFormat(described, name, length, letters, columns)
                offsets[described] = []
        at = end

    tables = {}
    for kind, layout in layouts.items():
        unpack = struct.Struct(layout.msg_struct).unpack_from
        rows = [unpack(content, start + _HEADER) for start in offsets[kind]]
        fields = zip(layout.columns, layout.msg_mults, zip(*rows, strict=True), strict=False)
        numeric = {
            key: np.array(values, dtype=float) * (factor or 1)
            for key, factor, values in fields
            if not isinstance(values[0], bytes)
        }
        tables[layout.name] = numeric and numeric | {"offset": np.array(offsets[kind])}
    return Records(tables, damaged_at, cut_short=at != len(content))
