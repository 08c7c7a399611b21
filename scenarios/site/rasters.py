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

_DRIVERS = ("GTiff", "AAIGrid")
"""GDAL's others include formats that name further files and hosts."""
_ONLY_THIS_FILE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "PROJ_NETWORK": "OFF"}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "ft": 0.3048, "foot": 0.3048}
_METRES |= {"feet": 0.3048, "us survey foot": 1200 / 3937, "ftus": 1200 / 3937}
_TERRAIN_NODES, _MOST_NODES_A_CELL = 250_000, 8
"""Terrain in another system is sampled more finely than its cells, since a turned bilinear surface is not bilinear."""
MOST_NODES = limits.MAX_GRID_BYTES // 4

_Transform: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


class Heights(NamedTuple):
    x_m: Array
    y_m: Array
    heights_m: Array
    """``[y, x]``, and NaN where the raster has no data."""


def import_rasterio(path: Path) -> Any:
    try:
        import rasterio
    except ImportError:
        raise InputError(f"{path}: terrain and buildings need rasterio; pip install 'uav-aircomp[site]'") from None
    return rasterio


def read_heights(path: Path, area_m: Array, origin: Origin | None, *, smooth: bool) -> Heights:
    """Return the heights over the part of an area that the raster covers. ``smooth`` ones are interpolated."""
    rasterio = import_rasterio(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the name and the folder")
    try:
        with rasterio.Env(**_ONLY_THIS_FILE), warnings.catch_warnings():
            warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.io.DatasetReader(path.resolve().as_posix(), driver=list(_DRIVERS)) as raster:
                return _heights(path, raster, area_m, origin, smooth=smooth)
    except rasterio.errors.NotGeoreferencedWarning:
        raise InputError(f"{path}: does not say where its cells lie; export it as a GeoTIFF with a transform") from None
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        raise InputError(
            f"{path}: is no readable GeoTIFF or ESRI ASCII raster ({error!s:.150}); export it again"
        ) from None


def _heights(path: Path, raster: Any, area_m: Array, origin: Origin | None, *, smooth: bool) -> Heights:
    if raster.count != 1 or np.dtype(raster.dtypes[0].replace("complex_int16", "complex64")).kind == "c":
        raise InputError(f"{path}: has {raster.count} bands of {raster.dtypes[0]}; give one band of heights")
    if raster.transform.is_degenerate or not np.isfinite(raster.transform[:6]).all():
        raise InputError(f"{path}: its cells have no size; export it again")
    to_raster = _to_raster(path, raster, origin)

    def cells_of(x_m: Array, y_m: Array) -> tuple[Array, Array]:
        """Return columns and rows, which are whole at the centres of cells."""
        x, y = to_raster(x_m, y_m) if to_raster else (x_m, y_m)
        inverse = ~raster.transform
        return inverse.a * x + inverse.b * y + inverse.c - 0.5, inverse.d * x + inverse.e * y + inverse.f - 0.5

    if to_raster is None and raster.transform.b == raster.transform.d == 0:
        x_m, y_m = _own_axes(raster, area_m)
    else:
        x_m, y_m = _new_axes(path, cells_of, area_m, smooth=smooth)
    _require_size(path, len(x_m), len(y_m))
    columns, rows = cells_of(*np.meshgrid(x_m, y_m))
    reach = 1e-6 if smooth else 0.5
    is_covered = (-reach <= columns) & (columns <= raster.width - 1 + reach)
    is_covered &= (-reach <= rows) & (rows <= raster.height - 1 + reach)
    kept_x, kept_y = is_covered.any(axis=0), is_covered.any(axis=1)
    if min(kept_x.sum(), kept_y.sum()) < 2:
        raise _missing_the_site(path, raster, to_raster, area_m.mean(axis=0))
    heights = np.full(is_covered.shape, np.nan, dtype=np.float32)
    heights[is_covered] = _sampled(path, raster, columns[is_covered], rows[is_covered], smooth=smooth)
    heights = (heights * raster.scales[0] + raster.offsets[0]) * _metres_a_unit(path, raster)
    return Heights(x_m[kept_x], y_m[kept_y], heights[np.ix_(kept_y, kept_x)].astype(np.float32))


def _missing_the_site(path: Path, raster: Any, to_raster: _Transform | None, middle_m: Array) -> InputError:
    west, south, east, north = raster.bounds
    x, y = to_raster(*middle_m) if to_raster else middle_m
    system = "It has no coordinate system, so it is read in the scenario's metres; assign it one"
    if raster.crs:
        system = f"Check its coordinate system, {raster.crs.to_string():.60}, and the devices' positions"
    return InputError(
        f"{path}: misses the site: it covers x from {west:,.7g} to {east:,.7g} and y from {south:,.7g} to "
        f"{north:,.7g}, and the devices lie round {x:,.7g}, {y:,.7g}. {system}"
    )


def _to_raster(path: Path, raster: Any, origin: Origin | None) -> _Transform | None:
    """Return the map from the scenario's metres to the raster's coordinates; None if they are the same."""
    if not raster.crs:
        if np.abs(raster.bounds).max() <= 360 and max(raster.res) < 0.01:
            raise InputError(f"{path}: has no coordinate system, but its cells look like degrees; assign it one")
        return None
    import pyproj

    system = pyproj.CRS.from_wkt(raster.crs.to_wkt())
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
    return lambda x_m, y_m: transformer.transform(x_m, y_m)


def _own_axes(raster: Any, area_m: Array) -> list[Array]:
    """Return the centres of the cells that cover the area, in rising order."""
    transform, axes = raster.transform, []
    for (low_m, high_m), edge, size, count in zip(
        area_m.T, (transform.c, transform.f), (transform.a, transform.e), (raster.width, raster.height), strict=True
    ):
        first, last = sorted(np.clip([(low_m - edge) / size, (high_m - edge) / size], -2, count + 2))
        cells = np.arange(max(math.floor(first) - 1, 0), min(math.ceil(last) + 1, count))
        axes.append(np.sort(edge + (cells + 0.5) * size))
    return axes


def _new_axes(path: Path, cells_of: _Transform, area_m: Array, *, smooth: bool) -> list[Array]:
    x_m, y_m = area_m.mean(axis=0)
    columns, rows = cells_of(np.array([x_m, x_m + 1, x_m]), np.array([y_m, y_m, y_m + 1]))
    if not np.isfinite([columns, rows]).all():
        raise InputError(f"{path}: misses the site, which lies outside its coordinate system; check the origin")
    spacing_m = 1 / np.hypot(columns[1:] - columns[0], rows[1:] - rows[0]).max()
    if smooth:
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


def _sampled(path: Path, raster: Any, columns: Array, rows: Array, *, smooth: bool) -> Array:
    from scipy.ndimage import map_coordinates

    spans = [
        (max(math.floor(cells.min()), 0), min(math.ceil(cells.max()) + 1, count))
        for cells, count in ((rows, raster.height), (columns, raster.width))
    ]
    _require_size(path, *((stop - start) // 2 for start, stop in spans))
    if math.prod(raster.block_shapes[0]) > 4 * MOST_NODES:
        raise InputError(f"{path}: is stored in blocks that are too large to read in part; write it with tiles")
    window = raster.read(1, window=tuple(spans), masked=True, out_dtype="float32")
    if raster.nodata == 0 and not smooth:  # That is how rasters of buildings say "none here".
        window = np.ma.masked_array(window.filled(0))
    is_unknown = np.ma.getmaskarray(window) | ~np.isfinite(window.data)
    where = [rows - spans[0][0], columns - spans[1][0]]
    heights, unknown = (
        map_coordinates(values, where, order=int(smooth), mode="nearest")
        for values in (np.where(is_unknown, 0, window.data), is_unknown.astype(np.float32))
    )
    return np.where(unknown > 1e-6, np.nan, heights)


def _metres_a_unit(path: Path, raster: Any) -> float:
    """Return the unit of the heights, by the band or by the coordinate system's vertical axis."""
    if unit := (raster.units[0] or "").strip().lower():
        if unit not in _METRES:
            raise InputError(f"{path}: its heights are in {unit!r:.40}; give them in metres or feet")
        return _METRES[unit]
    if not raster.crs:
        return 1.0
    import pyproj

    axes = pyproj.CRS.from_wkt(raster.crs.to_wkt()).axis_info
    if len(axes) > 2:
        return float(axes[2].unit_conversion_factor)
    if "foot" in axes[0].unit_name:
        raise InputError(
            f"{path}: is laid out in feet, and names no unit for its heights; set its band's unit to ft or m"
        )
    return 1.0
