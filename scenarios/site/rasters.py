"""Heights from GeoTIFF and ESRI ASCII rasters, on a grid in the scenario's metres. Only the window needed is read."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...models.errors import InputError
from ...models.flight.geo import projection
from ...models.setting import Origin
from ...models.support import limits
from ...models.support.types import Array
from ..reading import note
from .lengths import metres_a
from .sidecars import Meaning, meaning_of

_DRIVERS = ("GTiff", "AAIGrid")
"""GDAL's others include formats that name further files and hosts."""
_ONLY_THIS_FILE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "PROJ_NETWORK": "OFF"}
_ROOF_NODES_A_CELL = 1.5
"""With over the square root of 2, some node falls into every cell of a raster, however that is turned."""
_TERRAIN_NODES, _MOST_NODES_A_CELL = 250_000, 8
"""Terrain in another system is sampled more finely than its cells, since a turned bilinear surface is not bilinear."""
MOST_NODES = limits.MAX_GRID_BYTES // 4

_Transform: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


class Heights(NamedTuple):
    x_m: Array
    y_m: Array
    heights_m: Array
    """``[y, x]``, and NaN where the raster has no data."""
    under_devices_m: Array
    """At each device's very place. The node nearest to it may be just across a wall."""


def import_rasterio(path: Path) -> Any:
    try:
        import rasterio
    except ImportError:
        raise InputError(f"{path}: terrain and buildings need rasterio; pip install 'uav-aircomp[site]'") from None
    return rasterio


def read_heights(path: Path, area_m: Array, origin: Origin | None, devices_m: Array, *, smooth: bool) -> Heights:
    """Return the heights over the part of an area that the raster covers. ``smooth`` ones are interpolated."""
    rasterio = import_rasterio(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the name and the folder")
    try:
        with (
            rasterio.Env(**_ONLY_THIS_FILE),
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.io.DatasetReader(path.resolve().as_posix(), driver=list(_DRIVERS)) as raster,
        ):
            return _Raster(path, raster, origin, smooth=smooth).heights(area_m, devices_m)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        others = "" if smooth else ", or give footprints as GeoJSON that is not compressed"
        raise InputError(
            f"{path}: is no readable GeoTIFF or ESRI ASCII raster ({error!s:.150}); export it again{others}"
        ) from None


class _Raster:
    """An open raster, with what its numbers mean."""

    def __init__(self, path: Path, raster: Any, origin: Origin | None, *, smooth: bool) -> None:
        if raster.count != 1 or np.dtype(raster.dtypes[0].replace("complex_int16", "complex64")).kind == "c":
            raise InputError(f"{path}: has {raster.count} bands of {raster.dtypes[0]}; give one band of heights")
        self._path, self._raster, self._smooth, self._meaning = path, raster, smooth, meaning_of(path, raster)
        self._transform = transform = self._meaning.transform
        if transform is None:
            cause = (
                "is placed only by control points" if raster.gcps[0] or raster.rpcs else "does not say where it lies"
            )
            raise InputError(f"{path}: {cause}; export it as a GeoTIFF with a transform, as gdalwarp does")
        if transform.is_degenerate or not np.isfinite(transform[:6]).all():
            raise InputError(f"{path}: its cells have no size; export it again")
        cells = [(column, row, 1) for column in (0, raster.width) for row in (0, raster.height)]
        corners = cells @ np.reshape(transform[:6], (2, 3)).T
        self._bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._to_raster = self._from_metres(origin)

    def heights(self, area_m: Array, devices_m: Array) -> Heights:
        if self._to_raster is None and self._transform.b == self._transform.d == 0:
            x_m, y_m = self._own_axes(area_m)
        else:
            x_m, y_m = _new_axes(self._path, self._cells_of, area_m, smooth=self._smooth)
        _require_size(self._path, len(x_m), len(y_m))
        nodes, devices = self._cells_of(*np.meshgrid(x_m, y_m)), self._cells_of(*devices_m.T)
        is_covered = self._covers(*nodes)
        kept_x, kept_y = is_covered.any(axis=0), is_covered.any(axis=1)
        if min(kept_x.sum(), kept_y.sum()) < 2:
            raise self._missing_the_site(area_m.mean(axis=0))
        heights_m = self._sampled_m(*(np.append(*pair) for pair in zip(nodes, devices, strict=True)))
        at_nodes_m = heights_m[: is_covered.size].reshape(is_covered.shape)[np.ix_(kept_y, kept_x)]
        note(self._path, self._meaning.facts)
        return Heights(x_m[kept_x], y_m[kept_y], at_nodes_m, heights_m[is_covered.size :])

    def _cells_of(self, x_m: Array, y_m: Array) -> tuple[Array, Array]:
        """Return columns and rows, which are whole at the centres of cells."""
        x, y = self._to_raster(x_m, y_m) if self._to_raster else (x_m, y_m)
        inverse = ~self._transform
        return inverse.a * x + inverse.b * y + inverse.c - 0.5, inverse.d * x + inverse.e * y + inverse.f - 0.5

    def _covers(self, columns: Array, rows: Array) -> Array:
        reach = 1e-6 if self._smooth else 0.5
        is_covered = (-reach <= columns) & (columns <= self._raster.width - 1 + reach)
        return np.asarray(is_covered & (-reach <= rows) & (rows <= self._raster.height - 1 + reach))

    def _missing_the_site(self, middle_m: Array) -> InputError:
        (west, south), (east, north) = self._bounds
        x, y = self._to_raster(*middle_m) if self._to_raster else middle_m
        system = "It has no coordinate system, so it is read in the scenario's metres; assign it one"
        if self._meaning.system:
            system = f"Check its coordinate system, {self._meaning.system.to_string():.60}, and the devices' positions"
        return InputError(
            f"{self._path}: misses the site: it covers x from {west:,.7g} to {east:,.7g} and y from {south:,.7g} to "
            f"{north:,.7g}, and the devices lie round {x:,.7g}, {y:,.7g}. {system}"
        )

    def _from_metres(self, origin: Origin | None) -> _Transform | None:
        """Return the map from the scenario's metres to the raster's coordinates; None if they are the same."""
        path, system = self._path, self._meaning.system
        if not system:
            if np.abs(self._bounds).max() <= 360 and abs(self._transform.determinant) < 1e-4:
                raise InputError(f"{path}: has no coordinate system, but its cells look like degrees; assign it one")
            return None
        import pyproj

        if origin is None or system.is_engineering:
            if system.is_geographic or system.axis_info[0].unit_conversion_factor != 1:
                raise InputError(
                    f"{path}: is in {system.axis_info[0].unit_name} of {system.name}, and the scenario has no origin; "
                    "add [origin] with lat and lon"
                )
            note(path, [f"the scenario's metres are taken to be those of {system.name}"])
            return None
        try:
            transformer = pyproj.Transformer.from_crs(projection(origin).crs, system.to_2d(), always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                f"{path}: its system, {system.name}, cannot be placed on Earth ({error}); reproject it"
            ) from None

        def to_raster(x_m: Array, y_m: Array) -> tuple[Array, Array]:
            x, y = transformer.transform(x_m, y_m)
            if system.is_geographic:  # Longitudes may run from 0 to 360, or across the date line.
                x = x - 360 * np.round((x - self._bounds[:, 0].mean()) / 360)
            return x, y

        return to_raster

    def _own_axes(self, area_m: Array) -> list[Array]:
        """Return the centres of the cells that cover the area, in rising order."""
        transform, counts, axes = self._transform, (self._raster.width, self._raster.height), []
        for (low_m, high_m), edge, size, count in zip(
            area_m.T, (transform.c, transform.f), (transform.a, transform.e), counts, strict=True
        ):
            first, last = sorted(np.clip([(low_m - edge) / size, (high_m - edge) / size], -2, count + 2))
            cells = np.arange(max(math.floor(first) - 1, 0), min(math.ceil(last) + 1, count))
            axes.append(np.sort(edge + (cells + 0.5) * size))
        return axes

    def _sampled_m(self, columns: Array, rows: Array) -> Array:
        """Return the heights in these cells; NaN off the raster, and where it has no data."""
        from scipy.ndimage import map_coordinates

        raster, meaning, is_covered = self._raster, self._meaning, self._covers(columns, rows)
        columns, rows = columns[is_covered], rows[is_covered]
        spans = [
            (max(math.floor(cells.min()), 0), min(math.ceil(cells.max()) + 1, count))
            for cells, count in ((rows, raster.height), (columns, raster.width))
        ]
        _require_size(self._path, *((stop - start) // 2 for start, stop in spans))
        if math.prod(raster.block_shapes[0]) > 4 * MOST_NODES:
            raise InputError(f"{self._path}: is stored in blocks too large to read in part; write it with tiles")
        window = raster.read(1, window=tuple(spans), masked=True, out_dtype="float32")
        is_unknown = np.ma.getmaskarray(window) | ~np.isfinite(window.data)
        if meaning.no_data is not None:
            is_unknown |= np.isclose(window.data, np.clip(meaning.no_data, -3.4028235e38, 3.4028235e38), 1e-6, 0)
        if not self._smooth:  # That is how rasters of buildings say "none here".
            is_unknown &= window.data != 0
        where = [rows - spans[0][0], columns - spans[1][0]]
        heights, unknown = (
            map_coordinates(values, where, order=int(self._smooth), mode="nearest")
            for values in (np.where(is_unknown, 0, window.data), is_unknown.astype(np.float32))
        )
        heights_m = np.full(is_covered.shape, np.nan, dtype=np.float32)
        heights_m[is_covered] = np.where(unknown > 1e-6, np.nan, heights)
        return np.asarray(
            (heights_m * meaning.scale + meaning.offset) * _metres_a_unit(self._path, meaning), np.float32
        )


def _new_axes(path: Path, cells_of: _Transform, area_m: Array, *, smooth: bool) -> list[Array]:
    x_m, y_m = area_m.mean(axis=0)
    columns, rows = cells_of(np.array([x_m, x_m + 1, x_m]), np.array([y_m, y_m, y_m + 1]))
    if not np.isfinite([columns, rows]).all():
        raise InputError(f"{path}: misses the site, which lies outside its coordinate system; check the origin")
    cells_a_metre = np.array([columns[1:] - columns[0], rows[1:] - rows[0]])
    spacing_m = 1 / (_ROOF_NODES_A_CELL * np.hypot(*cells_a_metre.T).max())
    if smooth:
        spacing_m = 1 / np.hypot(*cells_a_metre).max()
        affordable_m = math.sqrt(np.ptp(area_m, axis=0).prod() / _TERRAIN_NODES)
        spacing_m = np.clip(affordable_m, spacing_m / _MOST_NODES_A_CELL, spacing_m)
    counts = np.ceil(np.ptp(area_m, axis=0) / spacing_m).astype(int) + 1
    _require_size(path, *counts.tolist())
    return [np.linspace(ends[0], ends[1], count) for ends, count in zip(area_m.T, counts, strict=True)]


def _require_size(path: Path, columns: int, rows: int) -> None:
    if columns * rows > MOST_NODES or max(columns, rows) > limits.MAX_GRID_SIDE:
        raise InputError(
            f"{path}: the site takes {columns:,} x {rows:,} of its cells, past the limits of {MOST_NODES:,} in all and "
            f"{limits.MAX_GRID_SIDE:,} a side; resample it to larger cells"
        )


def _metres_a_unit(path: Path, meaning: Meaning) -> float:
    """Return the unit of the heights, by the band or by the coordinate system's vertical axis."""
    mend = (
        f'Give the unit as "m" or "ft" in the band, or in {path.name}.aux.xml: <PAMDataset><PAMRasterBand band="1">'
        "<UnitType>ft</UnitType></PAMRasterBand></PAMDataset>"
    )
    axes = meaning.system.axis_info if meaning.system else []
    if meaning.unit.strip().casefold() not in ("", "unknown", "unspecified", "none"):
        unit_m = metres_a(meaning.unit)
        if unit_m is None:
            raise InputError(f"{path}: its heights are in {meaning.unit!r:.40}, which is no length known here. {mend}")
        return unit_m
    if len(axes) > 2:
        return float(axes[2].unit_conversion_factor)
    if axes and meaning.system and not meaning.system.is_geographic and axes[0].unit_conversion_factor != 1:
        raise InputError(f"{path}: is not laid out in metres, and names no unit for its heights. {mend}")
    return 1.0
