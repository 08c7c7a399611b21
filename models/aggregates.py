"""The aggregates: what a cluster computes. A new one is a subclass here, and `data.function` then takes its name.

The air can only add. So each device *encodes* its reading, the UAV receives the sum of those values, and it *decodes*
the function from that sum. An MSE target binds the error of the sum, with the values scaled to unit power.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .support.types import Array

AGGREGATES: dict[str, type["Aggregate"]] = {}
"""Every kind, by its name."""
_LEVELS = 64, 1024
"""The fewest and the most. Between those, they are a cluster's ``max_error`` apart."""
_LARGEST_EXPONENT = 200
"""Keeps the result of a very noisy sum finite."""


class Aggregate(ABC):
    """A function of a cluster's readings. Subclass it for your own, and pass an instance as ``aggregate=``."""

    name: ClassVar[str]
    is_centred: ClassVar[bool] = True
    """Whether each device takes its usual value off what it sends. A count does not: then a zero has no error."""
    takes_gaps: ClassVar[bool] = False
    """Whether `exact` takes NaN for a device that has no reading. If not, it is given the other devices alone."""
    needs_max_error: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    """Whether devices send their readings as they are, and the UAV only scales the sum."""
    is_weighted: ClassVar[bool] = False
    """Whether each device's value counts by its entry in ``data.weights``."""
    needs_positive_readings: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            AGGREGATES.setdefault(cls.name, cls)

    def encode(self, readings: Array) -> Array:
        """Return what the devices send, ``[value, device, sample]``, for ``readings[device, sample]``."""
        return readings[None]

    @abstractmethod
    def decode(self, sums: Array, devices: Array | int) -> Array:
        """Return the function ``[sample]`` from ``sums[value, sample]``, over so many devices that had a reading."""

    def exact(self, readings: Array) -> Array:
        """Return the true function ``[sample]`` of ``readings[device, sample]``."""
        return self.decode(self.encode(readings).sum(axis=1), len(readings))

    def over(self, low: float, high: float, max_error: float) -> Self:
        """Return the aggregate that suits readings in this range, and so much error."""
        return self


class Mean(Aggregate):
    name, is_linear = "mean", True

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray(sums[0] / devices)


class Sum(Aggregate):
    name, is_linear = "sum", True

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray(sums[0])


class WeightedMean(Mean):
    name, is_weighted = "weighted-mean", True


class GeometricMean(Aggregate):
    name, needs_positive_readings = "geometric-mean", True

    def encode(self, readings: Array) -> Array:
        return np.asarray(np.log(readings)[None])

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray(np.exp(np.minimum(sums[0] / devices, _LARGEST_EXPONENT)))


class Norm(Aggregate):
    name = "norm"

    def encode(self, readings: Array) -> Array:
        return np.asarray(np.square(readings)[None])

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray(np.sqrt(np.maximum(sums[0], 0)))


@dataclass(frozen=True)
class Ranked(Aggregate):
    """A reading by its rank. Each device says, for each of some levels, whether its reading is at or below that."""

    is_centred, takes_gaps, needs_max_error = False, True, True

    low: float = 0.0
    high: float = 1.0
    levels: int = _LEVELS[0]

    def over(self, low: float, high: float, max_error: float) -> Self:
        return replace(self, low=low, high=high, levels=int(np.clip(math.ceil((high - low) / max_error), *_LEVELS)))

    def encode(self, readings: Array) -> Array:
        return np.asarray(readings <= np.linspace(self.low, self.high, self.levels + 2)[1:-1, None, None])

    def _of_rank(self, counts: Array, rank: Array | int) -> Array:
        """Return the reading that has so many at or below it, from noisy counts ``[level, sample]``.

        True counts rise with the level. Their isotonic regression passes a value where their running excess over
        that value is least.
        """
        excess = np.cumsum(counts - (rank - 0.5), axis=0)
        below = np.vstack([np.zeros_like(excess[:1]), excess]).argmin(axis=0)
        return np.asarray(self.low + (below + 0.5) * (self.high - self.low) / (self.levels + 1))


class Minimum(Ranked):
    name = "min"

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return self._of_rank(sums, 1)

    def exact(self, readings: Array) -> Array:
        return np.asarray(np.nanmin(readings, axis=0))


class Maximum(Ranked):
    """The minimum upside down, so that here too it is the counts of zero that decide."""

    name = "max"

    def encode(self, readings: Array) -> Array:
        return super().encode(self.low + self.high - readings)

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray(self.low + self.high - self._of_rank(sums, 1))

    def exact(self, readings: Array) -> Array:
        return np.asarray(np.nanmax(readings, axis=0))


class Median(Ranked):
    name = "median"

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray((self._of_rank(sums, (devices + 1) // 2) + self._of_rank(sums, devices // 2 + 1)) / 2)

    def exact(self, readings: Array) -> Array:
        in_order, count = np.sort(readings, axis=0), np.isfinite(readings).sum(axis=0)  # NaN sorts last.
        return np.asarray(np.take_along_axis(in_order, np.array([(count - 1) // 2, count // 2]), axis=0).mean(axis=0))


@dataclass(frozen=True)
class Counting(Aggregate):
    """How many readings are past a threshold. Its *alarm* is that at least one is."""

    is_centred, takes_gaps, needs_max_error = False, True, True

    threshold: float

    def decode(self, sums: Array, devices: Array | int) -> Array:
        return np.asarray(np.clip(np.round(sums[0]), 0, devices))


class CountAbove(Counting):
    name = "count-above"

    def encode(self, readings: Array) -> Array:
        return np.asarray(readings[None] > self.threshold)


class CountBelow(Counting):
    name = "count-below"

    def encode(self, readings: Array) -> Array:
        return np.asarray(readings[None] < self.threshold)


def name_of(aggregate: Aggregate) -> str:
    """Return its name; for a user's own that has none, that of its class."""
    return str(getattr(aggregate, "name", type(aggregate).__name__))
