"""Between degrees on Earth and the scenario's metres."""

from typing import Any

import numpy as np

from ..setting import Origin
from ..support.types import Array

DEGREE_DECIMALS = 7
"""About a centimetre."""


def centre_of(lat: Array, lon: Array) -> Origin:
    """Return a point amid the given ones, also where they straddle the date line."""
    east = np.radians(lon)
    mean_lon = np.degrees(np.arctan2(np.sin(east).mean(), np.cos(east).mean()))
    return Origin(lat=round(float(np.mean(lat)), DEGREE_DECIMALS), lon=round(float(mean_lon), DEGREE_DECIMALS))


def to_metres(origin: Origin, lat: Array, lon: Array) -> Array:
    """Return ``[..., 2]`` metres east and north of the origin."""
    return np.stack(projection(origin)(lon.tolist(), lat.tolist()), axis=-1)


def to_degrees(origin: Origin, points_m: Array) -> Array:
    """Return ``[point, (lat, lon)]`` for ``[point, 2]`` in metres."""
    lon, lat = projection(origin)(points_m[:, 0].tolist(), points_m[:, 1].tolist(), inverse=True)
    return np.stack([lat, lon], axis=-1)


def projection(origin: Origin) -> Any:
    """Azimuthal equidistant: within 20 km of the origin, distances are true to 2 parts in a million."""
    import pyproj

    return pyproj.Proj(proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, ellps="WGS84")
