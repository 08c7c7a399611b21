"""The errors of one link, given samples of its fading. Terms and shapes are those of `models.radios`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.channel.fading import phasor
from ...models.channel.sampler import Faded
from ...models.conditions import Conditions, Hardware
from ...models.radios.covariance import Covariance
from ...models.radios.mse import Moments, hardware_moments
from ...models.radios.slot_rules import Sounding, adaptive_scale, best_scale, inverting_level
from ...models.support.types import Array

AIM = 0.98
"""Samples must meet this share of a target, which covers their own error."""


class Heard(NamedTuple):
    """What a UAV gets after its scaling, but for the hardware's flaws."""

    alignment: Array
    """Each device's term of the sum, over what it should be."""
    outside: Array


class Errors(NamedTuple):
    misalignment: Array
    outside: Array
    """From noise and interference."""


@dataclass(frozen=True)
class LinkModel:
    """The radios and their flaws, as far as one link's error depends on them."""

    hardware: Hardware
    flaws: Moments

    @classmethod
    def of(cls, conditions: Conditions) -> "LinkModel":
        return cls(conditions.hardware, hardware_moments(conditions.hardware))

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

    def heard(self, covariance: Covariance, sent: Array, faded: Faded, outside: Array) -> Heard:
        """Return what a UAV gets if devices would arrive with the alignments ``sent``, but for the fading."""
        arrived = sent * faded.true if faded.turn is None else sent * faded.true * faded.turn
        if self.hardware.receiver != "adaptive":
            return Heard(arrived, outside)
        sounding, shares = (
            Sounding(sent, faded.estimate, outside, faded.doubt),
            (covariance.wanted**2).astype(np.float32),
        )
        scale = adaptive_scale(sounding, self.flaws, covariance.bias_power, shares)
        return Heard(arrived * scale, scale**2 * outside)

    def errors(self, covariance: Covariance, heard: Heard) -> Errors:
        """Return the errors as means over the hardware's flaws."""
        misalignment = covariance.bias_power(heard.alignment * self.flaws.mean - 1)
        if scatter := float(self.flaws.scatter_among(covariance)[0]) * self.flaws.mean**2:
            misalignment = misalignment + scatter * covariance.separately.bias_power(heard.alignment)
        return Errors(misalignment, heard.outside)

    def with_flaws(self, covariance: Covariance, heard: Heard, flawed: Array) -> Heard:
        """Return what the UAV gets after one draw of the flaws. An adaptive receiver answers the silent devices."""
        scale = np.ones(1, dtype=np.float32)
        if self.flaws.seen:
            believed = np.abs(heard.alignment) * (flawed != 0) * (self.flaws.mean * (1 + self.flaws.seen))
            scale = best_scale(covariance.bias_power, believed, heard.outside)
        return Heard(heard.alignment * flawed * scale, heard.outside * scale**2)

    def draw_flaws(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw dropouts, and one phase error that stands for all other flaws."""
        others = hardware_moments(self.hardware, with_dropout=False)
        deviation = math.sqrt(max(math.log(others.power / max(others.mean, 1e-9) ** 2), 0))
        present = rng.random(shape, dtype=np.float32) >= self.hardware.dropout
        return np.asarray(phasor(deviation * rng.standard_normal(shape, dtype=np.float32)) * present)
