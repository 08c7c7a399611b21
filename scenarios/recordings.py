"""Recorded data: sensor readings, requests and flight tracks."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from ..models.errors import InputError
from ..models.geo import to_metres
from ..models.scenario import Origin, Scenario
from ..models.types import Array
from .cells import is_gap, is_number, numbers, parse_moment, seconds, since_first
from .device_table import POSITION_ROLES, read_positions
from .reading import read_bytes
from .sheets import TableFile, read_sheet

_GAP_CODES = (-999.0, -6999.0, -7999.0, -9999.0, -99999.0, -999.9, -9999.9)
_FAR_M = 50_000


def read_readings(path: Path, options: TableFile) -> dict[str, Any]:
    """Return a table with a row for each time and a column for each device, as `Readings` data."""
    sheet = read_sheet(path, options)
    stamps = {sheet.find("time"), sheet.find("date")} - {None}
    if stamps:  # Rows are drawn at random, so the times serve only to expose rows such as totals.
        seconds(sheet, any_order=True)
    columns = []
    for column, heading in enumerate(sheet.header):
        filled = [cell for cell in sheet.cells(column) if not is_gap(cell)]
        if column not in stamps and heading and (not filled or any(map(is_number, filled))):
            columns.append(column)
    ids = [sheet.header[column] for column in columns]
    if not ids:
        raise InputError(f"{path}: has no column of numbers; give one for each device, headed by its id")
    if len(set(ids)) < len(ids):
        raise InputError(f"{path}: the column {max(ids, key=ids.count)!r} is there twice; keep one")
    values = numbers(sheet, columns, gaps=True)
    for index, place in np.argwhere(np.isin(values, _GAP_CODES))[:1]:
        raise InputError(
            f"{sheet.where(index, columns[place])}: {values[index, place]:g} looks like a code for a gap; "
            "leave the cell empty, or write NA"
        )
    return {"device_ids": ids, "rows": np.where(np.isnan(values), None, values).tolist()}  # type: ignore[call-overload]


def read_requests(path: Path, options: TableFile) -> list[dict[str, Any]]:
    """Return a table of times, with or without a cluster column, as `Request` data."""
    sheet = read_sheet(path, options, [["time"], ["date"]])
    times_s, column = seconds(sheet), sheet.find("cluster")
    requests = []
    for index, time_s in enumerate(times_s.tolist()):
        name = None if column is None else sheet.rows[index][1][column]
        if time_s < 0 or name == "":
            raise InputError(
                f"{sheet.where(index)}: needs a time of 0 or more{', and a cluster' if name == '' else ''}"
            )
        requests.append({"time_s": time_s, "cluster": name})
    return requests


def read_tracks(path: Path, options: TableFile, scenario: Scenario | None, first_uav: int) -> list[dict[str, Any]]:
    """Return a GPX file or a table as `Track` data. With no uav column, tracks count from ``first_uav``."""

    def origin_for(lat: Array, lon: Array) -> Origin:
        if scenario is None or scenario.origin is None:
            raise InputError(
                f"{path}: is in degrees, but the plan's scenario has no origin; "
                "add [origin] with lat and lon to it, or give the track as x and y in metres"
            )
        return scenario.origin

    if path.suffix.lower() == ".gpx":
        uavs, times_s, lat, lon = _read_gpx(path)
        uavs, xy_m = uavs + first_uav, to_metres(origin_for(lat, lon), lat, lon)
        places = [f"{path}: point {number + 1}" for number in range(len(uavs))]
    else:
        sheet = read_sheet(path, options, [[time, *axes] for time in ("time", "date") for axes in POSITION_ROLES])
        times_s, xy_m, column = seconds(sheet), read_positions(sheet, origin_for)[0], sheet.find("uav")
        uavs = np.full(len(times_s), first_uav) if column is None else numbers(sheet, [column])[:, 0]
        places = [sheet.where(index) for index in range(len(uavs))]

    if scenario is not None:
        away_m = np.abs(xy_m - scenario.clusters[0].xy_m[0]).max(axis=1)
        spread_m = max(np.abs(cluster.xy_m - scenario.clusters[0].xy_m[0]).max() for cluster in scenario.clusters)
        for index in np.flatnonzero(away_m > spread_m + _FAR_M)[:1]:
            raise InputError(f"{places[index]}: is {away_m[index] / 1000:,.0f} km from the devices; mend or remove it")
    tracks = []
    for uav in np.unique(uavs):
        own = np.flatnonzero(uavs == uav)
        for index in own[1:][np.diff(times_s[own]) <= 0][:1]:
            raise InputError(f"{places[index]}: is no later than the point before; sort by time, and drop repeats")
        if len(own) < 2 or uav < 0 or uav % 1:
            raise InputError(f"{places[own[0]]}: a track needs two points or more, and UAVs count 0, 1, 2, ...")
        tracks.append({"uav": int(uav), "points": np.column_stack([times_s[own], xy_m[own]]).tolist()})
    return tracks


def _read_gpx(path: Path) -> tuple[Array, Array, Array, Array]:
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(read_bytes(path).lstrip(b" \r\n"))
    except InputError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: is not readable GPX ({error})") from None
    points: list[tuple[int, float, float]] = []
    moments = []
    for uav, track in enumerate(root.iterfind("{*}trk")):
        for point in track.iterfind("{*}trkseg/{*}trkpt"):
            moment = parse_moment(point.findtext("{*}time", "").strip())
            try:
                lat, lon = float(point.get("lat", "")), float(point.get("lon", ""))
            except ValueError:
                lat = lon = np.nan
            if moment is None or not (abs(lat) <= 90 and abs(lon) <= 180):
                raise InputError(f"{path}: point {len(points) + 1}: needs a time, and lat and lon in degrees")
            points.append((uav, lat, lon))
            moments.append(moment)
    if not points:
        raise InputError(f"{path}: has no track points (trk, trkseg, trkpt); export the flight as a track")
    uavs, north, east = np.array(points).T
    return uavs, since_first(moments), north, east
