"""Numbers, angles and times from a table's cells, in their usual spellings."""

import datetime as dt
import math
import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from ..models.errors import InputError
from ..models.types import Array
from .sheets import Sheet

_GAPS = frozenset(("", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—", "?", "missing"))
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PART = r"(\d+(?:\.\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW])? ?([+-])?{_PART} ?(?:[°º˚d: ] ?(?:{_PART} ?(?:['′’m: ] ?(?:{_PART} ?(?:\"|″|”|''|′′)?)?)?)?)?"
    r" ?([NSEWnsew])?"
)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}\b")
_CLOCK = re.compile(r"(?:(\d{1,3}):)(\d\d):(\d\d(?:[.,]\d+)?)")
_SHORT_CLOCK = re.compile(r"\d\d?:\d\d(?:[.,]\d+)?")
_EPOCH_S, _EPOCH_MS = 1e8, 1e11
_SERIALS = (32_000, 55_000)
"""Spreadsheets count days from 1900, and these are the years from about 1988 to 2050."""


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(re.sub("[.,]", "", _bare(cell))))


def numbers(sheet: Sheet, columns: Sequence[int], *, gaps: bool = False) -> Array:
    """Return ``[row, column]``. With ``gaps``, an empty cell or an NA gives NaN instead of an error."""
    cells = [[_bare(row[column]) for column in columns] for _, row in sheet.rows]
    decimal = _decimal_mark(sheet, columns, cells)
    thousands = "," if decimal == "." else "."
    values = np.full((len(cells), len(columns)), np.nan)
    for index, row in enumerate(cells):
        for place, cell in enumerate(row):
            if gaps and is_gap(cell):
                continue
            whole, mark, fraction = cell.partition(decimal)
            if _GROUPED[thousands].fullmatch(whole):
                whole = whole.replace(thousands, "")
            text = whole + ("." if mark else "") + fraction
            if thousands in whole or not _PLAIN.fullmatch(text) or not abs(float(text)) < 1e30:
                raise _bad(sheet, index, columns[place], f"a number such as 12{decimal}5")
            values[index, place] = float(text)
    return values


def angles(sheet: Sheet, column: int, role: str) -> Array:
    """Return degrees from decimal or degrees-minutes-seconds cells. ``role`` is "lat" or "lon"."""
    sides, most = ("NS", 90) if role == "lat" else ("EW", 180)
    sign = sheet.scale(column, role)
    values = []
    for index, cell in enumerate(sheet.cells(column)):
        text = re.sub(r"\s+", " ", cell.replace("−", "-").replace(",", ".")).lstrip("'")
        value = float(text) if _PLAIN.fullmatch(text) else _sexagesimal(text[:60], sides)
        if value is None:
            raise _bad(sheet, index, column, f"degrees such as 46.78, 46.78°{sides[0]} or 46°46'48\"{sides[0]}")
        if abs(value) > most:
            hint = "are lat and lon swapped?" if abs(value) <= 180 else "if these are metres, call the columns x and y"
            raise InputError(f"{sheet.where(index, column)}: {cell} is past {most} degrees; {hint}")
        values.append(value if sign > 0 else -abs(value))
    return np.array(values)


def seconds(sheet: Sheet, *, any_order: bool = False) -> Array:
    """Return each row's time from the start of the mission.

    Plain numbers, and clock readings that begin within the first hour, count from that start.
    With dates, times of day and Unix times, the earliest row is the start. ``any_order`` accepts dates
    whose day and month cannot be told apart.
    """
    columns = [column for column in (sheet.find("date"), sheet.find("time")) if column is not None]
    if len(columns) == 2 and all(map(is_number, sheet.cells(columns[1]))):
        del columns[0]
    cells = [" ".join(row[column] for column in columns) for _, row in sheet.rows]
    dotted_dates = any(cell.count(".") == 2 and "," not in cell for cell in cells)
    if is_number(cells[0]) and not dotted_dates:
        times = numbers(sheet, columns[-1:])[:, 0] * sheet.scale(columns[-1], "time")
        if not any_order and not sheet.unit(columns[-1]) and _SERIALS[0] < times.min() <= times.max() < _SERIALS[1]:
            raise InputError(
                f"{sheet.where(0, columns[-1])}: {cells[0]} looks like a spreadsheet's number for a date; format the "
                "column as dates, or if these are seconds, head it 'time (s)'"
            )
        if not any_order and times.min() > _EPOCH_MS:
            raise InputError(
                f"{sheet.where(0, columns[-1])}: {cells[0]} is too large for a Unix time in seconds; "
                "head the column 'time (ms)' or 'time (us)'"
            )
        return times - times.min() if times.min() > _EPOCH_S else times
    if not any_order and all(map(_SHORT_CLOCK.fullmatch, cells)):
        if (unit := sheet.unit(columns[0])) not in ("mmss", "hhmm"):
            raise InputError(
                f"{sheet.where(0, columns[0])}: {cells[0]} may be minutes and seconds, or hours and minutes; "
                "head the column 'time (mm:ss)' or 'time (hh:mm)'"
            )
        cells = [
            f"0:{cell.partition(':')[0]:0>2}:{cell.partition(':')[2]}" if unit == "mmss" else f"{cell}:00"
            for cell in cells
        ]
    clocks = [found for cell in cells if (found := _CLOCK.fullmatch(cell))]
    if len(clocks) == len(cells):
        times = np.array([3600 * int(c[1]) + 60 * int(c[2]) + float(c[3].replace(",", ".")) for c in clocks])
        for index in np.flatnonzero(np.diff(times) < -12 * 3600)[: 0 if any_order else 1]:
            raise InputError(f"{sheet.where(index + 1, columns[0])}: seems to be past midnight; add the dates")
        return times - times.min() if times.min() >= 3600 else times
    day_first = _day_first(sheet, columns[0], cells, any_order)
    moments = [parse_moment(cell, day_first) for cell in cells]
    if None in moments:
        raise _bad(sheet, moments.index(None), columns[0], "seconds, or a date such as 2024-03-31 14:05:00")
    return since_first([moment for moment in moments if moment is not None])


def parse_moment(text: str, day_first: bool = False) -> dt.datetime | None:
    """Return the date and time that the text spells, in UTC unless it says otherwise; or None."""
    from dateutil import parser

    try:
        try:
            moment = dt.datetime.fromisoformat(text)
        except ValueError:
            if len(text) > 60 or not re.search(r"\d.*[-/.: ].*\d", text):
                return None
            with warnings.catch_warnings(action="error"):  # An unknown time zone must not pass as UTC.
                moment = parser.parse(
                    text, default=dt.datetime(2000, 1, 1), dayfirst=day_first and not re.match(r"\d{4}", text)
                )
        return moment.astimezone(dt.UTC) if moment.tzinfo else moment.replace(tzinfo=dt.UTC)
    except (ValueError, ArithmeticError, Warning):
        return None


def since_first(moments: Sequence[dt.datetime]) -> Array:
    first = min(moments)
    return np.array([(moment - first).total_seconds() for moment in moments])


def _bare(cell: str) -> str:
    """Drop the spaces and apostrophes that group thousands, and use a plain minus."""
    return re.sub(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))", "", cell.replace("−", "-")).lstrip("'")


def _bad(sheet: Sheet, index: int, column: int, wanted: str) -> InputError:
    cell = sheet.rows[index][1][column]
    found = f"is {cell!r:.60}" if cell else "is empty"
    return InputError(f"{sheet.where(index, column)}: should be {wanted}, but {found}; mend or remove the row")


def _decimal_mark(sheet: Sheet, columns: Sequence[int], cells: list[list[str]]) -> str:
    if sheet.options.decimal:
        return sheet.options.decimal
    unclear = None
    for index, row in enumerate(cells):
        for column, cell in zip(columns, row, strict=True):
            marks = re.findall("[.,]", cell) if is_number(cell) else []
            if len(marks) == 1 and _GROUPED[marks[0]].fullmatch(cell):
                if (marks[0] == ",") != (sheet.delimiter == ";"):
                    unclear = unclear or f"{sheet.where(index, column)}: {cell}"
            elif marks:
                repeated = len(marks) > 1 and len(set(marks)) == 1
                return str({".": ",", ",": "."}[marks[0]] if repeated else marks[-1])
    if unclear:
        raise InputError(f'{unclear} may hold decimals or thousands; set the key decimal = "," or "."')
    return "," if any("," in cell for row in cells for cell in row) else "."


def _sexagesimal(text: str, sides: str) -> float | None:
    found = _ANGLE.fullmatch(text)
    if not found or (found[1] and found[6]):
        return None
    side = (found[1] or found[6] or "").upper()
    parts = [float(part) for part in found.group(3, 4, 5) if part]
    if side not in sides or (side and found[2] == "-") or any(p >= 60 for p in parts[1:]):
        return None
    if any(part % 1 for part in parts[:-1]):
        return None
    size = math.fsum(part / 60**place for place, part in enumerate(parts))
    return -size if found[2] == "-" or side == sides[1] else size


def _day_first(sheet: Sheet, column: int, cells: Iterable[str], any_order: bool) -> bool:
    dates = [(i, int(m[1]), int(m[3]), m[2]) for i, cell in enumerate(cells) if (m := _NUMERIC_DATE.match(cell))]
    day_first = sheet.options.day_first
    if day_first is None:
        day_first = next((a > 12 for _, a, b, _ in dates if max(a, b) > 12), None)
    if day_first is None:
        # Within one day, the order changes no interval. Dots are written day first everywhere.
        if len({(a, b) for _, a, b, _ in dates}) > 1 and dates[0][3] != "." and not any_order:
            raise InputError(
                f"{sheet.where(dates[0][0], column)}: in {sheet.rows[dates[0][0]][1][column]!r} the day or "
                "the month may come first; set the key day_first = true or false, or write 2024-03-31"
            )
        return True
    for index, a, b, _ in dates:
        if (b if day_first else a) > 12:
            raise _bad(sheet, index, column, f"a date with the {'day' if day_first else 'month'} first")
    return day_first
