"""AirComp by received energy, which needs no synchronisation.

A device sends its value x as a power, on symbols of random phase: in the first half of the value's M symbols if x is
positive, and else in the second. The UAV subtracts the halves' mean energies. A device's *level* is the power at which
it arrives for ``|x| = 1``, and powers here are in units of the level that all aim for.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..clusters import Cluster
from ..conditions import Data
from ..support.types import Array

_REACHES = np.arange(2, 6.01, 0.05)
_CLIPPING_SHARE = 0.02
"""Of a target: what it may take to clip normal values at the peak."""
_LARGEST_SHARE = 3.0
"""In a fade, a task takes at most this many times its share of what is left of the budget."""


class Lengths(NamedTuple):
    """One cluster's, in symbols."""

    beacon: int
    data: int
    """For one value, both signs together."""


class Values(NamedTuple):
    """What a cluster's real values are like, on average."""

    beats: float
    """The sum of ``|x_j x_k|`` over all ordered pairs of devices whose values have one sign."""
    magnitude: float
    """``E|x|`` of one device. Its mean power is half of that times its level."""
    reach: float
    """The largest ``|x|`` that its peak power must allow for."""

    @classmethod
    def of(cls, cluster: Cluster, data: Data) -> Self:
        """They are exact for the paper's normal readings, and bounds for all others."""
        size, rho = cluster.size, data.correlation
        if cluster.symbols or data.distribution != "gaussian":
            covariance = cluster.covariance(rho)
            beats = (covariance.wanted.sum() ** 2 + covariance.silence / (1 + covariance.is_real[0])) / 2
            return cls(float(beats), 1.0, cluster.symbols.reach if cluster.symbols else math.sqrt(3))
        from scipy.special import ndtr

        alike = (math.sqrt(1 - rho**2) + (math.pi - math.acos(rho)) * rho) / math.pi
        density = np.exp(-(_REACHES**2) / 2) / math.sqrt(math.tau)
        clipping = 2 * ((1 + _REACHES**2) * ndtr(-_REACHES) - _REACHES * density) * (1 + rho * (size - 1)) / size
        reach = _REACHES[min((clipping > _CLIPPING_SHARE * (cluster.mse_target or 0.01)).sum(), len(_REACHES) - 1)]
        return cls(size * (size - 1) * alike, math.sqrt(2 / math.pi), float(reach))

    def scatter(self, size: int, sending: float, outside: Array) -> Array:
        """Return the error that one symbol for each half would leave. With M symbols in all, it is ``2 / M`` of this.

        ``sending`` is the share of the devices that send, and ``outside`` the power of noise and interference.
        """
        return np.asarray(self.beats * sending**2 + 2 * (size * sending * self.magnitude + outside) * outside)


def scatter_of(arriving: Array, outside: Array, axis: int) -> Array:
    """Return the same for given values, as they arrive from the devices along an axis."""
    magnitude, total = np.abs(arriving).sum(axis), arriving.sum(axis)
    beats = np.maximum((magnitude**2 + total**2) / 2 - (arriving**2).sum(axis), 0)
    return np.asarray(beats + 2 * (magnitude + outside) * outside)


def paced_w(planned_w: Array, later_w: Array, left_w: Array) -> Array:
    """Return the most mean power that a device spends on a task, given what is planned for it and for later."""
    share = np.minimum(_LARGEST_SHARE * planned_w / np.maximum(planned_w + later_w, 1e-30), 1)
    return np.asarray(np.minimum(np.maximum(share * left_w, planned_w), left_w))


class Energies(NamedTuple):
    """How one task adds values up. Arrays end in ``[sample]``."""

    symbols: int
    """M."""
    outside: Array
    ceiling: Array
    """``[device, sample]``: the largest ``|x|`` that each can send within its peak power."""

    def of_the_first(self, samples: int) -> "Energies":
        return Energies(self.symbols, self.outside[:samples], self.ceiling[:, :samples])

    def sums(self, values: Array, alignment: Array, rng: np.random.Generator) -> Array:
        """Return what the UAV finds for many ``values[..., device, sample]``, with a normal draw of each scatter."""
        arriving = np.clip(values, -self.ceiling, self.ceiling) * alignment
        deviation = np.sqrt(scatter_of(arriving, self.outside, -2) * (2 / self.symbols))
        return np.asarray(arriving.sum(axis=-2) + deviation * rng.standard_normal(deviation.shape))
