"""A multicopter that flies a mission by PX4's rules, and shares no code with the export."""

import math

import numpy as np
import pyproj

DEFAULT_RADIUS_M, DEFAULT_SPEED_MPS = 10, 5


def follow(items, origin, settles=False):
    """Return the times and places of its flight, from the first waypoint on. MPC_XY_VEL_MAX has been raised.

    It moves on as soon as it is within a waypoint's radius. If it ``settles``, it flies on to the centre in a hold.
    """
    times, places, speed = [], [], DEFAULT_SPEED_MPS
    for item in items:
        if item["command"] == 178:
            speed = item["params"][1]
        if item["command"] != 16:
            continue
        hold, radius, _, _, lat, lon, _ = item["params"]
        bearing, _, distance = pyproj.Geod(ellps="WGS84").inv(origin[1], origin[0], lon, lat)
        goal = distance * np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing))])
        if not places:
            times, places = [0.0], [goal]
        away = math.dist(goal, places[-1])
        if (way := away - (radius or DEFAULT_RADIUS_M)) > 0:
            times.append(times[-1] + way / speed)
            places.append(places[-1] + (goal - places[-1]) * way / away)
        leaves = times[-1] + hold
        if hold and settles:
            times.append(min(leaves, times[-1] + math.dist(goal, places[-1]) / speed))
            places.append(goal)
        times.append(leaves)
        places.append(places[-1])
    return np.array(times), np.array(places)
