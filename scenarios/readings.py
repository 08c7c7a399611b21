"""Recorded sensor readings, from a wide table with a column a device, or a long one with a row a device and time."""

import itertools
import re
import string
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError, plural
from ..models.scenario import Scenario
from ..models.support.schema import Number
from ..models.support.types import Array
from .reading import note, warn
from .tables.cells import is_number, numbers, plain_numbers
from .tables.headers import parse_heading
from .tables.layout import read_sheet
from .tables.sheets import Sheet, TableFile, is_gap
from .tables.times import seconds

_GAP_CODES = (-999.0, -6999.0, -7999.0, -9999.0, -99999.0, -999.9, -9999.9)
_FAR_ALONE, _FAR_REPEATED = 10, 5
"""A value is a likely gap code if it lies so many times the range of the others beyond them."""
_STATIONS = re.compile("(site|station|sensor)name")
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
_LEAST_DISTINCT = 6


class ReadingsFile(TableFile):
    gap_codes: tuple[Number, ...] | None = None
    """The numbers that stand for a missing reading. Once it is given, no other is suspected."""


def read_readings(path: Path, options: ReadingsFile, scenario: Scenario | None) -> dict[str, Any]:
    """Return a table of readings as `Readings` data. The scenario's ids tell its devices from other columns."""
    sheet = read_sheet(path, options)
    known = [name for cluster in (scenario.clusters if scenario else ()) for name in cluster.device_ids or ()]
    stamps = {sheet.find("time"), sheet.find("date")} - {None}
    # Rows are drawn at random, so in a wide table the times serve only to expose rows such as totals.
    times_s = seconds(sheet, any_order=True) if stamps else None
    station = _station_column(sheet, known)
    columns = _value_columns(sheet, {*stamps, station}, known)
    if station is None:
        ids = _device_ids(sheet, columns, known)
        values = _values(sheet, columns, options.gap_codes)
    else:
        ids, values = _widened(sheet, station, columns, times_s, options.gap_codes)
    if scenario and not all(cluster.device_ids for cluster in scenario.clusters):
        _require_places_not_names(path, ids, scenario)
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
        if column in taken or not (heading or filled):
            continue
        if not heading or (filled and not any(map(is_number, filled))):
            left_out.append(f"{heading!r} (text)" if heading else f"column {column + 1} (no heading)")
            continue
        words = " ".join(parse_heading(heading).words)
        kind = next((kind for kind, pattern in _NO_DEVICES.items() if re.fullmatch(pattern, words)), None)
        if kind is None and not columns and _counts(sheet, column):
            later_ones_count_too = all(_counts(sheet, later) for later in range(column + 1, len(sheet.header)))
            kind = None if later_ones_count_too else "counter"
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
    renamed = [(name, heading) for name, heading in zip(ids, headings, strict=True) if name != heading]
    if renamed:
        sheet.inferred.append(f"{renamed[0][0]} is {renamed[0][1]!r}" + (", and so on" if len(renamed) > 1 else ""))
    if len(set(ids)) < len(ids):
        raise InputError(f"{sheet.path}: the column {max(ids, key=ids.count)!r} is there twice; keep one")
    return ids


def _require_places_not_names(path: Path, ids: list[str], scenario: Scenario) -> None:
    """Devices without ids take the columns in order, so the headings must count them, as 1, 2, 3 or a, b, c do."""
    if len(ids) != sum(cluster.size for cluster in scenario.clusters):
        return  # The simulator refuses that, with both counts.
    numbered = [re.fullmatch(r"(\D*)(\d{1,6})(\D*)", name) for name in ids]
    counts = [
        int(found[2]) for found in numbered if found and numbered[0] and found.group(1, 3) == numbered[0].group(1, 3)
    ]
    in_order = counts in (list(range(len(ids))), list(range(1, len(ids) + 1)))
    if not in_order and [name.casefold() for name in ids] != list(string.ascii_lowercase[: len(ids)]):
        raise InputError(
            f"{path}: names its stations, such as {ids[0]!r}, but the devices have no ids to match them by. Give the "
            'devices table a column id, or name it with columns = {id = "..."}; or head the readings 1, 2, 3, ... in '
            "the devices' order"
        )
    note(path, [f"the devices have no ids, so {ids[0]!r} to {ids[-1]!r} go to them in order, cluster by cluster"])


def _values(sheet: Sheet, columns: list[int], gap_codes: tuple[float, ...] | None) -> Array:
    values = numbers(sheet, columns, gaps=True)
    if gap_codes is not None:
        is_gap_code = np.isin(values, gap_codes)
        sheet.inferred.append(f"gap_codes leave out {plural(int(is_gap_code.sum()), 'reading')}")
        return np.where(is_gap_code, np.nan, values)

    def suspicion(code: float) -> str:
        index, place = np.argwhere(values == code)[0]
        return (
            f"{sheet.where(index, columns[place])}: {code:g} looks like a code for a gap; leave the cell empty, or "
            f"set the key gap_codes = [{code:g}]. If it is a reading, set gap_codes = []"
        )

    for code in values[np.isin(values, _GAP_CODES)][:1]:
        raise InputError(suspicion(code))
    far = itertools.chain(_far_out(values, _FAR_ALONE, 1), *(_far_out(each, _FAR_REPEATED, 2) for each in values.T))
    for code in itertools.islice(far, 1):
        warn(suspicion(code))
    return values


def _far_out(values: Array, factor: float, least_count: int) -> Iterator[float]:
    """Yield the least and the greatest value, if it is that frequent and that far from all between them."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) >= _LEAST_DISTINCT:
        for end, neighbour in ((0, 1), (-1, -2)):
            is_far = abs(distinct[end] - distinct[neighbour]) > factor * (distinct[-2] - distinct[1])
            if is_far and counts[end] >= least_count:
                yield float(distinct[end])


def _widened(
    sheet: Sheet, station: int, columns: list[int], times_s: Array | None, gap_codes: tuple[float, ...] | None
) -> tuple[list[str], Array]:
    """Return a long table's stations in the order in which they first appear, and its values ``[time, station]``."""
    long = f"{sheet.path}: has a row for each {sheet.header[station]!r}"
    if times_s is None:
        raise InputError(f"{long}, but no time to say which rows belong together; add a time column")
    value = columns[0] if len(columns) == 1 else sheet.find("value")
    if value is None:
        first, second = (sheet.header[column] for column in columns[:2])
        raise InputError(
            f'{long}, and both {first!r} and {second!r} hold values; choose with columns = {{value = "{first}"}}'
        )
    names = sheet.columns[station]
    if "" in names:
        raise InputError(f"{sheet.where(names.index(''), station)}: is empty; say whose reading it is")
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    given = _values(sheet, [value], gap_codes)[:, 0]
    rows = np.unique(times_s, return_inverse=True)[1]
    cells = (rows, np.array([places[name] for name in names]))
    values = np.full((rows.max() + 1, len(places)), np.nan)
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
