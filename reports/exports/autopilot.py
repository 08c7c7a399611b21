"""MAVLink missions, as QGroundControl plans and as waypoint lists."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...models.flight.geo import DEGREE_DECIMALS, to_degrees
from ...models.flight.zones import Zone, entered
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.setting import Origin
from ...models.support.points import as_points
from ..wording import climb_line
from .waypoints import DEFAULT_TOP_SPEED_MPS, RADIUS_M, Mission

_ARDUCOPTER_RADIUS_M = 2.0
_WAYPOINT, _RETURN_TO_LAUNCH, _LAND, _TAKEOFF, _CHANGE_SPEED = 16, 20, 21, 22, 178
_ABOVE_SEA, _NO_POSITION, _ABOVE_HOME = 0, 2, 3
_GROUND_SPEED, _KEEP_THROTTLE = 1, -1
_PX4, _QUADROTOR = 12, 2


def caveats(missions: Sequence[Mission]) -> list[str]:
    top_mps = max(waypoint.speed_mps for mission in missions for waypoint in mission.waypoints)
    ardupilot_m = max(mission.errors(_ARDUCOPTER_RADIUS_M).position_m for mission in missions)
    too_fast = (
        f"Warning: the mission flies at up to {top_mps:.3g} m/s, and PX4 caps that at {DEFAULT_TOP_SPEED_MPS:g} by "
        f"default. Raise MPC_XY_VEL_MAX to {math.ceil(top_mps)}, or the stated errors do not hold."
    )
    return [
        "Autopilots do not keep UAVs in step or apart: each flies on its own clock, and you must see to their "
        "separation.",
        f"The errors are for instant changes of speed, and an acceptance radius of {RADIUS_M:g} m; a real UAV also "
        "slows for corners. The lap's clock starts at the first waypoint after take-off.",
        f"ArduCopter has its own radius: set WPNAV_RADIUS to {100 * RADIUS_M:g} cm. At its default of "
        f"{_ARDUCOPTER_RADIUS_M:g} m, it cuts corners, and gets up to {ardupilot_m:.3g} m ahead of the plan.",
        *([too_fast] if top_mps > DEFAULT_TOP_SPEED_MPS else []),
    ]


class _Item(NamedTuple):
    command: int
    frame: int
    params: tuple[float | None, ...]
    """Seven. A yaw of None keeps the autopilot's own."""


def _items(mission: Mission, scenario: Scenario) -> list[_Item]:
    """Altitudes are above home, which is the ground below the first waypoint, and so need no terrain on board."""
    start, speed_mps = mission.waypoints[0], 0.0
    ground_m = scenario.ground.height_m(as_points([point.place for point in mission.waypoints]))
    altitudes_m = (scenario.fleet.altitude_m + (ground_m - ground_m[0]).round(2)).tolist()
    items = [_Item(_TAKEOFF, _ABOVE_HOME, (0, 0, 0, None, start.lat, start.lon, altitudes_m[0]))]
    for point, altitude_m in zip(mission.waypoints, altitudes_m, strict=True):
        if point is not start and point.speed_mps != speed_mps:
            speed_mps = point.speed_mps
            items.append(_Item(_CHANGE_SPEED, _NO_POSITION, (_GROUND_SPEED, speed_mps, _KEEP_THROTTLE, 0, 0, 0, 0)))
        items.append(_Item(_WAYPOINT, _ABOVE_HOME, (point.hold_s, RADIUS_M, 0, None, point.lat, point.lon, altitude_m)))
    if mission.is_open:
        end, end_altitude_m = mission.waypoints[-1], round(altitudes_m[-1] - scenario.fleet.altitude_m, 2)
        return [*items, _Item(_LAND, _ABOVE_HOME, (0, 0, 0, None, end.lat, end.lon, end_altitude_m))]
    return [*items, _Item(_RETURN_TO_LAUNCH, _NO_POSITION, (0,) * 7)]


def zone_notes(plan: Plan, missions: Sequence[Mission], *, with_fence: bool) -> Iterator[str]:
    """Warn of what would take a UAV into a zone: the simplified mission itself, or a straight way home from it."""
    zones = plan.scenario.zones
    for uav, mission in enumerate(missions if zones else ()):
        flown_m, path_m = as_points(mission.flown()), as_points(mission.path)
        for starts_m, ends_m, words in (
            (flown_m[:-1], flown_m[1:], "its mission enters"),
            (path_m, path_m[0], "its straight way home, from part of its lap, would cross"),
        ):
            crossed = entered(zones, starts_m, ends_m, with_margin=False)
            titles = [zone.title for zone, hits in zip(zones, crossed, strict=True) if hits.any()]
            if titles:
                yield f"Warning for UAV {uav}: {words} {', '.join(titles)}."
    if plan.scenario.no_fly and not with_fence:
        yield "A waypoint list has no fence; the format qgc carries the no-fly zones as one."


def terrain_notes(plan: Plan, missions: Sequence[Mission]) -> Iterator[str]:
    ground = plan.scenario.ground
    if ground.is_flat:
        yield "The plan takes the ground to be level, and keeps one altitude. Among hills, give it site.terrain."
        return
    for uav, mission in enumerate(missions):
        start, ground_m = mission.waypoints[0], ground.height_m(plan.positions_m[0, uav])
        yield f"UAV {uav} must take off at {start.lat:.6f}, {start.lon:.6f}, where the ground is at {ground_m:.0f} m."
    yield (
        f"The mission follows the terrain, by altitudes that count from there. {climb_line(plan)} The stated errors "
        "are along the ground, and the return to launch does not follow the terrain."
    )


def _fence(zones: Sequence[Zone], origin: Origin) -> dict[str, object]:
    """The zones without their margins, which are the UAV's to use."""
    circles, polygons = [], []
    for zone in zones:
        corners = to_degrees(origin, zone.corners_m).round(DEGREE_DECIMALS).tolist()
        if zone.radius_m:
            circles.append(
                {"version": 1, "inclusion": False, "circle": {"center": corners[0], "radius": zone.radius_m}}
            )
        else:
            polygons.append({"version": 1, "inclusion": False, "polygon": corners})
    return {"version": 2, "circles": circles, "polygons": polygons}


def qgc_plan(mission: Mission, scenario: Scenario, origin: Origin) -> bytes:
    fleet = scenario.fleet
    start, speed_mps = mission.waypoints[0], fleet.max_speed_mps or 1.0
    items = [
        {"type": "SimpleItem", "autoContinue": True, "doJumpId": number, **item._asdict()}
        for number, item in enumerate(_items(mission, scenario), start=1)
    ]
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "QGroundControl",
        "geoFence": _fence(scenario.no_fly or (), origin),
        "rallyPoints": {"version": 2, "points": []},
        "mission": {
            "version": 2,
            "firmwareType": _PX4,
            "vehicleType": _QUADROTOR,
            "cruiseSpeed": speed_mps,
            "hoverSpeed": speed_mps,
            "globalPlanAltitudeMode": 1,
            "plannedHomePosition": [start.lat, start.lon, 0],
            "items": items,
        },
    }
    return f"{json.dumps(document, indent=1)}\n".encode()


def waypoint_list(mission: Mission, scenario: Scenario, origin: Origin) -> bytes:
    start = mission.waypoints[0]
    home = _Item(_WAYPOINT, _ABOVE_SEA, (0, 0, 0, 0, start.lat, start.lon, 0))
    lines = ["QGC WPL 110"]
    for number, item in enumerate([home, *_items(mission, scenario)]):
        params = [f"{value or 0:.{DEGREE_DECIMALS}f}" for value in item.params]
        lines.append("\t".join(map(str, (number, int(number == 0), item.frame, item.command, *params, 1))))
    return "\n".join([*lines, ""]).encode()
