"""No-fly zones, and the exact test of whether a flight keeps out of them."""

import functools
import threading
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..support import limits
from ..support.schema import Name, Number, Point, Table
from ..support.types import Array

TOUCH_M = 1e-6
"""A flight may come this far inside an edge, which covers the rounding of numbers in a file."""
SAFE_DEVIATIONS = 5.5
"""Of a Gaussian position error: passed in about one slot in fifty million."""
_OUTLINE_CORNERS = 72
Distance = Annotated[Number, Field(ge=0, le=1e6)]
GEOMETRY_LOCK = threading.Lock()
"""A prepared geometry builds its index as it is used, so two threads that share one can crash the process."""


class Zone(Table):
    """A polygon or a circle that no UAV may enter. Plans also keep `margin_m` away from it."""

    name: Name = "zone"
    polygon_m: Annotated[tuple[Point, ...], Field(max_length=limits.MAX_ZONE_CORNERS + 1)] | None = None
    center_m: Point | None = None
    radius_m: Annotated[Distance, Field(gt=0)] | None = None
    margin_m: Distance = 0.0

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.center_m is None, self.radius_m is None) != (self.polygon_m is not None,) * 2:
            raise ValueError(f"{self.name!r} needs either polygon_m, or center_m and radius_m")
        if self.polygon_m is not None:
            import shapely

            if len(set(self.polygon_m)) < 3:
                raise ValueError(f"the polygon of {self.name!r} needs three different corners or more")
            polygon = shapely.Polygon(self.polygon_m)
            if not polygon.is_valid:
                raise ValueError(
                    f"the polygon of {self.name!r} crosses itself or has no area ({shapely.is_valid_reason(polygon)}); "
                    "list its corners in order round its outline"
                )
        return self

    @property
    def label(self) -> str:
        """How a sentence names it."""
        return repr(self.name)

    @property
    def title(self) -> str:
        """The same, where the sentence has not said that it is about zones."""
        return f"the no-fly zone {self.name!r}"

    @property
    def corners_m(self) -> Array:
        """A polygon's corners, the first not repeated; or a circle's centre."""
        corners = np.array(self.polygon_m or [self.center_m])
        return corners[:-1] if len(corners) > 1 and (corners[0] == corners[-1]).all() else corners

    @property
    def rings_m(self) -> list[Array]:
        """The corners of each closed line that bounds it."""
        return [self.corners_m]

    @property
    def outline_m(self) -> Array:
        """Corners to draw it by, without its margin."""
        if not self.radius_m:
            return self.corners_m
        angles = np.linspace(0, 2 * np.pi, _OUTLINE_CORNERS, endpoint=False)
        return np.asarray(self.corners_m + self.radius_m * np.column_stack([np.cos(angles), np.sin(angles)]))

    def reach_m(self, *, with_margin: bool = True) -> float:
        """Return how far it reaches beyond `corners_m` and the edges between them."""
        return (self.radius_m or 0) + self.margin_m * with_margin

    def for_position_error(self, deviation_m: float) -> Self:
        """Return the zone with a margin that such an error all but never crosses."""
        return self.model_copy(update={"margin_m": max(self.margin_m, SAFE_DEVIATIONS * deviation_m)})

    def core(self, inset_m: float = 0) -> Any:
        """Return the polygon, or a circle's centre, as Shapely's."""
        return _core(self.polygon_m, self.center_m, inset_m)

    def entered(self, starts_m: Array, ends_m: Array, *, with_margin: bool = True) -> Array:
        """Say for straight flights between points ``[..., 2]`` whether each enters the zone."""
        import shapely

        reach_m, corners = self.reach_m(with_margin=with_margin), self.corners_m
        low, high = np.minimum(starts_m, ends_m), np.maximum(starts_m, ends_m)
        near = np.asarray(((low < corners.max(axis=0) + reach_m) & (high > corners.min(axis=0) - reach_m)).all(axis=-1))
        if near.any():
            ends = np.stack(np.broadcast_arrays(starts_m, ends_m), axis=-2)[near]
            flights = np.where(
                (ends[:, 0] == ends[:, 1]).all(axis=1), shapely.points(ends[:, 0]), shapely.linestrings(ends)
            )
            with GEOMETRY_LOCK:
                if reach_m > TOUCH_M:
                    near[near.copy()] = shapely.dwithin(self.core(), flights, reach_m - TOUCH_M)
                else:
                    near[near.copy()] = shapely.intersects(self.core(TOUCH_M), flights)
        return near


@functools.lru_cache(2 * limits.MAX_ZONES)
def _core(polygon_m: tuple[Point, ...] | None, center_m: Point | None, inset_m: float = 0) -> Any:
    import shapely

    shape = shapely.Polygon(polygon_m) if polygon_m else shapely.Point(center_m)
    return shape.buffer(-inset_m, join_style="mitre") if inset_m else shape


def entered(zones: tuple[Zone, ...], starts_m: Array, ends_m: Array, *, with_margin: bool = True) -> Array:
    """Return ``[zone, ...]``: which of these flights enter which zone."""
    shape = np.broadcast_shapes(starts_m.shape, ends_m.shape)[:-1]
    return np.reshape(
        [zone.entered(starts_m, ends_m, with_margin=with_margin) for zone in zones], (len(zones), *shape)
    ).astype(bool)
