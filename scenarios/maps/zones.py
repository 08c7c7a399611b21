"""No-fly zones from a map's features. Whatever might be an area and is not understood is an error."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, plural
from ...models.setting import Origin
from ...models.support import limits
from ...models.support.types import Array
from ..account import Account
from ..reading import note, warn
from .features import Feature, Shape, in_metres, polygon_of
from .files import read_features

_OVERLAP_M = 0.5
"""A polygon with holes is cut into pieces without any. They overlap, so that no flight slips between two."""
_THIN_M = 0.05
"""Seen from above, an upright wall is no wider than this, whatever the rounding of its degrees."""
_OUT_OF_REACH = "beyond the UAVs' reach"


def read_zones(path: Path, origin: Origin | None, reach_m: Array) -> list[dict[str, Any]]:
    """Return each zone of a file as `Zone` data, in metres; with its name, if the file gives one.

    A file that is past the limits is first cut to ``reach_m``, the corners of a box that no UAV can leave.
    """
    if origin is None:
        raise InputError(f"{path}: is in degrees, but the scenario has no origin; add [origin] with lat and lon")
    features = read_features(path)
    account, areas = Account(path, "feature", len(features)), []
    for feature in features:
        if reason := _why_no_zone(path, feature):
            account.leave_out(reason)
        else:
            areas.append(feature._replace(shapes=feature.of_kind("polygon", "circle")))
    if not areas:
        raise InputError(
            f"{path}: has no polygon or circle to keep out of; draw the zones as polygons, or as exclusion fences"
        )

    areas, rings = in_metres(areas, origin), [ring for each in areas for shape in each.shapes for ring in shape.rings]
    is_large = len(rings) > limits.MAX_ZONES or sum(map(len, rings)) > limits.MAX_ZONE_CORNERS
    near = [each for each in areas if not is_large or any(_meets(shape, reach_m) for shape in each.shapes)]
    account.leave_out(_OUT_OF_REACH, len(areas) - len(near))
    if len(near) > limits.MAX_ZONES:
        raise InputError(
            f"{path}: has {len(near):,} zones in the UAVs' reach, and the limit is {limits.MAX_ZONES}; merge some"
        )
    zones = [_named(each) | zone for each in near for zone in _zones_of(path, each, reach_m if is_large else None)]
    facts = account.close(used=len(near))
    note(path, [fact for fact in facts if fact.endswith(_OUT_OF_REACH)])
    if suspicious := [fact for fact in facts if not fact.endswith(_OUT_OF_REACH)]:
        warn(f"{path}: {'; '.join(suspicious)}; only areas to keep out of are zones")
    if not zones:
        warn(f"{path}: none of its {plural(len(areas), 'zone')} is in the UAVs' reach; check the scenario's origin")
    return zones


def _why_no_zone(path: Path, feature: Feature) -> str | None:
    properties = {key.casefold(): value for key, value in feature.properties.items()}
    if properties.get("inclusion") is True:
        return "to stay inside (an inclusion fence)"
    if "NO_RESTRICTION" in (properties.get("restriction"), properties.get("type")):
        return "with no restriction"
    has_area = bool(feature.of_kind("polygon", "circle"))
    is_our_path = "uav" in properties or re.fullmatch(r"UAV \d+", str(properties.get("name")))
    doubts = [f"a shape of the kind {shape.name!r:.40}" for shape in feature.of_kind("other")]
    if not has_area and feature.of_kind("point") and any(re.search("radi|buffer|diameter", key) for key in properties):
        doubts.append("a point with a radius among its properties")
    if not is_our_path and _encloses_more(feature):
        doubts.append("a closed line")
    if not feature.shapes and {"restriction", "zoneauthority"} & set(properties):
        doubts.append("a restriction but no shape")
    if doubts:
        raise InputError(
            f"{path}: feature {feature.number}: has {doubts[0]}, which might be an area to keep out of; "
            "draw it as a polygon, or remove it"
        )
    return None if has_area else "without an area"


def _encloses_more(feature: Feature) -> bool:
    """Say whether a feature's lines close round anything that its polygons do not cover."""
    import shapely

    lines = [shapely.LineString(shape.rings[0]) for shape in feature.of_kind("line") if len(shape.rings[0]) > 1]
    if not lines:
        return False
    enclosed = shapely.union_all(shapely.get_parts(shapely.polygonize([shapely.union_all(lines)])))
    outlines = [shape.rings[0] for shape in feature.of_kind("polygon") if len(shape.rings[0]) > 2]
    covered = shapely.union_all([shapely.make_valid(shapely.Polygon(outline)) for outline in outlines])
    return bool(enclosed.area and (covered.is_empty or enclosed.difference(covered).area > 1e-3 * enclosed.area))


def _meets(shape: Shape, box_m: Array) -> bool:
    low_m = shape.rings[0].min(axis=0) - shape.radius_m
    high_m = shape.rings[0].max(axis=0) + shape.radius_m
    return bool((low_m <= box_m[1]).all() and (high_m >= box_m[0]).all())


def _named(feature: Feature) -> dict[str, str]:
    given = next((value for key, value in feature.properties.items() if key.casefold() == "name" and value), "")
    if isinstance(given, list):  # ED-318 has one for each language.
        given = given[0].get("text", "") if isinstance(given[0], dict) else given[0]
    name = " ".join("".join(letter if letter.isprintable() else " " for letter in str(given)).split())[:200]
    return {"name": name} if name else {}


def _zones_of(path: Path, feature: Feature, reach_m: Array | None) -> Iterator[dict[str, Any]]:
    import shapely

    shapes = [shape for shape in feature.shapes if reach_m is None or _meets(shape, reach_m)]
    yield from ({"center_m": each.rings[0][0].tolist(), "radius_m": each.radius_m} for each in shapes if each.radius_m)
    polygons, walls = dict[bytes, Any](), []
    for polygon in (polygon_of(path, feature, shape) for shape in feature.of_kind("polygon")):
        if shapely.make_valid(polygon).area < _THIN_M * polygon.length / 2:
            walls.append(shapely.LineString(polygon.exterior.coords))
        else:
            polygons.setdefault(polygon.normalize().wkb, polygon)  # A volume has its floor and its lid.
    areas = list(polygons.values())
    if walls:
        areas += _within_walls(path, feature, walls, areas)
    reach = None if reach_m is None else shapely.box(*reach_m.ravel())
    for area in areas:
        parts = [area]
        if reach is not None and area.is_valid and not reach.covers(area):
            parts = [part for part in shapely.get_parts(area.intersection(reach)) if part.area]
        for piece in (piece for part in parts for piece in _without_holes(part)):
            yield {"polygon_m": np.round(piece.exterior.coords, 4).tolist()}


def _within_walls(path: Path, feature: Feature, walls: list[Any], areas: list[Any]) -> list[Any]:
    """Return what upright walls enclose, beyond the feature's other areas."""
    import shapely

    covered = shapely.union_all(shapely.make_valid(areas)).buffer(_THIN_M)
    walls = [wall for wall in walls if not covered.covers(wall)]
    enclosed = shapely.union_all(shapely.get_parts(shapely.polygonize([shapely.union_all(walls)])))
    if walls and not all(enclosed.buffer(_THIN_M).covers(wall) for wall in walls):
        raise InputError(
            f"{path}: feature {feature.number}: has upright walls or polygons without an area, which enclose nothing; "
            "draw the zone as a polygon on the ground"
        )
    return list(shapely.get_parts(enclosed))


def _without_holes(polygon: Any) -> Iterator[Any]:
    """Cut from north to south through every hole. One that is too narrow for that counts as part of the zone."""
    import shapely

    if not polygon.interiors or not polygon.is_valid:
        yield polygon
        return
    west, south, east, north = polygon.bounds
    cuts = [west, *sorted({(hole.bounds[0] + hole.bounds[2]) / 2 for hole in polygon.interiors}), east]
    for left, right in itertools.pairwise(cuts):
        strip = polygon.intersection(shapely.box(left - _OVERLAP_M, south, right + _OVERLAP_M, north))
        yield from (part for part in shapely.get_parts(strip) if part.area)
