"""Circling instead of hovering. A shadow lasts while a UAV stays put, and drains the budget of a device in it.

Other places have other shadows, so hearing a cluster from all over a disc evens out what its devices need, at the price
of a longer way to each. A spiral covers the disc, and has more different places than a circle at the same price.
"""

from dataclasses import replace

import numpy as np

from ...models.channel.base import Gradient
from ...models.flight.paths import steps
from ...models.support.points import as_points, lengths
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
_APPROACH = 20
"""A spiral begins on the side where the UAV was one part in so many of a lap before."""
_PRICE_STEPS = 6
"""The prices are nearly right already."""


def spiral(progress: Array) -> Array:
    """Return east + j north on the spiral of radius 1, which covers equal areas as ``progress`` runs from 0 to 1."""
    radius = np.sqrt(_INNER_RADIUS**2 + (1 - _INNER_RADIUS**2) * progress)
    return np.asarray(radius * np.exp(2j * np.pi * _TURNS * (radius - _INNER_RADIUS) / (1 - _INNER_RADIUS)))


def circling(solution: Solution, radius: Array) -> Solution:
    """Return the solution with each cluster's slow tasks spread along a spiral, within the limits of flight."""
    path, offsets = solution.path, np.zeros_like(solution.path)
    speed = lengths(steps(path, solution.problem.ends))
    for cluster in np.flatnonzero(radius):
        slot, uav = np.nonzero(solution.schedule == cluster)
        # A task counts as far as the UAV is too slow to reach new places by itself.
        still = np.clip(1 - speed[slot, uav] * len(slot) / (2 * np.pi * radius[cluster]), 0, 1)
        if still.sum() > 1:
            came_from = path[slot[0] - len(path) // _APPROACH, uav[0]] - path[slot[0], uav[0]]
            turned = np.exp(1j * np.arctan2(came_from[1], came_from[0])) * spiral(np.cumsum(still) / still.sum())
            offsets[slot, uav] = as_points(radius[cluster] * np.sqrt(still) * turned)
    if not offsets.any():
        return solution
    step = PathStep(solution.problem, solution.problem.slots)
    serving = (solution.schedule != IDLE).astype(float)
    for share in _SHARES:
        moved = step.repair(step.move(path, Gradient(-share * offsets * serving[..., None], serving), _LEAST_SMOOTHING))
        circled = None if moved is None else balance_powers(replace(solution, path=moved), _PRICE_STEPS)
        if circled and circled.load < _DEAREST_CIRCLE * solution.load:
            return circled
    return solution
