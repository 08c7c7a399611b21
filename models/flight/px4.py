"""How PX4 flies a multirotor through waypoints, by its source and its default parameters. No autopilot was run.

It heads for each waypoint until it is within that one's acceptance radius. It slows for the corner there, and since it
looks only one waypoint ahead, it is always ready to stop at the next. Points are complex: east + j north.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.types import Array

DEFAULT_TOP_SPEED_MPS, MOST_TOP_SPEED_MPS = 12.0, 20.0
"""Of ``MPC_XY_VEL_MAX``."""
ACCELERATION_MPS2, _JERK_MPS3 = 3.0, 4.0
"""``MPC_ACC_HOR`` and ``MPC_JERK_AUTO``."""
_POINTS_A_LEG = 60


class Waypoint(NamedTuple):
    place: complex
    speed_mps: float
    """Of the leg that ends here."""
    radius_m: float
    hold_s: int = 0
    """ArduPilot cuts a hold to whole seconds, so no other is asked for."""


class Followed(NamedTuple):
    times_s: Array
    places: Array
    reached_s: Array
    """When each waypoint is taken as reached."""


def follow(waypoints: Sequence[Waypoint], speeding_up_mps2: float = 1e9) -> Followed:
    """Return the flight from the first waypoint to the last, by default at the most speed that the rules allow."""
    times_s, places = [np.array([0.0, waypoints[0].hold_s])], [np.full(2, waypoints[0].place)]
    reached_s, speed_mps = [0.0], 0.0
    for point, after in zip(waypoints[1:], [*waypoints[2:], None], strict=True):
        here, now_s = complex(places[-1][-1]), float(times_s[-1][-1])
        length_m = abs(point.place - here)
        if length_m > point.radius_m:
            # Points lie closer toward both ends, where the speed changes most.
            flown_m = (length_m - point.radius_m) * (1 - np.cos(np.linspace(0, np.pi, _POINTS_A_LEG))) / 2
            passing_mps = 0.0 if after is None or point.hold_s else _corner_mps(here, point, after)
            speeds = np.minimum(_braking_mps(length_m - flown_m, passing_mps), point.speed_mps)
            speeds = np.minimum(speeds, np.sqrt(speed_mps**2 + 2 * speeding_up_mps2 * flown_m))
            times_s.append(now_s + np.cumsum(2 * np.diff(flown_m) / (speeds[1:] + speeds[:-1])))
            places.append(here + flown_m[1:] * (point.place - here) / length_m)
            speed_mps = float(speeds[-1])
        reached_s.append(float(times_s[-1][-1]))
        if point.hold_s:  # It settles on the waypoint meanwhile.
            times_s.append(reached_s[-1] + np.array([0.9, point.hold_s]))
            places.append(np.full(2, point.place))
            speed_mps = 0.0
    return Followed(np.concatenate(times_s), np.concatenate(places), np.array(reached_s))


def _corner_mps(here: complex, point: Waypoint, after: Waypoint) -> float:
    inner = math.pi - abs(cmath.phase((after.place - point.place) / (point.place - here)))
    for_the_turn = math.sqrt(0.5 * ACCELERATION_MPS2 * point.radius_m * math.tan(inner / 2))
    return min(for_the_turn, float(_braking_mps(np.array(abs(after.place - point.place)), 0.0)))


def _braking_mps(distance_m: Array, final_mps: float) -> Array:
    """Return the most speed at so far before a point that must be passed at the final one."""
    for_the_jerk = 4 * ACCELERATION_MPS2**2 / _JERK_MPS3
    return np.asarray(
        (np.sqrt(for_the_jerk**2 + 8 * ACCELERATION_MPS2 * distance_m + 4 * final_mps**2) - for_the_jerk) / 2
    )
