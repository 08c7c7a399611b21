"""Buildings from GeoJSON footprints, drawn into a raster."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from ...models.errors import InputError, plural
from ...models.flight.geo import to_metres
from ...models.scenario import Origin
from ...models.support.types import Array
from ..features import Feature, read_features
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
    features, area, roofs = read_features(path), shapely.box(*area_m.ravel()), []
    by_levels = 0
    rings = [ring for feature in features for polygon in feature.with_holes for ring in polygon]
    if not rings:
        raise InputError(f"{path}: has no polygon; give each building's footprint as one")
    corners = np.concatenate(rings)
    rings_m = iter(np.split(to_metres(origin, corners[:, 1], corners[:, 0]), np.cumsum([len(ring) for ring in rings])))
    for feature in features:
        for polygon in feature.with_holes:
            outline_m, *holes_m = itertools.islice(rings_m, len(polygon))
            if min(map(len, [outline_m, *holes_m])) < 4:
                raise InputError(f"{path}: feature {feature.number}: has a ring of under three corners; mend it")
            if area.intersects((footprint := shapely.Polygon(outline_m, holes_m)).envelope):
                roofs.append((footprint, _height_m(path, feature)))
                by_levels += feature.properties.get("height") in (None, "")
    if not roofs:
        raise InputError(f"{path}: misses the site: none of its footprints is near the devices. Check the origin")
    facts = [f"{plural(by_levels, 'building')} without a height count {_LEVEL_M:g} m a level"] if by_levels else []
    if others := sum(not feature.with_holes for feature in features):
        facts.append(f"left out {plural(others, 'feature')} without a polygon")
    note(path, facts)

    cell_m = max(_CELL_M, math.sqrt(np.ptp(area_m, axis=0).prod() / (MOST_NODES / 4)))
    x_m, y_m = (np.arange(low_m, high_m + cell_m, cell_m) for low_m, high_m in area_m.T)
    transform = Affine(cell_m, 0, x_m[0] - cell_m / 2, 0, cell_m, y_m[0] - cell_m / 2)
    tallest_last = sorted(roofs, key=lambda roof: roof[1])
    heights_m = rasterize(tallest_last, (len(y_m), len(x_m)), transform=transform, dtype="float32")
    # A mast or a wall may cover no cell's centre, so it takes every cell that it touches.
    if narrow := [roof for roof in tallest_last if roof[0].area < cell_m * roof[0].length]:
        touched_m = rasterize(narrow, heights_m.shape, transform=transform, dtype="float32", all_touched=True)
        heights_m = np.maximum(heights_m, touched_m)
    tree = shapely.STRtree([footprint for footprint, _ in roofs])
    for place_m in devices_m:
        column, row = np.rint((place_m - area_m[0]) / cell_m).astype(int)
        over = tree.query(shapely.Point(place_m), predicate="within")
        heights_m[row, column] = max((roofs[index][1] for index in over), default=0)
    return Heights(x_m, y_m, heights_m)


def _height_m(path: Path, feature: Feature) -> float:
    for key, unit_m in (("height", 1.0), ("building:levels", _LEVEL_M)):
        if (value := feature.properties.get(key)) not in (None, ""):
            if not (found := _HEIGHT.fullmatch(str(value))) or float(found[1]) * unit_m > 1e4:
                raise InputError(
                    f"{path}: feature {feature.number}: {key}: is {value!r:.40}; give a number, such as 12"
                )
            return float(found[1]) * (0.3048 if found[2] in ("ft", "'") else unit_m)
    raise InputError(f"{path}: feature {feature.number}: has neither height nor building:levels; add one")
