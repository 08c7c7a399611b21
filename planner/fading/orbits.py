"""Circling instead of hovering. A shadow lasts while a UAV stays put, and drains the budget of a device in it.

Each new place is a new draw, so a circle evens out what the devices need, at the price of a longer path to each.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.channel.base import Gradient
from ...models.flight.paths import steps
from ...models.radios.demand import DemandStatistics
from ...models.support.points import lengths
from ...models.support.types import Array
from ..fast.steps.path_step import PathStep
from ..fast.steps.solution import Solution, balance_powers
from ..problem import IDLE, Problem
from .link import LinkModel

_RESERVE_SIGMAS = {"planned": 0.0, "adaptive": 1.25, "invert": 2.5, "truncate": 2.5}
"""The best reserve, in deviations of a lap's demand. A device that paces itself falls short gracefully, and one that
inverts falls silent. This only chooses the radius and the first count to try."""
_RADII = np.array([0, 0.8, 1.0, 1.25, 1.5, 2.0])
"""In shadowing distances. A smaller circle has no two places that far apart."""
_SHARES, _DEAREST_CIRCLE = (1.0, 0.75, 0.5), 1.5
"""Smaller circles are tried where one multiplies the load by more than this: it leaves the reach of a target, or brings
clusters that share slots too near."""
_TURN = 0.9
"""The share of a circle that is flown; the rest would come back to the first place."""
_LEAST_SMOOTHING = 1e-3
"""Leaves a circle its radius, and still straightens the legs that join it."""
_APPROACH = 20
"""A circle begins on the side where the UAV was one part in so many of a lap before."""
_PRICE_STEPS = 6
"""The prices are nearly right already."""


class Orbits(NamedTuple):
    """By cluster."""

    radius: Array
    reserve: Array
    """What circling and the spread of demands are expected to multiply a task's cost by."""


def best_orbits(problem: Problem, link: LinkModel, statistics: DemandStatistics, tasks: float) -> Orbits:
    """Return the radius of least expected cost for each cluster's ``tasks`` tasks."""
    channel, found = problem.needs.world.channel, []
    distance = channel.shadowing_distance_m / problem.unit_m
    radii = _RADII * distance * (problem.path_is_free and problem.step > 0)
    # Shadowing that fades out exponentially is as good as a new draw after twice its distance.
    draws = np.minimum(1 + 2 * np.pi * _TURN * radii / (distance * (2 if channel.shadowing_db else 1)), max(tasks, 1))
    for cluster in range(problem.clusters):
        # A device's mean squared distance from a circle round the cluster's middle is this.
        spread_m2 = problem.channel.ground_squared_m2(problem.to_metres(problem.centroids[cluster]), cluster).mean()
        ground_m2 = spread_m2 + (radii * problem.unit_m) ** 2
        demand, gain = statistics.at(cluster, np.sqrt(ground_m2)), problem.channel.law.gain(ground_m2)
        deviation = np.sqrt(demand.slow_variance / draws + demand.fast_variance / max(tasks, 1))
        cost = (demand.mean + _RESERVE_SIGMAS[link.hardware.power_control] * deviation) / gain
        found.append((radii[cost.argmin()], cost.min() / (demand.mean / gain)[0]))
    return Orbits(*np.array(found).T)


def circling(solution: Solution, radius: Array, step: PathStep) -> Solution:
    """Return the solution with each cluster's slow tasks spread round a circle, within the limits of flight."""
    path, offsets = solution.path, np.zeros_like(solution.path)
    speed = lengths(steps(path))
    for cluster in np.flatnonzero(radius):
        slot, uav = np.nonzero(solution.schedule == cluster)
        # A task counts as far as the UAV is too slow to reach new places by itself.
        still = np.clip(1 - speed[slot, uav] * len(slot) / (2 * np.pi * radius[cluster]), 0, 1)
        if still.sum() > 1:
            came_from = path[slot[0] - len(path) // _APPROACH, uav[0]] - path[slot[0], uav[0]]
            angle = np.arctan2(came_from[1], came_from[0]) + 2 * np.pi * _TURN * np.cumsum(still) / still.sum()
            offsets[slot, uav] = (radius[cluster] * np.sqrt(still))[:, None] * np.stack(
                [np.cos(angle), np.sin(angle)], axis=1
            )
    if not offsets.any():
        return solution
    serving = (solution.schedule != IDLE).astype(float)
    for share in _SHARES:
        moved = step.repair(step.move(path, Gradient(-share * offsets * serving[..., None], serving), _LEAST_SMOOTHING))
        circled = None if moved is None else balance_powers(replace(solution, path=moved), _PRICE_STEPS)
        if circled and circled.load < _DEAREST_CIRCLE * solution.load:
            return circled
    return solution
