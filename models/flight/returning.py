"""The flight from the ends of an open path back to the bases. It is only timed: no plan holds it."""

import functools

import numpy as np

from ..setting import Fleet
from ..site.barriers import barriers_of
from ..site.ground import ground_of, slots_to_fly
from ..site.tables import Site
from ..support.points import lengths
from .paths import ground_speed
from .routing import router_of
from .zones import Zone, entered

_LEAST_HEADWAY = 0.01
"""Of the top speed's square. It keeps the time finite in a wind that is about to be refused."""


@functools.lru_cache(16)
def longest_return_s(fleet: Fleet, no_fly: tuple[Zone, ...], site: Site | None) -> float:
    """Return the time that the last UAV takes, at top speed through the air, on the shortest way round the zones."""
    zones, wind = (*no_fly, *barriers_of(site, fleet.altitude_m)), np.array(fleet.return_wind_mps or (0.0, 0.0))
    wind_squared, times_s = min(float(wind @ wind), (1 - _LEAST_HEADWAY) * fleet.max_speed_mps**2), []
    for way_m in np.stack([np.array(fleet.ends_m), np.array(fleet.bases_m)], axis=1):
        if entered(zones, way_m[:1], way_m[1:]).any():
            way_m = np.vstack([router_of(zones).way(*way_m), way_m[1]])
        legs_m, climbs_m = np.diff(way_m, axis=0), np.diff(ground_of(site).height_m(way_m))
        speeds_mps = ground_speed(legs_m @ wind / np.maximum(lengths(legs_m), 1e-9), wind_squared, fleet.max_speed_mps)
        through_the_air_m = lengths(legs_m) * fleet.max_speed_mps / speeds_mps
        legs_s = slots_to_fly(through_the_air_m, climbs_m, fleet.max_speed_mps, fleet.max_climb_mps or np.inf)
        times_s.append(legs_s.sum())
    return float(max(times_s))
