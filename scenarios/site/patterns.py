"""Antenna patterns from tables."""

from pathlib import Path
from typing import Any

import numpy as np

from ...models.channel.antennas import MOST_DBI, checked_pattern
from ...models.errors import InputError
from ..reading import beside, note, warn
from ..tables.cells import bad_cell, numbers
from ..tables.headers import parse_heading
from ..tables.layout import read_sheet
from ..tables.sheets import BareFile

_CONVENTION = "0 at the horizon and 90 straight overhead"


class _PatternFile(BareFile):
    def header_mend(self, example: str) -> str:
        return (
            f"Give two columns, elevation and gain, in degrees and dBi. The elevation is {_CONVENTION}, so it is 90 "
            "less an angle theta from the zenith. Of a Planet, CST or NEC file, take one vertical cut"
        )


def with_antenna_tables(path: Path, document: dict[str, Any]) -> dict[str, Any]:
    """Return the document with each antenna that names a table replaced by that table's rows."""
    radio = document.get("radio")
    if not isinstance(radio, dict):
        return document
    antennas = {key: radio.get(key) for key in ("uav_antenna", "device_antenna")}
    files = {key: name for key, name in antennas.items() if isinstance(name, str) and Path(name).suffix}
    return document | {"radio": radio | {key: _pattern_rows(beside(path, name)) for key, name in files.items()}}


def _pattern_rows(file: Path) -> list[list[float]]:
    sheet = read_sheet(file, _PatternFile(file="pattern"), [["elevation", "gain"]])
    angle, gain = found = [column for role in ("elevation", "gain") if (column := sheet.find(role)) is not None]
    rows = numbers(sheet, found) * [sheet.scale(angle, "elevation"), sheet.scale(gain, "gain")]
    is_repeat = np.ones(len(rows), dtype=bool)
    is_repeat[np.unique(rows[:, 0], return_index=True)[1]] = False
    for is_wrong, column, wanted in (
        (np.abs(rows[:, 0]) > 90 + 1e-3, angle, f"an elevation from -90 to 90 degrees, with {_CONVENTION}"),
        (is_repeat, angle, "an elevation that no earlier row has, since a pattern is one vertical cut"),
        (np.abs(rows[:, 1]) > MOST_DBI, gain, "a gain in dBi, with a null written as -60 or so"),
    ):
        if is_wrong.any():
            raise bad_cell(sheet, int(is_wrong.argmax()), column, wanted)
    if not parse_heading(sheet.header[angle]).name.startswith("el"):
        warn(
            f"{file}: column {sheet.header[angle]!r}: is taken as the elevation, {_CONVENTION}. If it is the angle "
            "from boresight, the pattern is now turned over; give 90 less that angle, and head the column elevation"
        )
    unused = [name for column, name in enumerate(sheet.header) if column not in found]
    note(file, sheet.inferred + [f"only the elevation and the gain are used, not {name!r}" for name in unused[:1]])
    rows[:, 0] = rows[:, 0].clip(-90, 90).round(3) if sheet.unit(angle) == "rad" else rows[:, 0]
    try:
        checked_pattern(rows)
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    return list(rows.tolist())
