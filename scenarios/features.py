"""The features of a map: GeoJSON, KML and KMZ."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from ..models.errors import InputError
from ..models.support.types import Array
from .reading import read_bytes, read_document, unpacked, xml_text

SUFFIXES = (".geojson", ".json", ".kml", ".kmz")


class Feature(NamedTuple):
    number: int
    """Counted from 1."""
    properties: dict[str, Any]
    points: list[Array]
    polygons: list[Array]
    """Each point is ``[1, (lon, lat)]``, and each polygon its outline ``[corner, (lon, lat)]``, in WGS 84."""
    folder: str | None = None
    with_holes: Sequence[list[Array]] = ()
    """Each polygon again, as its outline followed by its holes."""


def read_features(path: Path) -> list[Feature]:
    return _kml(path) if path.suffix.lower() in (".kml", ".kmz") else _geojson(path, read_document(path))


def _geojson(path: Path, document: dict[str, Any]) -> list[Feature]:
    entries = document.get("features")
    if "geometry" in document:
        entries = [document]
    elif "coordinates" in document:
        entries = [{"geometry": document}]
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{path}: features: should be the list of a GeoJSON FeatureCollection")
    to_degrees, features = _transformer(path, document.get("crs")), []
    for number, entry in enumerate(entries, start=1):
        try:
            shapes = [
                (kind, to_degrees(np.array([corner[:2] for corner in corners], dtype=float)))
                for kind, corners in _shapes(entry["geometry"])
            ]
            properties = ({"id": entry["id"]} if "id" in entry else {}) | (entry.get("properties") or {})
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            raise InputError(f"{path}: feature {number}: is no GeoJSON feature; mend its geometry") from None
        features.append(_feature(path, number, properties, shapes))
    return features


def _shapes(geometry: Any) -> Iterator[tuple[str, Any]]:
    match geometry and geometry["type"]:
        case "Point" | "MultiPoint" as kind:
            points = [geometry["coordinates"]] if kind == "Point" else geometry["coordinates"]
            yield from (("point", [point]) for point in points if point)
        case "Polygon" | "MultiPolygon" as kind:
            polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
            for rings in polygons:
                yield from (("hole" if number else "polygon", ring) for number, ring in enumerate(rings))
        case "GeometryCollection":
            for part in geometry["geometries"]:
                yield from _shapes(part)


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


def _feature(
    path: Path, number: int, properties: dict[str, Any], shapes: list[tuple[str, Array]], folder: str | None = None
) -> Feature:
    for _, corners in shapes:
        if corners.shape[1:] != (2,) or not (np.abs(corners) <= (360, 90)).all():
            raise InputError(
                f"{path}: feature {number}: {corners[:1].ravel().tolist()} is not longitude, latitude; "
                "export the file in WGS 84, or name its crs"
            )
    points, polygons = ([corners for kind, corners in shapes if kind == wanted] for wanted in ("point", "polygon"))
    with_holes: list[list[Array]] = []
    for kind, corners in shapes:
        if kind == "polygon":
            with_holes.append([corners])
        elif kind == "hole":
            with_holes[-1].append(corners)
    return Feature(number, properties, points, polygons, folder, with_holes)


def _kml(path: Path) -> list[Feature]:
    from defusedxml import ElementTree

    try:
        if (content := read_bytes(path)).startswith(b"PK"):
            with unpacked(path) as archive:
                names = sorted(
                    (n for n in archive.namelist() if n.lower().endswith(".kml")), key=lambda n: n != "doc.kml"
                )
                content = archive.read(names[0])
        root = ElementTree.fromstring(xml_text(path, content))
    except InputError:
        raise
    except (ParseError, ValueError, LookupError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: is not readable KML ({error}); export it again") from None
    folders = {mark: folder.findtext("{*}name") for folder in root.iterfind(".//{*}Folder") for mark in folder}
    marks = enumerate(root.iterfind(".//{*}Placemark"), start=1)
    return [_placemark(path, number, mark, folders.get(mark)) for number, mark in marks]


def _placemark(path: Path, number: int, mark: Element, folder: str | None) -> Feature:
    properties = {"name": name} if (name := mark.findtext("{*}name")) else {}
    properties |= {data.get("name", ""): data.findtext("{*}value", "") for data in mark.iterfind(".//{*}Data")}
    properties |= {data.get("name", ""): data.text or "" for data in mark.iterfind(".//{*}SimpleData")}
    shapes = []
    for kind, where in (("point", "Point"), ("polygon", "outerBoundaryIs/{*}LinearRing")):
        for element in mark.iterfind(f".//{{*}}{where}/{{*}}coordinates"):
            corners = re.sub(r"\s*,\s*", ",", element.text or "").split()
            try:
                shapes.append((kind, np.array([corner.split(",")[:2] for corner in corners], dtype=float)))
            except ValueError:
                raise InputError(f"{path}: feature {number}: coordinates: should be lon,lat in degrees") from None
    return _feature(path, number, properties, shapes, folder)
