"""Buildings from GeoJSON footprints, drawn into a raster."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, plural
from ...models.setting import Origin
from ...models.support.types import Array
from ..account import Account
from ..maps.features import Feature, in_metres, polygon_of
from ..maps.files import read_features
from ..reading import note
from .rasters import MOST_NODES, Heights, import_rasterio

_CELL_M, _LEVEL_M = 1.0, 3.0
_HEIGHT = re.compile(r"\s*(\d+(?:\.\d*)?)\s*(m|ft|')?\s*")


def read_footprints(path: Path, area_m: Array, origin: Origin | None, devices_m: Array) -> Heights:
    """Return the roofs over an area. A device outside every footprint stays outside, however near a wall it is."""
    import_rasterio(path)
    import shapely
    from rasterio.features import rasterize
    from rasterio.transform import Affine

    if origin is None:
        raise InputError(f"{path}: is in degrees, and the scenario has no origin; add [origin] with lat and lon")
    features = read_features(path)
    roofs = _roofs(path, features, shapely.box(*area_m.ravel()), origin)

    cell_m = max(_CELL_M, math.sqrt(np.ptp(area_m, axis=0).prod() / (MOST_NODES / 4)))
    x_m, y_m = (np.arange(low_m, high_m + cell_m, cell_m) for low_m, high_m in area_m.T)
    transform = Affine(cell_m, 0, x_m[0] - cell_m / 2, 0, cell_m, y_m[0] - cell_m / 2)
    tallest_last = sorted(roofs, key=lambda roof: roof[1])
    heights_m = rasterize(tallest_last, (len(y_m), len(x_m)), transform=transform, dtype="float32")
    # A mast or a wall may cover no cell's centre, so it takes every cell that it touches.
    narrow = [roof for roof in tallest_last if roof[0].area < cell_m * roof[0].length]
    if narrow:
        touched_m = rasterize(narrow, heights_m.shape, transform=transform, dtype="float32", all_touched=True)
        heights_m = np.maximum(heights_m, touched_m)
    tree = shapely.STRtree([footprint for footprint, _ in roofs])
    for place_m in devices_m:
        column, row = np.rint((place_m - area_m[0]) / cell_m).astype(int)
        over = tree.query(shapely.Point(place_m), predicate="within")
        heights_m[row, column] = max((roofs[index][1] for index in over), default=0)
    return Heights(x_m, y_m, heights_m)


def _roofs(path: Path, features: list[Feature], area: Any, origin: Origin) -> list[tuple[Any, float]]:
    """Return each footprint that lies in the area, with its height."""
    account = Account(path, "feature", len(features))
    buildings = [each for each in features if each.of_kind("polygon")]
    if not buildings:
        raise InputError(f"{path}: has no polygon; give each building's footprint as one")
    account.leave_out("without a polygon", len(features) - len(buildings))
    roofs, used, by_levels = [], 0, 0
    for feature in in_metres(buildings, origin):
        footprints = (polygon_of(path, feature, shape) for shape in feature.of_kind("polygon"))
        near = [footprint for footprint in footprints if area.intersects(footprint.envelope)]
        if near:
            roofs += [(footprint, _height_m(path, feature)) for footprint in near]
            used += 1
            by_levels += feature.properties.get("height") in (None, "")
        else:
            account.leave_out("far from the devices")
    if not roofs:
        raise InputError(f"{path}: misses the site: none of its footprints is near the devices. Check the origin")
    facts = [f"{plural(by_levels, 'building')} without a height count {_LEVEL_M:g} m a level"] if by_levels else []
    note(path, facts + account.close(used))
    return roofs


def _height_m(path: Path, feature: Feature) -> float:
    for key, unit_m in (("height", 1.0), ("building:levels", _LEVEL_M)):
        value = feature.properties.get(key)
        if value not in (None, ""):
            found = _HEIGHT.fullmatch(str(value))
            if not found or float(found[1]) * unit_m > 1e4:
                raise InputError(
                    f"{path}: feature {feature.number}: {key}: is {value!r:.40}; give a number, such as 12"
                )
            return float(found[1]) * (0.3048 if found[2] in ("ft", "'") else unit_m)
    raise InputError(f"{path}: feature {feature.number}: has neither height nor building:levels; add one")
