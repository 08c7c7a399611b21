"""A path, slot by slot, as a few waypoints whose speeds and holds keep its timing under an autopilot's rules.

An autopilot takes a waypoint as reached once it is within the acceptance radius, so a short leg takes no time at all.
Points here are complex: east + j north.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.flight.geo import DEGREE_DECIMALS, to_degrees, to_metres
from ...models.flight.zones import Zone, entered
from ...models.plans.plan import Plan, flown_paths_m
from ...models.setting import Origin
from ...models.support.points import as_complex, as_points
from ...models.support.types import Array

RADIUS_M = 0.5
"""The acceptance radius that every waypoint asks for."""
DEFAULT_TOP_SPEED_MPS = 12.0
"""PX4's ``MPC_XY_VEL_MAX``."""
_MOST_ITEMS = 497
"""With home, take-off and the return, that makes the 500 that PX4 holds."""
_TOLERANCE_M, _COARSER = 0.75, 1.3
"""Of the simplified path; and by what that grows until the mission fits."""
_HOP_M = 2 * RADIUS_M
"""The shortest leg. Moving less is holding."""
_LEAST_SPEED_MPS = 0.2
"""ArduCopter ignores a slower one."""
_ON_TIME_S, _ROUNDING_M = 0.01, 0.05


@dataclass
class Waypoint:
    lat: float
    lon: float
    place: complex
    """Of those rounded degrees."""
    speed_mps: float
    """Of the leg that ends here."""
    due_s: float
    hold_s: int = 0
    """ArduPilot cuts a hold to whole seconds, so no other is asked for."""


class Errors(NamedTuple):
    position_m: float
    time_s: float


@dataclass(frozen=True)
class Mission:
    waypoints: list[Waypoint]
    path: Array
    slot_s: float
    is_open: bool
    """Whether it lands at its last waypoint, and does not return to its first."""

    def flown(self) -> list[complex]:
        """Return the corners of the way that a UAV takes."""
        flight = _Flight(self.waypoints[0], RADIUS_M, 0)
        for waypoint in self.waypoints[1:]:
            flight.fly(waypoint)
        return [*flight.places, self.waypoints[-1 if self.is_open else 0].place]

    def errors(self, radius_m: float = RADIUS_M) -> Errors:
        """Return the worst errors of a UAV that holds where it enters a radius, or goes on to its centre meanwhile."""
        slots_s, position_m, time_s = np.arange(len(self.path)) * self.slot_s, 0.0, 0.0
        for settling in (0, 1):
            flight = _Flight(self.waypoints[0], radius_m, settling)
            for waypoint in self.waypoints[1:]:
                time_s = max(time_s, abs(flight.fly(waypoint) - waypoint.due_s))
                flight.hold(waypoint)
            now_s = np.union1d(slots_s, np.minimum(flight.times_s, slots_s[-1]))
            off_m = np.interp(now_s, flight.times_s, flight.places) - np.interp(now_s, slots_s, self.path)
            position_m = max(position_m, float(np.abs(off_m).max()))
        return Errors(position_m + _ROUNDING_M, time_s)


class _Flight:
    """A UAV that changes speed at once. In a hold it flies on, ``settling`` of the way to the waypoint's centre."""

    def __init__(self, start: Waypoint, radius_m: float, settling: float) -> None:
        self.times_s = [0.0]
        self.places = [start.place]
        self._radius_m = radius_m
        self._settling = settling
        self.hold(start)

    def way_m(self, to: complex) -> float:
        return max(abs(to - self.places[-1]) - self._radius_m, 0)

    def fly(self, waypoint: Waypoint) -> float:
        """Return when the waypoint is reached."""
        if way_m := self.way_m(waypoint.place):
            toward = waypoint.place - self.places[-1]
            self._add(way_m / waypoint.speed_mps, toward * way_m / abs(toward))
        return self.times_s[-1]

    def hold(self, waypoint: Waypoint) -> None:
        if waypoint.hold_s:
            rest = (waypoint.place - self.places[-1]) * self._settling
            settled_s = min(abs(rest) / waypoint.speed_mps, waypoint.hold_s)
            self._add(settled_s, rest)
            self._add(waypoint.hold_s - settled_s, 0)

    def _add(self, duration_s: float, move: complex) -> None:
        self.times_s.append(self.times_s[-1] + duration_s)
        self.places.append(self.places[-1] + move)


@dataclass
class _Stop:
    place: complex
    arrival_s: float
    departure_s: float


def missions_of(plan: Plan, origin: Origin) -> list[Mission]:
    """Return one lap for each UAV. Its timing is worked out on the rounded numbers that go into the file."""
    # A leg keeps far enough from the zones for the corners that an autopilot cuts, if the plan does.
    zones = tuple(
        zone.model_copy(update={"margin_m": zone.margin_m + RADIUS_M + _ROUNDING_M}) for zone in plan.scenario.zones
    )
    slot_s, fleet, missions = plan.scenario.mission.slot_s, plan.scenario.fleet, []
    for path in as_complex(flown_paths_m(plan)):
        # Hops are flown fast, but raise no warning of their own about the speed.
        top_mps = min(fleet.max_speed_mps, max(DEFAULT_TOP_SPEED_MPS, np.abs(np.diff(path)).max() / slot_s))
        tolerance_m, ground_m = _TOLERANCE_M, plan.scenario.ground.height_m(as_points(path))
        while True:
            stops = _stops(path, _corners(path, ground_m, tolerance_m, zones), slot_s, tolerance_m)
            if len(stops) < _MOST_ITEMS:
                waypoints = _waypoints(stops, origin, max(float(top_mps), _LEAST_SPEED_MPS))
                if len(waypoints) + np.count_nonzero(np.diff([0, *(w.speed_mps for w in waypoints)])) <= _MOST_ITEMS:
                    break
            tolerance_m *= _COARSER
            if tolerance_m >= np.abs(path - path[0]).max():  # Nothing else would fit; a warning says so.
                zones = ()
        missions.append(Mission(waypoints, path, slot_s, fleet.ends_m is not None))
    return missions


def _corners(path: Array, ground_m: Array, tolerance_m: float, zones: tuple[Zone, ...]) -> list[int]:
    """Douglas-Peucker, with distances in space at equal times. A leg that cuts into a zone is split as well."""

    def worst(first: int, last: int) -> tuple[float, int, int, int]:
        off_m = np.abs(path[first : last + 1] - np.linspace(path[first], path[last], last - first + 1))
        off_m = np.hypot(off_m, ground_m[first : last + 1] - np.linspace(ground_m[first], ground_m[last], len(off_m)))
        cuts = off_m.max() > _ROUNDING_M and entered(zones, as_points(path[[first]]), as_points(path[[last]])).any()
        return -float(max(off_m.max(), 2 * tolerance_m * cuts)), first, first + int(off_m.argmax()), last

    legs = [worst(0, len(path) - 1)]
    while -legs[0][0] > tolerance_m and len(legs) < _MOST_ITEMS:
        _, first, middle, last = heapq.heappop(legs)
        heapq.heappush(legs, worst(first, middle))
        heapq.heappush(legs, worst(middle, last))
    return sorted(leg[-1] for leg in legs)


def _stops(path: Array, corners: list[int], slot_s: float, tolerance_m: float) -> list[_Stop]:
    """Turn standing into holds, and creeping into holds with hops between them."""
    stops = [_Stop(complex(path[0]), 0, 0)]
    for slot in corners:
        start = stops[-1].place
        since_s = stops[-1].departure_s
        due_s = slot * slot_s
        move = complex(path[slot]) - start
        length_m = abs(move)
        if length_m >= _HOP_M and length_m - RADIUS_M >= _LEAST_SPEED_MPS * (due_s - since_s):
            stops.append(_Stop(start + move, due_s, due_s))
        elif length_m >= _HOP_M:
            hops = math.ceil(length_m / (2 * _HOP_M + 2 * tolerance_m))
            for hop in range(hops):
                stops[-1].departure_s = hop_s = since_s + (due_s - since_s) * (hop + 0.5) / hops
                stops.append(_Stop(start + move * (hop + 1) / hops, hop_s, hop_s))
        stops[-1].departure_s = due_s
    return stops


def _waypoints(stops: list[_Stop], origin: Origin, top_mps: float) -> list[Waypoint]:
    """A hold is left by a fast hop, so that where in the radius it was spent changes the timing little.

    The part of a second that it falls short by is then spent on a second hop.
    """
    sites = [
        (before.place + (stop.place - before.place) * min(1, hops * _HOP_M / max(abs(stop.place - before.place), 1e-9)))
        for before, stop in zip([stops[0], *stops], stops, strict=False)
        for hops in (1, 2, math.inf)
    ]
    degrees = to_degrees(origin, as_points(sites)).round(DEGREE_DECIMALS)
    written = list(zip(*degrees.T.tolist(), as_complex(to_metres(origin, *degrees.T)).tolist(), strict=True))
    waypoints = [
        Waypoint(
            written[2][0], written[2][1], written[2][2], top_mps, 0.0, math.floor(stops[0].departure_s + _ON_TIME_S)
        )
    ]
    flight = _Flight(waypoints[0], RADIUS_M, settling=0.5)

    def add(site: int, due_s: float | None) -> None:
        lat, lon, place = written[site]
        left_s = due_s - flight.times_s[-1] if due_s else 0
        speed_mps = min(max(flight.way_m(place) / max(left_s, 1e-9), _LEAST_SPEED_MPS), top_mps)
        waypoints.append(Waypoint(lat, lon, place, max(math.floor(speed_mps * 1e4) / 1e4, _LEAST_SPEED_MPS), 0.0))
        reached_s = flight.fly(waypoints[-1])
        waypoints[-1].due_s = due_s or reached_s

    for number, (before, stop) in enumerate(itertools.pairwise(stops), start=1):
        length_m = abs(stop.place - before.place)
        duration_s = stop.arrival_s - before.departure_s
        if waypoints[-1].hold_s and length_m > 2 * _HOP_M:
            add(3 * number, None)
        if flight.times_s[-1] < before.departure_s - _ON_TIME_S and length_m > 3 * _HOP_M:
            add(3 * number + 1, before.departure_s + duration_s * 2 * _HOP_M / length_m)
        add(3 * number + 2, None if waypoints[-1].hold_s else stop.arrival_s)
        waypoints[-1].hold_s = max(0, math.floor(stop.departure_s - flight.times_s[-1] + _ON_TIME_S))
        flight.hold(waypoints[-1])
    return waypoints
