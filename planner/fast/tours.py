"""Closed tours, and paths that fly them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.flight.paths import steps
from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from ..problem.detours import Detours, shares_flown

_FLYING_SHARE = 0.95
"""A tour that needs more of the lap than this is shrunk until it fits."""


def tour(points: Array, first: int = 0) -> Array:
    """Return a short closed order of the points, which begins at ``first``."""
    return shortest_order(lengths(points[:, None] - points), first)


def open_order(distance: Array) -> Array:
    """Return a short order from the first point to the second, through all the others."""
    tied = distance + distance.sum() + 1
    tied[0, 1] = tied[1, 0] = 0  # A closed order then has those two side by side.
    order = shortest_order(tied)
    return np.append(0, order[:0:-1]) if order[1] == 1 else order


def shortest_order(distance: Array, first: int = 0) -> Array:
    """Return a short closed order for a symmetric matrix of distances: nearest neighbour from ``first``, then 2-opt.

    The tours of NetworkX have no 2-opt, and loading it would take longer than all of this.
    """
    visited, left = [first], np.arange(len(distance)) != first
    while left.any():
        visited.append(int(np.where(left, distance[visited[-1]], np.inf).argmin()))
        left[visited[-1]] = False
    order = np.array(visited)
    while True:  # Reversing the stretch from a + 1 to b replaces the legs that leave a and b.
        following = np.roll(order, -1)
        legs = distance[order, following]
        new_legs = distance[np.ix_(order, order)] + distance[np.ix_(following, following)]
        saving = np.triu(legs[:, None] + legs - new_legs, 2)
        if saving.max() <= 1e-9 * (1 + legs.sum()):
            return order
        a, b = np.unravel_index(saving.argmax(), saving.shape)
        order[a + 1 : b + 1] = order[a + 1 : b + 1][::-1]


class _Route(NamedTuple):
    stops: Array
    """``[stop, uav, 2]``."""
    legs: Array
    """The share of the lap that it takes to fly on from each stop."""
    ways: dict[tuple[int, int], Array]
    """Among zones: the points by which a UAV flies on from a stop, under ``(stop, uav)``."""


def fly_through(
    stops: Array,
    shares: Array,
    reach: float,
    slots: int,
    phase: float = 0.0,
    detours: Sequence[Detours] = (),
    is_open: bool = False,
) -> Array:
    """Return ``slots`` points of a lap that hovers at ``stops[stop, uav, 2]``, starting ``phase`` laps in.

    Each stop gets about its share of the lap, counting half of the legs beside it. ``reach`` is the distance that can
    be flown in a lap. A UAV whose stop is NaN is free to be on its way. Among zones, each UAV has its ``detours``.
    A lap that ``is_open`` runs from its first stop to its last.
    """
    stops, legs, ways = _fitted(stops, reach, detours, is_open) if detours or is_open else _straight(stops, reach)
    shares = shares / shares.sum()
    dwell = np.maximum(shares - (legs + np.roll(legs, 1)) / 2, shares / 100 + 1e-9)  # Each stop lasts a moment.
    dwell *= (1 - legs.sum()) / dwell.sum()
    leaves = np.cumsum(dwell + legs) - legs
    arrives = leaves - dwell

    now = np.arange(slots) / slots + phase
    path = np.empty((slots, stops.shape[1]), dtype=complex)
    for uav in range(stops.shape[1]):
        own = np.flatnonzero(~np.isnan(stops[:, uav, 0]))
        times, places = [arrives[own], leaves[own]], [stops[own, uav], stops[own, uav]]
        for stop, following in zip(own.tolist(), np.roll(own, -1), strict=True):
            if (stop, uav) in ways:
                duration = (arrives[following] - leaves[stop]) % 1
                times.append(leaves[stop] + duration * shares_flown(ways[stop, uav])[1:-1])
                places.append(ways[stop, uav][1:-1])
        path[:, uav] = np.interp(now, np.concatenate(times), as_complex(np.concatenate(places)), period=1)
    return as_points(path)


def _straight(stops: Array, reach: float) -> _Route:
    legs = np.nan_to_num(lengths(steps(stops))).max(axis=1) / max(reach, 1e-12)
    if legs.sum() <= _FLYING_SHARE:
        return _Route(stops, legs, {})
    middle, size = np.nanmean(stops, axis=0), _FLYING_SHARE / legs.sum()
    return _Route(middle + (stops - middle) * size, legs * size, {})


def _fitted(stops: Array, reach: float, detours: Sequence[Detours], is_open: bool) -> _Route:
    """Among zones or between two ends, a smaller tour is not shorter in proportion, so ever smaller ones are tried."""
    middles = np.linspace(stops[0], stops[-1], len(stops)) if is_open else np.nanmean(stops, axis=0)
    if not is_open:
        middles = np.array([each.outside(middle) for each, middle in zip(detours, middles, strict=True)])
    for size in (1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0):
        moved = middles + (stops - middles) * size
        legs = np.nan_to_num(lengths(steps(moved)))
        ways = {}
        for uav, each in enumerate(detours):
            own = np.flatnonzero(~np.isnan(stops[:, uav, 0])).tolist()
            moved[own, uav] = [each.outside(point) for point in moved[own, uav]]
            for stop, following in zip(own, own[1:] + own[:1], strict=True):
                ways[stop, uav] = each.way(moved[stop, uav], moved[following, uav])
                legs[stop, uav] = lengths(np.diff(ways[stop, uav], axis=0)).sum() * (size > 0 or is_open)
        shares = legs.max(axis=1) / max(reach, 1e-12)
        if is_open:
            shares[-1] = 1e-9  # No UAV flies back.
        if shares.sum() <= _FLYING_SHARE:
            break
    return _Route(moved, shares / max(shares.sum() + 1e-6, 1), ways)
