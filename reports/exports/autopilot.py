"""MAVLink missions, as QGroundControl plans and as waypoint lists."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...models.errors import InputError
from ...models.flight import px4
from ...models.flight.geo import DEGREE_DECIMALS, to_degrees
from ...models.flight.zones import Zone, entered
from ...models.plans.missions import Mission
from ...models.plans.plan import Plan
from ...models.setting import Origin
from ...models.support.points import as_points
from ..wording import climb_line

_MOST_FENCE_POINTS = 64
"""What PX4 holds."""
_ON_TIME = 1.02
_WAYPOINT, _RETURN_TO_LAUNCH, _LAND, _TAKEOFF, _CHANGE_SPEED = 16, 20, 21, 22, 178
_ABOVE_SEA, _NO_POSITION, _ABOVE_HOME = 0, 2, 3
_GROUND_SPEED, _KEEP_THROTTLE = 1, -1
_PX4, _QUADROTOR = 12, 2


def pace_notes(plan: Plan, missions: Sequence[Mission]) -> Iterator[str]:
    """Say how long the lap really takes, what follows from that, and which parameters to set."""
    lap_s, planned_s = max(mission.lap_s for mission in missions), plan.scenario.mission.duration_s
    longest_s = max(mission.at_worst.times_s[-1] for mission in missions)
    line = f"By PX4's rules the lap takes about {lap_s:.0f} s, where the plan has {planned_s:g} s."
    if longest_s > _ON_TIME * planned_s:
        line += f" It slows for each waypoint, and takes up to {longest_s:.0f} s if it gathers speed gently."
    yield line
    if plan.links:
        yield (
            "Do each task of uav-N.tasks.csv when the UAV reaches its place, and not by the clock. To see what comes "
            "of that, replay the flight's log with --set flight.tasks_by=place."
        )
    if (top_mps := max(point.speed_mps for each in missions for point in each.waypoints)) > px4.DEFAULT_TOP_SPEED_MPS:
        yield (
            f"On PX4, set MPC_XY_VEL_MAX to {math.ceil(top_mps)}. Its default of {px4.DEFAULT_TOP_SPEED_MPS:g} m/s "
            "would make the lap longer."
        )
    yield (
        "ArduCopter has one acceptance radius for all waypoints: WP_RADIUS_M, or before version 4.7 WPNAV_RADIUS, in "
        "centimetres. Its default of 2 m keeps to the path."
    )
    if len(missions) > 1:
        yield "The laps keep their separation at any lag. You must see to it at take-off and landing."


class _Item(NamedTuple):
    command: int
    frame: int
    params: tuple[float | None, ...]
    """Seven. A yaw of None keeps the autopilot's own."""


def _degrees(mission: Mission, origin: Origin) -> list[list[float]]:
    return list(
        to_degrees(origin, as_points([each.place for each in mission.waypoints])).round(DEGREE_DECIMALS).tolist()
    )


def _items(mission: Mission, origin: Origin) -> list[_Item]:
    """Altitudes are above home, which is the ground below the first waypoint, and so need no terrain on board."""
    scenario, degrees, speed_mps = mission.scenario, _degrees(mission, origin), 0.0
    ground_m = scenario.ground.height_m(as_points([point.place for point in mission.waypoints]))
    altitudes_m = (scenario.fleet.altitude_m + (ground_m - ground_m[0]).round(2)).tolist()
    items = [_Item(_TAKEOFF, _ABOVE_HOME, (0, 0, 0, None, *degrees[0], altitudes_m[0]))]
    for number, (point, place, altitude_m) in enumerate(zip(mission.waypoints, degrees, altitudes_m, strict=True)):
        if number and point.speed_mps != speed_mps:
            speed_mps = point.speed_mps
            items.append(_Item(_CHANGE_SPEED, _NO_POSITION, (_GROUND_SPEED, speed_mps, _KEEP_THROTTLE, 0, 0, 0, 0)))
        items.append(_Item(_WAYPOINT, _ABOVE_HOME, (point.hold_s, point.radius_m, 0, None, *place, altitude_m)))
    if scenario.fleet.ends_m:
        end_altitude_m = round(altitudes_m[-1] - scenario.fleet.altitude_m, 2)
        return [*items, _Item(_LAND, _ABOVE_HOME, (0, 0, 0, None, *degrees[-1], end_altitude_m))]
    return [*items, _Item(_RETURN_TO_LAUNCH, _NO_POSITION, (0,) * 7)]


def zone_notes(plan: Plan, missions: Sequence[Mission], *, with_fence: bool) -> Iterator[str]:
    """Warn of what would take a UAV into a zone: the simplified mission itself, or a straight way home from it."""
    zones = plan.scenario.zones
    for uav, mission in enumerate(missions if zones else ()):
        flown_m, path_m = as_points(mission.flown.places), as_points(mission.path)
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
    elif plan.scenario.no_fly:
        yield "ArduPilot ignores the fence until FENCE_ENABLE is 1."


def terrain_notes(plan: Plan, missions: Sequence[Mission], origin: Origin) -> Iterator[str]:
    ground = plan.scenario.ground
    if ground.is_flat:
        yield "The plan takes the ground to be level, and keeps one altitude. Among hills, give it site.terrain."
        return
    for uav, mission in enumerate(missions):
        (lat, lon), ground_m = _degrees(mission, origin)[0], ground.height_m(plan.positions_m[0, uav])
        yield f"UAV {uav} must take off at {lat:.6f}, {lon:.6f}, where the ground is at {ground_m:.0f} m."
    yield (
        f"The mission follows the terrain, by altitudes that count from there. {climb_line(plan)} The stated errors "
        "are along the ground, and the return to launch does not follow the terrain."
    )


def _fence(zones: Sequence[Zone], origin: Origin) -> dict[str, object]:
    """The zones without their margins, which are the UAV's to use."""
    if (points := sum(len(zone.corners_m) for zone in zones)) > _MOST_FENCE_POINTS:
        raise InputError(
            f"no_fly: the zones have {points:,} corners and circles, and PX4 holds a fence of {_MOST_FENCE_POINTS}; "
            "simplify them and plan again, or export wpl, which has no fence"
        )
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


def qgc_plan(mission: Mission, origin: Origin) -> bytes:
    scenario, speed_mps = mission.scenario, max(1.0, *(point.speed_mps for point in mission.waypoints))
    items = [
        {"type": "SimpleItem", "autoContinue": True, "doJumpId": number, **item._asdict()}
        for number, item in enumerate(_items(mission, origin), start=1)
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
            "plannedHomePosition": [*_degrees(mission, origin)[0], 0],
            "items": items,
        },
    }
    return f"{json.dumps(document, indent=1)}\n".encode()


def waypoint_list(mission: Mission, origin: Origin) -> bytes:
    home = _Item(_WAYPOINT, _ABOVE_SEA, (0, 0, 0, 0, *_degrees(mission, origin)[0], 0))
    lines = ["QGC WPL 110"]
    for number, item in enumerate([home, *_items(mission, origin)]):
        params = [f"{value or 0:.{DEGREE_DECIMALS}f}" for value in item.params]
        lines.append("\t".join(map(str, (number, int(number == 0), item.frame, item.command, *params, 1))))
    return "\n".join([*lines, ""]).encode()
