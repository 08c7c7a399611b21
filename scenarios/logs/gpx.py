"""GPX tracks. Their heights count from the sea, and so are not used."""

import io
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np

from ...models.errors import InputError
from ...models.support import limits
from ..account import Account
from ..reading import read_bytes, warn, xml_text
from ..tables.times import unix_time
from .log import Log

_CUT_SHORT = (3, 5, 6)
"""Expat's codes for a document that ends within an element, a tag or a character."""


def read_gpx(path: Path, first_uav: int) -> Log:
    """Tracks that follow one another are parts of one flight; those flown at the same time are different UAVs'."""
    from defusedxml import ElementTree

    points: list[tuple[int, float, float, float]] = []
    track = places = 0
    try:
        for _, element in ElementTree.iterparse(io.StringIO(xml_text(path, read_bytes(path, limits.MAX_LOG_BYTES)))):
            tag = element.tag.rpartition("}")[2]
            if tag == "trkpt":
                time = unix_time(element.findtext("{*}time", "").strip())
                points.append((track, *_checked(path, len(points), time, element.get("lat"), element.get("lon"))))
                element.clear()
            track, places = track + (tag == "trk"), places + (tag in ("wpt", "rtept"))
    except InputError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        if not points or getattr(error, "code", None) not in _CUT_SHORT:
            raise InputError(f"{path}: is not readable GPX ({error})") from None
        warn(f"{path}: is cut short after point {len(points)}, and is read up to there")
    if not points:
        raise InputError(f"{path}: has no track points (trk, trkseg, trkpt); export the flight as a track")
    account = Account(path, "point", len(points) + places)
    account.leave_out("of waypoints and routes", places)
    table = np.array(points)
    tracks, times_s = np.unique(table[:, 0], return_inverse=True)[1], table[:, 1]
    in_a_row = bool((np.diff(times_s)[np.diff(tracks) > 0] >= 0).all())
    joined = [f"its {tracks[-1] + 1} tracks follow one another, as one flight"] if in_a_row and tracks[-1] else []
    return Log(
        times_s - times_s.min(),
        table[:, 2:],
        True,
        lambda index: f"{path}: point {index + 1}",
        clock_s=float(times_s.min()),
        uavs=None if in_a_row else first_uav + tracks,
        inferred=joined + account.close(used=len(table)),
    )


def _checked(
    path: Path, index: int, time: float | None, lat: str | None, lon: str | None
) -> tuple[float, float, float]:
    try:
        north, east = float(lat or ""), float(lon or "")
    except ValueError:
        north = east = np.nan
    if time is None or not (abs(north) <= 90 and abs(east) <= 180):
        raise InputError(f"{path}: point {index + 1}: needs a time, and lat and lon in degrees")
    return time, north, east
