"""The table ``site`` of a scenario. It holds the grids themselves, so that a plan needs no other file."""

import base64
import functools
import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..support import limits
from ..support.schema import Metres, Number, Table
from ..support.types import Array

Place = Annotated[tuple[Metres, ...], Field(min_length=2, max_length=3)]
"""A device's x and y, and optionally its height above the ground."""
_Axis = Annotated[tuple[Metres, ...], Field(min_length=2, max_length=limits.MAX_GRID_SIDE)]
_Height = Annotated[Number, Field(ge=0, le=1e4)]
MOST_DEVIATION_DB = 40


class Grid(Table):
    """Values at the nodes of a rectangular grid."""

    x_m: _Axis = Field(repr=False)
    y_m: _Axis = Field(repr=False)
    dtype: Literal["float32", "float64"]
    packed: str = Field(repr=False)
    """The values ``[y, x, layer]``, little-endian, compressed by zlib and written in Base64."""

    @classmethod
    def of(cls, x_m: Array, y_m: Array, values: Array, source: str, **more: object) -> Self:
        """Return the grid of ``values[y, x, layer]``, in single precision if that loses nothing."""
        dtype = "float32" if np.array_equal(values.astype(np.float32), values, equal_nan=True) else "float64"
        data = {"x_m": x_m.tolist(), "y_m": y_m.tolist(), "dtype": dtype, "packed": pack(values, dtype)}
        return cls.from_dict(data | more, source)

    @property
    def layers(self) -> int:
        return 1

    @property
    def values(self) -> Array:
        return _unpacked(self.packed, self.dtype, self.shape)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.y_m), len(self.x_m), self.layers

    @property
    def corners_m(self) -> Array:
        """The south-west and the north-east node."""
        return np.array([[self.x_m[0], self.y_m[0]], [self.x_m[-1], self.y_m[-1]]])

    def cell_of(self, points_m: Array) -> tuple[Array, Array]:
        """Return the flat index of each point's cell, and whether it is on the grid. All cells must be alike."""
        (west, south), (east, north) = self.corners_m
        rows, columns, _ = self.shape
        column = np.rint((points_m[..., 0] - west) * ((columns - 1) / (east - west))).astype(int)
        row = np.rint((points_m[..., 1] - south) * ((rows - 1) / (north - south))).astype(int)
        return row * columns + column, (column >= 0) & (column < columns) & (row >= 0) & (row < rows)

    def in_cell(self, points_m: Array) -> Array:
        """Return the value in the cell of each point ``[..., 2]``, or 0 off the grid."""
        cell, is_known = self.cell_of(points_m)
        return np.asarray(self.values.take(cell, mode="clip") * is_known)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for key in ("x_m", "y_m"):
            if (np.diff(getattr(self, key)) <= 0).any():
                raise ValueError(f"{key} must rise from each node to the next")
        if np.isinf(self.values).any():
            raise ValueError("packed: holds an infinite value; load the site from its files again")
        return self


class GainMap(Grid):
    """Each device's gain in dB, as a layer, to a UAV at one altitude."""

    altitude_m: Number
    devices_m: tuple[Place, ...] = Field(repr=False)
    """The device of each layer. A scenario may list them in any order, and may leave some out."""
    packed_deviations: str | None = Field(default=None, repr=False)
    """Of a fitted map: the standard deviation of each gain's error, in dB and in single precision."""

    @property
    def deviations_db(self) -> Array | None:
        return None if self.packed_deviations is None else _unpacked(self.packed_deviations, "float32", self.shape)

    @property
    def layers(self) -> int:
        return len(self.devices_m)

    def layers_of(self, devices_m: Sequence[Sequence[tuple[float, ...]]]) -> list[Array]:
        """Return the layers of each cluster's devices. Raises `KeyError` for a device that the map lacks.

        Devices may share a place. They are told apart where their cluster is listed just as the map lists it.
        """
        layers_at = defaultdict(list)
        for layer, place in enumerate(self.devices_m):
            layers_at[place].append(layer)
        first_at, found = {place: layers[0] for place, layers in layers_at.items()}, []
        for cluster in map(tuple, devices_m):
            starts = layers_at[cluster[0]]
            start = next((each for each in starts if self.devices_m[each : each + len(cluster)] == cluster), None)
            if start is None:
                found.append(np.array([first_at[place] for place in cluster]))
            else:
                found.append(np.arange(start, start + len(cluster)))
                starts.remove(start)
        return found

    @model_validator(mode="after")
    def _has_every_gain(self) -> Self:
        if np.isnan(self.values).any():
            raise ValueError("holds NaN; give every gain, and a very low one where no signal arrives")
        deviations_db = self.deviations_db
        if deviations_db is not None and not ((deviations_db >= 0) & (deviations_db <= MOST_DEVIATION_DB)).all():
            raise ValueError(f"deviation_db: should be from 0 to {MOST_DEVIATION_DB} dB everywhere; fit the map again")
        return self


class Site(Table):
    """What is known of the place where the mission is flown."""

    gain_map: GainMap | None = None
    terrain: Grid | None = None
    """The height of the ground, bilinear between the nodes. NaN where it is not known."""
    buildings: Grid | None = None
    """The height of the roofs above the ground. Each node is the centre of a flat cell, and all cells are alike."""
    obstacles_m: tuple[tuple[Metres, Metres, _Height], ...] | None = Field(default=None, repr=False)
    """The x, y and height of what shares a cell of `buildings` with a device, and is therefore not in that grid."""
    clearance_m: _Height = 10.0
    blocked_loss_db: Annotated[Number, Field(ge=0, le=100)] | None = None
    """Without it, the loss of a blocked path is in doubt."""
    device_height_m: _Height = 0.0
    caution: Annotated[Number, Field(ge=0, le=5)] = 1.0
    """A fitted map's gains are believed to be so many deviations below their means."""

    @property
    def is_fitted(self) -> bool:
        """Whether its gain map was fitted to measurements, and so says how far it may be off."""
        return bool(self.gain_map and self.gain_map.packed_deviations)

    @property
    def is_in_doubt(self) -> bool:
        """Whether its gains are known only roughly: from a fit, or from roofs and hills alone."""
        if self.gain_map:
            return self.is_fitted
        return bool(self.terrain or self.buildings) and self.blocked_loss_db is None

    @property
    def grids(self) -> dict[str, Grid]:
        named = {"gain_map": self.gain_map, "terrain": self.terrain, "buildings": self.buildings}
        return {key: grid for key, grid in named.items() if grid}

    @property
    def area_m(self) -> Array | None:
        """The corners of the box that all the grids cover, and that UAVs stay in; None if there is no grid."""
        if not self.grids:
            return None
        corners_m = np.array([grid.corners_m for grid in self.grids.values()])
        return np.array([corners_m[:, 0].max(axis=0), corners_m[:, 1].min(axis=0)])

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        area_m = self.area_m
        if area_m is not None and (area_m[0] >= area_m[1]).any():
            raise ValueError(f"{' and '.join(self.grids)} do not overlap; give them in the same metres")
        if self.buildings and not (self.buildings.values >= 0).all():
            raise ValueError("buildings: holds a height that is negative or unknown; give heights above the ground")
        if self.terrain and np.isnan(self.terrain.values).all():
            raise ValueError("terrain: holds no height at all; give a raster that covers the site")
        return self


def pack(values: Array, dtype: str = "float32") -> str:
    raw = values.astype(np.dtype(dtype).newbyteorder("<")).tobytes()
    return base64.b64encode(zlib.compress(raw, 1)).decode()


@functools.lru_cache(maxsize=6)
def _unpacked(packed: str, dtype: str, shape: tuple[int, int, int]) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > limits.MAX_GRID_BYTES:
        raise ValueError(
            f"takes {size >> 20:,} MiB, past the limit of {limits.MAX_GRID_BYTES >> 20} MiB; use larger cells"
        )
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(packed, validate=True), size + 1)
    except (ValueError, zlib.error):
        raw = b""
    if len(raw) != size:
        raise ValueError("packed: is damaged, or does not fit the axes; load the site from its files again")
    return np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(shape)
