"""How far a plan's UAVs have got along their paths, where the wind holds them back."""

import numpy as np

from ...models.conditions import Flight
from ...models.flight.paths import ground_speed
from ...models.plans.links import SLACK
from ...models.plans.plan import Plan, flown_paths_m
from ...models.support.points import lengths
from ...models.support.types import Array
from ..tracks import along


def places_reached(plan: Plan, flight: Flight, laps: range) -> tuple[Array, Array]:
    """Return the places ``[slot, lap, uav, 2]``, with each lap's end as one more slot; and each UAV's longest lag."""
    scenario, slot_s, whole_m = plan.scenario, plan.scenario.mission.slot_s, flown_paths_m(plan)
    slots, uavs = plan.positions_m.shape[:2]
    in_the_lap = np.arange(slots + 1)[:, None]
    now = in_the_lap + np.array(laps) * slots
    places_m, late_s = whole_m.swapaxes(0, 1)[:, None].repeat(len(laps), axis=1), np.zeros(uavs)
    for uav in blown_uavs(plan, flight):
        needed = slots_needed(plan, uav, flight)
        if scenario.fleet.ends_m:  # Each sortie starts on time.
            due, arrival = reached(needed, 0, 1, 0.0)
            places_m[:, :, uav], late = along(in_the_lap, arrival, whole_m[uav]), arrival - due
        else:
            due, arrival = _arrivals(needed, now.min(), now.max())
            places_m[:, :, uav] = along(now, arrival, whole_m[uav][due % slots])
            late = (arrival - due)[arrival <= now.max()]
        late_s[uav] = late.max(initial=0) * slot_s
    return places_m, late_s


def blown_uavs(plan: Plan, flight: Flight) -> set[int]:
    """Return the UAVs that the wind may hold back. A logged track already has its wind in it."""
    logged = {track.uav for track in flight.tracks}
    return set(range(plan.scenario.fleet.count)) - logged if flight.wind_mps else set()


def slots_needed(plan: Plan, uav: int, flight: Flight) -> Array:
    """Return the fewest slots that each move takes, steering to stay on its line. Speeds are in metres a slot."""
    moves, wind = np.diff(flown_paths_m(plan)[uav], axis=0), flight.wind_velocity_mps * plan.scenario.mission.slot_s
    tailwind = (moves * wind).sum(axis=1) / np.maximum(lengths(moves), 1e-12)
    return np.asarray(lengths(moves) / ground_speed(tailwind, (wind**2).sum(), plan.scenario.max_step_m * SLACK))


def reached(needed: Array, from_lap: int, lap_count: int, late: float) -> tuple[Array, Array]:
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
    after_one = float(reached(needed, 0, 1, 0)[1][-1]) - slots
    overrun = max(0.0, float(needed.sum()) - slots)
    lap = max(0, int((first - after_one) / (slots + overrun)))
    lap_count = int(last / (slots + overrun)) + 2 - lap
    return reached(needed, lap, lap_count, after_one + (lap - 1) * overrun if lap else 0.0)
