"""Circling instead of hovering. A shadow lasts while a UAV stays put, and drains the budget of a device in it.

Other places have other shadows, so hearing a cluster from all over a disc evens out what its devices need, at the price
of a longer way to each. A spiral covers the disc, and has more different places than a circle at the same price.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.channel.base import Gradient
from ...models.flight.paths import steps
from ...models.radios.demand import DemandStatistics
from ...models.support.points import as_points, lengths
from ...models.support.types import Array
from ..fast.steps.path_step import PathStep
from ..fast.steps.solution import Solution, balance_powers
from ..problem.design import IDLE
from ..problem.problem import Problem
from .link import LinkModel

_RESERVE_SIGMAS = {"planned": 0.0, "adaptive": 1.0, "invert": 2.5, "truncate": 2.5}
"""The best reserve, in deviations of a lap's demand. A device that paces itself falls short gracefully, and one that
inverts falls silent. This only chooses the radius and the first count to try."""
_FOR_ONE_SITE = 2.0
"""A plan that must hold on most sites keeps this many times the reserve, and so flies wider spirals."""
_RADII = np.array([0, 0.6, 0.8, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5])
"""Of the spiral's outer end, in shadowing distances."""
_SHARES, _DEAREST_CIRCLE = (1.0, 0.75, 0.5), 1.5
"""Smaller spirals are tried where one multiplies the load by more than this: it leaves the reach of a target, or brings
clusters that share slots too near."""
_TURNS, _INNER_RADIUS = 2.0, 0.3
"""The spiral's shape. More turns gain under half a per cent of the MSE, and take longer to fly."""
_MOST_PLACES = 32
"""Along a spiral; more would not change its statistics."""
_LEAST_SMOOTHING = 1e-3
"""Leaves a spiral its radius, and still straightens the legs that join it."""
_APPROACH = 20
"""A spiral begins on the side where the UAV was one part in so many of a lap before."""
_PRICE_STEPS = 6
"""The prices are nearly right already."""


class Orbits(NamedTuple):
    """By cluster."""

    radius: Array
    reserve: Array
    """What circling and the spread of demands are expected to multiply a task's cost by."""


def _spiral(progress: Array) -> Array:
    """Return east + j north on the spiral of radius 1, which covers equal areas as ``progress`` runs from 0 to 1."""
    radius = np.sqrt(_INNER_RADIUS**2 + (1 - _INNER_RADIUS**2) * progress)
    return np.asarray(radius * np.exp(2j * np.pi * _TURNS * (radius - _INNER_RADIUS) / (1 - _INNER_RADIUS)))


def best_orbits(problem: Problem, link: LinkModel, statistics: DemandStatistics, tasks: float) -> Orbits:
    """Return the radius of least expected cost for each cluster's ``tasks`` tasks."""
    distance_m, found = problem.needs.world.channel.shadowing_distance_m, []
    radii_m = _RADII * distance_m * (problem.path_is_free and problem.step > 0)
    places_m = radii_m[:, None] * _spiral(np.linspace(0, 1, int(np.clip(tasks, 1, _MOST_PLACES))))
    apart_m = np.abs(places_m[:, :, None] - places_m[:, None])
    mean_correlation = np.exp(-apart_m / distance_m).mean(axis=(1, 2))
    sigmas = _RESERVE_SIGMAS[link.hardware.power_control] * (_FOR_ONE_SITE if problem.needs.min_sites else 1)
    for cluster in range(problem.clusters):
        # A device's mean squared distance from places all round the cluster's middle is this.
        spread_m2 = problem.channel.ground_squared_m2(problem.to_metres(problem.centroids[cluster]), cluster).mean()
        ground_m2 = spread_m2 + (np.abs(places_m) ** 2).mean(axis=1)
        demand = statistics.at(cluster, np.sqrt(ground_m2))
        gain = problem.channel.law.gain(ground_m2)
        deviation = np.sqrt(demand.slow_variance * mean_correlation + demand.fast_variance / max(tasks, 1))
        cost = (demand.mean + sigmas * deviation) / gain
        found.append((radii_m[cost.argmin()] / problem.unit_m, cost.min() / (demand.mean / gain)[0]))
    return Orbits(*np.array(found).T)


def circling(solution: Solution, radius: Array, step: PathStep) -> Solution:
    """Return the solution with each cluster's slow tasks spread along a spiral, within the limits of flight."""
    path, offsets = solution.path, np.zeros_like(solution.path)
    speed = lengths(steps(path, solution.problem.ends))
    for cluster in np.flatnonzero(radius):
        slot, uav = np.nonzero(solution.schedule == cluster)
        # A task counts as far as the UAV is too slow to reach new places by itself.
        still = np.clip(1 - speed[slot, uav] * len(slot) / (2 * np.pi * radius[cluster]), 0, 1)
        if still.sum() > 1:
            came_from = path[slot[0] - len(path) // _APPROACH, uav[0]] - path[slot[0], uav[0]]
            turned = np.exp(1j * np.arctan2(came_from[1], came_from[0])) * _spiral(np.cumsum(still) / still.sum())
            offsets[slot, uav] = as_points(radius[cluster] * np.sqrt(still) * turned)
    if not offsets.any():
        return solution
    serving = (solution.schedule != IDLE).astype(float)
    for share in _SHARES:
        moved = step.repair(step.move(path, Gradient(-share * offsets * serving[..., None], serving), _LEAST_SMOOTHING))
        circled = None if moved is None else balance_powers(replace(solution, path=moved), _PRICE_STEPS)
        if circled and circled.load < _DEAREST_CIRCLE * solution.load:
            return circled
    return solution
