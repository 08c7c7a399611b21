"""Half-planes that keep each step of a path out of the no-fly zones. Points are complex, in altitudes.

Every edge of a zone, thickened by its margin, is convex. A step that stays on its side of a line past each edge can
neither cross one nor get inside, whatever the zone's shape.
"""

from typing import NamedTuple

import numpy as np

from ....models.flight.paths import following
from ....models.flight.routing import CLEARANCE_M
from ....models.support.points import as_complex
from ....models.support.types import Array
from ...problem.problem import Problem

_WATCH = 0.6
"""Edges further from a step get no half-plane. Instead, it may not move as far as them."""
_MOST_PLANES = 5
"""For one step. Each also hides the edges behind it, so few are needed."""


class Corridor(NamedTuple):
    """Half-planes. Both ends x of the step that leaves ``point`` must have ``Re(x / normal) >= level``."""

    point: Array
    """An index into the flattened ``[slot, uav]``."""
    normal: Array
    level: Array
    free: Array
    """By point: how far it may move before an edge without a half-plane could matter."""
    trespass: float
    """The most by which the path is now on the wrong side."""


class Edges:
    """Those of all a problem's zones. A circle is one of no length."""

    def __init__(self, problem: Problem) -> None:
        rings = [(as_complex(problem.from_metres(ring_m)), zone) for zone in problem.zones for ring_m in zone.rings_m]
        self._first = np.concatenate([ring for ring, _ in rings])
        self._last = np.concatenate([np.roll(ring, -1) for ring, _ in rings])
        reach_m = np.concatenate([np.full(len(ring), zone.reach_m()) for ring, zone in rings])
        self._ends = problem.ends
        self._reach = (reach_m + CLEARANCE_M) / problem.unit_m

    def corridor(self, path: Array) -> Corridor:
        points = as_complex(path)
        start, end = points.ravel(), as_complex(following(path, self._ends)).ravel()
        from_middle = np.abs(_from_segment((start + end)[:, None] / 2, self._first, self._last))
        least_room = from_middle - np.abs(end - start)[:, None] / 2 - self._reach

        # From here on, arrays run over the pairs of a step and an edge near it.
        step, edge = np.nonzero(least_room < _WATCH)
        first = self._first[edge]
        last = self._last[edge]
        reach = self._reach[edge]
        normal, distance = _separation(start[step], end[step], first, last)
        room = distance - reach

        def extent(pairs: Array, direction: Array) -> Array:
            return np.asarray(
                np.maximum((first[pairs] / direction).real, (last[pairs] / direction).real) + reach[pairs]
            )

        # Each step takes the half-plane of its nearest edge, and forgets the edges that lie wholly behind that one.
        level, chosen = extent(np.arange(len(step)), normal), []
        left, newest = np.lexsort((room, step)), np.zeros(len(start), dtype=int)
        for _ in range(_MOST_PLANES):
            nearest = left[np.diff(step[left], prepend=-1) > 0]
            chosen.append(nearest)
            newest[step[nearest]] = nearest
            plane = newest[step[left]]
            left = left[extent(left, normal[plane]) > level[plane] + 1e-9]
        kept = np.concatenate(chosen)

        free = np.maximum(least_room.min(axis=1), _WATCH)
        np.minimum.at(free, step[left], np.maximum(room[left], _WATCH / 10))
        free = free.reshape(points.shape)
        free = np.minimum(free, np.roll(free, 1, axis=0))  # A point ends one step, and starts the next.
        return Corridor(step[kept], normal[kept], level[kept], free, -float(room.min(initial=0)))


def _from_segment(points: Array, first: Array, last: Array) -> Array:
    """Return the offsets of points from their nearest on segments."""
    along = last - first
    share = ((points - first) * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-30)
    return np.asarray(points - first - np.clip(share, 0, 1) * along)


def _separation(start: Array, end: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Return the direction in which each edge and its step are furthest apart or overlap least, and how far."""
    across = [side * along for along in (end - start, last - first) for side in (1j, -1j)]
    between = [_from_segment(point, first, last) for point in (start, end)]
    between += [-_from_segment(point, start, end) for point in (first, last)]
    normals = np.exp(1j * np.angle(across + between))
    rooms = np.minimum((start / normals).real, (end / normals).real) - np.maximum(
        (first / normals).real, (last / normals).real
    )
    best = rooms.argmax(axis=0), np.arange(len(start))
    return normals[best], rooms[best]
