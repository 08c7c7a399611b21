"""Recorded sensor readings, from a wide table with a column a device, or a long one with a row a device and time."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError
from ..models.scenario import Scenario
from ..models.support.types import Array
from .reading import note, warn
from .tables.cells import is_number, numbers, plain_numbers
from .tables.headers import parse_heading
from .tables.layout import read_sheet
from .tables.sheets import Sheet, TableFile, is_gap
from .tables.times import seconds

_GAP_CODES = (-999.0, -6999.0, -7999.0, -9999.0, -99999.0, -999.9, -9999.9)
_STATIONS = re.compile("(site|station|sensor)(no|number|code|name)")
"""Beside the usual names for an id."""
_NO_DEVICES = {
    "counter": r"(record|rec|row|line|scan|sample|seq|sequence)( (no|nr|num|number|id))?"
    r"|index|idx|no|nr|counter|unnamed 0|",
    "quality": r"(.* )?(cd|qc|qa|qf|flag|flags|quality|attributes|status)( .*)?",
    "time": r"year|yy|yyyy|month|mm|dd|doy|hour|hh|minute|second",
    "place": r"lat|latitude|lon|lng|longitude|elevation|elev|altitude|site no",
    "logger": r"(batt|battery|p temp|coupler|host connected|end of file|stopped|started|button|bad battery)( .*)?",
}
"""What else a logger writes, by the words of its heading."""
_ROWS_OF_A_COUNTER = 3


def read_readings(path: Path, options: TableFile, scenario: Scenario | None) -> dict[str, Any]:
    """Return a table of readings as `Readings` data. The scenario's ids tell its devices from other columns."""
    sheet = read_sheet(path, options)
    known = [name for cluster in (scenario.clusters if scenario else ()) for name in cluster.device_ids or ()]
    stamps = {sheet.find("time"), sheet.find("date")} - {None}
    # Rows are drawn at random, so in a wide table the times serve only to expose rows such as totals.
    times_s = seconds(sheet, any_order=True) if stamps else None
    station = _station_column(sheet, known)
    columns = _value_columns(sheet, {*stamps, station}, known)
    if station is None:
        ids, values = _device_ids(sheet, columns, known), _values(sheet, columns)
    else:
        ids, values = _widened(sheet, station, columns, times_s)
    note(path, sheet.inferred)
    return {"device_ids": ids, "rows": np.where(np.isnan(values), None, values).tolist()}  # type: ignore[call-overload]


def _station_column(sheet: Sheet, known: list[str]) -> int | None:
    """Return the column that says whose reading each row is, if the table is a long one."""
    named = [column for column, heading in enumerate(sheet.header) if _STATIONS.fullmatch(parse_heading(heading).name)]
    if "id" in (sheet.options.columns or {}):
        return sheet.find("id")
    if {name.casefold() for name in known} & {heading.casefold() for heading in sheet.header}:
        return None
    holding = [column for column, cells in enumerate(sheet.columns) if len(known) > 1 and set(known) <= set(cells)]
    likely = [*(c for c in holding if not is_number(sheet.columns[c][0])), *sheet.candidates("id"), *named]
    likely.sort(key=lambda column: column not in holding)
    return next((c for c in likely if c in holding or 1 < len(set(sheet.columns[c])) < len(sheet.numbers)), None)


def _value_columns(sheet: Sheet, taken: set[int | None], known: list[str]) -> list[int]:
    columns: list[int] = []
    left_out, ids = [], {name.casefold() for name in known}
    for column, heading in enumerate(sheet.header):
        filled = [cell for cell in sheet.columns[column] if not is_gap(cell)]
        if column in taken or not heading or (filled and not any(map(is_number, filled))):
            continue
        words = " ".join(parse_heading(heading).words)
        kind = next((kind for kind, pattern in _NO_DEVICES.items() if re.fullmatch(pattern, words)), None)
        if (
            kind is None
            and not columns
            and _counts(sheet, column)
            and not all(_counts(sheet, c) for c in range(column + 1, len(sheet.header)))
        ):
            kind = "counter"
        if kind and heading.casefold() not in ids:
            left_out.append(f"{heading!r} ({kind})")
        else:
            columns.append(column)
    if not columns:
        raise InputError(f"{sheet.path}: has no column of numbers; give one for each device, headed by its id")
    if left_out:
        sheet.inferred.append(f"left out {', '.join(left_out[:6])}" + (" and more" if len(left_out) > 6 else ""))
    return columns


def _counts(sheet: Sheet, column: int) -> bool:
    cells = sheet.columns[column]
    values = plain_numbers(sheet, column) if all(map(str.isdigit, cells)) else None
    return values is not None and len(values) >= _ROWS_OF_A_COUNTER and bool((np.diff(values) == 1).all())


def _device_ids(sheet: Sheet, columns: list[int], known: list[str]) -> list[str]:
    """Return the headings; but an id, where that is a word of one heading alone, as in ``S1_Avg``."""
    headings = [sheet.header[column] for column in columns]
    ids, have = list(headings), {heading.casefold() for heading in headings}
    for name in (name for name in known if name.casefold() not in have):
        holding = [
            i
            for i, heading in enumerate(headings)
            if re.search(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", heading)
        ]
        if len(holding) == 1 and ids[holding[0]] not in known:
            ids[holding[0]] = name
    if renamed := [(name, heading) for name, heading in zip(ids, headings, strict=True) if name != heading]:
        sheet.inferred.append(f"{renamed[0][0]} is {renamed[0][1]!r}" + (", and so on" if len(renamed) > 1 else ""))
    if len(set(ids)) < len(ids):
        raise InputError(f"{sheet.path}: the column {max(ids, key=ids.count)!r} is there twice; keep one")
    return ids


def _values(sheet: Sheet, columns: list[int]) -> Array:
    values = numbers(sheet, columns, gaps=True)
    for index, place in np.argwhere(np.isin(values, _GAP_CODES))[:1]:
        raise InputError(
            f"{sheet.where(index, columns[place])}: {values[index, place]:g} looks like a code for a gap; "
            "leave the cell empty, or write NA"
        )
    return values


def _widened(sheet: Sheet, station: int, columns: list[int], times_s: Array | None) -> tuple[list[str], Array]:
    """Return a long table's stations in the order in which they first appear, and its values ``[time, station]``."""
    long = f"{sheet.path}: has a row for each {sheet.header[station]!r}"
    if times_s is None:
        raise InputError(f"{long}, but no time to say which rows belong together; add a time column")
    if (value := columns[0] if len(columns) == 1 else sheet.find("value")) is None:
        first, second = (sheet.header[column] for column in columns[:2])
        raise InputError(
            f'{long}, and both {first!r} and {second!r} hold values; choose with columns = {{value = "{first}"}}'
        )
    if "" in (names := sheet.columns[station]):
        raise InputError(f"{sheet.where(names.index(''), station)}: is empty; say whose reading it is")
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    given, rows = _values(sheet, [value])[:, 0], np.unique(times_s, return_inverse=True)[1]
    cells, values = (rows, np.array([places[name] for name in names])), np.full((rows.max() + 1, len(places)), np.nan)
    taken, earliest = np.unique(np.ravel_multi_index(cells, values.shape), return_index=True)
    values.flat[taken] = given[earliest]
    for index in np.flatnonzero(~np.isclose(values[cells], given, rtol=0, atol=0, equal_nan=True))[:1]:
        raise InputError(
            f"{sheet.where(index)}: {names[index]} already has another value at this time; keep one quantity's rows"
        )
    if len(given) < values.size / 2:
        warn(f"{long}, but few share their times, so most readings are gaps; round the times to a common step")
    sheet.inferred.append(
        f"a long table of {sheet.header[value]!r} by {sheet.header[station]!r}, with {len(values):,} times"
    )
    return list(places), values
