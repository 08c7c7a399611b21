"""Times that are spread over several columns, or written as bare digits, put together as ordinary text."""

import re
from collections.abc import Sequence

import numpy as np

from ...models.errors import InputError
from .cells import bad_cell, is_number, numbers, ungrouped
from .headers import TIME_UNITS, parse_heading
from .sheets import Sheet

_PARTS = {
    "year": "year yr yyyy yy",
    "month": "month mon mo",
    "hour": "hour hours hr hh",
    "minute": "minute minutes min",
    "second": "second seconds sec ss",
    "half": "ampm meridiem",
    "zone": "tz tzcd timezone utcoffset",
}
_PART_OF = {name: part for part, names in _PARTS.items() for name in names.split()}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK_DIGITS = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:[.,]\d+)?)")
_STAMP_DIGITS = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[ _-]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)")
_WHOLE_DATE = re.compile(r"\d{4}[-/]|[-/. ]\d{4} |\d{8}T|\d[-/.]\d\d?[-/.]\d\d ")
_ANY_LEAP_YEAR = "2000"


def part_columns(header: Sequence[str]) -> dict[str, int]:
    """Return the columns that may hold a part of the time, other than those for a date and a time."""
    names = [parse_heading(heading).name for heading in header]
    parts = {_PART_OF[name]: column for column, name in enumerate(names) if name in _PART_OF}
    if "hour" not in parts and "minute" in parts and names[parts["minute"]] == "min":
        del parts["minute"]  # Without an hour, that is a least value.
    return parts


def joined_times(sheet: Sheet, date: int | None, time: int | None, *, any_order: bool) -> list[str] | None:
    """Return each row's date and time as one text; or None if a column of plain numbers is the whole time.

    Raises `InputError` if a part would be left over, or if there are two readings. With ``any_order``, rows need only
    be told apart, so any reading will do.
    """
    parts = part_columns(sheet.header)
    if time is not None and "hour" in parts and time == parts.get("second"):
        time = None
    clocks = _clocks(sheet, time, parts, dated=date is not None, any_order=any_order)
    if time is not None and clocks is None:
        changing = [column for column in (date, *parts.values()) if column not in (None, time)]
        if not any_order and (np.diff(numbers(sheet, [time])[:, 0]) < 0).any():  # They begin anew with some other part.
            _refuse_left_over(sheet, changing, time)
        return None

    has_its_date = bool(clocks and _WHOLE_DATE.search(clocks[0]))
    dates = None if date is None or has_its_date else _dates(sheet, date, parts, any_order)
    if dates is None and clocks is None:
        return None
    if not any_order:
        unread = ["zone", *(() if dates or has_its_date else ("year", "month"))]
        _refuse_left_over(sheet, [parts[name] for name in unread if name in parts], time if date is None else date)
        read = [*(("year", "month") if dates else ()), *(("hour", "minute", "second") if time is None else ())]
        used = [*(parts.get(name) for name in read), date if dates else None, time]
        for column in (column for column in used if column is not None and "" in sheet.columns[column]):
            raise bad_cell(sheet, sheet.columns[column].index(""), column, "a time, or its part")
    halves = sheet.columns[parts["half"]] if "half" in parts else None
    return [" ".join(cells) for cells in zip(*filter(None, (dates, clocks, halves)), strict=True)]


def _refuse_left_over(sheet: Sheet, columns: Sequence[int | None], read: int | None) -> None:
    for column in columns:
        if column is not None and len(set(sheet.columns[column])) > 1:
            raise InputError(
                f"{sheet.where(0, column)}: holds a part of the time that cannot be joined to "
                f"{sheet.header[read or 0]!r}; write whole times such as 2024-03-31 14:05:00+02:00 in one column, "
                "or head digits 'time (hhmmss)' or 'time (hhmm)'"
            )


def _clocks(sheet: Sheet, time: int | None, parts: dict[str, int], *, dated: bool, any_order: bool) -> list[str] | None:
    """Return the times of day as text, which may have dates of their own; None for plain numbers, or no column."""
    if time is None:
        if "hour" not in parts:
            return None
        zeros = ["0"] * len(sheet.numbers)
        columns = [sheet.columns[parts[name]] if name in parts else zeros for name in ("hour", "minute", "second")]
        return [h if ":" in h else f"{h:0>2}:{m:0>2}:{s:0>2}" for h, m, s in zip(*columns, strict=True)]
    cells, unit = sheet.columns[time], sheet.unit(time)
    if unit not in TIME_UNITS and all(map(_STAMP_DIGITS.fullmatch, cells)):
        return [_STAMP_DIGITS.sub(r"\1-\2-\3 \4:\5:\6", cell) for cell in cells]
    if not is_number(cells[0]) or any(cell.count(".") == 2 and "," not in cell for cell in cells):
        return cells
    if unit in TIME_UNITS:
        return None
    cells = list(map(ungrouped, cells))

    def as_clock(cell: str) -> re.Match[str] | None:
        whole = len(re.split("[.,]", cell)[0])
        return _CLOCK_DIGITS.fullmatch(f"{cell:0>4}00" if unit == "hhmm" else "0" * (6 - whole) + cell)

    is_declared = unit.startswith("hhmm")
    if not all(map(as_clock, cells)):
        if is_declared:
            raise bad_cell(sheet, [*map(as_clock, cells)].index(None), time, f"a time of day as {unit}")
        return None
    digits = {len(re.split("[.,]", cell)[0]) for cell in cells}
    if is_declared or (digits == {6} and dated):
        return [":".join(found.groups()) for found in map(as_clock, cells) if found]
    if not any_order and (digits == {6} or (dated and min(digits) >= 5)):
        raise InputError(
            f"{sheet.where(0, time)}: {cells[0]} may be seconds, or hours, minutes and seconds; "
            "head the column 'time (s)' or 'time (hhmmss)'"
        )
    return None


def _dates(sheet: Sheet, date: int, parts: dict[str, int], any_order: bool) -> list[str] | None:
    """Return the dates as text; None if they are plain numbers that stand alone."""
    cells = [ungrouped(cell) if is_number(cell) else cell for cell in sheet.columns[date]]
    if not all(cell.isascii() and cell.isdigit() for cell in cells):
        return None if is_number(cells[0]) and cells[0].count(".") < 2 else cells
    lengths = set(map(len, cells))
    if lengths == {8}:
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    if lengths == {6}:
        day_first = sheet.options.day_first
        if day_first is None and sheet.unit(date) in ("yymmdd", "ddmmyy"):
            day_first = sheet.unit(date) == "ddmmyy"
        if day_first is None and len(set(cells)) > 1 and not any_order:
            raise InputError(
                f"{sheet.where(0, date)}: in {cells[0]} the day or the year may come first; "
                "set the key day_first = true or false, or write 2024-03-31"
            )
        if day_first is None:  # Within one day, the order changes no interval.
            day_first = not 1 <= int(cells[0][4:]) <= 28
        return [f"20{c[4:]}-{c[2:4]}-{c[:2]}" if day_first else f"20{c[:2]}-{c[2:4]}-{c[4:]}" for c in cells]
    if "month" in parts:
        return _from_months(sheet, date, parts, any_order)
    if sheet.find("time") is None and "hour" not in parts:
        return None
    if not any_order:
        _refuse_left_over(sheet, [date], sheet.find("time"))
    return [str(np.datetime64(f"{_ANY_LEAP_YEAR}-01-01") + int(cell[-5:])) for cell in cells]


def _from_months(sheet: Sheet, day: int, parts: dict[str, int], any_order: bool) -> list[str]:
    names = [cell[:3].casefold() for cell in sheet.columns[parts["month"]]]
    months = [f"{_MONTHS.index(name) + 1 if name in _MONTHS else name:0>2}" for name in names]
    years = [_ANY_LEAP_YEAR] * len(months)
    if "year" in parts:
        years = [f"20{cell}" if len(cell) == 2 else cell for cell in sheet.columns[parts["year"]]]
    elif not any_order and ({"12", "01"} <= set(months) or min(months) <= "02" < max(months)):
        raise InputError(
            f"{sheet.where(0, parts['month'])}: the time between these months depends on the year; add a column year"
        )
    return [f"{year}-{month}-{cell:0>2}" for year, month, cell in zip(years, months, sheet.columns[day], strict=True)]
