"""How a task's least cost rises with the UAV's distance from a cluster."""

from typing import NamedTuple

import numpy as np

from ...models.support.points import lengths
from ...models.support.types import Array
from ..problem.problem import Problem
from .energy import greatest_gain_outside, polygon_costs

_ARCS, _INNER_RINGS, _OUTER_RINGS, _REACH = 40, 5, 24, 15.0
"""Costs are bounded over arcs of rings: among the devices, and from there out to so many altitudes."""
_STEPS_BETWEEN_RINGS = 24
"""There the cost is known to grow at some least rate, which gives radii to about 1 %."""


class Profile(NamedTuple):
    """Outside each of the ``radii`` round the centre, a task costs at least that one of the rising ``costs``."""

    centre: Array
    radii: Array
    costs: Array

    def radius(self, costs: Array | float) -> Array:
        """Return radii outside which a task costs more than these."""
        return np.asarray(np.append(self.radii, np.inf)[np.searchsorted(self.costs, costs, side="right")])


def cost_profile(problem: Problem, cluster: int, share: Array) -> Profile:
    """Return the profile round the devices' mean position, weighted by their prices."""
    devices = problem.devices(cluster)
    centre = share[: len(devices)] @ devices
    extent = float(lengths(devices - centre).max())
    inner = np.linspace(0, extent, _INNER_RINGS + 1)
    outer = extent + np.append(0, np.geomspace(0.1, _REACH, _OUTER_RINGS))

    def least_between(near: Array, far: Array) -> Array:
        arcs = centre + _arcs(near, far)
        return np.asarray(polygon_costs(problem, cluster, share, arcs).reshape(-1, _ARCS).min(axis=1))

    if problem.channel.falls_with_distance:
        # Beyond the devices, a step inward comes nearer to each of them, so only the rings themselves need be searched.
        radii = np.linspace(outer, np.append(outer[1:], 100 * outer[-1]), _STEPS_BETWEEN_RINGS, endpoint=False).T
        ring_m, centre_m = outer[:, None] * problem.unit_m, problem.to_metres(centre)
        growth = problem.channel.least_loss_growth(ring_m, radii * problem.unit_m, cluster, centre_m)
        costs = np.maximum.accumulate((least_between(outer, outer)[:, None] * growth).ravel())
    else:
        square_inside = centre + np.array([[-1], [1]]) * outer[-1] / np.sqrt(2)
        gains = problem.gain_scale * greatest_gain_outside(problem, cluster, square_inside)
        beyond = problem.lone_cost(cluster, share[: len(devices)] / problem.budget_w[cluster] / gains).min()
        radii, costs = outer, np.append(least_between(outer[:-1], outer[1:]), beyond)
    costs = np.append(least_between(inner[:-1], inner[1:]), costs)
    return Profile(centre, np.append(inner[:-1], radii), np.minimum.accumulate(costs[::-1])[::-1])


def _arcs(near: Array, far: Array) -> Array:
    """Return quadrilaterals ``[ring * arc, 4, 2]`` that cover the rings between these radii."""
    angles = np.linspace(0, 2 * np.pi, _ARCS + 1)
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    covering = far / np.cos(np.pi / _ARCS)
    corners = [radius[:, None, None] * ray for radius in (near, covering) for ray in (rays[:-1], rays[1:])]
    return np.stack(corners, axis=-2).reshape(-1, 4, 2)
