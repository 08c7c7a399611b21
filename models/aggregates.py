"""The aggregates: what a cluster computes. A new one is a subclass here, and `data.function` then takes its name.

The air can only add. So each device *encodes* its reading, the UAV receives the sum of those values, and it *decodes*
the function from that sum. An MSE target binds the error of the sum, with each value scaled to unit variance.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from .support.types import Array

AGGREGATES: dict[str, type["Aggregate"]] = {}
"""Every kind, by its name."""
_LARGEST_EXPONENT = 200
"""Keeps the result of a very noisy sum finite."""


class Aggregate(ABC):
    """A function of a cluster's readings."""

    name: ClassVar[str]
    is_linear: ClassVar[bool] = False
    """Whether devices send their readings as they are, and the UAV only scales the sum."""
    is_weighted: ClassVar[bool] = False
    """Whether each device's value counts by its entry in ``data.weights``."""
    needs_positive_readings: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            AGGREGATES[cls.name] = cls

    def encode(self, readings: Array) -> Array:
        """Return what the devices send, ``[value, device, sample]``, for ``readings[device, sample]``."""
        return readings[None]

    @abstractmethod
    def decode(self, sums: Array, devices: Array | int) -> Array:
        """Return the function ``[sample]`` from ``sums[value, sample]``, over so many devices that had a reading."""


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
