"""Rounding to a given number of bits."""

import functools

import numpy as np

from ..support.types import Array


def step_of(bits: int, reach: float) -> float:
    """Return the distance between the levels that share out the range from ``-reach`` to ``reach``."""
    return float(2 * reach / 2**bits)


def quantised(values: Array, bits: int, reach: float) -> Array:
    """Return the nearest of those levels. With no bit, the one level is 0."""
    if not (bits and reach):
        return np.zeros_like(values)
    step = step_of(bits, reach)
    return np.asarray(np.clip((np.floor(values / step) + 0.5) * step, step / 2 - reach, reach - step / 2))


def gaussian_reach(bits: int) -> float:
    """Return the range, in deviations, in which rounding and clipping a Gaussian value add the least error."""
    return _best_quantiser(bits)[0]


def gaussian_rounding_error(bits: int) -> float:
    """Return that error, over the value's variance."""
    return _best_quantiser(bits)[1]


@functools.cache
def _best_quantiser(bits: int) -> tuple[float, float]:
    from scipy.special import ndtr

    reach = np.linspace(1, 9, 161)
    outermost = reach * (1 - 2.0**-bits)
    density = np.exp(-(reach**2) / 2) / np.sqrt(2 * np.pi)
    clipping = 2 * ((1 + outermost**2) * ndtr(-reach) + (reach - 2 * outermost) * density)
    errors = (2 * reach / 2.0**bits) ** 2 / 12 + clipping
    return float(reach[errors.argmin()]), float(errors.min())
