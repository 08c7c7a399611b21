"""The one model of flight: where UAVs are before any position error, and what that takes of their batteries.

A plan's UAVs fly a whole lap in one go, and those under orders one slot at a time. Arrays are ``[row, uav]``. A *row*
is a lap of a plan, or a trial under orders.
"""

from typing import NamedTuple

import numpy as np

from ...models.conditions import Flight
from ...models.flight.energy import battery_j, slot_energy_j
from ...models.plans.links import SLACK
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..tracks import Flown

_MOST_UNPAID = 64
"""Where no battery can run out, the energy is worked out for this many calls of `Flights.fly` at once."""


class FlightLog(NamedTuple):
    """How the UAVs flew. Arrays are ``[uav]``."""

    energy_j: Array
    """The mean energy that each UAV used in a lap."""
    late_s: Array
    """The most by which each ran behind its plan."""
    ran_out: Array


class Stretch(NamedTuple):
    """Some slots of flight. Arrays begin with ``[slot, row, uav]``."""

    position_m: Array
    """At the start of each slot, as is the height."""
    velocity_mps: Array
    height_m: Array
    charged: Array
    """Whether the battery lasts through the slot."""


class Flights:
    """The UAVs in one lap, which each row begins at ``first_slots[row]`` of the mission, with full batteries.

    A UAV with a recorded track flies that track, wherever it is sent.
    """

    def __init__(
        self, scenario: Scenario, flight: Flight, first_slots: Array, start_m: Array, height_m: Array | None = None
    ) -> None:
        self._slot_s, self._altitude_m = scenario.mission.slot_s, scenario.fleet.altitude_m
        self._wind_mps, self._full_j = flight.wind_velocity_mps, battery_j(scenario.fleet, flight)
        self._tracks = {track.uav: Flown(track, self._altitude_m) for track in flight.tracks}
        self._now, self._used_j = first_slots, np.zeros(start_m.shape[:2])
        self._ground = scenario.ground
        self._unpaid: list[tuple[Array, Array]] = []
        """Velocities and climbs."""
        (self.position_m,), (self.height_m,) = self._on_tracks(start_m[None], height_m, first_slots[None])
        self.charged = np.ones(start_m.shape[:2], dtype=bool)

    @property
    def left_j(self) -> Array:
        return np.asarray(np.maximum(self._full_j - self._used_j, 0))

    def fly(self, places_m: Array, heights_m: Array | None = None) -> Stretch:
        """Fly on to each of ``places_m[slot, row, uav, 2]`` in turn, which the UAVs must be able to reach."""
        arrivals = self._now + np.arange(1, len(places_m) + 1)[:, None]
        places_m, heights_m = self._on_tracks(places_m, heights_m, arrivals)
        from_m = np.concatenate([self.position_m[None], places_m[:-1]])
        from_heights_m = np.concatenate([self.height_m[None], heights_m[:-1]])
        velocity_mps, charged = (places_m - from_m) / self._slot_s, np.ones(heights_m.shape, dtype=bool)
        climbs_m = heights_m - from_heights_m
        if not self._ground.is_flat:
            climbs_m = climbs_m + self._ground.height_m(places_m) - self._ground.height_m(from_m)
        self._unpaid.append((velocity_mps, climbs_m))
        if self._full_j < np.inf:
            charged = self._pay() <= self._full_j * SLACK
        elif len(self._unpaid) == _MOST_UNPAID:
            self._pay()
        self._now, self.position_m, self.height_m, self.charged = arrivals[-1], places_m[-1], heights_m[-1], charged[-1]
        return Stretch(from_m, velocity_mps, from_heights_m, charged)

    def log(self, late_s: Array | float = 0.0) -> FlightLog:
        if self._unpaid:
            self._pay()
        energy_j = np.minimum(self._used_j, self._full_j).mean(axis=0)
        return FlightLog(energy_j, late_s + np.zeros(len(energy_j)), np.asarray(~self.charged.all(axis=0)))

    def _pay(self) -> Array:
        """Return the energy that had been used at the end of each unpaid slot."""
        velocities_mps, climbs_m = map(np.concatenate, zip(*self._unpaid, strict=True))
        used_j = self._used_j + slot_energy_j(velocities_mps, climbs_m, self._slot_s, self._wind_mps).cumsum(axis=0)
        self._used_j, self._unpaid = used_j[-1], []
        return np.asarray(used_j)

    def _on_tracks(self, places_m: Array, given_m: Array | None, slots: Array) -> tuple[Array, Array]:
        """Return the places and the heights in ``slots[slot, row]`` of the mission. Heights may be given."""
        places_m, heights_m = places_m.copy(), np.empty(places_m.shape[:-1])
        heights_m[:] = self._altitude_m if given_m is None else given_m
        for uav, track in self._tracks.items():
            flown_m = track.at(slots * self._slot_s)
            places_m[:, :, uav], heights_m[:, :, uav] = flown_m[..., :2], flown_m[..., 2]
        return places_m, heights_m
