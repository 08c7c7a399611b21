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
from ..maps.features import Feature, Shape, in_metres, polygon_of
from ..maps.files import SUFFIXES, read_features
from ..reading import note
from ..tables.headers import parse_heading
from ..tables.sheets import is_gap
from .lengths import length_m, metres_a
from .rasters import MOST_NODES, Heights, import_rasterio

_CELL_M, _LEVEL_M, _TALLEST_M = 1.0, 3.0, 1000.0
_OF_THE_BUILDING = r"(?:building|bldg|bld|measured|est|estimated|total|render|num|number|numberof|n)*"
_HEIGHT_KEY = re.compile(rf"{_OF_THE_BUILDING}(?:height|hgt)(?:agl|aboveground)?")
_LEVELS_KEY = re.compile(rf"{_OF_THE_BUILDING}(?:levels|floors|storeys|stories)(?:aboveground)?")
_BELOW_GROUND = {"location": "underground", "parking": "underground", "isunderground": "true", "tunnel": "yes"}
"""As OpenStreetMap and Overture say it."""


def holds_footprints(path: Path) -> bool:
    """Tell GeoJSON from a raster. Its lines come under many suffixes, even ``.csv``."""
    if path.suffix.lower() in SUFFIXES or not path.is_file():
        return path.suffix.lower() in SUFFIXES
    try:
        with path.open("rb") as file:
            return file.read(200).lstrip(b"\xef\xbb\xbf\x1e \r\n\t")[:1] in (b"{", b"[")
    except OSError:
        return True  # The reader of features says what is wrong with the file.


def read_footprints(
    path: Path, area_m: Array, origin: Origin | None, devices_m: Array, default_height_m: float | None
) -> Heights:
    """Return the roofs over an area."""
    import_rasterio(path)
    import shapely
    from rasterio.features import rasterize
    from rasterio.transform import Affine
    from scipy.ndimage import maximum_filter

    if origin is None:
        raise InputError(f"{path}: is in degrees, and the scenario has no origin; add [origin] with lat and lon")
    roofs = _roofs(path, shapely.box(*area_m.ravel()), origin, default_height_m)
    cell_m = max(_CELL_M, math.sqrt(np.ptp(area_m, axis=0).prod() / (MOST_NODES / 4)))
    x_m, y_m = (np.arange(low_m, high_m + cell_m, cell_m) for low_m, high_m in area_m.T)
    transform = Affine(cell_m, 0, x_m[0] - cell_m / 2, 0, cell_m, y_m[0] - cell_m / 2)
    tallest_last = sorted(roofs, key=lambda roof: roof[1])
    heights_m, touched_m = (
        rasterize(tallest_last, (len(y_m), len(x_m)), transform=transform, dtype="float32", all_touched=every)
        for every in (False, True)
    )
    # A mast, a wall or a spire may cover no cell's centre. Such a part takes every cell that it touches.
    heights_m = np.where(touched_m > maximum_filter(heights_m, 3), touched_m, heights_m)
    tree, under_devices_m = shapely.STRtree([footprint for footprint, _ in roofs]), np.zeros(len(devices_m))
    for device, roof in tree.query(shapely.points(devices_m), predicate="within").T:
        under_devices_m[device] = max(under_devices_m[device], roofs[roof][1])
    return Heights(x_m, y_m, heights_m, under_devices_m)


def _roofs(path: Path, area: Any, origin: Origin, default_height_m: float | None) -> list[tuple[Any, float]]:
    """Return each footprint that lies in the area, with its height."""
    features = read_features(path)
    account, drawn = Account(path, "feature", len(features)), [each for each in features if _shapes(each)]
    if not any(each.of_kind("polygon") or _height_m(path, each, _tags(each)) for each in drawn):
        raise InputError(f"{path}: has no polygon; give each building's footprint as one")
    account.leave_out("without a shape", len(features) - len(drawn))
    tags_buildings = any("building" in _tags(each) for each in drawn)
    roofs, used, by_levels, lacking = [], 0, 0, []
    for feature in in_metres(drawn, origin):
        footprints = (_footprint(path, feature, shape) for shape in _shapes(feature))
        near, tags = [footprint for footprint in footprints if area.intersects(footprint.envelope)], _tags(feature)
        if not near or any(str(tags.get(key)).casefold() == value for key, value in _BELOW_GROUND.items()):
            account.leave_out("below the ground" if near else "far from the devices")
            continue
        height = _height_m(path, feature, tags)
        if height is None and (reason := _no_building(feature, tags, tags_buildings)):
            account.leave_out(reason)
            continue
        height_m, is_by_levels = height or (default_height_m or 0, False)
        roofs += [(footprint, height_m) for footprint in near]
        used, by_levels = used + 1, by_levels + is_by_levels
        lacking += [] if height else [feature.number]
    if lacking and default_height_m is None:
        raise InputError(
            f"{path}: {len(lacking):,} of the {plural(used, 'footprint')} near the devices have neither a height nor "
            f"building:levels, and the first is feature {lacking[0]}; add those, or set site.default_height_m"
        )
    facts = account.close(used)
    if not roofs:
        raise InputError(f"{path}: misses the site: {'; '.join(facts)}, and none is left. Check the origin")
    facts += [f"{plural(by_levels, 'building')} without a height count {_LEVEL_M:g} m a level"] if by_levels else []
    facts += (
        [f"{plural(len(lacking), 'footprint')} took the default height of {default_height_m:g} m"] if lacking else []
    )
    note(path, facts)
    return roofs


def _shapes(feature: Feature) -> list[Shape]:
    return feature.of_kind("polygon", "line", "point", "circle")


def _footprint(path: Path, feature: Feature, shape: Shape) -> Any:
    """A mast may be mapped as a point, and a wall as a line. They get a hand's breadth."""
    import shapely

    if shape.kind == "polygon":
        return polygon_of(path, feature, shape)
    corners_m = shape.rings[0]
    core = shapely.LineString(corners_m) if len(corners_m) > 1 else shapely.Point(corners_m[0])
    return core.buffer(max(shape.radius_m, 0.05), quad_segs=4)


def _no_building(feature: Feature, tags: dict[str, Any], tags_buildings: bool) -> str:
    """Return why a feature without a height is left out; nothing, if it is a building that lacks one."""
    if not feature.of_kind("polygon"):
        return "without a polygon or a height"
    is_tagged = any(key.startswith("building") and value != "no" for key, value in tags.items())
    is_something_else = {"landuse", "leisure", "natural", "highway", "boundary"} & set(tags) or "building" in tags
    return "that are no buildings" if tags_buildings and is_something_else and not is_tagged else ""


def _tags(feature: Feature) -> dict[str, Any]:
    """Return the properties that have a value, under their plain names, with those that converters nest."""
    nested, listed = feature.properties.get("tags"), feature.properties.get("other_tags")
    tags = dict(re.findall(r'"([^"]*)"=>"((?:[^"\\]|\\.)*)"', listed)) if isinstance(listed, str) else {}
    tags |= (nested if isinstance(nested, dict) else {}) | feature.properties
    return {
        "_".join(filter(None, (parse_heading(key).name, parse_heading(key).unit))): value
        for key, value in tags.items()
        if value is not None
    }


def _height_m(path: Path, feature: Feature, tags: dict[str, Any]) -> tuple[float, bool] | None:
    """Return the height, and whether it is by the levels. Zero, a negative number and "unknown" stand for none."""
    for pattern in (_HEIGHT_KEY, _LEVELS_KEY):
        heights_m = []
        for key, value in tags.items():
            (name, _, unit), text = key.partition("_"), str(value).replace("\\", "").strip()
            if not pattern.fullmatch(name) or is_gap(text) or text.casefold() == "unknown" or re.match(r"-\d", text):
                continue
            height_m = length_m(text, _LEVEL_M if pattern is _LEVELS_KEY else metres_a(unit) or 1.0)
            if height_m is None or height_m > _TALLEST_M:
                given = next((each for each in feature.properties if parse_heading(each).name == name), name)
                raise InputError(
                    f"{path}: feature {feature.number}: {given}: is {value!r:.40}, which no building has; give a "
                    "number such as 12, or leave it out"
                )
            heights_m.append(height_m)
        if any(heights_m):
            return max(heights_m), pattern is _LEVELS_KEY
    return None
