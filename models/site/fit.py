"""Whether a site agrees with the rest of its scenario."""

import math
from collections.abc import Sequence

import numpy as np

from ..clusters import Cluster
from ..support import limits
from ..support.types import Array
from .ground import ground_of
from .tables import Site


def check_fit(site: Site, altitude_m: float, clusters: Sequence[Cluster]) -> None:
    """Raise `ValueError`, with the key and the mend, unless the site suits this altitude and these clusters."""
    names = [cluster.device_name(device) for cluster in clusters for device in range(cluster.size)]
    places = [place for cluster in clusters for place in cluster.devices_m]
    xy_m = np.array([p[:2] for p in places])
    heights_m = np.array([(*p, site.device_height_m)[2] for p in places])

    def refuse_first(is_wrong: Array, key: str, fault: str) -> None:
        if is_wrong.any():
            first = int(is_wrong.argmax())
            raise ValueError(f"site.{key}: {names[first]}, at {list(places[first])}, {fault}")

    if gain_map := site.gain_map:
        if not math.isclose(gain_map.altitude_m, altitude_m, rel_tol=1e-4):
            raise ValueError(
                f"site.gain_map: is for an altitude of {gain_map.altitude_m:g} m, and fleet.altitude_m is "
                f"{altitude_m:g}; make them agree"
            )
        mapped = set(gain_map.devices_m)
        refuse_first(
            np.array([place not in mapped for place in places]), "gain_map", "is not in it; make the map again"
        )
    elif site.grids and len(places) > limits.MAX_SITE_DEVICES:
        raise ValueError(
            f"site: has {len(places):,} devices; with terrain or buildings, the limit is {limits.MAX_SITE_DEVICES:,}"
        )

    for key, grid in site.grids.items():
        (west, south), (east, north) = corners_m = grid.corners_m
        half_cell_m = np.array([grid.x_m[1] - west, grid.y_m[1] - south]) / 2
        is_off = ((xy_m < corners_m[0] - half_cell_m) | (xy_m > corners_m[1] + half_cell_m)).any(axis=1)
        extent = f"x from {west:,.6g} to {east:,.6g} m and y from {south:,.6g} to {north:,.6g} m"
        refuse_first(is_off, key, f"lies off it: it covers {extent}. Give one that covers the site, in the same metres")
    if site.terrain:
        in_a_gap = ground_of(site).is_unknown(xy_m)
        refuse_first(in_a_gap, "terrain", "stands where it has no data; fill the gap, or move the device")
    if site.buildings:
        roofs_m = site.buildings.in_cell(xy_m)
        mend = "move it out, or give it the roof's height as its z"
        if site.buildings.values.min() > 0:
            mend = "the raster has no open ground at all. If it holds the ground's heights, give it as site.terrain"
        refuse_first(roofs_m > heights_m + 1e-3, "buildings", f"is inside a building; {mend}")
