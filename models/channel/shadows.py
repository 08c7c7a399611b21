"""Shadows: the part of the fading that belongs to where a UAV is.

There are three draws behind them: a measured model's line of sight, that model's shadowing, and plain log-normal
shadowing. Each is a `ShadowField`.
"""

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from ..support.draws import normal
from ..support.points import from_centre
from ..support.types import Array

WAVES = 16
"""In a field. With this many, one draw's correlation between distant places scatters by about 0.18 round 0."""
EVERY = slice(None)
_TABLE_REACH, _STEPS_A_DEVIATION = 5, 6000


class Shadows(NamedTuple):
    """The standard draws behind the shadows of one place, each ``[device, sample]``."""

    sight: Array
    """Uniform. A path has a line of sight if this is below the model's chance of one."""
    model_shadow: Array
    """Normal: the model's shadowing, in deviations."""
    shadow: Array
    """Normal: the log-normal shadowing, in deviations."""


class ShadowField:
    """For each device of a cluster and each of many draws, a standard normal value at every place of a UAV.

    A field is a sum of plane waves, so it needs no grid, and gives the same value at a place whenever it is asked.
    The wave vectors follow the spectrum of the correlation ``exp(-d / distance_m)``. A draw's devices share them, and
    each weighs the waves' cosines and sines with normal draws of its own.
    """

    def __init__(self, devices_m: Array, draws: int, distance_m: float, rng: np.random.Generator) -> None:
        self._origin_m = devices_m[0]
        quantile = (np.arange(WAVES)[:, None] + rng.random((WAVES, draws))) / WAVES
        wave_number = np.sqrt(1 / np.maximum(1 - quantile, 1e-9) ** 2 - 1) / distance_m
        direction = 2 * np.pi * rng.random((WAVES, draws))
        self._east = (wave_number * np.cos(direction)).astype(np.float32)[:, None]
        self._north = (wave_number * np.sin(direction)).astype(np.float32)[:, None]
        self._weights = normal(rng, (2 * WAVES, len(devices_m), draws))
        self._weights *= np.float32(1 / math.sqrt(WAVES))

    @property
    def bytes(self) -> int:
        return int(self._weights.nbytes)

    def picked(self, draws: Array) -> Self:
        """Return the field of these draws, in their order. One may come several times."""
        field = copy.copy(self)
        field._east, field._north, field._weights = (
            each.take(draws, axis=-1) for each in (self._east, self._north, self._weights)
        )
        return field

    def at(self, uav_m: Array, draws: Array | slice = EVERY) -> Array:
        """Return ``[device, sample]`` for ``uav_m[sample, 2]``, whose samples run through the draws again and again.

        A single position stands for one sample of each draw. ``draws`` picks some of them.
        """
        weights = self._weights[..., draws]
        _, devices, count = weights.shape
        east_m, north_m = np.reshape(from_centre(uav_m, self._origin_m), (2, -1, min(count, len(uav_m))))
        phase = self._east[..., draws] * east_m + self._north[..., draws] * north_m
        waves = np.concatenate([np.cos(phase), np.sin(phase)])
        return np.asarray(np.einsum("wks,wrs->krs", weights, waves).reshape(devices, -1))


def as_uniform(values: Array) -> Array:
    """Return the normal distribution function, to within 4e-5. A table is five times faster than SciPy's own."""
    steps = np.clip(values, -_TABLE_REACH, _TABLE_REACH) * _STEPS_A_DEVIATION + (
        _TABLE_REACH * _STEPS_A_DEVIATION + 0.5
    )
    return np.asarray(_uniform_table().take(steps.astype(np.int32)))


@functools.cache
def _uniform_table() -> Array:
    from scipy.special import ndtr

    deviations = np.linspace(-_TABLE_REACH, _TABLE_REACH, 2 * _TABLE_REACH * _STEPS_A_DEVIATION + 1)
    return np.asarray(ndtr(deviations), dtype=np.float32)


def correlated(before: Array, fresh: Array, correlation: float) -> Array:
    """Return a standard normal draw with this correlation to an earlier one, given an independent ``fresh`` draw."""
    return correlation * before + math.sqrt(1 - correlation**2) * fresh
