"""How a UAV gets from where it is to where it is sent.

Points are complex, east + j north, and speeds are in metres a slot.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..conditions import Flight
from ..plans.links import SLACK
from ..scenario import Scenario
from ..support.types import Array
from .paths import ground_speed


class Agility(NamedTuple):
    """What a UAV can do in one slot."""

    step_m: float
    change_m: float
    """The most by which one step may differ from the last; infinite without an acceleration limit."""
    wind_m: complex

    @classmethod
    def of(cls, scenario: Scenario, flight: Flight) -> Self:
        slot_s = scenario.mission.slot_s
        change_m = (scenario.fleet.max_acceleration_mps2 or math.inf) * slot_s**2
        return cls(scenario.max_step_m, change_m, complex(*flight.wind_velocity_mps) * slot_s)

    def longest_step_m(self, heading: complex) -> float:
        """Return how far it gets in a direction. The limit holds over the ground and through the air."""
        if not self.wind_m or not heading:
            return self.step_m
        tailwind = (self.wind_m / heading).real * abs(heading)
        return min(self.step_m, float(ground_speed(tailwind, abs(self.wind_m) ** 2, self.step_m)))

    def reaches(self, step: complex, last_step: complex) -> bool:
        return abs(step) <= self.longest_step_m(step) * SLACK and abs(step - last_step) <= self.change_m * SLACK

    def steer(self, place: complex, last_step: complex, goal: complex, most_m: float = math.inf) -> complex:
        """Return the next place on the way to a goal, by a step of at most ``most_m``, and in time to stop there."""
        step = goal - place
        if self.reaches(step, last_step) and abs(step) <= most_m:
            return goal
        if self.change_m < math.inf:
            braking_m = (math.sqrt(self.change_m**2 + 8 * self.change_m * abs(step)) - self.change_m) / 2
            step = _clipped(step, braking_m)
        return self.stepped(place, last_step, _clipped(step, most_m))

    def stepped(self, place: complex, last_step: complex, step: complex) -> complex:
        """Return the place after the step that is nearest to the one asked for, of those that the limits allow."""
        return place + last_step + _clipped(_clipped(step, self.longest_step_m(step)) - last_step, self.change_m)

    def steps_allowed(self, last_steps: Array, steps: Array) -> Array:
        """As `stepped`, for arrays of steps, and without their places."""
        longest_m: Array | float = self.step_m
        if self.wind_m:
            tailwind = (self.wind_m * np.exp(-1j * np.angle(steps))).real
            longest_m = np.minimum(longest_m, ground_speed(tailwind, abs(self.wind_m) ** 2, self.step_m))
        return np.asarray(last_steps + _all_clipped(_all_clipped(steps, longest_m) - last_steps, self.change_m))

    def braked(self, place: complex, last_step: complex) -> complex:
        return self.stepped(place, last_step, 0)

    def stopping_places(self, place: complex, last_step: complex) -> list[complex]:
        """Return this place, and those that the UAV passes if it brakes from here as hard as it can."""
        places = [place]
        while abs(last_step) > self.change_m:
            last_step -= _clipped(last_step, self.change_m)
            places.append(places[-1] + last_step)
        return places


def _clipped(vector: complex, length: float) -> complex:
    return vector if abs(vector) <= length else vector * (length / abs(vector))


def _all_clipped(vectors: Array, length: Array | float) -> Array:
    return np.asarray(vectors * np.minimum(1, length / np.maximum(abs(vectors), 1e-100)))
