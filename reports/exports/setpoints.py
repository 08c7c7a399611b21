"""Timed setpoints: a smooth curve through a plan's slots, which keeps several UAVs in step."""

import math
from collections.abc import Iterator

import numpy as np

from ...models.errors import InputError
from ...models.flight.geo import DEGREE_DECIMALS, to_degrees
from ...models.flight.paths import nearest_other
from ...models.flight.zones import entered
from ...models.plans.plan import Plan, flown_paths_m
from ...models.setting import Origin
from ...models.support import limits
from ...models.support.csv_text import csv_bytes
from ...models.support.types import Array

RATE_HZ = 10
_COLUMNS = ("time_s", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "ax_mps2", "ay_mps2", "az_mps2")
_DECIMALS = 6


def setpoint_tables(plan: Plan, origin: Origin | None) -> tuple[dict[str, bytes], list[str]]:
    """Return a table for each UAV over one lap, and notes on what the curve asks of a vehicle.

    The curve is the cubic spline through the slots. Heights count from the ground under UAV 0 at the start.
    """
    from scipy.interpolate import CubicSpline

    scenario, mission = plan.scenario, plan.scenario.mission
    rows = math.floor(mission.duration_s * RATE_HZ + 1e-6) + 1
    if rows * scenario.fleet.count > limits.MAX_POSITIONS:
        raise InputError(f"setpoints: {rows:,} for each UAV are past the limit of {limits.MAX_POSITIONS:,} in all")
    whole_m = flown_paths_m(plan).swapaxes(0, 1)
    ground_m = scenario.ground.height_m(whole_m)
    points_m = np.dstack([whole_m, ground_m - ground_m[0, 0] + scenario.fleet.altitude_m])
    curve = CubicSpline(
        np.arange(len(points_m)) * mission.slot_s, points_m, bc_type="natural" if scenario.fleet.ends_m else "periodic"
    )
    time_s = np.arange(rows) / RATE_HZ
    position_m, velocity_mps, acceleration_mps2 = (curve(time_s, order) for order in range(3))

    files = {}
    for uav in range(scenario.fleet.count):
        table = np.column_stack([time_s, position_m[:, uav], velocity_mps[:, uav], acceleration_mps2[:, uav]])
        table, header = table.round(_DECIMALS) + 0.0, list(_COLUMNS)  # Adding 0 turns -0.0 into 0.0.
        if origin:
            degrees = to_degrees(origin, position_m[:, uav, :2]).round(DEGREE_DECIMALS)
            table, header = np.column_stack([table, degrees]), [*header, "lat", "lon"]
        files[f"uav-{uav}.setpoints.csv"] = csv_bytes(header, table.tolist())
    return files, list(_notes(plan, position_m[..., :2], velocity_mps, acceleration_mps2))


def _notes(plan: Plan, position_m: Array, velocity_mps: Array, acceleration_mps2: Array) -> Iterator[str]:
    """A curve through the slots needs a little more than straight steps, and may pass limits that those touch."""
    speed, acceleration = (np.linalg.norm(each, axis=-1).max() for each in (velocity_mps, acceleration_mps2))
    yield f"The setpoints ask for up to {speed:.3g} m/s and {acceleration:.3g} m/s^2."
    duration_s = plan.scenario.mission.duration_s
    last_s = (len(position_m) - 1) / RATE_HZ
    if not math.isclose(last_s, duration_s):
        yield f"The last row is at {last_s:g} s, and the lap goes on to {duration_s:g} s."
    if plan.scenario.fleet.count > 1:
        yield f"They keep the UAVs {nearest_other(position_m).min():.5g} m apart, if all start at the same moment."
    if len(position_m) > 1 and entered(plan.scenario.zones, position_m[:-1], position_m[1:]).any():
        yield "Between slots they cut into a zone or its margin; raise its margin_m a little, and plan again."
    yield "Each UAV must be at its first row's position and velocity at time 0. No take-off or landing is included."
