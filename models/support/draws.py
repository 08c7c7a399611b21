"""Random samples in single precision. The Gaussian ones are several times as fast as NumPy's own."""

import functools
import math
from typing import Any

import numpy as np

from .types import Array

_LEVELS = 1 << 16


@functools.singledispatch
def random_bits(rng: Any, shape: tuple[int, ...], kind: str) -> Array:
    """Return unsigned integers of this ``kind``, with all their bits random."""
    count = math.prod(shape)
    words = rng.bit_generator.random_raw(-(-count * int(kind[-1]) // 8))
    return np.asarray(words.astype("<u8", copy=False).view(kind)[:count].reshape(shape))


def uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.random(shape, dtype=np.float32)


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return standard normal values. Each is one of 65,536 equally likely ones, the largest of which is 4.4."""
    return _normal_values(1.0).take(random_bits(rng, shape, "<u2"), mode="wrap")


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return circular complex Gaussian values of unit mean power."""
    if not shape[-1]:
        return np.zeros(shape, dtype=np.complex64)
    picks = random_bits(rng, (*shape[:-1], 2 * shape[-1]), "<u2")
    return _normal_values(0.5).take(picks, mode="wrap").view(np.complex64)


def power(samples: Array) -> Array:
    """Return the squared magnitude of each value."""
    return np.asarray(samples.real**2 + samples.imag**2 if samples.dtype.kind == "c" else samples**2)


@functools.cache
def _normal_values(variance: float) -> Array:
    """Return the mean of each of so many equally likely slices of the distribution, scaled to the exact variance."""
    from scipy.special import ndtri

    density = np.exp(-(ndtri(np.arange(_LEVELS + 1) / _LEVELS) ** 2) / 2)
    means = density[:-1] - density[1:]
    return np.asarray(means * math.sqrt(variance / np.mean(means**2)), dtype=np.float32)
