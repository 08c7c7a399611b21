"""The one reader of tables: delimited text and .xlsx, as people really save them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from ..models import limits
from ..models.errors import InputError, suggest
from ..models.schema import Flag, Name, Table
from .reading import read_bytes, read_text

Row: TypeAlias = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_HEADER_SEARCH_ROWS = 200
_ROLES = {
    "id": "id deviceid stationid sensorid nodeid siteid device station sensor node site name",
    "lat": "lat latitude gpslat",
    "lon": "lon lng long longitude gpslon gpslng",
    "x": "x easting east",
    "y": "y northing north",
    "cluster": "cluster clusterid clustername group",
    "time": "time timestamp datetime t seconds elapsed requesttime arrivaltime arrival",
    "date": "date day",
    "uav": "uav drone vehicle",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°", "dd", "decimaldegrees", "wgs84", "dms", "n", "e"), 1.0)
_DEGREES |= dict.fromkeys(("°n", "°e", "degn", "dege", "degreesnorth", "degreeseast"), 1.0)
_LENGTHS = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0) | {"km": 1e3, "ft": 0.3048}
_TIMES = dict.fromkeys(("s", "sec", "seconds", "utc", "gmt", "local"), 1.0)
_TIMES |= {"ms": 1e-3, "us": 1e-6, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_SOUTH = dict.fromkeys(("°s", "degs", "degreessouth"), -1.0)
_WEST = dict.fromkeys(("w", "°w", "degw", "degreeswest"), -1.0)
_UNITS = {
    "lat": _DEGREES | _SOUTH,
    "lon": _DEGREES | _WEST,
    "x": _LENGTHS,
    "y": _LENGTHS,
    "time": _TIMES,
    "date": _TIMES,
}


class TableFile(Table):
    """A table's file, and the keys that settle what the file leaves open."""

    file: Name
    columns: dict[Literal["id", "lat", "lon", "x", "y", "cluster", "time", "date", "uav"], Name] | None = None
    """The header of a column, by its role."""
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    day_first: Flag | None = None


@dataclass(frozen=True)
class Sheet:
    """A table's header and rows. Each row is as wide as the header, and its cells are trimmed."""

    path: Path
    options: TableFile
    header: list[str]
    rows: list[Row]
    delimiter: str = ""

    def find(self, role: str) -> int | None:
        """Return the column that plays a role, if one does."""
        found = _columns(self.header, role, self.options)
        if role == "id":  # An id and a name often stand side by side, and either will do.
            order = _ROLES["id"].split()
            found = sorted(found, key=lambda i: [*order, name := _split(self.header[i])[0]].index(name))[:1]
        if len(found) > 1:
            first, second = (self.header[i] for i in found[:2])
            raise InputError(
                f"{self.path}: both {first!r} and {second!r} could be the {role} column; "
                f'remove one, or name it with the key columns = {{{role} = "{first}"}}'
            )
        return found[0] if found else None

    def unit(self, column: int) -> str:
        return _split(self.header[column])[1]

    def scale(self, column: int, role: str) -> float:
        """Return the factor from the unit in a column's header to degrees, metres or seconds."""
        unit = self.unit(column)
        named = role in (self.options.columns or {})
        if unit and unit not in _UNITS[role] and not named and not re.search("yy|hh|mmss", unit):
            raise InputError(
                f"{self.path}: column {self.header[column]!r}: {unit!r} is no unit for {role}; "
                f"use {next(iter(_UNITS[role]))}, or rename the column"
            )
        return _UNITS[role].get(unit, 1.0)

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def where(self, index: int, column: int | None = None) -> str:
        """Return the start of a message about the ``index``-th row."""
        place = f"{self.path}: row {self.rows[index][0]}"
        return place if column is None else f"{place}, column {self.header[column]!r}"


def read_sheet(path: Path, options: TableFile, needs: Sequence[Sequence[str]] = ()) -> Sheet:
    """Read a table whose header has all the roles of one entry of ``needs``, or any header if none."""
    if read_bytes(path).startswith(b"PK\x03\x04"):
        raw, delimiter = list(_excel_rows(path, options.sheet)), ""
    elif path.suffix.lower() in (".xls", ".xlsx"):
        raise InputError(f"{path}: is an old, locked or damaged workbook; save it as .xlsx or CSV")
    else:
        raw, delimiter = _delimited_rows(path, read_text(path, options.encoding))
    rows = [(number, cells) for number, cells in ((n, _trim(cells)) for n, cells in raw) if cells]
    rows = [(number, cells) for number, cells in rows if len(cells) > 1 or not cells[0].startswith("#")]
    if not rows:
        raise InputError(f"{path}: is empty")

    at = _header_row(path, rows[:_HEADER_SEARCH_ROWS], options, needs)
    header, body = rows[at][1], rows[at + 1 :]
    if not body:
        raise InputError(f"{path}: has a header, but no rows below it")
    if len(header) * len(body) > limits.MAX_TABLE_CELLS:
        raise _too_many_cells(path)
    for number, cells in body:
        if len(cells) > len(header):
            raise InputError(
                f"{path}: row {number}: has {len(cells)} cells, but the header has {len(header)}; "
                "give every column a header, and put quotes around cells that hold a comma"
            )
        cells += [""] * (len(header) - len(cells))
    return Sheet(path, options, header, body, delimiter)


def _split(heading: str) -> tuple[str, str]:
    """Return a heading's plain name and its unit: ``Latitude (deg)`` and ``lat_deg`` have both."""
    text = unicodedata.normalize("NFKC", heading.replace("º", "°")).casefold().lstrip("# ")
    if bracket := re.fullmatch(r"(.*?)[(\[](.*)[)\]]", text[:200]):
        return re.sub(r"[\W_]", "", bracket[1]), re.sub(r"[^\w°]|_", "", bracket[2])
    words = re.findall(r"[^\W_]+", text)
    if len(words) > 1 and "".join(words) not in _ROLE_OF and words[-1] in _DEGREES | _LENGTHS | _TIMES:
        return "".join(words[:-1]), words[-1]
    return "".join(words), ""


def _columns(header: Sequence[str], role: str, options: TableFile) -> list[int]:
    named: Mapping[str, str] = {key: name.strip().casefold() for key, name in (options.columns or {}).items()}
    if role in named:
        return [i for i, heading in enumerate(header) if heading.casefold() == named[role]]
    free = (i for i, heading in enumerate(header) if heading.casefold() not in named.values())
    return [i for i in free if _ROLE_OF.get(_split(header[i])[0]) == role]


def _header_row(path: Path, rows: list[Row], options: TableFile, needs: Sequence[Sequence[str]]) -> int:
    def has(cells: list[str], roles: Sequence[str]) -> bool:
        return all(_columns(cells, role, options) for role in (*roles, *(options.columns or ())))

    width = max(len(cells) for _, cells in rows)
    widest = next(i for i, (_, cells) in enumerate(rows) if len(cells) == width)
    matches = [
        i for i, (_, cells) in enumerate(rows) if any(has(cells, roles) for roles in needs or [["time"], ["date"]])
    ]
    if matches:  # A title such as "Date, 2011" is narrower than the real header.
        return max(matches, key=lambda i: len(rows[i][1]))
    number, header = rows[widest]
    for role, name in (options.columns or {}).items():
        if not _columns(header, role, options):
            raise InputError(f"{path}: columns.{role}: row {number} has no {name!r}; {suggest(name, header)}")
    if not needs:
        return widest
    example = ", ".join(f'{role} = "..."' for role in needs[0])
    raise InputError(
        f"{path}: found no header with {', or '.join(' and '.join(roles) for roles in needs)}; row {number} has "
        f"{header[:8]!r:.200}. Rename the columns, or name them with the key columns = {{{example}}}"
    )


def _trim(cells: Sequence[str]) -> list[str]:
    trimmed = [unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff") for cell in cells]
    trimmed = [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in trimmed]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def _too_many_cells(path: Path) -> InputError:
    return InputError(f"{path}: is past the limit of {limits.MAX_TABLE_CELLS:,} cells for a table")


def _delimited_rows(path: Path, text: str) -> tuple[list[Row], str]:
    def parse(lines: str, delimiter: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(lines), delimiter=delimiter, skipinitialspace=True)
        start = 1
        try:
            for cells in reader:
                if any(cell.count("\n") > 1 and cell.count(delimiter) > 1 for cell in cells) and lines is text:
                    raise csv.Error("a cell runs over several rows")
                yield start, cells
                start = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}: row {start}: {error}; is a quotation mark left open?") from None

    def splits(delimiter: str) -> bool:
        widths = [len(cells) for _, cells in parse(text[:100_000] + "\n", delimiter) if "".join(cells).strip()]
        return 2 * sum(width > 1 for width in widths[-50:]) > len(widths[-50:]) or min(widths[-2:], default=0) > 1

    if hint := re.match(r'(?i)"?sep=([^\w\n" ])"?\n', text):
        delimiter, text = hint[1], text[hint.end() - 1 :]
    else:
        delimiter = next(filter(splits, "\t;|"), ",")
    if text.count(delimiter) + text.count("\n") > limits.MAX_TABLE_CELLS:
        raise _too_many_cells(path)
    rows = list(parse(text, delimiter))
    if delimiter == "," and all(len(cells) <= 1 or not any(c.isalpha() for c in "".join(cells)) for _, cells in rows):
        # Every row with words has one cell: a single column, whose commas are decimal ones.
        heads = [cells for _, cells in rows if any(c.isalpha() for c in "".join(cells))]
        if heads and all(len(cells) <= 2 for _, cells in rows):
            return [(number, [",".join(cells).rstrip(",")]) for number, cells in rows], ";"
    return rows, delimiter


def _excel_rows(path: Path, name: str | None) -> Iterator[Row]:
    import openpyxl

    try:
        content = io.BytesIO(read_bytes(path))
        if sum(entry.file_size for entry in zipfile.ZipFile(content).infolist()) > limits.MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks past the limit of {limits.MAX_FILE_BYTES >> 20} MiB for a file")
        with warnings.catch_warnings(action="ignore"):  # They are about styles, which we do not read.
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        if name is not None and name not in book.sheetnames:
            raise InputError(f"{path}: has no sheet {name!r}; {suggest(name, book.sheetnames)}")
        sheets = [book[name]] if name else book.worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # Some writers state them wrongly, which would hide rows.
        filled = [sheet for sheet in sheets if any(any(row) for row in sheet.iter_rows(max_row=200, values_only=True))]
        if len(filled) > 1:
            raise InputError(f'{path}: has several sheets; choose one with the key sheet = "{filled[0].title}"')
        cell_count = 0
        for number, row in enumerate(filled[0].iter_rows(values_only=True) if filled else (), start=1):
            if (cell_count := cell_count + len(row) + 1) > limits.MAX_TABLE_CELLS:
                raise _too_many_cells(path)
            yield number, ["" if value is None else str(value) for value in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' many errors through.
        raise InputError(f"{path}: is no readable workbook ({error!r:.100}); save it as .xlsx or CSV") from None
