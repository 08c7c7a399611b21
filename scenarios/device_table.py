"""Devices from a table or from GeoJSON points."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..models import limits
from ..models.errors import InputError
from ..models.flight import lengths
from ..models.geo import centre_of, to_metres
from ..models.scenario import Origin
from ..models.types import Array
from .cells import angles, is_gap, numbers
from .reading import read_document, warn
from .sheets import Sheet, TableFile, read_sheet

POSITION_ROLES = (("lat", "lon"), ("x", "y"))
_SUMMARIES = ("total", "totals", "sum", "average", "mean", "median")
_STRAY_FACTOR = 20
_STRAY_M, _LOST_M = 2_000, 100_000


@dataclass(frozen=True)
class DeviceList:
    """Devices in the file's order."""

    xy_m: Array
    origin: Origin | None
    ids: list[str] | None
    clusters: list[str] | None


def read_devices(path: Path, options: TableFile, origin: Origin | None, *, grouped: bool) -> DeviceList:
    """Read a device list, and its cluster column if ``grouped``. Degrees are projected around ``origin``."""
    is_geojson = path.suffix.lower() in (".geojson", ".json")
    sheet = _geojson_sheet(path, options) if is_geojson else read_sheet(path, options, POSITION_ROLES)
    if len(sheet.rows) > limits.MAX_DEVICES:
        raise InputError(f"{path}: has {len(sheet.rows):,} devices, and the limit is {limits.MAX_DEVICES:,}")

    ids = _labels(sheet, "id")
    first_row: dict[str, int] = {}
    for index, name in enumerate(ids or ()):
        if first_row.setdefault(name, index) != index:
            earlier = sheet.rows[first_row[name]][0]
            raise InputError(f"{sheet.where(index)}: the id {name!r} is already in row {earlier}; make it unique")
        if name.casefold().rstrip(":") in _SUMMARIES:
            raise InputError(f"{sheet.where(index)}: {name!r} looks like a summary, not a device; remove the row")
    if not grouped and sheet.find("cluster") is not None:
        warn(f"{path}: its cluster column is not used, since cluster_count is given; remove that key to use it")

    xy_m, used = read_positions(sheet, lambda lat, lon: origin or centre_of(lat, lon))
    _find_strays(sheet, xy_m)
    return DeviceList(xy_m, used or origin, ids, _labels(sheet, "cluster") if grouped else None)


def read_positions(sheet: Sheet, origin_for: Callable[[Array, Array], Origin]) -> tuple[Array, Origin | None]:
    """Return each row's metres; and, for a table in degrees, the origin that ``origin_for`` chose."""
    lat, lon = sheet.find("lat"), sheet.find("lon")
    if lat is not None and lon is not None and "x" not in (sheet.options.columns or {}):
        north, east = angles(sheet, lat, "lat"), angles(sheet, lon, "lon")
        origin = origin_for(north, east)
        return to_metres(origin, north, east), origin
    x, y = (column for role in "xy" if (column := sheet.find(role)) is not None)
    xy_m = numbers(sheet, [x, y]) * [sheet.scale(x, "x"), sheet.scale(y, "y")]
    if look_like_degrees(xy_m):
        raise InputError(
            f"{sheet.where(0)}: {sheet.header[x]} and {sheet.header[y]} are read as metres, but all rows lie "
            f"within {np.ptp(xy_m, axis=0).max():.2g} of each other, like degrees; call the columns lon and lat"
        )
    return xy_m, None


def look_like_degrees(xy_m: Array) -> bool:
    return bool(0 < np.ptp(xy_m, axis=0).max() < 0.5 and 1 < np.abs(xy_m).max() <= 180)


def _labels(sheet: Sheet, role: str) -> list[str] | None:
    column = sheet.find(role)
    if column is None:
        return None
    labels = sheet.cells(column)
    for index, label in enumerate(labels):
        if not label or (role == "cluster" and is_gap(label)):
            raise InputError(f"{sheet.where(index, column)}: is {label or 'empty'}; give every device its {role}")
    spellings: dict[str, str] = {}
    for index, label in enumerate(labels if role == "cluster" else ()):
        if (first := spellings.setdefault(label.casefold(), label)) != label:
            raise InputError(f"{sheet.where(index, column)}: {label!r} differs from {first!r} in case alone; use one")
    return labels


def _find_strays(sheet: Sheet, xy_m: Array) -> None:
    away_m = lengths(xy_m - np.median(xy_m, axis=0))
    usual_m, index = np.quantile(away_m, 0.75, method="lower"), int(away_m.argmax())
    if away_m[index] > max(_STRAY_FACTOR * usual_m, _STRAY_M):
        message = (
            f"{sheet.where(index)}: this device is {away_m[index] / 1000:,.1f} km from the others, which lie "
            f"within about {usual_m:,.0f} m; check its signs and digits"
        )
        if away_m[index] > _LOST_M:
            raise InputError(message)
        warn(message)


def _geojson_sheet(path: Path, options: TableFile) -> Sheet:
    """Return the points as a table whose rows are the features, counted from 1."""
    features = read_document(path).get("features")
    if not isinstance(features, list) or not features:
        raise InputError(f"{path}: features: should be the list of a GeoJSON FeatureCollection of points")
    points, records = [], []
    for number, feature in enumerate(features, start=1):
        match feature:
            case {"geometry": {"type": "Point", "coordinates": [lon, lat, *_]}}:
                properties = feature.get("properties")
                own = {"id": feature["id"]} if "id" in feature else {}
                points.append([str(lat), str(lon)])
                records.append(own | (properties if isinstance(properties, dict) else {}))
            case _:
                raise InputError(f"{path}: feature {number}: is not a Point; keep only points")
    keys = list(records[0])
    axes = {"lat": "coordinates[1]", "lon": "coordinates[0]"}
    rows = [
        (number, point + ["" if record.get(key) is None else str(record[key]) for key in keys])
        for number, (point, record) in enumerate(zip(points, records, strict=True), start=1)
    ]
    labels = {role: name for role, name in (options.columns or {}).items() if role in ("id", "cluster")}
    return Sheet(path, options.model_copy(update={"columns": labels | axes}), [*axes.values(), *keys], rows)
