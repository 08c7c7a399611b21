"""No-fly zones from a map, or from the fence of a QGroundControl plan."""

from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError, plural
from ..models.flight.geo import to_metres
from ..models.scenario import Origin
from ..models.support.schema import Flag, Number, Table
from ..models.support.types import Array
from .features import read_features
from .reading import read_document, warn


class _FencePart(Table):
    model_config = Table.model_config | {"extra": "ignore"}


class _Circle(_FencePart):
    center: tuple[Number, Number]
    radius: Number


class _FenceCircle(_FencePart):
    inclusion: Flag
    circle: _Circle


class _FencePolygon(_FencePart):
    inclusion: Flag
    polygon: list[tuple[Number, Number]]


class _Fence(_FencePart):
    polygons: tuple[_FencePolygon, ...] = ()
    circles: tuple[_FenceCircle, ...] = ()


def read_zones(path: Path, origin: Origin | None) -> list[dict[str, Any]]:
    """Return each zone of a file as `Zone` data, in metres; with its name, if the file gives one."""
    if origin is None:
        raise InputError(f"{path}: is in degrees, but the scenario has no origin; add [origin] with lat and lon")

    def metres(lat_lon: Array) -> Any:
        if lat_lon.ndim != 2 or not (np.abs(lat_lon) <= (90, 360)).all():
            raise InputError(f"{path}: has a zone whose corners are no latitudes and longitudes; export it again")
        return to_metres(origin, *lat_lon.T).round(4).tolist()

    document = {} if path.suffix.lower() in (".kml", ".kmz") else read_document(path)
    zones: list[dict[str, Any]] = []
    if "geoFence" in document:
        fence = _Fence.from_dict(document["geoFence"], f"{path}: geoFence")
        zones += [{"polygon_m": metres(np.array(each.polygon))} for each in fence.polygons if not each.inclusion]
        circles = (each.circle for each in fence.circles if not each.inclusion)
        zones += [{"center_m": metres(np.array([each.center]))[0], "radius_m": each.radius} for each in circles]
        unused, why = len(fence.polygons) + len(fence.circles) - len(zones), "inclusion fence"
    else:
        features = read_features(path)
        for feature in features:
            names = (
                str(value).strip()[:200]
                for key, value in feature.properties.items()
                if key.casefold() == "name" and value
            )
            named = {"name": name} if (name := next(names, "")) else {}
            zones += [named | {"polygon_m": metres(outline[:, ::-1])} for outline in feature.polygons]
        unused, why = sum(not feature.polygons for feature in features), "feature"
    if not zones:
        raise InputError(
            f"{path}: has no polygon or circle to keep out of; draw the zones as polygons, or as exclusion fences"
        )
    if unused:
        warn(f"{path}: skipped {plural(unused, why)}; only areas to keep out of are zones")
    return zones
