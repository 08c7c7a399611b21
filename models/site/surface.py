"""Values on a rectangular grid, bilinear between its nodes."""

from functools import cached_property

import numpy as np

from ..support.types import Array


class Surface:
    """``values[y, x, layer]`` at rising ``x_m`` and ``y_m``. Beyond the grid, the values of its edge go on."""

    def __init__(self, x_m: Array, y_m: Array, values: Array) -> None:
        self.axes_m, self.values = (x_m, y_m), values

    def at(self, points_m: Array, layers: Array) -> Array:
        """Return ``[..., layer]`` for points ``[..., 2]`` and the indices ``layers[..., layer]``, which broadcast."""
        (south_west, south_east, north_west, north_east), east, north = self._corners(points_m, layers)
        south = south_west + east * (south_east - south_west)
        return np.asarray(south + north * (north_west + east * (north_east - north_west) - south))

    def greatest(self, low_m: Array, high_m: Array, layers: Array) -> Array:
        """Return an upper bound ``[..., layer]`` over boxes. It is exact where at most one grid line runs each way."""
        first, last = self._cells(low_m), self._cells(high_m)
        # Within a cell the greatest value is at a corner. So try the box's corners, and where a grid line meets them.
        line_m = np.stack([axis[cells + 1] for axis, cells in zip(self.axes_m, first, strict=True)], axis=-1)
        stops_m = [low_m, np.clip(line_m, low_m, high_m), high_m]
        points_m = np.array([np.stack([x[..., 0], y[..., 1]], axis=-1) for x in stops_m for y in stops_m])
        exact = self.at(points_m, layers).max(axis=0)

        # A larger box is covered by three blocks each way, at the level of the pyramid where that is enough.
        span = np.maximum(last[0] - first[0], last[1] - first[1])
        levels = np.where(span > 1, np.ceil(np.log2(span + 1)).astype(int) - 1, 0)
        for level in np.unique(levels[span > 1]).tolist():
            boxes = (levels == level) & (span > 1)
            columns, rows = (
                np.minimum((start[boxes, None] >> level) + np.arange(3), (stop[boxes, None] + 1) >> level)
                for start, stop in zip(first, last, strict=True)
            )
            blocks = self._pyramid[level][rows[:, :, None, None], columns[:, None, :, None], layers]
            exact[boxes] = blocks.max(axis=(1, 2))
        return np.asarray(exact)

    def _cells(self, points_m: Array) -> list[Array]:
        """Return the column and the row of the node to the south-west of each point."""
        after = (np.searchsorted(axis, points_m[..., index], side="right") for index, axis in enumerate(self.axes_m))
        return [np.clip(nodes - 1, 0, len(axis) - 2) for nodes, axis in zip(after, self.axes_m, strict=True)]

    def _corners(self, points_m: Array, layers: Array) -> tuple[list[Array], Array, Array]:
        """Return the values at the four corners of each point's cell, and how far east and north in it the point is."""
        column, row = cells = self._cells(points_m)
        east, north = (
            np.clip((points_m[..., index] - axis[cell]) / (axis[cell + 1] - axis[cell]), 0, 1)[..., None]
            for index, (axis, cell) in enumerate(zip(self.axes_m, cells, strict=True))
        )
        _, columns, depth = self.values.shape
        south_west = ((row * columns + column) * depth)[..., None] + layers
        flat = self.values.ravel()
        offsets = (0, depth, columns * depth, (columns + 1) * depth)
        return [flat[offset:].take(south_west).astype(float, copy=False) for offset in offsets], east, north

    @cached_property
    def _pyramid(self) -> list[Array]:
        """At level n, the greatest value in each block of 2^n by 2^n nodes."""
        levels = [self.values]
        while max(levels[-1].shape[:2]) > 1:
            rows, columns = (np.arange(0, size, 2) for size in levels[-1].shape[:2])
            levels.append(np.maximum.reduceat(np.maximum.reduceat(levels[-1], rows, axis=0), columns, axis=1))
        return levels
