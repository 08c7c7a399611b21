"""A plan in other tools' formats."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from ...models.errors import InputError, require, suggest
from ...models.plans.missions import missions_of
from ...models.plans.plan import Plan
from ...models.setting import Origin
from ...models.support.points import lengths
from .autopilot import pace_notes, qgc_plan, terrain_notes, waypoint_list, zone_notes
from .maps import geojson, kml
from .matrices import csv_tables, mat_file, task_table
from .safety import refuse_collisions, refuse_unsafe_missions
from .setpoints import setpoint_tables

ExportFormat: TypeAlias = Literal["qgc", "wpl", "setpoints", "kml", "geojson", "csv", "mat"]
_FAR_M = 100_000


@dataclass(frozen=True)
class Export:
    """The outcome of `export_plan`."""

    files: dict[str, bytes]
    """By file name."""
    notes: tuple[str, ...] = ()
    worst_position_error_m: float | None = None
    """For autopilot missions: how far from a place of its plan a UAV passes at worst, by PX4's rules."""
    worst_time_error_s: float | None = None
    """And how early or late it reaches a waypoint."""
    lap_s: float | None = None
    """And how long the slowest UAV's lap takes."""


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
    if format in ("qgc", "wpl", "setpoints"):
        refuse_collisions(plan)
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

    missions, files = missions_of(plan), {}
    refuse_unsafe_missions(plan, missions)
    notes += (*pace_notes(plan, missions), *terrain_notes(plan, missions, place))
    notes += tuple(zone_notes(plan, missions, with_fence=format == "qgc"))
    write, suffix = (qgc_plan, "plan") if format == "qgc" else (waypoint_list, "waypoints")
    for uav, mission in enumerate(missions):
        files |= {f"uav-{uav}.{suffix}": write(mission, place), f"uav-{uav}.tasks.csv": task_table(plan, uav, place)}
    return Export(
        files,
        notes,
        max(mission.worst_position_error_m for mission in missions),
        max(mission.worst_time_error_s for mission in missions),
        max(mission.lap_s for mission in missions),
    )
