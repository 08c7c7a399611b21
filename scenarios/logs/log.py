"""A flight as it was logged, before it is cleaned."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...models.scenario import Scenario
from ...models.support.types import Array

_ON_THE_GROUND_M = 3.0


@dataclass
class Log:
    """Arrays have an entry for each row or record."""

    times_s: Array
    places: Array
    """``[row, 2]``: latitude and longitude, or x and y in metres. NaN where there is no fix."""
    in_degrees: bool
    where: Callable[[int], str]
    """Gives the start of a message about a row."""
    unit_known: bool = True
    """If not, the times are in the log's own unit."""
    clock_s: float | None = None
    """The time of day or Unix time at which its times read 0, if the log tells."""
    heights_m: Array | None = None
    counts_from_take_off: bool = True
    """Whether the heights do. If not, they are above the ground under the UAV."""
    uavs: Array | None = None
    """If the log itself numbers them."""
    inferred: list[str] = field(default_factory=list)


def above_the_ground(heights_m: Array, places_m: Array, scenario: Scenario, uav: int = 0) -> Array:
    """Return one UAV's heights over the terrain, for those over its take-off.

    That is the log's first place; or the UAV's base, if it has one and the log begins in the air.
    """
    known, bases_m = np.flatnonzero(np.isfinite(heights_m + places_m[:, 0])), scenario.fleet.bases_m or ()
    if scenario.ground.is_flat or not len(known):
        return heights_m
    begins_in_the_air = heights_m[known[0]] > _ON_THE_GROUND_M and uav in range(len(bases_m))
    take_off_m = np.array([bases_m[uav] if begins_in_the_air else places_m[known[0]]])
    above_m = np.full(len(heights_m), np.nan)
    above_m[known] = heights_m[known] + scenario.ground.height_m(take_off_m) - scenario.ground.height_m(places_m[known])
    return above_m
