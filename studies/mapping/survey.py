"""A flight in rows over the whole site, from whose log a gain map can be fitted."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from ...models.errors import InputError, NoPlanError
from ...models.flight.energy import battery_j, propulsion_power_w, slot_energy_j
from ...models.flight.paths import GENTLE_MPS2
from ...models.flight.routing import CLEARANCE_M, router_of
from ...models.flight.zones import entered
from ...models.plans.check import check_plan
from ...models.plans.missions import missions_of
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.support import limits
from ...models.support.points import lengths
from ...models.support.schema import Number, Table
from ...models.support.types import Array
from ...scenarios.reading import warn

_MARGIN_ALTITUDES, _REACH_ALTITUDES = 0.5, 2.5
"""The rows reach so far beyond the outermost devices. They leave out places that are further than this from all."""
_CLOSE_ALTITUDES = 0.7
"""Most tasks are heard within this distance of a cluster's centre, so there a further row runs between each two."""
_POINTS_A_SPACING, _MOST_POINTS = 4, 4_000_000
_SLOPE_POINTS, _LEAST_CUT = 200, 0.97
_LONGEST_PIECE_ALTITUDES = 1.0
"""Under a battery, a sortie may end after each piece of a row, and a piece is at most so long."""


class _Rows(Table):
    spacing_m: Annotated[Number, Field(ge=1, le=1e4)]


def survey(scenario: Scenario, spacing_m: float) -> list[Plan]:
    """Return the sorties of one UAV, as checked plans without tasks. There are several if the battery needs that."""
    spacing_m = _Rows.from_dict({"spacing_m": spacing_m}).spacing_m
    refuse_unmappable(scenario)
    if not scenario.fleet.max_speed_mps:
        raise InputError(f"{scenario.name}: fleet.max_speed_mps: is 0, and a survey must fly; raise it")
    pilot = _Pilot(scenario)
    rows = _rows(scenario, spacing_m)
    reachable = [row for row in rows if lengths(pilot.way(pilot.home_m, row[0])[-1] - row[0]) < CLEARANCE_M]
    if not reachable:
        raise NoPlanError("no-fly zones and tall buildings leave no row to fly; shrink the zones, or fly higher")
    if len(reachable) < len(rows):
        warn(f"zones shut in {len(rows) - len(reachable)} of the survey's {len(rows)} rows, which are left out")
    capacity_j = usable_j = battery_j(scenario.fleet)
    while True:  # An autopilot is slower than the plan, and its mission too must last on the battery.
        ways = _sorties(pilot, _in_order(reachable, pilot.home_m), usable_j)
        sorties = [_as_plan(scenario, pilot.fly(corners)) for corners in ways]
        most_j = max(missions_of(sortie)[0].energy_j for sortie in sorties)
        if most_j <= capacity_j:
            return sorties
        usable_j *= min(capacity_j / most_j, _LEAST_CUT)


def refuse_unmappable(scenario: Scenario) -> None:
    """Raise `InputError` for a scenario to which no map can be fitted."""
    if scenario.fleet.array:
        raise InputError(
            f"{scenario.name}: fleet.array: needs the phases of the paths, which powers do not tell; leave it out"
        )


def _rows(scenario: Scenario, spacing_m: float) -> list[Array]:
    """Return the two ends of each row. Rows run along the longer side of the site, and break off at zones."""
    altitude_m, area_m = (
        scenario.fleet.altitude_m,
        scenario.surroundings_m(_MARGIN_ALTITUDES * scenario.fleet.altitude_m),
    )
    if scenario.site and scenario.site.area_m is not None:
        area_m = np.clip(area_m, *scenario.site.area_m)
    sides_m, along = np.ptp(area_m, axis=0), int(np.ptp(area_m, axis=0).argmax())
    count = 2 * int(sides_m[1 - along] // spacing_m) + 1
    points = math.ceil(_POINTS_A_SPACING * sides_m[along] / spacing_m) + 1
    if count * points > _MOST_POINTS:
        raise InputError(f"spacing_m: rows {spacing_m:g} m apart are too many for a site of this size; part them more")
    places_m = np.empty((count, points, 2))
    places_m[..., along] = np.linspace(area_m[0, along], area_m[1, along], points)
    places_m[..., 1 - along] = area_m[:, 1 - along].mean() + spacing_m / 2 * (
        np.arange(count)[:, None] - (count - 1) / 2
    )

    devices = KDTree(np.concatenate([cluster.xy_m for cluster in scenario.clusters]))
    padded = tuple(zone.model_copy(update={"margin_m": zone.margin_m + 4 * CLEARANCE_M}) for zone in scenario.zones)
    is_wanted = devices.query(places_m)[0] <= _REACH_ALTITUDES * altitude_m
    centres = KDTree([cluster.xy_m.mean(axis=0) for cluster in scenario.clusters])
    is_wanted[1::2] &= centres.query(places_m[1::2])[0] <= _CLOSE_ALTITUDES * altitude_m
    is_wanted &= ~entered(padded, places_m, places_m).any(axis=0)
    rows = []
    for row_m, wanted in zip(places_m, is_wanted, strict=True):
        edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2)
        rows += [row_m[[first, stop - 1]] for first, stop in edges if stop - first > 1]
    return rows


def _in_order(rows: list[Array], home_m: Array) -> Iterator[Array]:
    """Yield the rows from the furthest corner on, each time the one with the nearest end, and from that end."""
    ends_m, is_left = np.array(rows), np.ones(len(rows), dtype=bool)
    here_m = ends_m.reshape(-1, 2)[lengths(ends_m - home_m).argmax()]
    while is_left.any():
        row, end = divmod(int(np.where(is_left[:, None], lengths(ends_m - here_m), np.inf).argmin()), 2)
        is_left[row], here_m = False, ends_m[row, 1 - end]
        yield ends_m[row, [end, 1 - end]]


class _Pilot:
    """Flies straight legs from rest to rest, so that it cuts no corner, and keeps every limit of the fleet."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, fleet = scenario, scenario.fleet
        self._router = router_of(scenario.zones) if scenario.zones else None
        self._speed_mps = fleet.max_speed_mps
        if fleet.battery_wh:  # The speed that goes furthest on it.
            speeds = np.linspace(0, fleet.max_speed_mps, 200)[1:]
            self._speed_mps = float(speeds[(propulsion_power_w(speeds) / speeds).argmin()])
        devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
        middle_m = self._router.most_central(devices_m) if self._router else devices_m.mean(axis=0)
        self.home_m = np.array(fleet.bases_m[0]) if fleet.bases_m else middle_m

    def way(self, start_m: Array, end_m: Array) -> Array:
        return self._router.way(start_m, end_m) if self._router else np.array([start_m, end_m])

    def fly(self, corners_m: list[Array]) -> Array:
        """Return the place in each slot, from the first corner up to the slot before the last is reached."""
        ways = (self.way(*leg) for leg in itertools.pairwise(corners_m))
        return np.concatenate([self._leg(*leg) for way in ways for leg in itertools.pairwise(way)])

    def energy_j(self, corners_m: list[Array]) -> float:
        slot_s, path_m = self.scenario.mission.slot_s, np.vstack([self.fly(corners_m), corners_m[-1]])
        climbs_m = np.diff(self.scenario.ground.height_m(path_m))
        return float(slot_energy_j(np.diff(path_m, axis=0) / slot_s, climbs_m, slot_s).sum())

    def _leg(self, start_m: Array, end_m: Array) -> Array:
        fleet, slot_s, length_m = self.scenario.fleet, self.scenario.mission.slot_s, float(lengths(end_m - start_m))
        if length_m < 1e-6:
            return np.zeros((0, 2))
        heights_m = self.scenario.ground.height_m(np.linspace(start_m, end_m, _SLOPE_POINTS + 1))
        slope = 1.05 * np.abs(np.diff(heights_m)).max() * _SLOPE_POINTS / length_m
        top_mps = min(self._speed_mps / math.hypot(1, slope), (fleet.max_climb_mps or math.inf) / max(slope, 1e-9))
        mps2 = min(fleet.max_acceleration_mps2 or GENTLE_MPS2, GENTLE_MPS2)
        top_mps = min(top_mps, math.sqrt(mps2 * length_m))
        ramp_s, cruise_s = top_mps / mps2, length_m / top_mps
        # The leg is slowed to a whole number of slots. It speeds up, cruises and brakes, which adds up four parabolas.
        times_s = np.linspace(0, cruise_s + ramp_s, math.ceil((cruise_s + ramp_s) / slot_s), endpoint=False)
        since_s = np.maximum(times_s[:, None] - [0, ramp_s, cruise_s], 0)
        flown_m = mps2 / 2 * since_s**2 @ [1, -1, -1]
        return np.asarray(start_m + flown_m[:, None] / length_m * (end_m - start_m))


def _sorties(pilot: _Pilot, rows: Iterator[Array], capacity_j: float) -> Iterator[list[Array]]:
    """Yield the corners of each sortie. It turns home where the battery would not last one more piece of a row."""
    home_m = pilot.home_m
    piece_m = _LONGEST_PIECE_ALTITUDES * pilot.scenario.fleet.altitude_m
    corners, used_j = [home_m], 0.0
    for start_m, end_m in rows:
        while True:
            pieces = math.ceil(lengths(end_m - start_m) / piece_m)
            stops_m = np.linspace(end_m, start_m, pieces, endpoint=False)
            left_j = capacity_j - used_j
            stop_m = next((m for m in stops_m if pilot.energy_j([corners[-1], start_m, m, home_m]) <= left_j), None)
            if stop_m is None and len(corners) == 1:
                raise NoPlanError(
                    f"a battery of {pilot.scenario.fleet.battery_wh:g} Wh does not reach the survey's row at "
                    f"{start_m.round().tolist()} and return; raise fleet.battery_wh, or move the base"
                )
            if stop_m is not None:
                used_j += pilot.energy_j([corners[-1], start_m, stop_m])
                corners, start_m = [*corners, start_m, stop_m], stop_m
                if np.array_equal(stop_m, end_m):
                    break
            yield [*corners, home_m]
            corners, used_j = [home_m], 0.0
    yield [*corners, home_m]


def _as_plan(scenario: Scenario, path_m: Array) -> Plan:
    if len(path_m) > limits.MAX_SLOTS:
        raise InputError(f"spacing_m: the survey takes over {limits.MAX_SLOTS:,} slots; part the rows more")
    alone = {"count": 1, "bases_m": (tuple(path_m[0].tolist()),), "ends_m": None, "static_positions_m": None}
    parts = {
        "mission": scenario.mission.model_copy(update={"duration_s": len(path_m) * scenario.mission.slot_s}),
        "fleet": scenario.fleet.model_copy(update=alone),
        "clusters": tuple(c.model_copy(update={"tasks": None, "max_delay_s": None}) for c in scenario.clusters),
    }
    sortie = Plan(scenario.model_copy(update=parts), 0, path_m[:, None], ())
    for broken in check_plan(sortie).violations:
        raise NoPlanError(f"no survey was found that keeps its {broken.constraint}: {broken.message}")
    return sortie
