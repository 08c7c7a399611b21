"""The flight of one trial under a policy: each UAV goes where it is sent, as far as its limits and the wind allow."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...models.conditions import Flight
from ...models.flight.energy import battery_j, slot_energy_j
from ...models.flight.steering import Agility
from ...models.plans.check import SLACK
from ...models.plans.plan import Plan
from ...models.support.points import as_complex
from ...models.support.types import Array
from ..tracks import Flown
from .routes import FlightLog


class Autopilots:
    """They start as the plan does. A UAV with a recorded track flies that, whatever it is told."""

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._agility, self._slot_s = Agility.of(plan.scenario, flight), plan.scenario.mission.slot_s
        self._altitude_m = plan.scenario.fleet.altitude_m
        self._tracks = {track.uav: Flown(track, self._altitude_m) for track in flight.tracks}
        self._slots_flown, lap = 0, as_complex(plan.positions_m)
        self.full_j = battery_j(plan.scenario.fleet, flight)
        self.places: list[complex] = [
            self._tracked(uav) if uav in self._tracks else at for uav, at in enumerate(lap[0].tolist())
        ]
        self.steps: list[complex] = (lap[0] - lap[-1]).tolist()
        """The last of each."""
        self.start_lap()

    def start_lap(self) -> None:
        self.flown_m, self.used_j = [0.0] * len(self.places), [0.0] * len(self.places)

    def charged(self, uav: int) -> bool:
        return self.used_j[uav] <= self.full_j * SLACK

    def fly(self, goals: Sequence[complex | None], speeds_mps: Sequence[float | None]) -> None:
        """Fly one slot. A UAV with no goal stops."""
        self._slots_flown += 1
        for uav, (place, goal, speed_mps) in enumerate(zip(self.places, goals, speeds_mps, strict=True)):
            if uav in self._tracks:
                to = self._tracked(uav)
            else:
                most_m = math.inf if speed_mps is None else speed_mps * self._slot_s
                to = self._agility.steer(place, self.steps[uav], place if goal is None else goal, most_m=most_m)
            self.places[uav], self.steps[uav] = to, to - place
            self.flown_m[uav] += abs(to - place)
            self.used_j[uav] += _energy_j(to - place, self._agility.wind_m, self._slot_s)

    def log(self) -> FlightLog:
        """Return this lap's."""
        ran_out = np.array([not self.charged(uav) for uav in range(len(self.places))])
        return FlightLog(np.minimum(self.used_j, self.full_j), np.zeros(len(ran_out)), ran_out)

    def height_m(self, uav: int) -> float:
        return float(self._on_track(uav)[2]) if uav in self._tracks else self._altitude_m

    def _tracked(self, uav: int) -> complex:
        return complex(*self._on_track(uav)[:2])

    def _on_track(self, uav: int) -> Array:
        return self._tracks[uav].at(np.array(self._slots_flown * self._slot_s))


@functools.lru_cache(256)  # Most slots are spent hovering, or on a straight leg at full speed.
def _energy_j(step_m: complex, wind_m: complex, slot_s: float) -> float:
    velocity_mps, wind = np.array([[step_m.real, step_m.imag], [wind_m.real, wind_m.imag]]) / slot_s
    return float(slot_energy_j(velocity_mps, slot_s, wind))
