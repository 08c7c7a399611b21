"""Tasks by place: a UAV wakes a cluster when it reaches the task's place on its path, however late that is.

The lap is then as long as its slowest UAV takes, and all begin the next together. So it is played as another plan,
whose tasks have moved to the slots in which they really come. Waits, interference and the battery follow from that.
Times here are in slots from the start of the lap.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.conditions import Flight, Track
from ...models.errors import InputError
from ...models.plans.plan import Plan, flown_paths_m
from ...models.support import limits
from ...models.support.points import lengths
from ...models.support.types import Array
from ..results import TrackFit
from ..tracks import Flown, along, fit_from
from .lateness import reached, slots_needed

_STEPS_A_SLOT, _MOST_CELLS = 8, 3e7
"""A track is matched to the plan on a grid this fine, unless plan and track together would make that too large."""
_HASTE_M2_A_S = 10.0
"""The price of time in the match, so that it takes one lap of a log, and not the best parts of several."""


class AsFlown(NamedTuple):
    planned: Plan
    played: Plan
    """With the longer lap. In each task's slot, it has the place for which that task's powers were chosen."""
    path_m: Array
    """``[slot, uav, 3]``: where the UAVs are at the start of each slot, and at the lap's end."""
    at_tasks_m: Array
    """The same, but where each is just as it does its task, which may be a part of a slot earlier or later."""
    late_s: Array
    fits: dict[int, TrackFit]


def as_flown(plan: Plan, flight: Flight, laps: int) -> AsFlown | None:
    """Return the lap as it comes about by place; None if the tasks come by the clock, or nothing holds a UAV back."""
    if flight.tasks_by == "clock" or not (flight.tracks or flight.wind_mps):
        return None
    if flight.tracks and laps > 1:
        raise InputError("laps: by place, a track is played for one lap; give --laps 1, and a start_s for a later lap")
    scenario, slot_s, whole_m = plan.scenario, plan.scenario.mission.slot_s, flown_paths_m(plan)
    whole_m = np.dstack([whole_m, np.full(whole_m.shape[:2], scenario.fleet.altitude_m)])
    is_busy = np.zeros((len(whole_m), len(plan.positions_m)), dtype=bool)
    for link in plan.links:
        is_busy[link.uav, link.slot] = True

    # Each UAV's arrival at each of its places, and its way as times and places.
    arrivals = np.array([_in_the_wind(plan, uav, flight, busy) for uav, busy in enumerate(is_busy)])
    ways = list(zip(arrivals.copy(), whole_m, strict=True))
    passed_s = {track.uav: _passing_s(track, whole_m[track.uav], is_busy[track.uav], slot_s) for track in flight.tracks}
    fits = {}
    for track in flight.tracks:
        together = [each for each in flight.tracks if each is track or (track.clock and each.clock == track.clock)]
        start_s, flown = min(passed_s[each.uav][0] for each in together), Flown(track, scenario.fleet.altitude_m)
        arrivals[track.uav] = (passed_s[track.uav] - start_s) / slot_s
        ways[track.uav] = (flown.times_s - start_s) / slot_s, flown.places_m
        away_m = along(arrivals[track.uav], *ways[track.uav]) - whole_m[track.uav]
        fits[track.uav] = fit_from(plan, track, start_s, away_m, lengths(away_m[:, :2]))

    slots = _slots_of_tasks(plan, arrivals)
    count = max(math.ceil(arrivals.max() - 0.5), slots.max(initial=0) + 1, len(plan.positions_m) * (not flight.tracks))
    if count > limits.MAX_SLOTS:
        raise InputError(f"conditions: flight.tasks_by: by place, a lap would take over {limits.MAX_SLOTS:,} slots")
    now = np.arange(count + 1)
    path_m = np.stack([along(now, *way) for way in ways], axis=1)
    planned_m = np.stack([along(now, *way) for way in zip(arrivals, whole_m, strict=True)], axis=1)
    at_tasks_m = path_m.copy()
    for link, slot in zip(plan.links, slots.tolist(), strict=True):
        planned_m[slot, link.uav] = whole_m[link.uav, link.slot]
        moment = np.clip(arrivals[link.uav, link.slot], slot - 0.5, slot + 0.5)
        at_tasks_m[slot, link.uav] = along(moment, *ways[link.uav])
    mission = scenario.mission.model_copy(update={"duration_s": count * slot_s})
    played = replace(
        plan,
        scenario=scenario.model_copy(update={"mission": mission}),
        positions_m=planned_m[:-1, :, :2],
        links=tuple(replace(link, slot=slot) for link, slot in zip(plan.links, slots.tolist(), strict=True)),
    )
    late_s = np.maximum(arrivals - np.arange(arrivals.shape[1]), 0).max(axis=1) * slot_s
    return AsFlown(plan, played, path_m, at_tasks_m, late_s, fits)


def _in_the_wind(plan: Plan, uav: int, flight: Flight, is_busy: Array) -> Array:
    """A late UAV cuts its hovering short, but each task still takes its slot."""
    if not flight.wind_mps:
        return np.arange(len(is_busy) + 1.0)
    return reached(np.maximum(slots_needed(plan, uav, flight), is_busy), 0, 1, 0.0)[1]


def _passing_s(track: Track, places_m: Array, is_busy: Array, slot_s: float) -> Array:
    """Return the times at which a track passes these places in turn, by dynamic time warping. A task takes a slot."""
    flown = Flown(track, places_m[0, 2])
    first_s = flown.times_s[0] if track.start_s == "fit" else track.start_s
    span_s = max(flown.times_s[-1] - first_s, 0) + (is_busy.sum() + 1) * slot_s  # At its end, the UAV stays put.
    steps = int(np.clip(_MOST_CELLS / (len(places_m) * span_s / slot_s), 1, _STEPS_A_SLOT))
    times_s = first_s + np.arange(0, span_s, slot_s / steps)
    if len(times_s) * len(places_m) > 4 * _MOST_CELLS:
        raise InputError(f"conditions: flight.tracks: that of UAV {track.uav} is too long to match; cut it to one lap")
    points_m, every = along(times_s, flown.times_s, flown.places_m), np.arange(len(times_s), dtype=np.int32)
    cost = ((points_m - places_m[0]) ** 2).sum(axis=1) - _HASTE_M2_A_S * (times_s - first_s)
    cost[1:] += 0 if track.start_s == "fit" else np.inf
    came_from = []
    for place_m, gap in zip(places_m[1:], (steps * is_busy).tolist(), strict=True):
        best = np.minimum.accumulate(cost)
        latest = np.maximum.accumulate(np.where(cost == best, every, 0))
        came_from.append(np.roll(latest, gap))
        cost = np.where(every >= gap, np.roll(best, gap), np.inf) + ((points_m - place_m) ** 2).sum(axis=1)
    way = [int((cost + _HASTE_M2_A_S * (times_s - first_s)).argmin())]
    for earlier in reversed(came_from):
        way.append(earlier[way[-1]])
    return np.asarray(times_s[way[::-1]])


def _slots_of_tasks(plan: Plan, arrivals: Array) -> Array:
    """Return each link's slot: the one that is nearest to its moment, or the next in which both its ends are free."""
    moments = np.array([arrivals[link.uav, link.slot] for link in plan.links])
    slots, uav_free, cluster_free = np.zeros(len(moments), dtype=int), dict[int, int](), dict[int, int]()
    for number in np.argsort(moments, kind="stable").tolist():
        link = plan.links[number]
        slot = max(math.floor(moments[number] + 0.5), uav_free.get(link.uav, 0), cluster_free.get(link.cluster, 0))
        slots[number], uav_free[link.uav], cluster_free[link.cluster] = slot, slot + 1, slot + 1
    return slots
