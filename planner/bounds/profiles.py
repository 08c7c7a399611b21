"""How a task's least cost rises with the UAV's distance from a cluster."""

from typing import NamedTuple

import numpy as np

from ...models.support.points import lengths
from ...models.support.types import Array
from ..problem import Problem
from .energy import devices_of, polygon_costs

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
    devices = devices_of(problem, cluster)
    centre = share[: len(devices)] @ devices
    extent = float(lengths(devices - centre).max())
    # Beyond the devices, a step inward comes nearer to each of them, so only the rings themselves need be searched.
    inner, outer = (
        np.linspace(0, extent, _INNER_RINGS + 1),
        extent + np.append(0, np.geomspace(0.1, _REACH, _OUTER_RINGS)),
    )
    near, far = np.append(inner[:-1], outer)[:, None], np.append(inner[1:], outer)[:, None]
    angles = np.linspace(0, 2 * np.pi, _ARCS + 1)
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    sides = [radius[..., None] * ray for radius in (near, far / np.cos(np.pi / _ARCS)) for ray in (rays[:-1], rays[1:])]
    corners = centre + np.stack(sides, axis=-2).reshape(-1, 4, 2)
    least = polygon_costs(problem, cluster, share, corners).reshape(-1, _ARCS).min(axis=1)

    ring, beyond = (
        outer[:, None],
        np.linspace(outer, np.append(outer[1:], 100 * outer[-1]), _STEPS_BETWEEN_RINGS, False).T,
    )
    growth = 1 + (beyond - ring) * (beyond + ring - 2 * extent) / (1 + (ring + extent) ** 2)
    outside = np.maximum.accumulate((least[_INNER_RINGS:, None] * growth ** (problem.exponent / 2)).ravel())
    inside = np.minimum.accumulate(np.append(least[:_INNER_RINGS], outside[0])[::-1])[::-1][:-1]
    return Profile(centre, np.append(inner[:-1], beyond), np.append(inside, outside))
