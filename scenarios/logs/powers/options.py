"""What the user says of a log that its own header leaves open."""

import shlex
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ....models.errors import InputError, suggest
from ....models.support.schema import Name, Number, Table
from ....models.support.types import Array
from ...tables.headers import Role
from ...tables.sheets import BareFile, Sheet

_Key = Literal["device", "rssi_dbm", "snr_db", "sent_dbm", "counter", "time", "date", "lat", "lon", "x", "y", "height"]
_ROLE_OF: dict[str, Role] = {"device": "id", "rssi_dbm": "rssi", "snr_db": "snr", "sent_dbm": "sent"}


class _LogFile(BareFile):
    def key_of(self, role: str) -> str:
        return f"--column {_key_of(role)}"

    def header_mend(self, example: str) -> str:
        return "Head the columns device, rssi_dbm, and x and y, or lat and lon, or time; or name them with --column"

    def naming(self, role: str, heading: str) -> str:
        return f", or name it with {column_option(role, heading)}"


class LogOptions(Table):
    columns: dict[_Key, Name] = Field(default_factory=dict)
    where: dict[Name, list[str]] = Field(default_factory=dict)
    """A row is used only if, under each of these headers, it has one of the values."""
    ignore: list[Name] = Field(default_factory=list)
    offset_db: Annotated[Number, Field(ge=-500, le=500)] = 0.0

    @property
    def file(self) -> BareFile:
        columns = {_ROLE_OF.get(key, key): heading for key, heading in self.columns.items()}
        return _LogFile.from_dict({"file": "log", "columns": columns or None})

    def chosen_rows(self, sheet: Sheet) -> Array:
        chosen = np.ones(len(sheet.numbers), dtype=bool)
        for heading, values in self.where.items():
            cells = sheet.columns[column_named(sheet, heading, "--where")]
            wanted = set(map(_plain, values))
            is_wanted = {cell: _plain(cell) in wanted for cell in set(cells)}
            if not any(is_wanted.values()):
                mend = suggest(values[0] if values else "", sorted(is_wanted))
                raise InputError(f"{sheet.path}: --where {heading}: no row has {' or '.join(values)!r:.60}; {mend}")
            chosen &= [is_wanted[cell] for cell in cells]
        if not chosen.any():
            raise InputError(f"{sheet.path}: --where: no row meets them all; leave one out")
        return chosen


def column_named(sheet: Sheet, heading: str, option: str) -> int:
    found = [column for column, each in enumerate(sheet.header) if each.casefold() == heading.casefold()]
    if not found:
        raise InputError(f"{sheet.path}: {option}: there is no column {heading!r}; {suggest(heading, sheet.header)}")
    return found[0]


def column_option(role: str, heading: str) -> str:
    return f"--column {shlex.quote(f'{_key_of(role)}={heading}')}"


def _key_of(role: str) -> str:
    return next((key for key, each in _ROLE_OF.items() if each == role), role)


def _plain(cell: str) -> str | float:
    """A number is the same however it is written, and a word in any case."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return cell.casefold()
