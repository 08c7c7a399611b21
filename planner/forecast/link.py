"""The errors of one link, given samples of its fading. Terms and shapes are those of `models.radios`."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.channel.fading import phasor
from ...models.channel.sampler import Faded
from ...models.conditions import Conditions, Hardware
from ...models.radios.mse import Moments, bias_power, hardware_moments
from ...models.radios.slot_rules import Sounding, adaptive_scale, inverting_level
from ...models.support.types import Array

AIM = 0.98
"""Samples must meet this share of a target, which covers their own error."""
_RECORDED_CORRELATIONS = (0.0, 0.95)
"""Recorded readings and counts are planned for as if independent, and as if much alike, as they mostly are."""


class Errors(NamedTuple):
    misalignment: Array
    outside: Array
    """From noise and interference."""


@dataclass(frozen=True)
class LinkModel:
    """The radios, their flaws and the data, as far as one link's error depends on them."""

    hardware: Hardware
    flaws: Moments
    correlations: tuple[float, ...]

    @classmethod
    def of(cls, conditions: Conditions) -> "LinkModel":
        correlations = _RECORDED_CORRELATIONS if conditions.data.are_sent_alike else (conditions.data.correlation,)
        return cls(conditions.hardware, hardware_moments(conditions.hardware), correlations)

    @property
    def paces(self) -> bool:
        """Whether devices keep within their budgets by themselves."""
        return self.hardware.power_control == "adaptive"

    @property
    def chooses_its_level(self) -> bool:
        """Whether both ends adapt, so that a cluster arrives as loud as its budgets allow, whatever was planned."""
        return self.paces and self.hardware.receiver == "adaptive"

    def fixed_level(self, estimate: Array) -> Array:
        """Return each amplitude over the planned one, for devices that do not pace themselves."""
        if self.hardware.power_control == "planned":
            return np.ones((1, 1), dtype=np.float32)
        return inverting_level(self.hardware, estimate)

    def errors(self, sent: Array, faded: Faded, outside: Array, flawed: Array | None = None) -> Errors:
        """Return the errors when devices would arrive with the alignments ``sent`` but for the fading.

        They are means over the hardware's flaws, unless ``flawed`` is a draw of those.
        """
        mean, scatter = self.flaws.mean, self.flaws.power - self.flaws.mean**2
        arrived = sent * faded.true if faded.turn is None else sent * faded.true * faded.turn
        cases = []
        for correlation in self.correlations:
            form = partial(bias_power, correlation=correlation, axis=0)
            scale = np.ones(1, dtype=np.float32)
            if self.hardware.receiver == "adaptive":
                sounding, unit_power = Sounding(sent, faded.estimate, outside), np.ones(1, dtype=np.float32)
                scale = adaptive_scale(sounding, self.hardware, self.flaws, form, unit_power)
            if flawed is None:
                misalignment = form(arrived * (mean * scale) - 1) + scatter * scale**2 * bias_power(arrived, 0, axis=0)
            else:
                misalignment = form(arrived * flawed * scale - 1)
            cases.append(Errors(misalignment, scale**2 * outside))
        return max(cases, key=lambda case: float((case.misalignment + case.outside).mean()))

    def draw_flaws(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw dropouts, and one phase error that stands for all other flaws."""
        others = hardware_moments(self.hardware, with_dropout=False)
        deviation = math.sqrt(max(math.log(others.power / max(others.mean, 1e-9) ** 2), 0))
        present = rng.random(shape, dtype=np.float32) >= self.hardware.dropout
        return np.asarray(phasor(deviation * rng.standard_normal(shape, dtype=np.float32)) * present)
