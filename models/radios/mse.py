"""The mean squared error of an aggregation, in closed form."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..channel.fading import frequency_drift, timing_leak
from ..conditions import Hardware
from ..support.types import Array
from .frame import Factors


@dataclass(frozen=True)
class Moments:
    """The world's random factor Z on each device's amplitude, and the data's correlation."""

    mean: float = 1.0
    """E[Z]."""
    power: float = 1.0
    """E|Z|^2."""
    correlation: float = 0.0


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
    return Moments(mean, power)


def bias_power(bias: Array, correlation: float, axis: int = -1) -> Array:
    """Return ``E|sum_k bias_k s_k|^2`` for unit symbols of which every two have this correlation."""
    separate = (bias.real**2 + bias.imag**2 if np.iscomplexobj(bias) else bias**2).sum(axis)
    if not correlation:
        return np.asarray(separate)
    return np.asarray((1 - correlation) * separate + correlation * abs(bias.sum(axis)) ** 2)


def mse_parts(
    amplitude: Array,
    interference_w: Array,
    noise_w: float,
    eta: Array,
    moments: Moments = IDEAL,
    frame: Factors | None = None,
) -> MseParts:
    """Return the MSE of the estimated mean.

    ``amplitude[..., device]`` is ``sqrt(p_k) |h_k|``. ``interference_w[...]`` is the planned power that
    arrives from other clusters, and ``eta[...]`` the receiver's scaling. The factors of a ``frame`` multiply the
    moments, device by device.
    """
    alignment = eta[..., None] * amplitude
    mean, power = (moments.mean * frame.mean, moments.power * frame.power) if frame else (moments.mean, moments.power)
    scatter = ((power - mean**2) * alignment**2).sum(-1)
    misalignment = bias_power(alignment * mean - 1, moments.correlation) + scatter
    terms = (misalignment, eta**2 * moments.power * interference_w, eta**2 * noise_w)
    return MseParts(*(term / amplitude.shape[-1] ** 2 for term in terms))


def best_eta(amplitude: Array, interference_w: Array, noise_w: float) -> Array:
    """Return the eta of least MSE in the paper's world, for arguments as in `mse_parts`."""
    return np.asarray(amplitude.sum(-1) / ((amplitude**2).sum(-1) + interference_w + noise_w))


def mse_floor(size: int, moments: Moments) -> float:
    """Return the MSE that remains in a cluster of ``size`` devices however much power they spend."""
    coherence = 1 + moments.correlation * (size - 1)
    scatter = moments.power - moments.mean**2
    if moments.mean == 0:
        return coherence / size
    return coherence * scatter / (coherence * moments.mean**2 + scatter) / size
