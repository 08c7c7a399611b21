"""Where the UAV was at each row, and which rows were logged over the site and at the fleet's altitude."""

import re
from pathlib import Path

import numpy as np

from ....models.errors import InputError
from ....models.scenario import Scenario
from ....models.site.power_log import PowerLog
from ....models.support.points import lengths
from ....models.support.types import Array
from ...account import Account
from ...reading import note, warn
from ...tables.cells import is_number, numbers
from ...tables.headers import TIME_UNITS, parse_heading
from ...tables.sheets import Sheet
from ..log import above_the_ground
from ..table import counts_from_take_off, finest_times, last_word, logged_heights
from ..tracks import TrackFile, in_order, read_log

_HEIGHTS, _ALTITUDES = {"height", "z"}, {"alt", "altitude", "msl", "amsl", "elev"}
"""Words that do not say what a height counts from. An altitude is often above the sea."""
_HEIGHT_SHARE = 0.15
"""A reading counts within this share of the fleet's altitude, where the gain overhead is right to 1.4 dB."""
_NEAR_ALTITUDES, _FAR_ALTITUDES = 3, 30
"""A log of this site comes so near to its devices. A place that is so far from them is a bad fix."""
_SPOTS_AN_ALTITUDE = 10


def spots_of(places_m: Array, scenario: Scenario) -> Array:
    """Number the small squares that the places lie in, so that a long wait can count as one place."""
    squares = np.nan_to_num(places_m // (scenario.fleet.altitude_m / _SPOTS_AN_ALTITUDE))
    return np.asarray(np.unique(squares @ [1, 1j], return_inverse=True)[1])


def _by_spot(spots: Array) -> Array:
    """Return the weights under which each spot counts once."""
    return np.asarray(1 / np.bincount(spots)[spots])


def heights_of(sheet: Sheet, places_m: Array, scenario: Scenario) -> tuple[Array | None, list[int]]:
    """Return the heights above the ground, and their column. An altitude above the sea counts from the level flight."""
    if sheet.candidates("height"):
        logged_m = logged_heights(sheet, scenario)
        if logged_m is not None and counts_from_take_off(sheet):
            logged_m = above_the_ground(logged_m, places_m, scenario)
        return logged_m, sheet.candidates("height")
    altitude_m, has_a_place = scenario.fleet.altitude_m, np.isfinite(places_m[:, 0])
    for column, heading in enumerate(sheet.header):
        is_a_height = last_word(heading) in _HEIGHTS
        is_named = is_a_height or _ALTITUDES.intersection(parse_heading(heading).words)
        if not (is_named and any(map(is_number, sheet.columns[column]))):
            continue
        heights_m = numbers(sheet, [column], gaps=True)[:, 0] * sheet.scale(column, "height")
        known, weights = np.isfinite(heights_m) & has_a_place, _by_spot(spots_of(places_m, scenario))
        if is_a_height or np.average(_is_at_altitude(heights_m, scenario), weights=weights) > 0.5:
            sheet.inferred.append(f"heights are {heading!r}")
            return np.asarray(heights_m), [column]
        heights_m[known] -= scenario.ground.height_m(places_m[known])
        level_m = float(np.quantile(heights_m[known], 0.5, weights=weights[known], method="inverted_cdf"))
        warn(
            f"{sheet.path}: column {heading!r}: is about {level_m:.0f} m, and fleet.altitude_m is {altitude_m:g}. It "
            "is taken to count from the sea, with the level flight at the fleet's altitude; if it counts from the "
            "ground, this log is from another height, and its map will be wrong"
        )
        return heights_m - level_m + altitude_m, [column]
    return None, []


def _is_at_altitude(heights_m: Array, scenario: Scenario) -> Array:
    """An unknown height is given the benefit of the doubt."""
    return np.asarray(~(np.abs(heights_m / scenario.fleet.altitude_m - 1) > _HEIGHT_SHARE))


def along(sheet: Sheet, track: Path, scenario: Scenario) -> tuple[Array, Array | None]:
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
    if ((times_s >= track_s[0]) & (times_s <= track_s[-1])).mean() <= 0.5:
        raise InputError(
            f"{sheet.path}: most of its times lie outside those of {track}, which lasts {np.ptp(track_s):,.0f} s; "
            "give both on one clock"
        )
    x_m, y_m = (np.interp(times_s, track_s, axis, left=np.nan, right=np.nan) for axis in flown.places[rows].T)
    heights_m = None if flown.heights_m is None else np.interp(times_s, track_s, flown.heights_m[rows])
    return np.column_stack([x_m, y_m]), heights_m


def on_the_map(sheet: Sheet, places_m: Array, heights_m: Array | None, scenario: Scenario) -> Array:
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
    weights = _by_spot(spots_of(places_m, scenario)) * is_near
    if heights_m is not None and np.average(is_level, weights=weights) < 0.5:
        raise InputError(
            f"{sheet.path}: is from another height: it was flown at about {np.nanmedian(heights_m[~is_level]):.0f} m, "
            f"and fleet.altitude_m is {altitude_m:g}. A map is for one altitude, so make the two agree"
        )
    account = Account(sheet.path, "row", len(places_m))
    account.leave_out("without a place", (~has_a_place).sum())
    account.leave_out("far from the site", (has_a_place & ~is_near).sum())
    account.leave_out(f"that are not at the altitude of {altitude_m:g} m", (is_near & ~is_level).sum())
    sheet.inferred.extend(account.close(used=int((is_near & is_level).sum())))
    return np.asarray(is_near & is_level)


def refuse_the_senders_places(
    sheet: Sheet, log: PowerLog, devices_m: Array, unused: list[int], scenario: Scenario
) -> None:
    """``devices_m`` are the places of each row's device. A UAV is not right above each one whenever that sends."""
    is_overhead = lengths(log.places_m - devices_m) < scenario.fleet.altitude_m / _SPOTS_AN_ALTITUDE
    is_shared = len(np.unique(spots_of(log.places_m, scenario))) < min(len(np.unique(log.devices)), 3)
    if is_overhead.mean() > 0.9 and not is_shared and len(np.unique(log.devices)) > 1:
        others = [sheet.header[n] for n in unused if re.search(r"(?i)lat|lon|lng|(\b|_)[xy](\b|_)", sheet.header[n])]
        raise InputError(
            f"{sheet.path}: its positions are those of the devices that sent, and not the UAV's; name the "
            f"UAV's with --column lat=HEADER --column lon=HEADER{f', perhaps of {others[:4]}' if others else ''}"
        )
