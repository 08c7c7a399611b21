"""A multirotor that flies MAVLink items by PX4's rules. It takes small steps in time, and shares no code with ours."""

import numpy as np
import pyproj

ACCELERATION, JERK, STEP_S = 3, 4, 0.02


def most_speed(distance_m, final_mps):
    b = 4 * ACCELERATION**2 / JERK
    return (np.sqrt(b**2 + 8 * ACCELERATION * distance_m + 4 * final_mps**2) - b) / 2


def follow(items, origin, top_mps=20, speeding_up_mps2=np.inf):
    """Return times and places ``[point, 2]``, from the first waypoint to the last."""
    projection, points, cruise_mps = pyproj.Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], datum="WGS84"), [], 5
    for item in items:
        params = item["params"]
        if item["command"] == 178:
            cruise_mps = min(params[1], top_mps)
        if item["command"] == 16:
            points.append((np.array(projection(params[5], params[4])), params[0], params[1], cruise_mps))
    places_m, speed_mps = [points[0][0]], 0
    for number, (goal_m, hold_s, radius_m, cruise_mps) in enumerate(points):
        corner_mps = 0
        if 0 < number < len(points) - 1 and not hold_s:
            back_m, on_m = points[number - 1][0] - goal_m, points[number + 1][0] - goal_m
            cosine = back_m @ on_m / max(np.linalg.norm(back_m) * np.linalg.norm(on_m), 1e-9)
            corner_mps = np.sqrt(0.5 * ACCELERATION * radius_m * np.tan(np.arccos(np.clip(cosine, -1, 1)) / 2))
            corner_mps = min(corner_mps, most_speed(np.linalg.norm(on_m), 0))
        while (left_m := np.linalg.norm(goal_m - places_m[-1])) > radius_m:
            speed_mps = min(cruise_mps, most_speed(left_m, corner_mps), speed_mps + speeding_up_mps2 * STEP_S)
            places_m.append(places_m[-1] + (goal_m - places_m[-1]) * speed_mps * STEP_S / left_m)
        places_m += [goal_m] * round(hold_s / STEP_S)
    return np.arange(len(places_m)) * STEP_S, np.array(places_m)
