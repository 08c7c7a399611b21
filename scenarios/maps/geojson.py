"""GeoJSON, and the European formats for drone zones that are built on it: ED-318 and ED-269."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.support.types import Array
from .features import Feature, Shape, checked

_METRES = {"m": 1.0, "ft": 0.3048}


def geojson_features(path: Path, document: dict[str, Any]) -> list[Feature]:
    entries = document.get("features", document.get("UASZoneList"))
    if "geometry" in document:
        entries = [document]
    elif "coordinates" in document or "geometries" in document:
        entries = [{"geometry": document}]
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{path}: features: should be the list of a GeoJSON FeatureCollection")
    to_degrees, features = _transformer(path, document.get("crs")), []

    def ring(corners: Any) -> Array:
        return np.asarray(to_degrees(np.array([corner[:2] for corner in corners], dtype=float)))

    for number, entry in enumerate(entries, start=1):
        try:
            if isinstance(entry["geometry"], list):  # An ED-269 zone is a list of volumes, beside its properties.
                shapes = [shape for volume in entry["geometry"] for shape in _volume(volume, ring)]
                properties = {key: value for key, value in entry.items() if key != "geometry"}
            else:
                shapes = list(_shapes(entry["geometry"], ring))
                properties = ({"id": entry["id"]} if "id" in entry else {}) | (entry.get("properties") or {})
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError):
            raise InputError(f"{path}: feature {number}: is no GeoJSON feature; mend its geometry") from None
        features.append(checked(path, Feature(number, properties, shapes)))
    return features


def _volume(volume: dict[str, Any], ring: Callable[[Any], Array]) -> Iterator[Shape]:
    outline = volume["horizontalProjection"]
    if outline["type"] == "Circle":
        yield Shape(
            "circle", [ring([outline["center"]])], float(outline["radius"]) * _METRES[volume["uomDimensions"].lower()]
        )
    else:
        yield from _shapes(outline, ring)


def _shapes(geometry: Any, ring: Callable[[Any], Array]) -> Iterator[Shape]:
    if not geometry:
        return
    kind, extent = geometry["type"], geometry.get("extent")
    if kind == "GeometryCollection":
        yield from (shape for part in geometry["geometries"] for shape in _shapes(part, ring))
    elif kind == "Point" and extent and extent["subType"] == "Circle":
        yield Shape("circle", [ring([geometry["coordinates"]])], float(extent["radius"]))
    elif extent or "radius" in geometry or kind.removeprefix("Multi") not in ("Point", "LineString", "Polygon"):
        yield Shape("other", [], name=f"{kind} with an extent" if extent else str(kind))
    else:
        for part in geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]:
            if kind.endswith("Polygon"):
                yield Shape("polygon", [ring(part[0]), *map(ring, part[1:])])
            elif part:
                yield Shape("point", [ring([part])]) if kind.endswith("Point") else Shape("line", [ring(part)])


def _transformer(path: Path, crs: Any) -> Any:
    """GeoJSON is in WGS 84, unless it names a system in the way of 2008, as GIS programs still write it."""
    if crs is None:
        return lambda corners: corners
    import pyproj

    try:
        properties = crs if isinstance(crs, str) else crs["properties"]
        name = properties if isinstance(properties, str) else properties.get("name") or f"EPSG:{properties['code']}"
        transformer = pyproj.Transformer.from_crs(name, "OGC:CRS84", always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: crs: {crs!r:.100} is no known system; export the file in WGS 84") from None
    return lambda corners: np.column_stack(transformer.transform(corners[:, 0].tolist(), corners[:, 1].tolist()))
