"""Watching the flights of a batch for no-fly zones. Entering a zone counts, and entering only its margin does not."""

from typing import NamedTuple

import numpy as np

from ...models.flight.zones import entered
from ...models.plans.plan import Plan, flown_paths_m
from ...models.support.types import Array

_POINTS_A_STEP = np.linspace(0, 1, 9)[:, None, None]


class Breaches(NamedTuple):
    slot: int
    uav: int
    inside: Array
    """``[zone, sample]``: whether the UAV was inside each zone in that slot, or on the way to the next."""
    strayed_m: float
    """The UAV's greatest distance from its planned lap during that step, in the samples in which it was inside."""


class ZoneWatch:
    def __init__(self, plan: Plan) -> None:
        import shapely

        self._zones = plan.scenario.zones
        self._laps = [
            shapely.LineString(lap_m) if np.ptp(lap_m, axis=0).any() else shapely.Point(lap_m[0])
            for lap_m in flown_paths_m(plan)
        ]
        self._before_m: dict[int, Array] = {}

    def arrived(self, slot: int, uav: int, position_m: Array) -> Breaches | None:
        """Record a UAV's position, ``[sample, 2]``, and return the breaches of the step that led there, if any."""
        import shapely

        before_m, self._before_m[uav] = self._before_m.get(uav), position_m
        if before_m is None:
            return None
        inside = entered(self._zones, before_m, position_m, with_margin=False)
        if not inside.any():
            return None
        start_m, end_m = (each[inside.any(axis=0)] for each in np.broadcast_arrays(before_m, position_m))
        points = shapely.points(start_m + _POINTS_A_STEP * (end_m - start_m))
        return Breaches(slot - 1, uav, inside, float(shapely.distance(self._laps[uav], points).max()))
