"""The flights of a batch of trials under orders. Arrays are ``[trial, uav]``, and a place is x + iy, in metres."""

import numpy as np

from ...models.conditions import Flight
from ...models.flight.energy import battery_j, slot_energy_j, wind_mps
from ...models.flight.steering import Agility
from ...models.plans.check import SLACK
from ...models.plans.plan import Plan
from ...models.support.points import as_complex, as_points
from ...models.support.types import Array
from ..tracks import Flown
from .routes import FlightLog
from .tasks import Waypoint

_MOST_UNPAID = 64
"""Where no battery can run out, the energy is worked out for this many slots at once."""


class Autopilots:
    """The UAVs start where the plan starts. A UAV with a recorded track flies that track, whatever its orders."""

    def __init__(self, plan: Plan, flight: Flight, trials: int) -> None:
        fleet, lap = plan.scenario.fleet, as_complex(plan.positions_m)
        self._slot_s, self._wind_mps = plan.scenario.mission.slot_s, wind_mps(flight)
        self._tracks = {track.uav: Flown(track, fleet.altitude_m) for track in flight.tracks}
        self._heights_m, self._slots_flown = np.full((1, fleet.count), fleet.altitude_m), 0
        self.agility, self._full_j = Agility.of(plan.scenario, flight), battery_j(fleet, flight)
        self.steps = np.tile(lap[0] - lap[-1], (trials, 1))
        """Each UAV's move in the last slot, in metres, as a complex number."""
        self._arrive(self._on_tracks(np.tile(lap[0], (trials, 1))))
        self.start_lap()

    def start_lap(self) -> None:
        self._used_j = np.zeros(self.places.shape)
        self._unpaid: list[Array] = []
        self.left_j, self.charged = np.full(self.places.shape, self._full_j), np.ones(self.places.shape, dtype=bool)

    def waypoint(self, uav: int) -> Waypoint:
        here_m, velocity_mps = self.positions_m[:, uav], self.velocities_mps[:, uav]
        return Waypoint(here_m, here_m, velocity_mps, self._heights_m[:, uav], self.charged[:, uav])

    def fly(self, places: Array) -> None:
        """Fly for one slot to ``places``, which the UAVs must be able to reach."""
        self._slots_flown += 1
        places = self._on_tracks(places)
        self.steps = places - self.places
        self._arrive(places)
        self._unpaid.append(self.velocities_mps)
        if self._full_j < np.inf or len(self._unpaid) == _MOST_UNPAID:
            self._pay()

    def log(self) -> FlightLog:
        """Return the flight log of the current lap."""
        if self._unpaid:
            self._pay()
        energy_j = np.minimum(self._used_j, self._full_j).mean(axis=0)
        return FlightLog(energy_j, np.zeros(len(energy_j)), np.asarray(~self.charged.all(axis=0)))

    def _pay(self) -> None:
        self._used_j += slot_energy_j(np.array(self._unpaid), self._slot_s, self._wind_mps).sum(axis=0)
        self.left_j, self.charged = np.maximum(self._full_j - self._used_j, 0), self._used_j <= self._full_j * SLACK
        self._unpaid.clear()

    def _arrive(self, places: Array) -> None:
        self.places, self.positions_m = places, as_points(places)
        self.velocities_mps = as_points(self.steps) / self._slot_s

    def _on_tracks(self, places: Array) -> Array:
        for uav, track in self._tracks.items():
            x_m, y_m, height_m = track.at(np.array(self._slots_flown * self._slot_s))
            self._heights_m = self._heights_m.copy()
            places[:, uav], self._heights_m[:, uav] = complex(x_m, y_m), height_m
        return places
