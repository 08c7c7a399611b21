"""Which format a map is in, by its content."""

from pathlib import Path

from ...models.errors import InputError
from ..reading import parse_document, read_bytes, read_text
from .features import Feature
from .fences import plan_fence, waypoint_fence
from .geojson import geojson_features
from .kml import kml_features

SUFFIXES = (".geojson", ".json", ".kml", ".kmz")
_FORMATS = "GeoJSON, ED-318, ED-269, KML, KMZ, a QGroundControl .plan or a Mission Planner fence"
_GEOJSON_KEYS = {"features", "UASZoneList", "geometry", "geometries", "coordinates"}


def read_features(path: Path) -> list[Feature]:
    unknown = InputError(f"{path}: is in no format of maps that is known here; give {_FORMATS}")
    if path.suffix.lower() in (".kml", ".kmz"):
        return kml_features(path)
    if path.suffix.lower() not in SUFFIXES and b"\0\0\0\0" in read_bytes(path)[:1000]:
        raise unknown
    text = read_text(path).replace("\x1e", "").lstrip()
    if text.startswith("QGC WPL"):
        return waypoint_fence(path, text)
    if text.startswith("<") and "<kml" in text[:2000]:
        return kml_features(path)
    if not text:
        raise InputError(f"{path}: is empty")
    if not text.startswith(("{", "[")):
        raise unknown
    first, _, rest = text.partition("\n")
    if first.count("{") == first.count("}") > 0 and first.rstrip().endswith("}") and rest.lstrip().startswith("{"):
        lines = ((number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip())
        features = [parse_document(line, f"{path}: line {number}", is_json=True) for number, line in lines]
        return geojson_features(path, {"features": features})
    document = parse_document(f'{{"features": {text}}}' if text[0] == "[" else text, str(path), is_json=True)
    if "geoFence" in document:
        return plan_fence(path, document["geoFence"])
    if not _GEOJSON_KEYS & set(document) and "type" not in document:
        raise unknown
    return geojson_features(path, document)
