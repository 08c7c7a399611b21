"""The shortest way round the no-fly zones, by their visibility graph. Points are ``[2]``, in metres."""

import functools
import math
from typing import Any

import numpy as np

from ..support.points import lengths
from ..support.types import Array
from .zones import GEOMETRY_LOCK, Zone

CLEARANCE_M = 1.0
"""Our own flights keep this far outside a margin, so that a mission simplified for an autopilot still keeps out."""
_QUARTER_CORNERS = 4
"""A quarter of a circle is flown round by so many legs, which makes it 1 % longer."""
_BEYOND_M = 1e7
_KNOWN_WAYS = 2048
"""Every start of a search asks for the ways between the same clusters."""


class Router:
    """Ways that keep ``pad_m`` outside the zones and their margins."""

    def __init__(self, zones: tuple[Zone, ...], pad_m: float) -> None:
        import shapely

        def grown(zone: Zone) -> Any:  # Corners lie further out, so that the legs between them clear the curve.
            reach_m = (zone.reach_m() + pad_m) / math.cos(math.pi / 4 / _QUARTER_CORNERS * 1.5)
            return zone.core().buffer(reach_m, quad_segs=_QUARTER_CORNERS)

        blocked = shapely.union_all([grown(zone) for zone in zones])
        self._blocked = blocked.buffer(-pad_m / 100, join_style="mitre")
        shapely.prepare(self._blocked)
        self._regions = list(
            shapely.get_parts(blocked.envelope.buffer(_BEYOND_M, join_style="mitre").difference(blocked))
        )
        """Where flight is free. Zones that close a ring cut off what is inside it."""
        rings = [
            np.array(ring.coords)[:-1]
            for part in shapely.get_parts(blocked)
            for ring in shapely.get_rings(shapely.geometry.polygon.orient(part))
        ]
        corners, before, after = (
            np.concatenate([np.roll(ring, shift, axis=0) for ring in rings]) for shift in (0, 1, -1)
        )
        self._known_way = functools.lru_cache(_KNOWN_WAYS)(self._way)
        convex = _cross(corners - before, after - corners) > 0
        self._corners = corners[convex]
        self._sides = np.stack([before - corners, after - corners], axis=1)[convex]

    def outside(self, point: Array, beside: Array | None = None) -> Array:
        """Return the nearest free point; of those that can be reached from ``beside``, if that is given."""
        import shapely

        anchor = shapely.Point(point if beside is None else beside)
        place = shapely.Point(point)
        region = min(self._regions, key=anchor.distance)
        return np.array(shapely.shortest_line(region, place).coords[0])

    def most_central(self, points: Array) -> Array:
        """Return a free point in the region that is nearest to all of these."""
        import shapely

        region = min(self._regions, key=lambda each: shapely.distance(each, shapely.points(points)).sum())
        return np.array(shapely.shortest_line(region, shapely.Point(points.mean(axis=0))).coords[0])

    def way(self, start: Array, end: Array) -> Array:
        """Return the points of the shortest way from ``start``, to ``end`` or as near to it as can be reached."""
        return self._known_way(tuple(start.tolist()), tuple(end.tolist())).copy()

    def _way(self, *points: tuple[float, ...]) -> Array:
        start, end = map(np.array, points)
        first, last = self.outside(start), self.outside(end, start)
        if not len(self._corners) or self._sees(first, last[None])[0]:
            return np.array([start, first, last])
        distance, before = self._between_corners
        out, back = (
            np.where(self._sees(point, self._corners), lengths(self._corners - point), np.inf)
            for point in (first, last)
        )
        seen_first = np.flatnonzero(np.isfinite(out))
        seen_last = np.flatnonzero(np.isfinite(back))
        totals = out[seen_first, None] + distance[np.ix_(seen_first, seen_last)] + back[seen_last]
        if not np.isfinite(totals).any():
            return np.array([start, first])
        row, column = np.unravel_index(totals.argmin(), totals.shape)
        via = [seen_last[column]]
        while via[-1] != seen_first[row]:
            via.append(before[seen_first[row], via[-1]])
        return np.array([start, first, *self._corners[via[::-1]], last])

    def _sees(self, starts: Array, ends: Array) -> Array:
        import shapely

        legs = shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=1))
        with GEOMETRY_LOCK:
            return np.asarray(~shapely.intersects(self._blocked, legs) | (lengths(ends - starts) == 0))

    @functools.cached_property
    def _between_corners(self) -> tuple[Array, Array]:
        """The lengths and the predecessors of all shortest ways. Those only graze the corners that they turn at."""
        from scipy.sparse import csgraph, csr_matrix

        corners, count = self._corners, len(self._corners)
        grazing = np.empty((count, count), dtype=bool)
        for index, (corner, sides) in enumerate(zip(corners, self._sides, strict=True)):
            toward = (corners - corner) / (lengths(corners - corner)[:, None] + 1e-12)
            grazing[index] = _cross(toward, sides[0]) * _cross(toward, sides[1]) > -1e-6
        first, second = np.nonzero(np.triu(grazing & grazing.T, 1))
        visible = self._sees(corners[first], corners[second])
        first, second = first[visible], second[visible]
        graph = csr_matrix((lengths(corners[first] - corners[second]) + 1e-9, (first, second)), shape=(count, count))
        distance, before = csgraph.dijkstra(graph, directed=False, return_predecessors=True)
        return distance, before


@functools.lru_cache(4)
def router_of(zones: tuple[Zone, ...], pad_m: float = 0.0) -> Router:
    """Return a router for these zones."""
    return Router(zones, pad_m + 2 * CLEARANCE_M)


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
