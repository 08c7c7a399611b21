"""From logs to tracks: in metres and seconds, in order, and on one clock where they share a real one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...models.errors import InputError, plural
from ...models.flight.geo import to_metres
from ...models.scenario import Scenario
from ...models.support.points import lengths
from ...models.support.schema import Flag, Number
from ...models.support.types import Array
from ..account import Account
from ..reading import note
from ..tables.sheets import TableFile
from .autopilots import READERS, read_autopilot_log
from .gpx import read_gpx
from .log import Log, above_the_ground
from .table import read_table_log

_FAR_M = 50_000
_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_FASTEST_MPS, _SHORTEST_STEP_S, _SPEED_SAMPLES = 100, 2e-3, 200
"""No log implies more speed than this or three times the fleet's, or has finer steps. Speed is taken over so many
stretches, which are long enough for the noise of a fix not to count."""
_USUAL_LAPS = (0.5, 20)
"""Times that span so many laps as seconds are seconds."""
_UNIX_S = 1e9
"""In 2001. No clock since boot gets there."""
_JITTER_S = 1.0
"""Rows that are out of order by less are sorted. More means a reboot, or a mistake."""
_POINTS_A_SLOT = 8
"""A denser log is thinned: it would only make the run folder large."""


class TrackFile(TableFile):
    start_s: Number | Literal["fit"] = "fit"
    heights: Flag = True


def read_tracks(files: Sequence[tuple[Path, TrackFile] | Any], scenario: Scenario | None) -> list[Any]:
    """Return `Track` data for the files, in the order of the UAVs. An entry that is no file is passed on."""
    tracks: list[Any] = []
    clocks_s: dict[int, float] = {}
    for entry in files:
        if not (isinstance(entry, tuple) and entry and isinstance(entry[0], Path)):
            tracks.append(entry)
            continue
        path, options = entry
        log = read_log(path, options, scenario, len(tracks))
        log = log if options.heights else replace(log, heights_m=None)
        for track in _tracks(log, len(tracks), scenario):
            if log.clock_s is not None:
                clocks_s[len(tracks)] = log.clock_s
            tracks.append(track | {"start_s": options.start_s, "clock": None if log.uavs is None else path.name[:200]})
        told = log.heights_m is not None or not options.heights
        facts = [fact for fact in log.inferred if options.heights or not fact.startswith("heights")]
        note(path, facts + ([] if told else ["it has no heights above the ground, so the plan's altitude is used"]))
        if scenario and len(tracks) > scenario.fleet.count:
            raise InputError(
                f"{path}: makes {len(tracks)} tracks, and fleet.count is {scenario.fleet.count}; give one a UAV"
            )
    if len(clocks_s) > 1:
        first_s = min(clock_s + tracks[index]["points"][0][0] for index, clock_s in clocks_s.items())
        for index, clock_s in clocks_s.items():
            points = np.array(tracks[index]["points"]) + np.array([clock_s - first_s, 0, 0])
            tracks[index] |= {"clock": "real", "points": points.round(6).tolist()}
    return tracks


def read_log(path: Path, options: TrackFile, scenario: Scenario | None, first_uav: int = 0) -> Log:
    """Return a flight log of any kind, in metres and seconds, with any heights above the ground."""
    log = _in_seconds(in_metres(_read(path, options, scenario, first_uav), path, scenario), scenario)
    if scenario and log.heights_m is not None and log.counts_from_take_off:
        uavs, heights_m = np.full(len(log.times_s), first_uav) if log.uavs is None else log.uavs, log.heights_m.copy()
        for uav in np.unique(uavs).tolist():
            rows = np.flatnonzero(uavs == uav)
            rows = rows[np.argsort(log.times_s[rows], kind="stable")]
            heights_m[rows] = above_the_ground(heights_m[rows], log.places[rows], scenario, int(uav))
        return replace(log, heights_m=heights_m, counts_from_take_off=False)
    return log


def _read(path: Path, options: TrackFile, scenario: Scenario | None, first_uav: int) -> Log:
    if path.suffix.lower() in READERS:
        log = read_autopilot_log(path)
        return log if log.uavs is None else replace(log, uavs=first_uav + log.uavs)
    if path.suffix.lower() == ".gpx":
        return read_gpx(path, first_uav)
    return read_table_log(path, options, scenario)


def in_metres(log: Log, path: Path, scenario: Scenario | None) -> Log:
    """Project the positions. Those without a fix, which receivers write as 0, 0, become NaN."""
    places = log.places
    if log.in_degrees:
        if scenario is None or scenario.origin is None:
            raise InputError(
                f"{path}: is in degrees, but the scenario has no origin; "
                "add [origin] with lat and lon to it, or give the positions as x and y in metres"
            )
        zero_is_a_place = np.hypot(scenario.origin.lat, scenario.origin.lon) < 1  # Elsewhere, 0, 0 means no fix.
        fixed = np.isfinite(places).all(axis=1) & (places.any(axis=1) | zero_is_a_place)
        if not fixed.any():
            raise InputError(f"{path}: has no position but 0, 0; was the log made without a GPS fix?")
        places = np.full(places.shape, np.nan)
        places[fixed] = to_metres(scenario.origin, *log.places[fixed].T)
        account = Account(path, "row", len(fixed))
        account.leave_out("without a fix", (~fixed).sum())
        log.inferred += account.close(used=int(np.isfinite(places[:, 0]).sum()))
    if scenario is not None:
        away_m = np.abs(places - scenario.clusters[0].xy_m[0]).max(axis=1)
        spread_m = max(np.abs(cluster.xy_m - scenario.clusters[0].xy_m[0]).max() for cluster in scenario.clusters)
        for index in np.flatnonzero(away_m > spread_m + _FAR_M)[:1].tolist():
            raise InputError(
                f"{log.where(index)}: is {away_m[index] / 1000:,.0f} km from the devices; mend or remove it"
            )
    return replace(log, places=places, in_degrees=False)


def _in_seconds(log: Log, scenario: Scenario | None) -> Log:
    """Find the unit of bare numbers: the finest in which the flight is not too fast. Unix times then count from 0."""
    if not log.unit_known:
        own = np.flatnonzero(np.isfinite(log.places[:, 0]) & (True if log.uavs is None else log.uavs == log.uavs[-1]))
        times, first = np.unique(log.times_s[own], return_index=True)
        laps = np.ptp(times) / scenario.mission.duration_s if scenario else np.nan
        unit = "seconds"
        if len(times) > 1 and not _USUAL_LAPS[0] <= laps <= _USUAL_LAPS[1]:
            every = max(1, len(times) // _SPEED_SAMPLES)
            speed = np.quantile(
                lengths(np.diff(log.places[own][first][::every], axis=0)) / np.diff(times[::every]), 0.95
            )
            fastest_mps = max(_FASTEST_MPS, 3 * scenario.fleet.max_speed_mps if scenario else 0)
            least = max(speed / fastest_mps, _SHORTEST_STEP_S / np.median(np.diff(times)))
            least = max(least, _USUAL_LAPS[0] / laps if speed / fastest_mps < least and scenario else 0)
            unit = next((name for name, factor in reversed(_UNITS.items()) if factor >= least), unit)
        log.inferred += [] if unit == "seconds" else [f"in {unit}, by the speeds that they imply"]
        log = replace(log, times_s=log.times_s * _UNITS[unit])
    first_s = float(log.times_s.min())
    if first_s > _UNIX_S:
        return replace(log, times_s=log.times_s - first_s, clock_s=first_s)
    return log


def _tracks(log: Log, first_uav: int, scenario: Scenario | None) -> Iterator[dict[str, Any]]:
    uavs = np.full(len(log.times_s), first_uav) if log.uavs is None else log.uavs
    for uav in np.unique(uavs).tolist():
        rows = np.flatnonzero((uavs == uav) & np.isfinite(log.places[:, 0]))
        rows, times_s = in_order(log, rows)
        if len(rows) < 2 or uav < 0 or uav % 1:
            first = int((uavs == uav).argmax())
            raise InputError(f"{log.where(first)}: a track needs two points or more, and UAVs count 0, 1, 2, ...")
        if scenario:
            kept = np.diff(times_s // (scenario.mission.slot_s / _POINTS_A_SLOT), prepend=-np.inf) > 0
            kept[-1] = True
            rows, times_s = rows[kept], times_s[kept]
        heights_m = None
        if log.heights_m is not None and np.isfinite(log.heights_m[rows]).any():
            known = np.isfinite(log.heights_m[rows])
            heights_m = np.interp(times_s, times_s[known], log.heights_m[rows][known]).round(3).tolist()
        yield {"uav": int(uav), "points": np.column_stack([times_s, log.places[rows]]).tolist(), "heights_m": heights_m}


def in_order(log: Log, rows: Array) -> tuple[Array, Array]:
    """Return a UAV's rows without repeats, and rising times. Rows that share a stamp are spread over its step."""
    if len(rows) > 2 and (np.diff(log.times_s[rows]) <= 0).all():
        rows = rows[::-1]
    times_s = log.times_s[rows]
    goes_back = np.maximum.accumulate(times_s) - times_s > _JITTER_S
    if goes_back.any():
        where = log.where(int(rows[goes_back.argmax()]))
        raise InputError(f"{where}: is no later than the point before; sort by time, or split the log there")
    rows = rows[np.argsort(log.times_s[rows].round(6), kind="stable")]
    stamps, first, counts = np.unique(log.times_s[rows].round(6), return_index=True, return_counts=True)
    if len(stamps) == len(rows) or len(stamps) < 2:
        return rows[first], stamps
    group = np.repeat(np.arange(len(stamps)), counts)
    place = np.arange(len(rows)) - first[group]
    if (log.places[rows] == log.places[rows[first]][group]).all():
        log.inferred.append(f"skipped {plural(len(rows) - len(stamps), 'repeated row')}")
        return rows[first], stamps
    log.inferred.append("rows that share a time are spread evenly up to the next")
    full = counts.copy()
    full[[0, -1]] = np.maximum(counts[[0, -1]], np.median(counts))  # The log may begin and end within a step.
    place[: counts[0]] += full[0] - counts[0]
    steps = np.minimum(np.diff(stamps, append=np.inf), np.median(np.diff(stamps)))
    return rows, stamps[group] + steps[group] * place / full[group]
