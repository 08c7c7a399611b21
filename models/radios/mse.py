"""The mean squared error of an aggregation, in closed form."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..channel.fading import frequency_drift, timing_leak
from ..conditions import Hardware
from ..support.types import Array
from .covariance import Covariance
from .frame import Factors


@dataclass(frozen=True)
class Moments:
    """The world's random factor Z on each device's amplitude."""

    mean: float = 1.0
    """E[Z]."""
    power: float = 1.0
    """E|Z|^2."""
    seen: float = 0.0
    """The part of the `scatter` that comes from silent devices, if the receiver knows which those are."""
    quadrature: float = 0.0
    """A part of the `scatter` that is at right angles to the signal, and so misses real symbols."""

    @property
    def scatter(self) -> float:
        """The variance of Z over its squared mean."""
        return max(self.power / max(self.mean, 1e-9) ** 2 - 1, 0.0)

    def scatter_among(self, covariance: Covariance) -> Array:
        """Return the scatter that counts, ``[..., 1]``. Others stand in for those known to be silent."""
        devices = (covariance.wanted != 0).sum(axis=-1, keepdims=True)
        weight = 1 + covariance.is_real
        missed = np.minimum(covariance.separate * devices / np.maximum(devices - 1, 1e-9), weight)
        return np.asarray(
            weight * (self.scatter - self.seen - self.quadrature * covariance.is_real) + self.seen * missed
        )


IDEAL = Moments()


class MseParts(NamedTuple):
    """The three terms of an MSE."""

    misalignment: Array
    interference: Array
    noise: Array

    @property
    def total(self) -> Array:
        return np.asarray(self.misalignment + self.interference + self.noise)


def hardware_moments(hardware: Hardware, *, with_dropout: bool = True) -> Moments:
    """Return the moments of the flaws that no channel estimate shows: phase, frequency and timing errors, dropout."""
    power = 1 - hardware.dropout * with_dropout
    mean = power * math.exp(-(math.radians(hardware.phase_error_deg) ** 2) / 2)
    if hardware.frequency_error_hz or hardware.timing_error_symbols:
        normal = np.linspace(-6, 6, 2401)
        chance = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()
        turn, loss = frequency_drift(hardware, hardware.frequency_error_hz * normal)
        leak = timing_leak(hardware, normal)
        mean *= float(chance @ (turn.real * loss) * (chance @ (1 - leak)))
        power *= float(chance @ loss**2 * (chance @ ((1 - leak) ** 2 + leak**2)))
    dropout = hardware.dropout * with_dropout * (hardware.receiver == "adaptive")
    quadrature = -math.expm1(-2 * math.radians(hardware.phase_error_deg) ** 2) / 2
    return Moments(mean, power, dropout / max(1 - dropout, 1e-9), quadrature)


def error_parts(
    covariance: Covariance,
    amplitude: Array,
    interference_w: Array,
    noise_w: float,
    eta: Array,
    moments: Moments = IDEAL,
    frame: Factors | None = None,
) -> MseParts:
    """Return the squared error of the estimated sum. Over a cluster's ``norm``, that is its MSE.

    ``amplitude[..., device]`` is ``sqrt(p_k) |h_k|``. ``interference_w[...]`` is the planned power that
    arrives from other clusters, and ``eta[...]`` the receiver's scaling. The factors of a ``frame`` multiply the
    moments, device by device.
    """
    alignment = eta[..., None] * amplitude
    mean, power = (moments.mean * frame.mean, moments.power * frame.power) if frame else (moments.mean, moments.power)
    scatter = power - mean**2 + (moments.scatter_among(covariance) - moments.scatter) * mean**2
    misalignment = covariance.error(alignment * mean) + (scatter * alignment**2).sum(-1)
    return MseParts(misalignment, eta**2 * moments.power * interference_w, eta**2 * noise_w)
