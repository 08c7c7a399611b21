"""Closed tours, and paths that fly them."""

import numpy as np

from ...models.flight import lengths, steps
from ...models.types import Array

_FLYING_SHARE = 0.95
"""A tour that needs more of the lap than this is shrunk until it fits."""
_LEAST_DWELL = 0.01
"""Of a stop's share, so that its arrival and its departure stay in order."""


def tour(points: Array, first: int = 0) -> Array:
    """Return a short closed order of the points: nearest neighbour from ``first``, then 2-opt.

    The tours of NetworkX have no 2-opt, and loading it would take longer than all of this.
    """
    distance = lengths(points[:, None] - points)
    visits, left = [first], np.arange(len(points)) != first
    while left.any():
        visits.append(int(np.where(left, distance[visits[-1]], np.inf).argmin()))
        left[visits[-1]] = False
    order = np.array(visits)
    while True:
        following = np.roll(order, -1)
        legs = distance[order, following]
        saving = np.triu(
            legs[:, None] + legs - distance[np.ix_(order, order)] - distance[np.ix_(following, following)], 2
        )
        if saving.max() <= 1e-9 * (1 + legs.sum()):
            return order
        a, b = np.unravel_index(saving.argmax(), saving.shape)
        order[a + 1 : b + 1] = order[a + 1 : b + 1][::-1]


def fly_through(stops: Array, shares: Array, reach: float, slots: int, phase: float = 0.0) -> Array:
    """Return ``slots`` points of a lap that hovers at ``stops[stop, uav, 2]``, starting ``phase`` laps in.

    Each stop gets about its share of the lap, counting half of the legs beside it. ``reach`` is the
    distance that can be flown in a lap. A UAV whose stop is NaN is free to be on its way.
    """
    legs = np.nan_to_num(lengths(steps(stops))).max(axis=1) / max(reach, 1e-12)
    if (flying := legs.sum()) > _FLYING_SHARE:
        middle = np.nanmean(stops, axis=0)
        stops, legs = middle + (stops - middle) * _FLYING_SHARE / flying, legs * _FLYING_SHARE / flying
    shares = shares / shares.sum()
    dwell = np.maximum(shares - (legs + np.roll(legs, 1)) / 2, _LEAST_DWELL * shares + 1e-9)
    dwell *= (1 - legs.sum()) / dwell.sum()
    leaves = np.cumsum(dwell + legs) - legs
    times = np.stack([leaves - dwell, leaves], axis=1)

    now = np.arange(slots) / slots + phase
    path = np.empty((slots, stops.shape[1], 2))
    for uav, axis in np.ndindex(*path.shape[1:]):
        bound = ~np.isnan(stops[:, uav, axis])
        path[:, uav, axis] = np.interp(now, times[bound].ravel(), np.repeat(stops[bound, uav, axis], 2), period=1)
    return path
