"""Where the mission lies in a flown track, and how well the two agree."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..models.conditions import Conditions, Track
from ..models.errors import InputError, InputWarning
from ..models.plans.plan import Plan, flown_paths_m
from ..models.support.points import lengths
from ..models.support.types import Array
from .results import TrackFit

_STEPS_A_SLOT, _MOST_STEPS, _FINE_STEPS = 4, 2_000_000, 201
"""Starts are tried on a grid this fine, and then on so many points round the best."""
_AS_GOOD, _AS_GOOD_M = 1.25, 0.5
"""Of several laps in a log, the first is taken whose distance is within this factor and margin of the best."""
_ALIKE, _ALIKE_ALTITUDES = 0.5, 0.25
"""A track resembles a lap if it is nearer than this share of the lap's own spread, or than so many altitudes."""
_ON_THE_PATH_ALTITUDES, _OFF_THE_CLOCK = 0.1, 2.0
"""A track follows the path but not the clock if it is so near the path, and so many times further from the plan."""
_LOWEST_M = 0.1
"""A logged height on the ground may be negative."""


class Flown:
    """A track as a function of its own time."""

    def __init__(self, track: Track, altitude_m: float) -> None:
        points = np.array(track.points)
        if track.heights_m is None:
            heights_m = np.full(len(points), altitude_m)
        else:
            heights_m = np.maximum(track.heights_m, _LOWEST_M)
        self.times_s = points[:, 0]
        self.places_m = np.column_stack([points[:, 1:], heights_m])
        self._start_s = 0.0 if track.start_s == "fit" else track.start_s

    def at(self, mission_s: Array) -> Array:
        """Return ``[..., (x, y, height)]`` at times from the track's start."""
        return along(mission_s + self._start_s, self.times_s, self.places_m)


def along(now: Array, times: Array, points: Array) -> Array:
    """Return where a UAV is ``now`` that passes ``points`` at ``times``."""
    return np.stack([np.interp(now, times, axis) for axis in points.T], axis=-1)


def with_starts(plan: Plan, conditions: Conditions, laps: int) -> Conditions:
    """Return the conditions with each track's start settled. One that had to be found keeps only the run's points.

    Raises `InputError` if a track does not cover the run.
    """
    if conditions.flight.tasks_by == "place":  # Then the whole of each track is matched to the path.
        return conditions
    tracks = list(conditions.flight.tracks)
    end_s = (laps - 1) * plan.scenario.period_s + plan.scenario.mission.duration_s
    by_clock = defaultdict(list)
    for index, track in enumerate(tracks):
        by_clock[track.clock or index].append(index)
    for group in by_clock.values():
        given = [start_s for index in group if (start_s := tracks[index].start_s) != "fit"]
        start_s = given[0] if given else _best_start(plan, [tracks[index] for index in group], end_s)
        for index in group:
            found = tracks[index].start_s == "fit"
            tracks[index] = tracks[index].model_copy(update={"start_s": start_s}) if found else tracks[index]
            _require_cover(tracks[index], index, plan.scenario.mission.slot_s, end_s, shared=len(group) > 1)
            tracks[index] = _cropped(tracks[index], start_s, end_s) if found else tracks[index]
    flight = conditions.flight.model_copy(update={"tracks": tuple(tracks)})
    return conditions.model_copy(update={"flight": flight}) if tracks else conditions


def fit_of(plan: Plan, track: Track, laps: int) -> TrackFit:
    """Hold a settled track against the plan in every slot."""
    from scipy.spatial import KDTree

    scenario, lap_s = plan.scenario, np.arange(len(plan.positions_m)) * plan.scenario.mission.slot_s
    times_s = (np.arange(laps)[:, None] * scenario.period_s + lap_s).ravel()
    flown_m = Flown(track, scenario.fleet.altitude_m).at(times_s)
    away_m = flown_m - _planned(plan, track.uav, times_s)
    path_m = _planned(plan, track.uav, np.linspace(0, scenario.mission.duration_s, 4 * len(lap_s), endpoint=False))
    return fit_from(plan, track, float(track.start_s), away_m, KDTree(path_m[:, :2]).query(flown_m[:, :2])[0])


def fit_from(plan: Plan, track: Track, start_s: float, away_m: Array, off_the_path_m: Array) -> TrackFit:
    """Sum up a track's offsets ``[point, 3]`` from where it should be, and its distances from the path.

    Warns if it has nothing of either.
    """
    distances_m = np.linalg.norm(away_m, axis=1), lengths(away_m[:, :2]), off_the_path_m
    rms_m, level_rms_m, path_rms_m = (float(np.sqrt(np.mean(each**2))) for each in distances_m)
    is_on_the_path = path_rms_m <= _ON_THE_PATH_ALTITUDES * plan.scenario.fleet.altitude_m
    alike = rms_m <= _alike_m(plan, [track])
    if not (alike or is_on_the_path):
        message = f"the track of UAV {track.uav} resembles no part of its plan: it is {rms_m:,.0f} m away (rms)"
        warnings.warn(f"{message}; check the log, the origin and the order of the UAVs", InputWarning, stacklevel=2)
    return TrackFit(
        start_s=start_s,
        rms_distance_m=rms_m,
        max_distance_m=float(distances_m[0].max()),
        resembles_plan=alike,
        is_off_the_clock=is_on_the_path and level_rms_m > _OFF_THE_CLOCK * max(path_rms_m, _AS_GOOD_M),
        heights="planned" if track.heights_m is None else "logged",
        too_high_m=float(away_m[:, 2].mean()),
    )


def _planned(plan: Plan, uav: int, times_s: Array) -> Array:
    mission, lap_m = plan.scenario.mission, flown_paths_m(plan)[uav]
    places_m = along(times_s % plan.scenario.period_s, np.arange(len(lap_m)) * mission.slot_s, lap_m)
    return np.column_stack([places_m, np.full(len(times_s), plan.scenario.fleet.altitude_m)])


def _alike_m(plan: Plan, tracks: Sequence[Track]) -> float:
    spread_m = math.sqrt(plan.positions_m[:, [track.uav for track in tracks]].var(axis=0).sum(axis=-1).mean())
    return max(_ALIKE * spread_m, _ALIKE_ALTITUDES * plan.scenario.fleet.altitude_m)


def _best_start(plan: Plan, tracks: Sequence[Track], end_s: float) -> float:
    """Return the start with the least mean squared distance from the plan, over all of these tracks."""
    slot_s = plan.scenario.mission.slot_s
    flights = [Flown(track, plan.scenario.fleet.altitude_m) for track in tracks]
    first_s = max(each.times_s[0] for each in flights)
    last_s = min(each.times_s[-1] for each in flights) - end_s
    as_given = 0.0 if all(_covers(each.times_s, slot_s, end_s) for each in flights) else float(first_s)
    if last_s <= first_s:
        return as_given
    step_s = max(slot_s / _STEPS_A_SLOT, (last_s + end_s - first_s) / _MOST_STEPS)
    run_s = np.arange(0, end_s, step_s)
    starts_s = np.arange(first_s, last_s + step_s / 2, step_s)
    whole_s = first_s + step_s * np.arange(len(starts_s) + len(run_s) - 1)
    squares = np.zeros(len(starts_s))
    for track, flight in zip(tracks, flights, strict=True):
        planned_m = _planned(plan, track.uav, run_s)
        squares += _sliding_squares(flight.at(whole_s) - planned_m[0], planned_m - planned_m[0]) / len(tracks)
    rms_m = np.sqrt(np.maximum(squares, 0))
    if rms_m.min() > _alike_m(plan, tracks):  # It may still follow the path, from where it first comes to its start.
        to_start_m = flights[0].at(starts_s) - _planned(plan, tracks[0].uav, np.zeros(1))
        is_there = np.linalg.norm(to_start_m, axis=1) <= _ON_THE_PATH_ALTITUDES * plan.scenario.fleet.altitude_m
        return round(float(starts_s[is_there.argmax()]), 6) if is_there.any() else as_given
    good = rms_m <= rms_m.min() * _AS_GOOD + _AS_GOOD_M + plan.scenario.fleet.max_speed_mps * step_s / 2
    begin = int(good.argmax())
    stop = begin + int(np.append(~good[begin:], True).argmax())
    fine_s = np.clip(
        starts_s[begin + rms_m[begin:stop].argmin()] + np.linspace(-step_s, step_s, _FINE_STEPS), first_s, last_s
    )
    slots_s = np.arange(0, end_s - slot_s / 2, slot_s)
    planned = [_planned(plan, track.uav, slots_s) for track in tracks]
    costs = [
        sum(((each.at(start_s + slots_s) - lap_m) ** 2).sum() for each, lap_m in zip(flights, planned, strict=True))
        for start_s in fine_s
    ]
    return round(float(fine_s[np.argmin(costs)]), 6)


def _sliding_squares(long: Array, short: Array) -> Array:
    """Return the mean squared distance of ``short[point, axis]`` from each stretch of ``long``, by FFT."""
    size, count = 1 << len(long).bit_length(), len(long) - len(short) + 1
    spectrum = (np.fft.rfft(long, size, axis=0) * np.fft.rfft(short, size, axis=0).conj()).sum(axis=1)
    running = np.append(0, np.cumsum((long**2).sum(axis=1)))
    own = running[len(short) :] - running[:count]
    return np.asarray((own - 2 * np.fft.irfft(spectrum, size)[:count] + (short**2).sum()) / len(short))


def _covers(times_s: Array, slot_s: float, end_s: float) -> bool:
    gap_s = max(slot_s, float(np.diff(times_s).max())) * (1 + 1e-9)
    return bool(times_s[0] <= gap_s and times_s[-1] >= end_s - gap_s)


def _require_cover(track: Track, index: int, slot_s: float, end_s: float, *, shared: bool) -> None:
    times_s, start_s = np.array(track.points)[:, 0], float(track.start_s)
    if not _covers(times_s - start_s, slot_s, end_s):
        mend = "give logs of one flight, or a start_s for each" if shared else "give a track that covers it"
        raise InputError(
            f"conditions: flight.tracks[{index}]: runs from {times_s[0]:g} to {times_s[-1]:g} s, and the mission from "
            f"{start_s:g} to {start_s + end_s:g} s; {mend}"
        )


def _cropped(track: Track, start_s: float, end_s: float) -> Track:
    first, last = np.searchsorted([point[0] for point in track.points], [start_s, start_s + end_s]).tolist()
    kept = slice(max(first - 2, 0), last + 2)
    return track.model_copy(
        update={"points": track.points[kept], "heights_m": track.heights_m and track.heights_m[kept]}
    )
