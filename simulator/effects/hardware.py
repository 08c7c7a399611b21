"""The devices' flaws."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.fading import TURN
from ...models.units import from_db
from ..streams import complex_normal, normal, phasor, uniform
from .base import LEAST_ESTIMATE, Burst, Effect


@dataclass
class EstimateError(Effect):
    """Devices precode for their channel plus a complex Gaussian error."""

    name = "EstimateError"
    before_power_control = True
    error_db: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        believed = burst.estimate + float(from_db(self.error_db / 2)) * complex_normal(rng, burst.shape)
        burst.estimate = np.maximum(np.abs(believed), LEAST_ESTIMATE)
        burst.distortion = burst.distortion * believed.conj() / burst.estimate


@dataclass
class PhaseError(Effect):
    name = "PhaseError"
    sigma_deg: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        burst.distortion = burst.distortion * phasor(math.radians(self.sigma_deg) * normal(rng, burst.shape))


@dataclass
class FrequencyError(Effect):
    """The phase drifts from the pilot to the symbol, and on through it."""

    name = "FrequencyError"
    sigma_hz: float
    symbol_s: float
    pilot_lead_s: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        offset_hz = self.sigma_hz * normal(rng, burst.shape)
        drift = phasor(TURN * self.pilot_lead_s * offset_hz)
        burst.distortion = burst.distortion * drift * np.sinc(self.symbol_s * offset_hz)


@dataclass
class TimingError(Effect):
    """With rectangular pulses, a late or early device gives part of the sample to a neighbouring symbol."""

    name = "TimingError"
    sigma_symbols: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        burst.leak = np.minimum(self.sigma_symbols * np.abs(normal(rng, burst.shape)), 1)
        burst.stray = complex_normal(rng, burst.shape)
        burst.distortion = burst.distortion * (1 - burst.leak)


@dataclass
class Dropout(Effect):
    name = "Dropout"
    chance: float

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        burst.level = burst.level * (uniform(rng, burst.shape) >= self.chance)
