"""How an oscillator drifts, and what a Kalman filter knows of it. Phases are in radians, and frequencies in rad/s."""

import math
from typing import Any, NamedTuple, Self, TypeAlias

from ..conditions import Conditions

Figure: TypeAlias = Any
"""A number, or an array of them."""

_NAMED = {"ideal": (0.0, 0.0), "tcxo": (1e-19, 3.9e-19), "usrp": (8.47e-22, 5.51e-18)}
"""q1 and q2. The TCXO's follow from Brown and Hwang's Allan coefficients, and the USRP's are from Quitin et al."""


class Drift(NamedTuple):
    """A device's phase and its frequency each take a random walk, against the UAV's."""

    phase_rate: float = 0.0
    frequency_rate: float = 0.0
    """The variance that each walk gains in a second."""
    start_variance: float = 0.0
    """Of the frequency, once the device has locked to the beacon."""

    @classmethod
    def of(cls, conditions: Conditions) -> Self:
        link, carrier = conditions.link, math.tau * conditions.channel.carrier_ghz * 1e9
        q1, q2 = _NAMED[link.oscillator] if isinstance(link.oscillator, str) else link.oscillator
        return cls(carrier**2 * q1, carrier**2 * q2, (math.tau * link.start_offset_hz) ** 2)

    def added_in(self, time_s: Figure) -> "Doubt":
        """Return the covariance of the two walks over this time."""
        frequency = self.frequency_rate * time_s
        return Doubt((self.phase_rate + frequency * time_s / 3) * time_s, frequency * time_s / 2, frequency)

    def spread_over(self, time_s: Figure) -> Figure:
        """Return the variance of the phase round its own mean over this time, at the start of a task."""
        return self.start_variance * time_s**2 / 12 + self.phase_rate * time_s / 6


class Doubt(NamedTuple):
    """The covariance of the errors in a phase and a frequency."""

    phase: Figure
    cross: Figure
    frequency: Figure

    def after(self, time_s: Figure, drift: Drift) -> "Doubt":
        added, cross = drift.added_in(time_s), self.cross + self.frequency * time_s
        phase = self.phase + (self.cross + cross) * time_s
        return Doubt(phase + added.phase, cross + added.cross, self.frequency + added.frequency)

    def gains(self, variance: Figure) -> tuple[Figure, Figure]:
        """Return how far the phase and the frequency follow a measured phase that has this variance."""
        total = self.phase + variance
        return self.phase / total, self.cross / total

    def given(self, variance: Figure) -> "Doubt":
        """Return the doubt that such a measurement leaves."""
        of_phase, of_frequency = self.gains(variance)
        return Doubt(of_phase * variance, of_frequency * variance, self.frequency - of_frequency * self.cross)

    def mean_phase(self, start_s: Figure, length_s: Figure, drift: Drift) -> Figure:
        """Return the phase's variance on average over a later span. It is a cubic, so Simpson's rule is exact."""
        first, middle, last = (self.after(start_s + part * length_s, drift).phase for part in (0, 0.5, 1))
        return (first + 4 * middle + last) / 6
