"""What all formats of maps come down to: features, each with properties and shapes."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.flight.geo import to_metres
from ...models.setting import Origin
from ...models.support.types import Array


class Shape(NamedTuple):
    kind: Literal["point", "line", "polygon", "circle", "other"]
    rings: list[Array]
    """Each is ``[corner, (lon, lat)]`` in WGS 84. A polygon has its outline and then its holes; the others have one."""
    radius_m: float = 0.0
    name: str = ""
    """For a kind of shape that is not understood: what the file calls it."""


class Feature(NamedTuple):
    number: int
    """Counted from 1."""
    properties: dict[str, Any]
    shapes: list[Shape]
    folder: str | None = None

    def of_kind(self, *kinds: str) -> list[Shape]:
        return [shape for shape in self.shapes if shape.kind in kinds]


def checked(path: Path, feature: Feature) -> Feature:
    for corners in (corners for shape in feature.shapes for corners in shape.rings):
        if corners.shape[1:] != (2,) or not len(corners) or not (np.abs(corners) <= (360, 90)).all():
            raise InputError(
                f"{path}: feature {feature.number}: {corners[:1].ravel().tolist()} is not longitude, latitude; "
                "export the file in WGS 84, or name its crs"
            )
    for circle in feature.of_kind("circle"):
        if not 0 < circle.radius_m <= 1e6:
            raise InputError(f"{path}: feature {feature.number}: has a radius of {circle.radius_m:g} m; mend it")
    return feature


def in_metres(features: list[Feature], origin: Origin) -> list[Feature]:
    """All corners are projected in one call, since a national file has very many."""
    rings = [ring for feature in features for shape in feature.shapes for ring in shape.rings]
    lon, lat = np.concatenate(rings).T
    rings_m = iter(np.split(to_metres(origin, lat, lon).round(4), np.cumsum([len(ring) for ring in rings])))
    return [
        feature._replace(
            shapes=[shape._replace(rings=[next(rings_m) for _ in shape.rings]) for shape in feature.shapes]
        )
        for feature in features
    ]


def polygon_of(path: Path, feature: Feature, shape: Shape) -> Any:
    """Return a feature's shape as Shapely's."""
    import shapely

    if min(map(len, shape.rings)) < 3:
        raise InputError(f"{path}: feature {feature.number}: has a ring of under three corners; mend it")
    return shapely.Polygon(shape.rings[0], shape.rings[1:])
