"""Circling instead of hovering. A shadow lasts while a UAV stays put, and drains the budget of a device in it.

Other places have other shadows, so hearing a cluster from all over a disc evens out what its devices need, at the price
of a longer way to each. A spiral covers the disc, and has more different places than a circle at the same price.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.channel.base import Gradient
from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from ..problem.design import IDLE
from .steps.path_step import PathStep
from .steps.solution import Solution, balance_powers

_SHARES, _DEAREST_CIRCLE = (1.0, 0.75, 0.5), 1.5
"""Smaller spirals are tried where one multiplies the load by more than this: it leaves the reach of a target, or brings
clusters that share slots too near."""
_TURNS, _INNER_RADIUS = 2.0, 0.3
"""The spiral's shape. More turns gain under half a per cent of the MSE, and take longer to fly."""
_LEAST_SMOOTHING = 1e-3
"""Leaves a spiral its radius, and still straightens the legs that join it."""
_TURNS_WANTED, _TURNING_SHARE = 1.25, 0.8
"""A visit is drawn out until so many turns fit in it, at this share of the limit on acceleration."""
_PRICE_STEPS = 6
"""The prices are nearly right already."""


def spiral(progress: Array, turns: float = _TURNS) -> Array:
    """Return east + j north on the spiral of radius 1, which covers equal areas as ``progress`` runs from 0 to 1."""
    radius = np.sqrt(_INNER_RADIUS**2 + (1 - _INNER_RADIUS**2) * progress)
    return np.asarray(radius * np.exp(2j * np.pi * turns * (radius - _INNER_RADIUS) / (1 - _INNER_RADIUS)))


def circling(solution: Solution, radius: Array) -> Solution:
    """Return the solution with each slow visit's tasks spread along a spiral, within the limits of flight.

    A spiral takes time to fly, so the tasks also move apart, into the time that the flights between visits can spare.
    """
    problem, path, schedule = solution.problem, solution.path, solution.schedule.copy()
    places, offsets = path.copy(), np.zeros_like(path)
    for uav in range(problem.uavs if radius.any() else 0):
        for visit in _visits(solution, uav):
            old = visit.slots
            flown = lengths(np.diff(path[old, uav], axis=0)).sum()
            # A visit counts as far as the UAV is too slow to reach new places by itself.
            own_radius = math.sqrt(max(radius[visit.cluster] * (radius[visit.cluster] - flown / (2 * np.pi)), 0))
            if not own_radius or len(old) < 2:
                continue
            bend = _TURNING_SHARE * (problem.acceleration_mps2 or np.inf) * problem.slot_s**2 / problem.unit_m
            radians_a_slot = math.sqrt(bend / own_radius)
            new = _drawn_out(schedule, visit, 2 * np.pi * _TURNS_WANTED / radians_a_slot)
            schedule[old, uav] = IDLE
            schedule[new % len(path), uav] = visit.cluster
            turns = min(_TURNS, radians_a_slot * np.ptp(new) / (2 * np.pi))
            turned = spiral((new - new.min()) / np.ptp(new), turns)
            # It ends heading for the next visit, and turns the way that the lap does.
            turned = turned / (1j * turned[-1])
            turned = visit.onward * (turned if visit.turns_left else turned.conj())
            places[new % len(path), uav] = path[old, uav]
            offsets[new % len(path), uav] = as_points(own_radius * turned)
    if not offsets.any():
        return solution

    step = PathStep(problem, problem.slots)
    serving = (schedule != IDLE).astype(float)
    for share in _SHARES:
        pull = Gradient((path - places - share * offsets) * serving[..., None], serving)
        moved = step.repair(step.move(path, pull, _LEAST_SMOOTHING))
        if moved is not None:
            circled = balance_powers(replace(solution, path=moved, schedule=schedule), _PRICE_STEPS)
            if circled.load < _DEAREST_CIRCLE * solution.load and (circled.longest_gaps() <= problem.max_gap).all():
                return circled
    return solution


class _Visit(NamedTuple):
    """One UAV's tasks for one cluster, with none for another between."""

    cluster: int
    slots: Array
    spare: tuple[int, int]
    """The slots that it may take from the flights before and after it."""
    onward: complex
    """The direction of the next visit."""
    turns_left: bool


def _visits(solution: Solution, uav: int) -> Iterator[_Visit]:
    problem, owners, path = solution.problem, solution.schedule[:, uav], as_complex(solution.path[:, uav])
    busy = np.flatnonzero(owners != IDLE)
    runs = np.split(busy, np.flatnonzero(np.diff(owners[busy])) + 1) if len(busy) else []
    speeding_up = problem.envelope.max_speed_mps / (problem.acceleration_mps2 or np.inf) / problem.slot_s
    last = len(path) - 1
    for number, own in enumerate(runs):
        before, after = runs[number - 1][-1], runs[(number + 1) % len(runs)][0]
        if problem.bases is not None:  # Then the lap has a start, which must keep its time.
            before, after = before if number else 0, after if number + 1 < len(runs) else last
        spare = []
        for start, end in ((before, own[0]), (own[-1], after)):
            needed = abs(path[end] - path[start]) / problem.step + speeding_up
            spare.append(int(max((end - start) % len(path) - needed, 0) / 2))
        inward, onward = path[own[0]] - path[before], path[after] - path[own[-1]]
        turns_left = (onward * inward.conjugate()).imag >= 0
        yield _Visit(int(owners[own[0]]), own, (spare[0], spare[1]), np.exp(1j * np.angle(onward)), turns_left)


def _drawn_out(schedule: Array, visit: _Visit, wanted: float) -> Array:
    """Return a visit's slots, spread evenly over so many if there is room. They may lie outside the lap's numbers.

    Tasks move only to slots in which no other UAV has one, so that none meets new interference.
    """
    old, is_busy = visit.slots, schedule != IDLE
    lacking = min(math.ceil(wanted) - np.ptp(old), sum(visit.spare))
    if lacking <= 0 or is_busy[old].sum() > len(old):
        return old
    earlier = min(visit.spare[0], max(lacking // 2, lacking - visit.spare[1]))
    window = np.arange(old[0] - earlier, old[-1] + lacking - earlier + 1)
    free = window[~is_busy[window % len(schedule)].any(axis=1) | np.isin(window, old)]
    return np.asarray(free[np.linspace(0, len(free) - 1, len(old)).round().astype(int)])
