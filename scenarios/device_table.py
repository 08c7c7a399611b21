"""Devices from a table, or from the points of a map."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..models.errors import InputError
from ..models.flight.geo import centre_of, to_metres
from ..models.setting import Origin
from ..models.support import limits
from ..models.support.points import lengths
from ..models.support.types import Array
from .account import Account
from .maps.files import SUFFIXES, read_features
from .reading import note, warn
from .tables.cells import angles, bad_cell, is_number, numbers
from .tables.headers import Role, matches, parse_heading
from .tables.layout import read_sheet
from .tables.sheets import Sheet, TableFile, is_gap

POSITION_ROLES: tuple[tuple[str, str], ...] = (("lat", "lon"), ("x", "y"))
_SUMMARIES = ("total", "totals", "sum", "average", "mean", "median")
_HEIGHT_WORDS = {"z", "h", "height", "alt", "altitude", "elev", "elevation", "agl"}
_CODE = re.compile(r"(?=.*\d)[\w:/-]{1,40}")
_STRAY_FACTOR = 20
_STRAY_M, _LOST_M = 2_000, 100_000


@dataclass(frozen=True)
class DeviceList:
    """Devices in the file's order."""

    xy_m: Array
    origin: Origin | None
    ids: list[str] | None
    clusters: list[str] | None
    heights_m: Array | None
    """Above the ground."""


def read_devices(path: Path, options: TableFile, origin: Origin | None, *, grouped: bool) -> DeviceList:
    """Read a device list, and its cluster column if ``grouped``. Degrees are projected around ``origin``."""
    sheet = _map_sheet(path, options) if path.suffix.lower() in SUFFIXES else read_sheet(path, options, POSITION_ROLES)
    if len(sheet.numbers) > limits.MAX_DEVICES:
        raise InputError(f"{path}: has {len(sheet.numbers):,} devices, and the limit is {limits.MAX_DEVICES:,}")

    ids = _labels(sheet, "id") or _likely_ids(sheet)
    first_row: dict[str, int] = {}
    for index, name in enumerate(ids or ()):
        if first_row.setdefault(name, index) != index:
            earlier = sheet.numbers[first_row[name]]
            raise InputError(f"{sheet.where(index)}: the id {name!r} is already in row {earlier}; make it unique")
        if name.casefold().rstrip(":") in _SUMMARIES:
            raise InputError(f"{sheet.where(index)}: {name!r} looks like a summary, not a device; remove the row")
    if not grouped and sheet.find("cluster") is not None:
        warn(f"{path}: its cluster column is not used, since cluster_count is given; remove that key to use it")

    axes, in_degrees = position_columns(sheet)
    if in_degrees:
        lat, lon = angles(sheet, axes[0], "lat"), angles(sheet, axes[1], "lon")
        origin = origin or centre_of(lat, lon)
        xy_m = to_metres(origin, lat, lon)
    else:
        xy_m = read_metres(sheet, *axes)
    _find_strays(sheet, xy_m)
    heights_m = _heights_m(sheet)
    note(path, sheet.inferred)
    return DeviceList(xy_m, origin, ids, _labels(sheet, "cluster") if grouped else None, heights_m)


def _heights_m(sheet: Sheet) -> Array | None:
    """A height may count from the ground or from the sea, so only a column that the user names is taken."""
    if "height" in (sheet.options.columns or {}):
        column = sheet.find("height")
        if column is None:
            raise InputError(f"{sheet.path}: columns.height: no column has that name; use one of {sheet.header[:12]}")
        heights_m = numbers(sheet, [column])[:, 0] * sheet.scale(column, "height")
        if (heights_m < 0).any():
            raise bad_cell(sheet, int(heights_m.argmin()), column, "a height above the ground")
        return np.asarray(heights_m)
    for name in sheet.header:
        if _HEIGHT_WORDS & set(parse_heading(name).words):
            sheet.inferred.append(
                f"the column {name!r} is not used; if it is the height above the ground, add "
                f'columns = {{height = "{name}"}}'
            )
    return None


def position_columns(sheet: Sheet) -> tuple[list[int], bool]:
    """Return the columns of lat and lon, or of x and y, and whether they are the former."""
    metres_named = "x" in (sheet.options.columns or {}) or (
        sheet.names_outright("x") and not sheet.names_outright("lat")
    )
    has = {roles: all(map(sheet.candidates, roles)) for roles in POSITION_ROLES}
    in_degrees = has["lat", "lon"] and not (metres_named and has["x", "y"])
    return [column for role in POSITION_ROLES[not in_degrees] if (column := sheet.find(role)) is not None], in_degrees


def read_metres(sheet: Sheet, x: int, y: int) -> Array:
    xy_m = numbers(sheet, [x, y]) * [sheet.scale(x, "x"), sheet.scale(y, "y")]
    if look_like_degrees(xy_m):
        raise InputError(
            f"{sheet.where(0)}: {sheet.header[x]} and {sheet.header[y]} are read as metres, but all rows lie "
            f"within {np.ptp(xy_m, axis=0).max():.2g} of each other, like degrees; call the columns lon and lat"
        )
    return np.asarray(xy_m)


def look_like_degrees(xy_m: Array) -> bool:
    return bool(0 < np.ptp(xy_m, axis=0).max() < 0.5 and 1 < np.abs(xy_m).max() <= 180)


def _labels(sheet: Sheet, role: str) -> list[str] | None:
    column = sheet.find(role)
    if column is None:
        return None
    labels = sheet.columns[column]
    for index, label in enumerate(labels):
        if not label or (role == "cluster" and is_gap(label)):
            raise InputError(f"{sheet.where(index, column)}: is {label or 'empty'}; give every device its {role}")
    spellings: dict[str, str] = {}
    for index, label in enumerate(labels if role == "cluster" else ()):
        first = spellings.setdefault(label.casefold(), label)
        if first != label:
            raise InputError(f"{sheet.where(index, column)}: {label!r} differs from {first!r} in case alone; use one")
    return labels


def _likely_ids(sheet: Sheet) -> list[str] | None:
    """Return the one column without a role that holds a different code for each device, if there is just one."""
    taken = {
        column
        for role in ("lat", "lon", "x", "y", "cluster", "height", "time", "date")
        for column in sheet.candidates(role)
    }
    distinct = [
        column
        for column, cells in enumerate(sheet.columns)
        if column not in taken and len(set(cells)) == len(cells) > 1 and all(map(_CODE.fullmatch, cells))
    ]
    lettered = [column for column in distinct if not any(map(is_number, sheet.columns[column]))]
    if len(lettered) == 1:
        sheet.inferred.append(f"id is {sheet.header[lettered[0]]!r}")
        return sheet.columns[lettered[0]]
    for heading in (sheet.header[column] for column in (lettered or distinct)[:1]):
        sheet.inferred.append(f'the devices have no ids; if {heading!r} holds them, add columns = {{id = "{heading}"}}')
    return None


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


def _map_sheet(path: Path, options: TableFile) -> Sheet:
    """Return a map's points as a table whose rows are the features, counted from 1."""
    features = read_features(path)
    points = {feature.number: feature.of_kind("point", "circle") for feature in features}
    located = [feature for feature in features if points[feature.number]]
    if not located:
        raise InputError(f"{path}: has no points; give each device as a Point")
    for feature in (feature for feature in located if len(points[feature.number]) > 1):
        raise InputError(
            f"{path}: feature {feature.number}: has {len(points[feature.number])} points; give each its own feature"
        )
    account = Account(path, "feature", len(features))
    skipped = [number for number in points if not points[number]]
    account.leave_out("without a point", len(skipped))
    for fact in account.close(used=len(located)):
        warn(f"{path}: {fact}; the first is feature {skipped[0]}")
    keys = list(dict.fromkeys(key for feature in located for key in feature.properties))
    table = {key: [_as_cell(feature.properties.get(key)) for feature in located] for key in keys}
    axes: dict[Role, str] = {"lon": "geometry.lon", "lat": "geometry.lat"}
    table |= {
        name: [repr(float(points[f.number][0].rings[0][0, axis])) for f in located]
        for axis, name in enumerate(axes.values())
    }
    labels: dict[Role, str] = {
        role: name for role, name in (options.columns or {}).items() if role in ("id", "cluster", "height")
    }
    folders, inferred = [feature.folder or "" for feature in located], []
    if not matches(keys, "cluster", labels) and len(set(folders)) > 1 and all(folders):
        table["cluster"], inferred = folders, ["clusters are the folders"]
    options = options.model_copy(update={"columns": labels | axes, "decimal": "."})
    rows = [f.number for f in located]
    return Sheet(path, options, list(table), rows, list(table.values()), inferred=inferred)


def _as_cell(value: object) -> str:
    return "" if value is None else str(value).strip()
