"""Flight logs as tables: from apps, from converters of autopilots' logs, and from ROS bags."""

import contextlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..account import Account
from ..device_table import POSITION_ROLES, position_columns, read_metres
from ..reading import warn
from ..tables.cells import angles, numbers, plain_numbers
from ..tables.headers import matches, parse_heading
from ..tables.layout import Needs, read_sheet
from ..tables.sheets import Sheet, TableFile, is_gap
from ..tables.time_parts import part_columns
from ..tables.times import UNIX_S, Times, read_times
from .log import Log

_ROLES = ("time", "date", "lat", "lon", "x", "y", "uav", "height")
_FIX = ("fixtype", "status")
_INSTANCE = ("i", "instance")
_NANOSECONDS = ("nsecs", "nanosec")
_NORTH_EAST_DOWN = "xyvalid"
_OTHERS = (*_FIX, *_INSTANCE, *_NANOSECONDS, _NORTH_EAST_DOWN)
"""Columns that change how the others are read, by the last parts of their headings."""
_THREE_D_FIX, _NO_FIX = 3, ("0", "0.0", "false", "no", "none", "nofix", "no fix", "no_fix")
_INTEGER_DEGREES = {"1e-7": 1e-7, "1e-6": 1e-6, "1e-5": 1e-5, "180 / 2^31": 180 / 2**31}
_ROWS_COMPARED = 20
_HEIGHT_SLACK = 2
"""Heights with no unit are metres or millimetres only if the flight's top is within this factor of the plan's."""


def read_table_log(path: Path, options: TableFile, scenario: Scenario | None) -> Log:
    needs = [[time, *axes] for time in ("time", "date") for axes in POSITION_ROLES]
    sheet, places, in_degrees = with_places(read_log_sheet(path, options, needs, _of_a_track), scenario)
    (times, clock_s), uav = finest_times(sheet), sheet.find("uav")
    heights_m = logged_heights(sheet, scenario)
    uavs = None if uav is None else numbers(sheet, [uav])[:, 0]
    heights = heights_m, heights_m is not None and counts_from_take_off(sheet)
    return Log(times.values, places, in_degrees, sheet.where, times.unit_known, clock_s, *heights, uavs, sheet.inferred)


def read_log_sheet(
    path: Path, options: TableFile, needs: Needs, wanted: Callable[[list[str], TableFile], Iterable[int]]
) -> Sheet:
    return _without_a_cut_row(read_sheet(path, options, needs, lambda header: wanted(header, options)))


def _of_a_track(header: list[str], options: TableFile) -> list[int]:
    """Return the columns that say when and where a UAV was. A flight log may have hundreds of others."""
    others = [n for n, heading in enumerate(header) if last_word(heading) in _OTHERS or tells_the_fix(heading)]
    others += part_columns(header).values()
    return others + [column for role in _ROLES for _, column in matches(header, role, options.columns)]


def tells_the_fix(heading: str) -> bool:
    return "fix" in parse_heading(heading).words[-1:] or last_word(heading) == _FIX[0]


def with_places(sheet: Sheet, scenario: Scenario | None) -> tuple[Sheet, Array, bool]:
    """Return the rows that have a position, those positions, and whether they are in degrees."""
    known = list(sheet.inferred)
    axes, in_degrees = position_columns(sheet)
    if not in_degrees and _column(sheet, (_NORTH_EAST_DOWN,)) is not None:
        raise InputError(f"{sheet.path}: is PX4's local position, whose x points north; export vehicle_global_position")
    sheet.inferred[:] = [f"positions are {sheet.header[axes[0]]!r} and {sheet.header[axes[1]]!r}", *known]
    sheet = _with_a_fix(sheet, axes)
    return sheet, _degrees(sheet, axes, scenario) if in_degrees else read_metres(sheet, *axes), in_degrees


def last_word(heading: str) -> str:
    return parse_heading(heading).last_part


def _column(sheet: Sheet, names: tuple[str, ...]) -> int | None:
    return next((column for column, heading in enumerate(sheet.header) if last_word(heading) in names), None)


def _without_a_cut_row(sheet: Sheet) -> Sheet:
    """Drop a last line without its end, if it lacks a cell, or digits, that all the rows before it have."""

    def cut(cells: list[str]) -> bool:
        *before, last = cells[-_ROWS_COMPARED:]
        decimals = [len(cell.partition(".")[2]) for cell in (*before, last)]
        whole = all(cell.lstrip("-").isdigit() and len(cell) == len(before[0]) > 6 for cell in before)
        return all(before) and (
            not last or decimals[-1] < min(decimals[:-1]) - 1 or (whole and len(last) < len(before[0]))
        )

    if sheet.cut_short and len(sheet.numbers) > 2 and any(map(cut, sheet.columns)):
        warn(f"{sheet.where(len(sheet.numbers) - 1)}: is cut short, so the log is read up to the row before")
        return sheet.only(range(len(sheet.numbers) - 1))
    return sheet


def _with_a_fix(sheet: Sheet, axes: list[int]) -> Sheet:
    """Return the rows that have a position, of the first receiver if there are two."""
    kept = np.ones(len(sheet.numbers), dtype=bool)
    for column in axes:
        plain = plain_numbers(sheet, column, gaps=True)
        kept &= ~(np.isnan(plain) if plain is not None else np.array(list(map(is_gap, sheet.columns[column]))))
    ardupilot = any(heading in ("TimeUS", "TimeMS") for heading in sheet.header)  # Others mean something else by these.
    fix = _column(sheet, _FIX if ardupilot else _FIX[:1])
    instance = _column(sheet, _INSTANCE) if ardupilot else None
    if fix is not None and (quality := plain_numbers(sheet, fix, gaps=True)) is not None:
        kept &= ~(quality < _THREE_D_FIX)
    for column in (n for n, heading in enumerate(sheet.header) if tells_the_fix(heading)):
        kept &= [cell.casefold() not in _NO_FIX for cell in sheet.columns[column]]
    if not kept.any():
        raise InputError(f"{sheet.path}: has no row with a position; was the log made without a GPS fix?")
    account = Account(sheet.path, "row", len(kept))
    account.leave_out("without a fix", (~kept).sum())
    if instance is not None:
        is_other = np.array(sheet.columns[instance]) != sheet.columns[instance][int(kept.argmax())]
        account.leave_out("of another receiver", (kept & is_other).sum())
        kept &= ~is_other
    sheet.inferred.extend(account.close(used=int(kept.sum())))
    return sheet.only(np.flatnonzero(kept).tolist())


def _degrees(sheet: Sheet, axes: list[int], scenario: Scenario | None) -> Array:
    lat, lon = (plain_numbers(sheet, column) for column in axes)
    if lat is not None and lon is not None and scenario and scenario.origin:
        given = np.column_stack([lat, lon])
        if np.abs(given).max() > 360 and not (given % 1).any():
            fixed = given[given.any(axis=1)]
            origin = (scenario.origin.lat, scenario.origin.lon)
            for name, factor in _INTEGER_DEGREES.items():
                if np.abs(np.median(fixed, axis=0) * factor - origin).max() < 1:
                    sheet.inferred.append(f"in {name} degrees")
                    return np.asarray(given * factor)
    return np.column_stack([angles(sheet, axes[0], "lat"), angles(sheet, axes[1], "lon")])


def finest_times(sheet: Sheet) -> tuple[Times, float | None]:
    """Return the clock with the finest steps; and by any real clock beside it, the time at which it reads 0."""
    date, found, faults = next(iter(sheet.candidates("date")), None), [], []
    columns: list[int | None] = [*sheet.candidates("time")] or [None]
    for column in columns:
        try:
            found.append((read_times(sheet, date, column), sheet.header[column if column is not None else date or 0]))
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0]
    times, heading = max(found, key=lambda each: (np.count_nonzero(np.diff(each[0].values) > 0), each[0].unit_known))
    if "stamp" in heading and heading.endswith(("sec", "secs")) and (fine := _column(sheet, _NANOSECONDS)) is not None:
        times = times._replace(values=times.values + numbers(sheet, [fine])[:, 0] * 1e-9)
    sheet.inferred.append(f"times are {heading!r}")
    if times.on_a_clock:
        return times._replace(values=times.values - times.values.min()), float(times.values.min())
    real = (each.values for each, _ in found if each.unit_known and (each.on_a_clock or each.values.min() > UNIX_S))
    if times.unit_known and (clock := next(real, None)) is not None:
        return times, float((clock - times.values).max())  # A coarser clock is right just as it ticks.
    return times, None


def counts_from_take_off(sheet: Sheet) -> bool:
    column = sheet.find("height")
    return column is not None and bool(re.search("take.?off|home|rel|osd", sheet.header[column], re.IGNORECASE))


def logged_heights(sheet: Sheet, scenario: Scenario | None) -> Array | None:
    """Return the heights above the ground or the take-off, if a column says that it holds those."""
    column = sheet.find("height")
    if column is None:
        return None
    heading, heights = sheet.header[column], None
    with contextlib.suppress(*(() if "height" in (sheet.options.columns or {}) else (InputError,))):
        heights = numbers(sheet, [column], gaps=True)[:, 0] * sheet.scale(column, "height")
    if heights is not None and np.isfinite(heights).any():
        top = np.nanquantile(heights, 0.95) / scenario.fleet.altitude_m if scenario else np.nan
        for unit, factor in (("", 1.0), (" in mm", 1e-3)):
            told = factor == 1 and (sheet.unit(column) or "height" in (sheet.options.columns or {}))
            if told or 1 / _HEIGHT_SLACK < top * factor < _HEIGHT_SLACK:
                sheet.inferred.append(f"heights are {heading!r}{unit}")
                return np.asarray(heights * factor)
    warn(f"{sheet.path}: column {heading!r}: is not used; give plain numbers, and head it with (m) or (ft)")
    return None
