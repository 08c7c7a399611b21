"""Where the UAVs really are before any position error: on plan, late in the wind, or on a recorded track."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.conditions import Flight
from ...models.flight.energy import battery_j, ground_speed, slot_energy_j, wind_mps
from ...models.plans.check import SLACK
from ...models.plans.plan import Plan, flown_paths_m
from ...models.support.points import lengths
from ...models.support.types import Array
from ..tracks import Flown, along


class FlightLog(NamedTuple):
    """How the UAVs flew. Arrays are ``[uav]``."""

    energy_j: Array
    """The mean energy that each UAV used in a lap."""
    late_s: Array
    """The most by which each ran behind its plan."""
    ran_out: Array


@dataclass(frozen=True)
class Routes:
    """Arrays start with a lap axis, of length 1 if all laps are alike."""

    position_m: Array
    """``[lap, slot, uav, 2]``."""
    velocity_mps: Array
    """``[lap, slot, uav, 2]``."""
    height_m: Array
    """``[lap, slot, uav]``."""
    charged: Array
    """``[lap, slot, uav]``: whether the battery, which is full at the start of each lap, lasts through the slot."""
    log: FlightLog


def fly_routes(plan: Plan, flight: Flight, laps: range) -> Routes:
    """Return the routes of some laps of the mission."""
    scenario, slot_s = plan.scenario, plan.scenario.mission.slot_s
    slots, uavs = plan.positions_m.shape[:2]
    if not flight.wind_mps and not flight.tracks:
        laps = range(1)
    in_the_lap, whole_m = np.arange(slots + 1), flown_paths_m(plan)
    now = np.array(laps)[:, None] * slots + in_the_lap

    # The slot axis has one extra point, the end of the lap, which is dropped from the result.
    position_m, late_s = np.tile(whole_m.swapaxes(0, 1), (len(laps), 1, 1, 1)), np.zeros(uavs)
    tracks = {track.uav: Flown(track, scenario.fleet.altitude_m) for track in flight.tracks}
    height_m = np.full(position_m.shape[:-1], scenario.fleet.altitude_m)
    for uav, planned_m in enumerate(whole_m):
        if uav in tracks:
            flown_m = tracks[uav].at(now * slot_s)
            position_m[:, :, uav], height_m[:, :, uav] = flown_m[..., :2], flown_m[..., 2]
        elif flight.wind_mps:
            needed = _slots_needed(np.diff(planned_m, axis=0), wind_mps(flight) * slot_s, scenario.max_step_m * SLACK)
            if scenario.fleet.ends_m:  # Each sortie starts on time.
                due, arrival = _reached(needed, 0, 1, 0.0)
                position_m[:, :, uav], late = along(in_the_lap, arrival, planned_m), arrival - due
            else:
                due, arrival = _arrivals(needed, now.min(), now.max())
                position_m[:, :, uav] = along(now, arrival, planned_m[due % slots])
                late = (arrival - due)[arrival <= now.max()]
            late_s[uav] = late.max(initial=0) * slot_s

    velocity_mps = np.diff(position_m, axis=1) / slot_s
    used_j = np.cumsum(slot_energy_j(velocity_mps, slot_s, wind_mps(flight)), axis=1)
    full_j = battery_j(scenario.fleet, flight)
    charged = used_j <= full_j * SLACK
    log = FlightLog(np.minimum(used_j[:, -1], full_j).mean(axis=0), late_s, np.asarray(~charged.all(axis=(0, 1))))
    return Routes(position_m[:, :-1], velocity_mps, height_m[:, :-1], charged, log)


def _slots_needed(moves: Array, wind: Array, airspeed: float) -> Array:
    """Return the fewest slots that each move takes, steering to stay on its line. Speeds are in metres a slot."""
    length = lengths(moves)
    tailwind = (moves * wind).sum(axis=1) / np.maximum(length, 1e-12)
    return np.asarray(length / ground_speed(tailwind, (wind**2).sum(), airspeed))


def _reached(needed: Array, from_lap: int, lap_count: int, late: float) -> tuple[Array, Array]:
    """Return when each waypoint of some laps is due and when it is reached, in slots from the mission's start.

    The UAV starts ``late`` slots behind, and is never early. When late it flies flat out, and cuts its hovering short.
    """
    due = from_lap * len(needed) + np.arange(lap_count * len(needed) + 1)
    flown = np.concatenate([[0], np.cumsum(np.tile(needed, lap_count))])
    return due, flown + np.maximum.accumulate(np.maximum(due - flown, due[0] + late))


def _arrivals(needed: Array, first: int, last: int) -> tuple[Array, Array]:
    """Return when waypoints are due and reached, in slots, for enough closed laps to cover ``first`` to ``last``."""
    slots = len(needed)
    # Lap 0 starts on time, lap 1 starts `after_one` slots late, and each further lap adds `overrun` slots to that.
    after_one = float(_reached(needed, 0, 1, 0)[1][-1]) - slots
    overrun = max(0.0, float(needed.sum()) - slots)
    lap = max(0, int((first - after_one) / (slots + overrun)))
    lap_count = int(last / (slots + overrun)) + 2 - lap
    return _reached(needed, lap, lap_count, after_one + (lap - 1) * overrun if lap else 0.0)
