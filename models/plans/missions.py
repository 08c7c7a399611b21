"""A plan's path as an autopilot's mission. Every waypoint slows the UAV, so it has few, with long legs between.

No mission keeps the plan's clock exactly, so its tasks are done by place. Points are complex: east + j north.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..flight import px4
from ..flight.energy import slot_energy_j
from ..flight.zones import Zone, entered
from ..scenario import Scenario
from ..support.points import as_complex, as_points
from ..support.types import Array
from .plan import Plan, flown_paths_m

_MOST_WAYPOINTS = 248
"""Each may come with a change of speed. With home, take-off and the return, that is within the 500 that PX4 holds."""
_OFF_THE_PATH, _OFF_A_TASK = 0.1, 0.025
"""In altitudes: how far a leg may be from the path, and from a task's place. The second changes a gain by 2.5 %."""
_OFF_THE_PACE = 0.25
"""In altitudes: how far along a leg, flown at one speed, a task may be from where the plan has the UAV by then."""
_RADII_M = 0.5, 10.0
"""The least and the most acceptance radius. The wider, the faster a UAV takes the corner, and the more it cuts."""
_LEAST_SPEED_MPS = 0.2
"""ArduCopter ignores a slower one."""
_PACING_ROUNDS = 6


@dataclass(frozen=True)
class Mission:
    scenario: Scenario
    waypoints: list[px4.Waypoint]
    due_s: Array
    """When the plan has the UAV at each."""
    path: Array

    @cached_property
    def flown(self) -> px4.Followed:
        return px4.follow(self.waypoints)

    @property
    def lap_s(self) -> float:
        return float(self.flown.times_s[-1])

    @cached_property
    def at_worst(self) -> px4.Followed:
        """The flight of a UAV that speeds up no faster than it brakes."""
        return px4.follow(self.waypoints, px4.ACCELERATION_MPS2)

    @property
    def energy_j(self) -> float:
        """That of the flight `at_worst`."""
        times_s, places, reached_s = self.at_worst
        lasts_s, corners_m = np.maximum(np.diff(times_s), 1e-9), as_points([point.place for point in self.waypoints])
        heights_m = np.interp(times_s, reached_s, self.scenario.ground.height_m(corners_m))
        return float(slot_energy_j(as_points(np.diff(places) / lasts_s), np.diff(heights_m), lasts_s).sum())

    @property
    def worst_time_error_s(self) -> float:
        there_s = self.flown.reached_s, self.flown.reached_s + [point.hold_s for point in self.waypoints]
        return float(np.abs(np.clip(self.due_s, *there_s) - self.due_s).max())

    @property
    def worst_position_error_m(self) -> float:
        """How far the UAV passes from any place of the plan, whenever that is."""
        return float(distances_to_way_m(self.path, self.flown.places).max())


def distances_to_way_m(points: Array, way: Array) -> Array:
    """Return each point's distance from the line through these corners, to within a few centimetres."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(as_points(densely(way))).query(as_points(points))[0])


def densely(way: Array) -> Array:
    """Return points a tenth of a metre apart along a line, or further on a very long one."""
    flown_m = np.append(0, np.cumsum(np.abs(np.diff(way))))
    return np.asarray(np.interp(np.linspace(0, flown_m[-1], min(int(10 * flown_m[-1]) + 2, 200_000)), flown_m, way))


def missions_of(plan: Plan) -> list[Mission]:
    """Return one lap for each UAV."""
    scenario, missions = plan.scenario, []
    for uav, path in enumerate(as_complex(flown_paths_m(plan))):
        has_a_task = np.isin(np.arange(len(path)), [link.slot for link in plan.links if link.uav == uav])
        allowed_m = np.where(has_a_task, _OFF_A_TASK, _OFF_THE_PATH) * scenario.fleet.altitude_m
        allowed_m = np.minimum(allowed_m, allowed_m.max() if plan.links else _OFF_A_TASK * scenario.fleet.altitude_m)
        corners = _corners(scenario, path, allowed_m, has_a_task)
        missions.append(_paced(scenario, path, corners, _radii_m(scenario.zones, path, corners, allowed_m), has_a_task))
    return missions


def _corners(scenario: Scenario, path: Array, allowed_m: Array, has_a_task: Array) -> Array:
    """Return the slots of the waypoints, after Douglas and Peucker. A leg that cuts into a zone is split as well."""
    ground_m = scenario.ground.height_m(as_points(path))

    def worst(first: int, last: int) -> tuple[float, int, int, int]:
        own, leg = slice(first, last + 1), path[last] - path[first]
        shares = np.clip(((path[own] - path[first]) * np.conj(leg)).real / max(abs(leg) ** 2, 1e-12), 0, 1)
        off_m = np.abs(path[own] - path[first] - shares * leg)
        above_m = ground_m[own] - ground_m[first] - shares * (ground_m[last] - ground_m[first])
        excess = np.maximum(off_m / allowed_m[own], np.abs(above_m) / (_OFF_A_TASK * scenario.fleet.altitude_m))
        off_the_pace_m = np.abs(shares - np.linspace(0, 1, len(shares))) * abs(leg) * has_a_task[own]
        excess = np.maximum(excess, off_the_pace_m / (_OFF_THE_PACE * scenario.fleet.altitude_m))
        if off_m.max() > 0.01 and entered(scenario.zones, as_points(path[[first]]), as_points(path[[last]])).any():
            return -max(float(excess.max()), 2.0), first, first + int(off_m.argmax()), last
        return -float(excess.max()), first, first + int(excess.argmax()), last

    legs = [worst(0, len(path) - 1)]
    while -legs[0][0] > 1 and len(legs) < _MOST_WAYPOINTS - 1:
        _, first, middle, last = heapq.heappop(legs)
        heapq.heappush(legs, worst(first, middle))
        heapq.heappush(legs, worst(middle, last))
    return np.array([0, *sorted(leg[-1] for leg in legs)])


def _radii_m(zones: tuple[Zone, ...], path: Array, corners: Array, allowed_m: Array) -> list[float]:
    """Return the widest acceptance radii with which the corners that are cut stay near the path, and out of zones."""
    radii_m = [_RADII_M[0]]
    for before, own, after in zip(corners, corners[1:], corners[2:], strict=False):
        inward, onward = path[own] - path[before], path[after] - path[own]
        turn = min(abs(np.angle(onward * np.conj(inward))), np.pi / 2)
        widest_m = min(allowed_m[own] / max(math.sin(turn), 1e-9), abs(inward) / 2, abs(onward) / 2)
        radius_m = round(float(np.clip(widest_m, *_RADII_M)), 1)
        cut_from = path[own] - radius_m * np.exp(1j * np.angle(inward))
        cuts_in = entered(zones, as_points([cut_from]), as_points([path[after]])).any()
        radii_m.append(_RADII_M[0] if cuts_in else radius_m)
    return [*radii_m, _RADII_M[0]]


def _paced(scenario: Scenario, path: Array, corners: Array, radii_m: list[float], has_a_task: Array) -> Mission:
    """Choose the speeds and the holds. A late UAV hurries, but no faster than the plan ever does or its tasks allow."""
    slot_s, places, steps_m = scenario.mission.slot_s, path[corners], np.abs(np.diff(path))
    due_s, lengths_m = corners * slot_s, np.abs(np.diff(places))
    tasks_s = np.add.reduceat(has_a_task[:-1].astype(float), corners[:-1]) * slot_s
    top_mps = min(steps_m.max() / slot_s, px4.MOST_TOP_SPEED_MPS)
    fastest_mps = np.maximum(np.minimum(top_mps, lengths_m / np.maximum(tasks_s, 1e-9)), _LEAST_SPEED_MPS)
    speeds_mps, holds_s = fastest_mps, np.zeros(len(corners), dtype=int)

    def mission() -> Mission:
        speeds = np.maximum(np.floor(np.append(speeds_mps[0], speeds_mps) * 100) / 100, _LEAST_SPEED_MPS).tolist()
        points = zip(places.tolist(), speeds, radii_m, holds_s.tolist(), strict=True)
        return Mission(scenario, list(itertools.starmap(px4.Waypoint, points)), due_s, path)

    # Each leg takes the time that is left until the plan is at its end, or else the least that it can.
    wanted_s, now_s = np.maximum(np.diff(mission().flown.reached_s), tasks_s), 0.0
    for leg, end_s in enumerate(due_s[1:].tolist()):
        wanted_s[leg] = max(wanted_s[leg], end_s - now_s)
        now_s += wanted_s[leg]
    for _ in range(_PACING_ROUNDS):
        lasts_s = np.diff(mission().flown.reached_s)
        speeds_mps = np.clip(speeds_mps * lasts_s / np.maximum(wanted_s, 1e-9), _LEAST_SPEED_MPS, fastest_mps)
    # What even the slowest flight leaves over is spent in a hold.
    holds_s[1:] = np.where(
        speeds_mps > _LEAST_SPEED_MPS, 0, np.ceil(wanted_s - np.diff(mission().flown.reached_s) - 0.1)
    )
    holds_s = np.maximum(holds_s, 0)
    return mission()
