"""The limits of flight that a search keeps to."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...models.conditions import Flight
from ...models.flight.energy import battery_j
from ...models.flight.zones import SAFE_DEVIATIONS, Zone
from ...models.scenario import Scenario
from ...models.support.types import Array


@dataclass(frozen=True, eq=False)
class Envelope:
    """The scenario's own limits, less the room that the wind and errors of position take."""

    max_speed_mps: float
    min_separation_m: float
    zones: tuple[Zone, ...]
    battery_j: float
    winds_mps: tuple[Array, ...]
    """The battery must last in each of these: in still air, and in the conditions' wind."""

    @classmethod
    def of(cls, scenario: Scenario, flight: Flight) -> Self:
        fleet, error_m = scenario.fleet, flight.position_error_m
        blur_m = SAFE_DEVIATIONS * math.sqrt(2) * error_m if fleet.min_separation_m else 0
        return cls(
            max(fleet.max_speed_mps - flight.wind_mps, 0),  # Then no heading makes a UAV late.
            fleet.min_separation_m + blur_m,
            tuple(_widened(zone, error_m, scenario) for zone in scenario.zones) if error_m else scenario.zones,
            battery_j(fleet, flight),
            (np.zeros(2), flight.wind_velocity_mps) if flight.wind_mps else (np.zeros(2),),
        )


def _widened(zone: Zone, error_m: float, scenario: Scenario) -> Zone:
    """Return the zone with a margin for this position error, unless a UAV must start or end within that."""
    wider = zone.for_position_error(error_m)
    if any(wider.entered(places_m, places_m).any() for places_m in scenario.fleet.given_places_m.values()):
        return zone
    return wider
