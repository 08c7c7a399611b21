"""The fences of QGroundControl and Mission Planner. One to stay in has the property ``inclusion``."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.support.schema import Flag, Number, Table
from .features import Feature, Shape, checked

_HOME, _RETURN_POINT, _POLYGON_IN, _POLYGON_OUT, _CIRCLE_IN, _CIRCLE_OUT = 16, 5000, 5001, 5002, 5003, 5004
_COLUMNS = 12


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


def plan_fence(path: Path, data: Any) -> list[Feature]:
    fence = _Fence.from_dict(data, f"{path}: geoFence")
    parts = [(each.inclusion, _shape(each.polygon)) for each in fence.polygons]
    parts += [(each.inclusion, _shape([each.circle.center], each.circle.radius)) for each in fence.circles]
    return _features(path, parts)


def waypoint_fence(path: Path, text: str) -> list[Feature]:
    lines = ((number, line.split()) for number, line in enumerate(text.split("\n")[1:], start=2))
    items = (_item(path, number, cells) for number, cells in lines if cells and not cells[0].startswith("#"))
    parts = []
    for number, command, size, place in items:
        if command in (_CIRCLE_IN, _CIRCLE_OUT):
            parts.append((command == _CIRCLE_IN, _shape([place], size)))
        elif command in (_POLYGON_IN, _POLYGON_OUT):
            others = list(itertools.islice(items, int(np.clip(size, 1, 1e6)) - 1))
            if len(others) != size - 1 or any(other[1:3] != (command, size) for other in others):
                raise InputError(
                    f"{path}: line {number}: begins a polygon of {size:g} corners that do not follow; save it again"
                )
            parts.append((command == _POLYGON_IN, _shape([place, *(other[3] for other in others)])))
        elif command == _RETURN_POINT or (command == _HOME and number == 2):
            parts.append((False, Shape("point", [np.array([place[::-1]])])))
        else:
            raise InputError(
                f"{path}: line {number}: command {command:g} is no part of a fence; give the fence, not the mission"
            )
    return _features(path, parts)


def _item(path: Path, number: int, cells: list[str]) -> tuple[int, float, float, tuple[float, float]]:
    """Return a line's number, its command, its first parameter, and its latitude and longitude."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        values = []
    if len(values) != _COLUMNS or not np.isfinite(values[4]):
        raise InputError(f"{path}: line {number}: should be {_COLUMNS} numbers; save the fence again")
    return number, values[3], values[4], (values[8], values[9])


def _shape(lat_lon: list[tuple[float, float]], radius_m: float | None = None) -> Shape:
    rings = [np.reshape(lat_lon, (-1, 2))[:, ::-1]]
    return Shape("polygon", rings) if radius_m is None else Shape("circle", rings, radius_m)


def _features(path: Path, parts: list[tuple[bool, Shape]]) -> list[Feature]:
    numbered = enumerate(parts, start=1)
    return [checked(path, Feature(number, {"inclusion": inside}, [shape])) for number, (inside, shape) in numbered]
