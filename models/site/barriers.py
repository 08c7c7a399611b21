"""Where a site keeps UAVs out: beside buildings that they cannot clear, and wherever it has no data."""

import functools
import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..flight.zones import TOUCH_M, Zone
from ..support.types import Array
from .ground import ground_of
from .tables import Grid, Site

FRAME_M = 1e6
"""The width of the barrier round the site's data. A much wider one would lose its inset to rounding."""


class Barrier(Zone):
    """A zone of any shape, holes included. It is made from a site, and never stored."""

    shape: bytes = Field(repr=False)
    """As well-known binary."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        return self

    @property
    def label(self) -> str:
        return self.name

    @property
    def title(self) -> str:
        return self.name

    def core(self, inset_m: float = 0) -> Any:
        return _shape_of(self.shape, inset_m)

    @property
    def rings_m(self) -> list[Array]:
        import shapely

        return [np.array(ring.coords)[:-1] for ring in shapely.get_rings(shapely.get_parts(self.core()))]

    @property
    def corners_m(self) -> Array:
        import shapely

        return np.asarray(shapely.get_coordinates(self.core()))


@functools.lru_cache(maxsize=4)
def barriers_of(site: Site | None, altitude_m: float) -> tuple[Barrier, ...]:
    if site is None or site.area_m is None:
        return ()
    import shapely

    area = shapely.box(*site.area_m.ravel())
    unknown = area.buffer(FRAME_M, join_style="mitre").difference(area)
    if site.terrain and np.isnan(site.terrain.values).any():  # A node's height counts as far as the next nodes.
        unknown = unknown.union(_cells(site.terrain, np.isnan(site.terrain.values[..., 0]), reach=1))
    barriers = [Barrier(name="the area off the site's data", shape=unknown.wkb)]
    if site.buildings:
        too_tall = _too_tall(site, site.buildings, altitude_m)
        if too_tall.any():
            buildings = _cells(site.buildings, too_tall, reach=0.5)
            barriers.append(Barrier(name="a tall building", shape=buildings.wkb, margin_m=site.clearance_m))
    return tuple(barriers)


def _too_tall(site: Site, buildings: Grid, altitude_m: float) -> Array:
    """Say which roofs a UAV would not clear, if it followed the lowest ground that is within the clearance of them."""
    roofs_m, dip_m = buildings.values[..., 0].copy(), np.zeros(1)
    obstacles_m = np.reshape(site.obstacles_m or (), (-1, 3))
    cells, is_known = buildings.cell_of(obstacles_m[:, :2])
    np.maximum.at(roofs_m.ravel(), cells[is_known], obstacles_m[is_known, 2])
    if site.terrain:
        from scipy.ndimage import minimum_filter

        ground_m = ground_of(site).height_m(np.stack(np.meshgrid(buildings.x_m, buildings.y_m), axis=-1))
        reach = [math.ceil(site.clearance_m / (axis[1] - axis[0]) + 0.5) for axis in (buildings.y_m, buildings.x_m)]
        dip_m = ground_m - minimum_filter(ground_m, [2 * each + 1 for each in reach], mode="nearest")
    return np.asarray((roofs_m > 0) & (roofs_m + dip_m > altitude_m - site.clearance_m))


def _cells(grid: Grid, chosen: Array, reach: float) -> Any:
    """Return the union of rectangles that ``reach`` so many cells each way from the ``chosen[y, x]`` nodes."""
    import shapely

    x_m, y_m = np.array(grid.x_m), np.array(grid.y_m)
    east_m = reach * np.diff(x_m).max() + TOUCH_M / 10
    north_m = reach * np.diff(y_m).max() + TOUCH_M / 10
    changes = np.diff(chosen.astype(np.int8), prepend=0, append=0, axis=1)
    (row, first), (_, stop) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    runs = shapely.box(x_m[first] - east_m, y_m[row] - north_m, x_m[stop - 1] + east_m, y_m[row] + north_m)
    return shapely.union_all(runs).simplify(0)


@functools.lru_cache(maxsize=16)
def _shape_of(binary: bytes, inset_m: float) -> Any:
    import shapely

    shape = shapely.from_wkb(binary)
    if inset_m:
        inset = shape.buffer(-inset_m, join_style="mitre")
        shape = shape if inset.is_empty else inset
    shapely.prepare(shape)
    return shape
