"""A plan in other tools' formats."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from ...models.errors import InputError, require, suggest
from ...models.plans.plan import Plan
from ...models.setting import Origin
from ...models.support.points import lengths
from .autopilot import caveats, qgc_plan, terrain_notes, waypoint_list, zone_notes
from .maps import geojson, kml
from .matrices import csv_tables, mat_file
from .setpoints import setpoint_tables
from .waypoints import missions_of

ExportFormat: TypeAlias = Literal["qgc", "wpl", "setpoints", "kml", "geojson", "csv", "mat"]
_FAR_M = 100_000


@dataclass(frozen=True)
class Export:
    """The outcome of `export_plan`."""

    files: dict[str, bytes]
    """By file name."""
    notes: tuple[str, ...] = ()
    worst_position_error_m: float | None = None
    """For autopilot missions: how far from its planned place a UAV is at worst, by an autopilot's rules."""
    worst_time_error_s: float | None = None
    """And how early or late it reaches a waypoint."""


def export_plan(plan: Plan, format: ExportFormat, *, origin: tuple[float, float] | None = None) -> Export:
    """Return a plan's files in a format. ``origin`` is the latitude and longitude of x = y = 0.

    The geographic formats need it, unless the scenario has its own.
    """
    if format not in get_args(ExportFormat):
        raise InputError(f"format: {format!r} is unknown; {suggest(format, get_args(ExportFormat))}")
    require(plan, Plan, "plan", "plan() or load_plan()")
    if origin is not None and (isinstance(origin, str) or len(origin) != 2):
        raise InputError(f"origin: should be two numbers, (lat, lon), but is {origin!r:.60}")
    own = plan.scenario.origin
    place = own if origin is None else Origin.from_dict({"lat": origin[0], "lon": origin[1]}, "origin")
    notes: tuple[str, ...] = (
        () if own in (None, place) else ("The origin given replaces the plan's own, so the mission is moved.",)
    )
    if place and (away_m := lengths(plan.positions_m).min()) > _FAR_M:
        raise InputError(
            f"origin: the mission is {away_m / 1000:,.0f} km from x = y = 0, as if in map coordinates such as UTM, "
            "which an origin cannot place; give the devices as lat and lon, or relative to a point near them"
        )
    if plan.scenario.fleet.antenna_array:
        notes += ("The beams hold only while the array's axes point east and north, whichever way the UAV flies.",)
        notes += () if format in ("csv", "mat") else ("This format has no beams; csv and mat have them.",)
    if format == "csv":
        return Export(csv_tables(plan, place), notes)
    if format == "setpoints":
        files, asked = setpoint_tables(plan, place)
        return Export(files, (*notes, *asked))
    if format == "mat":
        return Export({"plan.mat": mat_file(plan, place)}, notes)
    if place is None:
        raise InputError(f"origin: {format} needs a place on Earth, and the plan has none; give --origin LAT,LON")
    if format in ("kml", "geojson"):
        return Export({f"plan.{format}": (kml if format == "kml" else geojson)(plan, place)}, notes)

    missions = missions_of(plan, place)
    notes += (*caveats(missions), *terrain_notes(plan, missions))
    notes += tuple(zone_notes(plan, missions, with_fence=format == "qgc"))
    write, suffix = (qgc_plan, "plan") if format == "qgc" else (waypoint_list, "waypoints")
    return Export(
        {f"uav-{uav}.{suffix}": write(mission, plan.scenario, place) for uav, mission in enumerate(missions)},
        notes,
        max(mission.errors().position_m for mission in missions),
        max(mission.errors().time_s for mission in missions),
    )
