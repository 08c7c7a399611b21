"""How wide a spiral each cluster is best heard from, and what reserve its budget then needs for bad luck."""

from typing import NamedTuple

import numpy as np

from ...models.channel.doubt import DOUBT_DISTANCE_M
from ...models.radios.demand import DemandStatistics
from ...models.support.types import Array
from ..fast.circling import spiral
from ..problem.problem import Problem
from .link import LinkModel

_RESERVE_SIGMAS = {"planned": 0.0, "adaptive": 1.0, "invert": 2.5, "truncate": 2.5}
"""The best reserve, in deviations of a lap's demand. A device that paces itself falls short gracefully, and one that
inverts falls silent. This only chooses the radius and the first count to try."""
_FOR_ONE_SITE = 2.0
"""A plan that must hold on most sites keeps this many times the reserve, and so flies wider spirals."""
_RADII = np.array([0, 0.6, 0.8, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5])
"""Of the spiral's outer end, in shadowing distances."""
_AMONG_ROOFS = 1.25
"""Any one place may lie in a shadow that the roofs do not foretell, so a spiral spans so many distances of that doubt.
On a fitted map the good places are too narrow for one."""
_MOST_PLACES = 32
"""Along a spiral; more would not change its statistics."""


class Orbits(NamedTuple):
    """By cluster."""

    radius: Array
    reserve: Array
    """What circling and the spread of demands are expected to multiply a task's cost by."""


def best_orbits(problem: Problem, link: LinkModel, statistics: DemandStatistics, tasks: float) -> Orbits:
    """Return the radius of least expected cost for each cluster's ``tasks`` tasks."""
    distance_m, found = problem.needs.world.channel.shadowing_distance_m, []
    radii_m = _RADII * distance_m * (problem.path_is_free and problem.step > 0)
    places_m = radii_m[:, None] * spiral(np.linspace(0, 1, int(np.clip(tasks, 1, _MOST_PLACES))))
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
    radius, reserve = np.array(found).T
    site = problem.scenario.site
    if problem.needs.world.channel.map_errors and site and not site.is_fitted and radii_m.any():
        radius = np.maximum(radius, _AMONG_ROOFS * DOUBT_DISTANCE_M / problem.unit_m)
    return Orbits(radius, reserve)
