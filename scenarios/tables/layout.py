"""Finding the header and the body among a file's rows, past its title, comments and rows of units."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from ...models.errors import InputError, suggest
from ...models.support import limits
from ..account import Account
from ..reading import read_bytes, read_text
from .cells import is_number
from .delimited import Row, delimited_rows, too_many_cells
from .headers import UNITS, is_time_format, matches, plain_unit
from .json_lines import is_json, json_rows
from .sheets import Sheet, TableFile, is_gap
from .times import unix_time
from .workbooks import workbook_rows

Needs: TypeAlias = Sequence[Sequence[str]]
"""A header must have all the roles of one entry. With no entry any will do, and one with a time is preferred."""

_HEADER_SEARCH_ROWS, _UNIT_ROWS = 200, 3
_COMMENT = re.compile(r"#(?!N/A)|%|//")
_DATA = re.compile(r"""["'=]*([+\-−]?[.,]?\d|[NSEW] ?\d+[ .,°º])""")
"""How a number, an angle or a date begins."""


def read_sheet(
    path: Path, options: TableFile, needs: Needs = (), keep: Callable[[list[str]], Iterable[int]] | None = None
) -> Sheet:
    """Read a table whose header meets the ``needs``. ``keep`` picks the few wanted columns of a large log."""
    raw, delimiter, cut_short = _raw_rows(path, options, needs, limits.MAX_LOG_BYTES if keep else None)
    top = [
        (n, cells)
        for n, cells in ((n, _trim(cells)) for n, cells in itertools.islice(filter(_filled, raw), _HEADER_SEARCH_ROWS))
        if cells
    ]
    if not top:
        raise InputError(f"{path}: is empty")
    at = _header_row(path, top, options, needs)
    header = top[at][1]
    if delimiter == " " and header[0] in ("#", "%") and len(header) > len(top[-1][1]):
        header = header[1:]
    below = list(
        itertools.takewhile(
            lambda row: _describes(row[1], header, top[-1][1], options), top[at + 1 : at + 1 + _UNIT_ROWS]
        )
    )
    if below and not _is_widths(below[0][1]):
        units = [plain_unit(cell) for cell in below[0][1] + [""] * len(header)]
    else:
        units = []

    kept = sorted(set(keep(header))) if keep else list(range(len(header)))
    body = _Body(path, header, kept, by_spaces=delimiter == " ")
    body.read(itertools.chain(top[at + 1 + len(below) :], raw))
    account = Account(path, "row", len(below) + body.seen)
    account.leave_out("of units or formats", len(below))
    account.leave_out("of comments or repeated headers", body.skipped)
    if not body.numbers:
        raise InputError(f"{path}: has a header, but no rows below it")
    inferred = ["columns are split by spaces"] if delimiter == " " else []
    inferred += [f"the header is row {top[at][0]}"] if at and top[at][0] > 1 else []
    inferred += account.close(used=len(body.numbers))
    names = [header[column] for column in kept]
    units = units and [units[column] for column in kept]
    return Sheet(
        path, options, names, body.numbers, list(map(_trimmed, body.columns)), units, delimiter, inferred, cut_short
    )


class _Body:
    """Gathers the wanted cells of the rows below a header."""

    def __init__(self, path: Path, header: list[str], kept: list[int], *, by_spaces: bool) -> None:
        self.numbers: list[int] = []
        self.columns: list[list[str]] = [[] for _ in kept]
        self.seen = self.skipped = 0
        self._path, self._header, self._kept, self._by_spaces = path, header, kept, by_spaces

    def read(self, rows: Iterable[Row]) -> None:
        width = len(self._header)
        first = self._header[0]
        most = limits.MAX_TABLE_CELLS // len(self._kept)
        adders = [(cells.append, column) for cells, column in zip(self.columns, self._kept, strict=True)]
        for number, cells in rows:
            usual = len(cells) == width and cells[0][:1].isalnum() and cells[0] != first
            cells = cells if usual else _trim(cells)
            self.seen += bool(cells)
            if usual or (cells := self._fitted(number, cells)):
                self.numbers.append(number)
                for append, column in adders:
                    append(cells[column])
                if len(self.numbers) > most:
                    raise too_many_cells(self._path)

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Return a row as wide as the header; or none, for one that holds no data."""
        width = len(self._header)
        mark = _COMMENT.match(cells[0]) if cells else None
        is_comment = mark and (len(cells) != width or width == 1 or cells[0][mark.end() :][:1] in " #")
        if is_comment or cells == self._header:
            self.skipped += 1
            return []
        if self._by_spaces and len(cells) == width + 1:  # A date and its time, under one heading.
            for at in (at for at in range(1, width + 1) if re.match(r"\d\d?:\d\d", cells[at])):
                return [*cells[: at - 1], " ".join(cells[at - 1 : at + 1]), *cells[at + 1 :]]
        free_text = self._kept[-1] < width - 1 and any(map(str.isalpha, "".join(cells[self._kept[-1] + 1 :])))
        too_many = len(cells) > width and (not free_text or _DATA.match(cells[width - 1]))
        too_few = self._by_spaces and 0 < len(cells) < width and not free_text
        if too_many or too_few:
            mend = "write NA for a gap" if self._by_spaces else "put quotes around cells that hold a comma"
            raise InputError(
                f"{self._path}: row {number}: has {len(cells)} cells, but the header has {width}; "
                f"give every column a header, and {mend}"
            )
        return cells and cells + [""] * (width - len(cells))


def _raw_rows(path: Path, options: TableFile, needs: Needs, most: int | None) -> tuple[Iterator[Row], str, bool]:
    if read_bytes(path, most).startswith(b"PK\x03\x04"):
        return workbook_rows(path, options.sheet), "", False
    if path.suffix.lower() in (".xls", ".xlsx"):
        raise InputError(f"{path}: is an old, locked or damaged workbook; save it as .xlsx or CSV")
    text = read_text(path, options.encoding, most)
    if is_json(text):
        return json_rows(path, text), "", False
    rows, delimiter = delimited_rows(path, text, lambda cells: _looseness(_trim(cells), options, needs) is not None)
    return rows, delimiter, not text.endswith("\n")


def _filled(row: Row) -> bool:
    """Comments that cannot be a header do not count toward the rows that are searched for one."""
    return any(row[1]) and (len(row[1]) > 1 or not row[1][0].startswith("#"))


def _looseness(cells: list[str], options: TableFile, needs: Needs) -> int | None:
    """Return how loosely a row names the roles that a header needs; None if it does not."""
    if not any(cell[:1].isalpha() or not _DATA.match(cell) for cell in cells if cell) and not options.columns:
        return None
    fits = []
    for roles in needs or [["time"], ["date"]]:
        found = [matches(cells, role, options.columns) for role in dict.fromkeys((*roles, *(options.columns or ())))]
        if all(found):
            fits.append(max(each[0].looseness for each in found))
    return min(fits, default=None)


def _header_row(path: Path, rows: list[Row], options: TableFile, needs: Needs) -> int:
    """Prefer a row that is as wide as the data, is no comment, holds no number, and names its roles outright."""
    widths = Counter(len(cells) for _, cells in rows[len(rows) // 2 :])
    usual = max(widths, key=lambda width: (widths[width], width))

    def fitness(index: int) -> tuple[int, bool, bool]:
        cells = rows[index][1]
        return min(len(cells), usual), not _COMMENT.match(cells[0]), not any(map(_DATA.match, cells))

    loose = {i: found for i, (_, cells) in enumerate(rows) if (found := _looseness(cells, options, needs)) is not None}
    if not needs:  # Any header will do there, so a title or a remark that mentions a time is none.
        loose = {i: found for i, found in loose.items() if not found or fitness(i)[::2] == (usual, True)}
    if loose:
        return max(loose, key=lambda i: (fitness(i)[::2], fitness(i)[1], -loose[i]))
    widest = max(range(len(rows)), key=lambda i: (not _COMMENT.match(rows[i][1][0]) or not i, len(rows[i][1])))
    number, header = rows[widest]
    for role, name in (options.columns or {}).items():
        if not matches(header, role, options.columns):
            raise InputError(f"{path}: {options.key_of(role)}: row {number} has no {name!r}; {suggest(name, header)}")
    if not needs:
        return widest
    example = ", ".join(f'{role} = "..."' for role in needs[0])
    raise InputError(
        f"{path}: found no header with {', or '.join(' and '.join(roles) for roles in needs)}; row {number} has "
        f"{header[:8]!r:.200}. {options.header_mend(example)}"
    )


def _is_widths(cells: list[str]) -> bool:
    """The second row of a USGS table."""
    return all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells)


def _describes(cells: list[str], header: list[str], data: list[str], options: TableFile) -> bool:
    """Say whether a row under the header gives units or formats, and holds nothing like the row of ``data``."""
    if _is_widths(cells):
        return True
    if cells == header or any(map(_is_datum, cells, data + [""] * len(cells))):
        return False
    under = {
        role: plain_unit(cells[found[0].column]) if found[0].column < len(cells) else ""
        for role in ("id", "cluster", "lat", "lon", "x", "y", "time", "date")
        if (found := matches(header, role, options.columns))
    }
    # With a name and no unit, it is a station that lacks its position, or a request that lacks its time.
    named = under.pop("id", "") + under.pop("cluster", "")
    known = any(unit in UNITS[role] or is_time_format(unit) for role, unit in under.items())
    return known or (not named and len(cells) > 1 and (bool(under) or not all(map(is_gap, cells))))


def _is_datum(cell: str, below: str) -> bool:
    """Say whether a cell holds a number, an angle or a time. Above plain numbers, ``10min`` and ``1/s`` are units."""
    if _DATA.match(cell):
        return not (re.fullmatch(r"(1/|\d+ ?)[a-zA-Z][^\d:]*", cell) and (is_number(below) or is_gap(below)))
    return not is_time_format(plain_unit(cell)) and unix_time(cell) is not None


def _trimmed(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    if joined.isascii() and "=" not in joined:
        return list(map(str.strip, cells))
    cells = [unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff") for cell in cells]
    return [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells]


def _trim(cells: list[str]) -> list[str]:
    trimmed = _trimmed(cells)
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed
