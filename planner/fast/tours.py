"""Closed tours, and paths that fly them."""

from collections.abc import Sequence

import numpy as np

from ...models.flight.paths import steps
from ...models.support.points import lengths
from ...models.support.types import Array
from ..detours import Detours

_FLYING_SHARE = 0.95
"""A tour that needs more of the lap than this is shrunk until it fits."""
_LEAST_DWELL = 0.01
"""Of a stop's share, so that its arrival and its departure stay in order."""
_MOST_ROUTED = 40
"""More stops are ordered as if there were no zones, since every two need a way of their own."""
_SHRINKS = (1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0)
"""Among zones a smaller tour need not be shorter in proportion, so these sizes are tried."""


def tour(points: Array, first: int = 0, detours: Detours | None = None) -> Array:
    """Return a short closed order of the points: nearest neighbour from ``first``, then 2-opt.

    The tours of NetworkX have no 2-opt, and loading it would take longer than all of this.
    """
    routed = detours is not None and len(points) <= _MOST_ROUTED
    distance = detours.distances(points) if detours and routed else lengths(points[:, None] - points)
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


def fly_through(
    stops: Array, shares: Array, reach: float, slots: int, phase: float = 0.0, detours: Sequence[Detours] = ()
) -> Array:
    """Return ``slots`` points of a lap that hovers at ``stops[stop, uav, 2]``, starting ``phase`` laps in.

    Each stop gets about its share of the lap, counting half of the legs beside it. ``reach`` is the distance that can
    be flown in a lap. A UAV whose stop is NaN is free to be on its way. Among zones, each UAV has its ``detours``.
    """
    ways: dict[tuple[int, int], Array] = {}
    if detours:
        stops, legs, ways = _round_the_zones(stops, reach, detours)
    else:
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
    for uav in range(stops.shape[1]):
        own = np.flatnonzero(~np.isnan(stops[:, uav, 0]))
        when, where = [times[own].ravel()], [np.repeat(stops[own, uav], 2, axis=0)]
        for stop, following in zip(own.tolist(), np.roll(own, -1), strict=True) if ways else ():
            flown = np.cumsum(lengths(np.diff(ways[stop, uav], axis=0)))
            when.append(leaves[stop] + (times[following, 0] - leaves[stop]) % 1 * flown[:-1] / max(flown[-1], 1e-12))
            where.append(ways[stop, uav][1:-1])
        path[:, uav] = np.column_stack(
            [np.interp(now, np.concatenate(when), axis, period=1) for axis in np.concatenate(where).T]
        )
    return path


def _round_the_zones(
    stops: Array, reach: float, detours: Sequence[Detours]
) -> tuple[Array, Array, dict[tuple[int, int], Array]]:
    """Return the stops outside the zones, each leg's share of the lap, and each UAV's way on from each of its stops."""
    middles = np.array([each.outside(middle) for each, middle in zip(detours, np.nanmean(stops, axis=0), strict=True)])
    for size in _SHRINKS:
        moved, legs, ways = middles + (stops - middles) * size, np.zeros(stops.shape[:2]), {}
        for uav, each in enumerate(detours):
            own = np.flatnonzero(~np.isnan(stops[:, uav, 0])).tolist()
            moved[own, uav] = [each.outside(point) for point in moved[own, uav]]
            for stop, following in zip(own, own[1:] + own[:1], strict=True):
                ways[stop, uav] = each.way(moved[stop, uav], moved[following, uav])
                legs[stop, uav] = lengths(np.diff(ways[stop, uav], axis=0)).sum() * (size > 0)
        if legs.max(axis=1).sum() <= _FLYING_SHARE * reach:
            break
    return moved, legs.max(axis=1) / max(reach, 1e-12), ways
