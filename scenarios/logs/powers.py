"""Logs of received power: a row for each packet, with its device and the UAV's place or the time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...models.errors import InputError, plural, suggest
from ...models.flight.geo import to_degrees
from ...models.scenario import Scenario
from ...models.site.power_log import PowerLog
from ...models.support.csv_text import csv_bytes
from ...models.support.points import lengths
from ...models.support.types import Array
from ..account import Account
from ..device_table import POSITION_ROLES
from ..reading import note, warn
from ..tables.cells import numbers
from ..tables.headers import TIME_UNITS
from ..tables.sheets import BareFile, Sheet
from .log import Log
from .table import finest_times, last_word, logged_heights, read_log_sheet, with_places
from .tracks import TrackFile, in_metres, in_order, read_log

_NEEDS = [["id", "rssi", *more] for more in (*POSITION_ROLES, ["time"], ["date"])]
_HEIGHTS, _ALTITUDES = ("height", "z"), ("alt", "altitude")
"""Headings that do not say what they count from. An altitude is often above the sea."""
_HEIGHT_SHARE = 0.15
"""A reading counts within this share of the fleet's altitude, where the gain overhead is right to 1.4 dB."""
_NEAR_ALTITUDES, _FAR_ALTITUDES = 3, 30
"""A log of this site comes so near to its devices. A place that is so far from them is a bad fix."""
_WEAKEST_DBM, _MOST_EXCESS_DB = -170.0, 35.0
"""No receiver hears less. And no antennas give this much more than the scenario's gain straight overhead."""


class _LogFile(BareFile):
    def header_mend(self, example: str) -> str:
        return "Head the columns device, rssi_dbm, and x and y, or lat and lon, or time"


def read_power_logs(
    paths: Sequence[Path], tracks: Sequence[Path], scenario: Scenario, sent_dbm: float
) -> list[PowerLog]:
    """Read logs. Those without positions take the ``tracks`` in turn, or all share the one that is given."""
    logs, used = [], 0
    for path in paths:
        sheet = read_log_sheet(path, _LogFile(file="log"), _NEEDS, (*_HEIGHTS, *_ALTITUDES))
        if any(all(map(sheet.candidates, axes)) for axes in POSITION_ROLES):
            sheet, places, in_degrees = with_places(sheet, scenario)
            flown = in_metres(
                Log(places[:, 0], places, in_degrees, sheet.where, inferred=sheet.inferred), path, scenario
            )
            places_m, heights_m = flown.places, _heights_m(sheet, scenario)
        elif len(tracks) == 1 or used < len(tracks):
            places_m, heights_m = _along(sheet, tracks[used % len(tracks)], scenario)
            used += 1
        else:
            raise InputError(
                f"{path}: has times but no positions; add the columns x and y, or lat and lon, or give its flight "
                "with --track"
            )
        devices, rssi_dbm = _devices(sheet, scenario), _powers_dbm(sheet, scenario, sent_dbm)
        kept = _on_the_map(sheet, places_m, heights_m, scenario)
        note(path, sheet.inferred)
        logs.append(PowerLog(devices[kept], places_m[kept], rssi_dbm[kept]))
    if used < len(tracks):
        raise InputError(f"{tracks[used]}: is not needed, as no log is left that lacks its positions; leave it out")
    return logs


def power_log_bytes(log: PowerLog, scenario: Scenario) -> bytes:
    """Return a log as a table that `read_power_logs` reads."""
    names = _names(scenario)
    header, places = ["device", "rssi_dbm", "x", "y"], log.places_m.round(2)
    if scenario.origin:
        header, places = [*header[:2], "lat", "lon"], to_degrees(scenario.origin, log.places_m).round(7)
    powers = ("" if np.isnan(dbm) else dbm for dbm in log.rssi_dbm.round(1).tolist())
    return csv_bytes(header, zip((names[each] for each in log.devices), powers, *places.T.tolist(), strict=True))


def _names(scenario: Scenario) -> list[str]:
    """Return each device's id, or else its place among all devices."""
    ids = [name for cluster in scenario.clusters for name in cluster.device_ids or [None] * cluster.size]
    return [name or str(place) for place, name in enumerate(ids)]


def _devices(sheet: Sheet, scenario: Scenario) -> Array:
    """Return each row's device. Of several columns that could name it, the first that does is taken."""
    names = _names(scenario)
    by_place = {str(place): place for place in range(len(names))}
    by_name = {name.casefold(): place for place, name in enumerate(names)} | {n: p for p, n in enumerate(names)}
    # Where ids are numbers, a number must not also stand for a place.
    has_numbered_ids = any(name.isdigit() and name != str(place) for place, name in enumerate(names))
    known = by_name if has_numbered_ids else by_place | by_name

    def place_of(cell: str) -> int | None:
        text = cell.removeprefix("'")
        spellings = cell, text, text.casefold(), text.removesuffix(".0")
        return next((known[each] for each in spellings if each in known), None)

    columns = sorted(sheet.candidates("id"), key=lambda column: last_word(sheet.header[column]) == "id")
    for column in columns:
        places = {cell: place_of(cell) for cell in set(sheet.columns[column])}
        if None not in places.values():
            sheet.inferred.extend([f"devices are {sheet.header[column]!r}"] if len(columns) > 1 else [])
            return np.array([places[cell] for cell in sheet.columns[column]])
    cells = sheet.columns[columns[0]]
    row = next(row for row, cell in enumerate(cells) if place_of(cell) is None)
    mend = f"count the devices from 0 to {len(names) - 1}, cluster by cluster"
    if names != list(by_place):
        mend = suggest(cells[row], names)
    raise InputError(f"{sheet.where(row, columns[0])}: the scenario has no device {cells[row]!r:.60}; {mend}")


def _powers_dbm(sheet: Sheet, scenario: Scenario, sent_dbm: float) -> Array:
    column = sheet.find("rssi")
    assert column is not None
    powers_dbm = numbers(sheet, [column], gaps=True)[:, 0] * sheet.scale(column, "rssi")
    if np.isnan(powers_dbm).all():
        raise InputError(f"{sheet.path}: column {sheet.header[column]!r}: is empty throughout; no packet was heard")
    overhead_db = 10 * np.log10(scenario.distance_law.overhead_gain)
    loudest_dbm = sent_dbm + min(overhead_db + _MOST_EXCESS_DB, 0)
    is_impossible = (powers_dbm > loudest_dbm) | (powers_dbm < _WEAKEST_DBM)
    if is_impossible.any():
        row = int(is_impossible.argmax())
        mend = "if it stands for a packet that was not heard, leave the cell empty"
        if is_impossible.sum() > np.isfinite(powers_dbm).sum() / 2:
            mend = "convert watts, per cent or the radio's own steps to dBm, keep the minus sign, and check --sent-dbm"
        raise InputError(
            f"{sheet.where(row, column)}: {powers_dbm[row]:g} cannot be a received power in dBm: {sent_dbm:g} dBm "
            f"that is sent from straight below should arrive as about {sent_dbm + overhead_db:.0f}; {mend}"
        )
    return np.asarray(powers_dbm)


def _heights_m(sheet: Sheet, scenario: Scenario) -> Array | None:
    if sheet.candidates("height"):
        return logged_heights(sheet, scenario)
    for column, heading in enumerate(sheet.header):
        if last_word(heading) in (*_HEIGHTS, *_ALTITUDES):
            heights_m = numbers(sheet, [column], gaps=True)[:, 0] * sheet.scale(column, "height")
            if last_word(heading) in _HEIGHTS or _is_at_altitude(heights_m, scenario).mean() > 0.5:
                sheet.inferred.append(f"heights are {heading!r}")
                return np.asarray(heights_m)
            warn(
                f"{sheet.path}: column {heading!r}: is about {np.nanmedian(heights_m):.0f} m, and fleet.altitude_m is "
                f"{scenario.fleet.altitude_m:g}. It is taken to count from the sea, and is not used; if it counts "
                "from the ground, this log is from another height, and its map will be wrong"
            )
    return None


def _is_at_altitude(heights_m: Array, scenario: Scenario) -> Array:
    """An unknown height is given the benefit of the doubt."""
    return np.asarray(~(np.abs(heights_m / scenario.fleet.altitude_m - 1) > _HEIGHT_SHARE))


def _along(sheet: Sheet, track: Path, scenario: Scenario) -> tuple[Array, Array | None]:
    """Return where a track has the UAV at each row's time, and how high. The place is NaN beyond the track's ends."""
    flown = read_log(track, TrackFile(file="track"), scenario)
    if flown.uavs is not None and np.ptp(flown.uavs):
        raise InputError(f"{track}: holds several UAVs; give each its own track, and its own log of powers")
    rows, track_s = in_order(flown, np.flatnonzero(np.isfinite(flown.places[:, 0])))
    note(track, flown.inferred)
    times, clock_s = finest_times(sheet)
    # Bare numbers are in the unit that fits the track best. They may count from its own zero, or be real times.
    factors = [1.0] if times.unit_known else sorted({f for f in TIME_UNITS.values() if f <= 1}, reverse=True)
    shifts_s = [0.0, -(flown.clock_s or 0)] if clock_s is None else [clock_s - (flown.clock_s or 0)]
    tried = [times.values * factor + shift_s for factor in factors for shift_s in shifts_s]
    times_s = max(tried, key=lambda each: ((each >= track_s[0]) & (each <= track_s[-1])).mean() > 0.5)
    is_within = (times_s >= track_s[0]) & (times_s <= track_s[-1])
    if is_within.mean() <= 0.5:
        raise InputError(
            f"{sheet.path}: most of its times lie outside those of {track}, which lasts {np.ptp(track_s):,.0f} s; "
            "give both on one clock"
        )
    if is_within.sum() < len(is_within):
        sheet.inferred.append(f"skipped {plural(int((~is_within).sum()), 'row')} from before or after the track")
    x_m, y_m = (np.interp(times_s, track_s, axis, left=np.nan, right=np.nan) for axis in flown.places[rows].T)
    heights_m = None if flown.heights_m is None else np.interp(times_s, track_s, flown.heights_m[rows])
    return np.column_stack([x_m, y_m]), heights_m


def _on_the_map(sheet: Sheet, places_m: Array, heights_m: Array | None, scenario: Scenario) -> Array:
    """Say which rows were logged over the site and at the fleet's altitude. Refuses a log in which few were."""
    altitude_m, has_a_place = scenario.fleet.altitude_m, np.isfinite(places_m[:, 0])
    away_m = lengths(places_m - np.clip(places_m, *scenario.surroundings_m(0)))
    is_near = away_m <= _FAR_ALTITUDES * altitude_m
    if np.nanmin(away_m) > _NEAR_ALTITUDES * altitude_m or is_near.sum() < has_a_place.sum() / 2:
        raise InputError(
            f"{sheet.path}: is from another place: it lies about {np.nanmedian(away_m):,.0f} m from the devices. "
            "Give its positions in the scenario's own metres, or in degrees"
        )
    is_level = np.ones_like(is_near) if heights_m is None else _is_at_altitude(heights_m, scenario)
    if heights_m is not None and (is_near & is_level).sum() < is_near.sum() / 2:
        raise InputError(
            f"{sheet.path}: is from another height: it was flown at about {np.nanmedian(heights_m):.0f} m, and "
            f"fleet.altitude_m is {altitude_m:g}. A map is for one altitude, so make the two agree"
        )
    account = Account(sheet.path, "row", int(has_a_place.sum()))
    account.leave_out("far from the site", (has_a_place & ~is_near).sum())
    account.leave_out(f"that are not at the altitude of {altitude_m:g} m", (is_near & ~is_level).sum())
    sheet.inferred.extend(account.close(used=int((is_near & is_level).sum())))
    return np.asarray(is_near & is_level)
