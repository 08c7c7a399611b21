"""The phases of a cluster's oscillators: as they are, and as a UAV tracks them. Arrays are ``[device, sample]``."""

import math

import numpy as np

from ...models.radios.oscillators import Doubt, Drift, Figure
from ...models.support.draws import normal, uniform
from ...models.support.types import Array


def wrapped(phase: Array) -> Array:
    """Return the same angle within half a turn of 0."""
    return np.asarray(phase - math.tau * np.rint(phase * (1 / math.tau)))


class Oscillators:
    """The devices' oscillators after locking to the beacon. Each has a random phase and a small frequency error."""

    def __init__(self, drift: Drift, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self._drift, self._rng, self._shape = drift, rng, shape
        self.phase = math.tau * uniform(rng, shape)
        self._frequency = self._gaussian(drift.start_variance)

    def run(self, time_s: Figure, *, for_the_last_time: bool = False) -> None:
        """Let time pass. The drift over any time is Gaussian, so this is exact, however long the step."""
        added, turn = self._drift.added_in(time_s), self._frequency * time_s
        if for_the_last_time:
            self.phase = self.phase + turn + self._gaussian(added.phase)
            return
        change = self._gaussian(added.frequency)
        rest = self._gaussian(added.phase - added.cross * time_s / 2)
        self.phase = self.phase + turn + change * (time_s / 2) + rest
        self._frequency = self._frequency + change

    def _gaussian(self, variance: Figure) -> Figure:
        return variance**0.5 * normal(self._rng, self._shape) if np.any(variance) else 0.0


class Tracker:
    """A Kalman filter of each device's phase, in radians, and frequency, in radians a second."""

    def __init__(self, drift: Drift, phase: Array, variance: Array) -> None:
        self._drift, self._doubt = drift, Doubt(variance, 0.0, drift.start_variance)
        self.phase, self.frequency = phase, np.zeros((1, 1), dtype=np.float32)

    def update(self, time_s: float, phase: Array, variance: Array) -> None:
        """Update the filter with a ``phase`` of this ``variance``, measured ``time_s`` after the previous one."""
        doubt, expected = self._doubt.after(time_s, self._drift), self.phase + self.frequency * time_s
        surprise, (of_phase, of_frequency) = wrapped(phase - expected), doubt.gains(variance)
        self.phase, self.frequency = expected + of_phase * surprise, self.frequency + of_frequency * surprise
        self._doubt = doubt.given(variance)
