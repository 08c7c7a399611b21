"""The devices' flaws."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.channel.base import Channel
from ...models.channel.fading import estimate_of, frequency_drift, phasor, timing_leak
from ...models.conditions import Hardware
from ...models.support.draws import complex_normal, normal, uniform
from .base import Burst, Effect

_LIGHT_MPS = 299_792_458.0


@dataclass
class EstimateError(Effect):
    """Devices precode for their channel plus a complex Gaussian error."""

    name = "EstimateError"
    before_power_control = True

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        error = complex_normal(rng, burst.shape) if burst._error is None else burst._error
        burst.estimate, conjugate = estimate_of(burst.estimate, burst.doubt, error)
        burst.distortion = burst.distortion * conjugate / burst.estimate


@dataclass
class PhaseError(Effect):
    name = "PhaseError"
    sigma_deg: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        burst.distortion = burst.distortion * phasor(math.radians(self.sigma_deg) * normal(rng, burst.shape))


@dataclass
class FrequencyError(Effect):
    """A frequency offset turns each device's phase between the pilot and the symbol, and during the symbol."""

    name = "FrequencyError"
    hardware: Hardware

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        turn, loss = frequency_drift(self.hardware, self.hardware.frequency_error_hz * normal(rng, burst.shape))
        burst.distortion = burst.distortion * turn * loss


@dataclass
class Doppler(Effect):
    """The UAV's speed toward each device is a frequency offset that the device does not correct."""

    name = "Doppler"
    hardware: Hardware
    carrier_ghz: float
    channel: Channel

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        assert burst.listener is not None
        toward = self.channel.directions(burst.listener.position_m, burst.cluster).swapaxes(0, 1)
        closing_mps = (toward * burst.listener.velocity_mps).sum(axis=-1)
        offset_hz = closing_mps * (self.carrier_ghz * 1e9 / _LIGHT_MPS)
        turn, loss = frequency_drift(self.hardware, offset_hz.astype(np.float32))
        burst.distortion = burst.distortion * turn * loss


@dataclass
class TimingError(Effect):
    """With rectangular pulses, a late or early device sends part of a neighbouring symbol in place of its own."""

    name = "TimingError"
    hardware: Hardware

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        burst.leak = timing_leak(self.hardware, normal(rng, burst.shape))
        burst.stray = complex_normal(rng, burst.symbols.shape)
        burst.distortion = burst.distortion * (1 - burst.leak)


@dataclass
class Dropout(Effect):
    name = "Dropout"
    chance: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        burst.level = burst.level * (uniform(rng, burst.shape) >= self.chance)
