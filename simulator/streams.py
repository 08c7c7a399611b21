"""Random streams keyed by purpose and entity, and the samplers that draw from them."""

import hashlib

import numpy as np

from ..models.support.types import Array

_PHASORS = np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256).astype(np.complex64)


class Streams:
    """The generators of one batch of samples. Drawing from one never moves another."""

    def __init__(self, seed: int, batch: tuple[int, int]) -> None:
        self._seed, self._batch = seed, batch
        self._made: dict[tuple[str, tuple[int, ...]], np.random.Generator] = {}

    def __call__(self, purpose: str, *entity: int) -> np.random.Generator:
        key = (purpose, entity)
        if key not in self._made:
            label = int.from_bytes(hashlib.blake2b(purpose.encode(), digest_size=8).digest(), "big")
            sequence = np.random.SeedSequence(self._seed, spawn_key=(label, *self._batch, *entity))
            self._made[key] = np.random.Generator(np.random.SFC64(sequence))
        return self._made[key]


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.standard_normal(shape, dtype=np.float32)


def uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.random(shape, dtype=np.float32)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return circular Gaussian samples of unit mean power."""
    parts = normal(rng, (*shape[:-1], 2 * shape[-1]))
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)


def random_phasors(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return unit phasors at 256 equally likely angles, whose first 255 moments are a uniform angle's."""
    count = int(np.prod(shape))
    picks = rng.bit_generator.random_raw(-(-count // 8)).astype("<u8", copy=False).view(np.uint8)
    return _PHASORS.take(picks[:count].reshape(shape))


def power(samples: Array) -> Array:
    """Return ``|samples|^2``."""
    return np.asarray(samples.real**2 + samples.imag**2 if np.iscomplexobj(samples) else samples**2)


def by_sample(values: Array, samples: int) -> Array:
    """Return the mean over a task's symbols, along the last axis. A task has several only in a batch of one sample."""
    return values.mean(axis=-1, keepdims=True) if values.shape[-1] > samples else values
