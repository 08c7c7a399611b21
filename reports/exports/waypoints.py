"""A path, slot by slot, as a few waypoints with the speeds and holds that keep its timing."""

import heapq
from dataclasses import dataclass

import numpy as np

from ...models.flight import closed_paths, lengths
from ...models.geo import DEGREE_DECIMALS, to_degrees, to_metres
from ...models.plan import Plan
from ...models.scenario import Origin
from ...models.types import Array

_MOST_LEGS = 248
"""At two items a leg, with home, take-off, the start and the return, that makes 500."""
_TOLERANCE_M = 0.5
_STANDING_M = 0.05
_LEAST_SPEED_MPS = 0.1


@dataclass
class Waypoint:
    lat: float
    lon: float
    speed_mps: float
    """Of the leg that ends here."""
    hold_s: float = 0.0


@dataclass(frozen=True)
class Mission:
    waypoints: list[Waypoint]
    position_error_m: float
    time_error_s: float


def missions_of(plan: Plan, origin: Origin) -> list[Mission]:
    """Return one lap for each UAV. Its errors are measured on the rounded numbers that go into the file."""
    paths_m, slot_s = closed_paths(plan.positions_m), plan.scenario.mission.slot_s
    return [_mission(path_m, slot_s, origin, plan.scenario.fleet.max_speed_mps) for path_m in paths_m]


def _mission(path_m: Array, slot_s: float, origin: Origin, max_speed_mps: float) -> Mission:
    kept = _corners(path_m)
    degrees = to_degrees(origin, path_m[kept]).round(DEGREE_DECIMALS)
    written_m = to_metres(origin, *degrees.T)
    waypoints = [Waypoint(float(degrees[0, 0]), float(degrees[0, 1]), speed_mps=0.0)]
    times_s, places_m, time_error_s = [0.0], [written_m[0]], 0.0
    for slot, (lat, lon), place_m in zip(kept[1:], degrees[1:].tolist(), written_m[1:], strict=True):
        due_s, length_m = slot * slot_s, float(lengths(place_m - places_m[-1]))
        if length_m > _STANDING_M:
            speed = max(length_m / max(due_s - times_s[-1], 1e-9), _LEAST_SPEED_MPS)
            waypoints.append(Waypoint(lat, lon, round(min(speed, max(max_speed_mps, _LEAST_SPEED_MPS)), 3)))
            times_s.append(times_s[-1] + length_m / waypoints[-1].speed_mps)
            places_m.append(place_m)
        if (hold_s := round(due_s - times_s[-1], 2)) > 0.02:
            waypoints[-1].hold_s = round(waypoints[-1].hold_s + hold_s, 2)
            times_s.append(times_s[-1] + hold_s)
            places_m.append(places_m[-1])
        time_error_s = max(time_error_s, abs(times_s[-1] - due_s))
    slots_s = np.arange(len(path_m)) * slot_s
    flown_m = np.stack([np.interp(slots_s, times_s, axis) for axis in np.array(places_m).T], axis=-1)
    return Mission(waypoints, float(lengths(flown_m - path_m).max()), time_error_s)


def _corners(path_m: Array) -> list[int]:
    """Douglas-Peucker, with distances taken at equal times, and the worst leg split first."""

    def worst(first: int, last: int) -> tuple[float, int, int, int]:
        off_m = lengths(path_m[first : last + 1] - np.linspace(path_m[first], path_m[last], last - first + 1))
        return -float(off_m.max()), first, first + int(off_m.argmax()), last

    legs = [worst(0, len(path_m) - 1)]
    while -legs[0][0] > _TOLERANCE_M and len(legs) < _MOST_LEGS:
        _, first, middle, last = heapq.heappop(legs)
        heapq.heappush(legs, worst(first, middle))
        heapq.heappush(legs, worst(middle, last))
    return [0, *sorted(leg[-1] for leg in legs)]
