"""Times from a table's cells: numbers in some unit, clock readings, or dates."""

import datetime as dt
import functools
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.support.types import Array
from .cells import bad_cell, numbers
from .headers import TIME_UNITS
from .sheets import Sheet
from .time_parts import joined_times

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}\b")
_CLOCK = re.compile(r"(?:(\d{1,3}):)(\d\d):(\d\d(?:[.,]\d+)?)")
_SHORT_CLOCK = re.compile(r"\d\d?:\d\d(?:[.,]\d+)?")
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,]\d+")
_OFFSET = re.compile(r"(?i)\b(?:GMT|UTC) ?([+-])(\d\d?):?(\d\d)?\b(?: \(.*\))?")
UNIX_S, _UNIX_MS = 1e8, 1e11
"""A larger number of seconds is a date, and one past the second is not in seconds."""
_SERIALS = (32_000, 55_000)
"""Spreadsheets count days from 1900, and these are the years from about 1988 to 2050."""
_SERIAL_DAYS = 1000
"""Whole numbers in that range that span more are rather milliseconds."""


class Times(NamedTuple):
    values: Array
    """In seconds, if the unit is known."""
    unit_known: bool
    on_a_clock: bool
    """Whether they are dates or times of day, and so do not count from the mission's start."""


def seconds(sheet: Sheet, *, any_order: bool = False) -> Array:
    """Return each row's time from the start of the mission.

    Plain numbers, and clock readings that begin within the first hour, count from that start.
    With dates, times of day and Unix times, the earliest row is the start. ``any_order`` accepts dates
    whose day and month cannot be told apart.
    """
    date, time = sheet.find("date"), sheet.find("time")
    times = read_times(sheet, date, time, any_order=any_order)
    if not any_order and times.values.min() > _UNIX_MS:
        column = time if time is not None else date
        raise InputError(
            f"{sheet.where(0, column)}: {times.values[0]:.0f} is too large for a Unix time in seconds; "
            "head the column 'time (ms)' or 'time (us)'"
        )
    from_first = times.on_a_clock or times.values.min() > UNIX_S
    if not from_first:
        return times.values
    if not any_order:
        sheet.inferred.append("the mission starts at its earliest time")
    return np.asarray(np.round(times.values - times.values.min(), 6))


def read_times(sheet: Sheet, date: int | None, time: int | None, *, any_order: bool = False) -> Times:
    """Read a column of dates, one of times, or the two together, with any others that hold a part of the time."""
    columns = [column for column in (date, time) if column is not None]
    cells = joined_times(sheet, date, time, any_order=any_order)
    if cells is None:
        return _from_numbers(sheet, columns[-1], any_order)
    if cells == sheet.columns[columns[-1]]:  # The times need no dates, or have their own.
        columns = columns[-1:]
    if not any_order and all(map(_SHORT_CLOCK.fullmatch, cells)):
        unit = sheet.unit(columns[0])
        if unit not in ("mmss", "hhmm"):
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
        return Times(times, True, bool(times.min() >= 3600))
    day_first = _day_first(sheet, columns[0], cells, any_order)
    zone = _OFFSET.search(sheet.header[columns[-1]])
    moments = [unix_time(cell, day_first, _offset(zone) if zone else "+00:00") for cell in cells]
    if None in moments:
        raise bad_cell(sheet, moments.index(None), columns[0], "seconds, or a date such as 2024-03-31 14:05:00+02:00")
    return Times(np.array(moments), True, True)


def _from_numbers(sheet: Sheet, column: int, any_order: bool) -> Times:
    times = numbers(sheet, [column])[:, 0] * sheet.scale(column, "time")
    unit = sheet.unit(column)
    may_be_dates = not any_order and not unit and _SERIALS[0] < times.min() <= times.max() < _SERIALS[1]
    if may_be_dates and ((times % 1).any() or np.ptp(times) < _SERIAL_DAYS):
        raise InputError(
            f"{sheet.where(0, column)}: {sheet.columns[column][0]} looks like a spreadsheet's number for a date; "
            "format the column as dates, or if these are seconds, head it 'time (s)'"
        )
    return Times(times, unit in TIME_UNITS, False)


def unix_time(text: str, day_first: bool = False, zone: str = "+00:00") -> float | None:
    """Return the time that the text spells, in ``zone`` unless it names its own; or None."""
    fraction = _FRACTION.search(text)
    if fraction:  # A log has many rows in each second, which is then parsed once.
        text = text[: fraction.start()] + text[fraction.end() :]
    whole = _whole_seconds(text, day_first, zone)
    return whole if whole is None or not fraction else whole + float(f"0.{fraction[0][1:]}")


@functools.lru_cache(1024)
def _whole_seconds(text: str, day_first: bool, zone: str) -> float | None:
    from dateutil import parser

    text = _OFFSET.sub(_offset, text)  # dateutil takes GMT+2 as POSIX does, for two hours behind.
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
        return moment.replace(tzinfo=moment.tzinfo or dt.time.fromisoformat(f"00:00{zone}").tzinfo).timestamp()
    except (ValueError, ArithmeticError, Warning):
        return None


def _offset(found: re.Match[str]) -> str:
    return f"{found[1]}{found[2]:0>2}:{found[3] or '00'}"


def _day_first(sheet: Sheet, column: int, cells: Iterable[str], any_order: bool) -> bool:
    dates = [(i, int(m[1]), int(m[3]), m[2]) for i, cell in enumerate(cells) if (m := _NUMERIC_DATE.match(cell))]
    day_first = sheet.options.day_first
    if day_first is None:
        day_first = next((a > 12 for _, a, b, _ in dates if max(a, b) > 12), None)
    if day_first is None:
        # Within one day, the order changes no interval. Dots are written day first everywhere.
        if len({(a, b) for _, a, b, _ in dates}) > 1 and dates[0][3] != "." and not any_order:
            raise InputError(
                f"{sheet.where(dates[0][0], column)}: in {sheet.columns[column][dates[0][0]]!r} the day or "
                "the month may come first; set the key day_first = true or false, or write 2024-03-31"
            )
        return True
    for index, a, b, _ in dates:
        if (b if day_first else a) > 12:
            raise bad_cell(sheet, index, column, f"a date with the {'day' if day_first else 'month'} first")
    return day_first
