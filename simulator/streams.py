"""Random streams keyed by purpose and entity, and the samplers that draw from them."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from ..models.support.draws import random_bits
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
            self._made[key] = self.from_the_start(purpose, *entity)
        return self._made[key]

    def from_the_start(self, purpose: str, *entity: int) -> np.random.Generator:
        """Return a new generator, which gives the stream's first draws again."""
        sequence = np.random.SeedSequence(self._seed, spawn_key=(_label(purpose), *self._batch, *entity))
        return np.random.Generator(np.random.SFC64(sequence))

    def of(self, samples: Array) -> "Streams":
        """Return the streams from which these samples of the batch draw."""
        return self


_Choice: TypeAlias = Callable[[Streams], np.random.Generator]


class TrialStreams(Streams):
    """The streams of trials under orders. Each trial has its own, so that none depends on what the others do."""

    def __init__(self, trials: Sequence[Streams]) -> None:
        self._trials = trials

    def __call__(self, purpose: str, *entity: int) -> np.random.Generator:
        return _side_by_side(self._trials, lambda streams: streams(purpose, *entity))

    def from_the_start(self, purpose: str, *entity: int) -> np.random.Generator:
        return _side_by_side(self._trials, lambda streams: streams.from_the_start(purpose, *entity))

    def of(self, samples: Array) -> Streams:
        return TrialStreams([self._trials[sample] for sample in samples.tolist()])


class _Generators:
    """One generator for each sample, made once it is needed. Each draws its own equal part of an array's last axis."""

    def __init__(self, trials: Sequence[Streams], generator_of: _Choice) -> None:
        self.trials, self.generator_of = trials, generator_of

    @functools.cached_property
    def each(self) -> list[np.random.Generator]:
        return list(map(self.generator_of, self.trials))

    def random(self, size: tuple[int, ...], dtype: Any = float) -> Array:
        part = self.part_of(size)
        return np.concatenate([rng.random(part, dtype) for rng in self.each], axis=-1)

    def integers(self, high: int, size: int) -> Array:
        return np.concatenate([rng.integers(high, size=size // len(self.each)) for rng in self.each])

    def part_of(self, size: tuple[int, ...]) -> tuple[int, ...]:
        return (*size[:-1], size[-1] // len(self.each))


@random_bits.register
def _bits_side_by_side(rng: _Generators, shape: tuple[int, ...], kind: str) -> Array:
    return np.concatenate([random_bits(each, rng.part_of(shape), kind) for each in rng.each], axis=-1)


def _side_by_side(trials: Sequence[Streams], generator_of: _Choice) -> np.random.Generator:
    """Return one generator that takes each trial's part of an array from that trial's own stream.

    For several trials it has only the methods of `_Generators`. That is enough for the built-in effects, and a user's
    effect always gets a batch of one trial.
    """
    if len(trials) == 1:
        return generator_of(trials[0])
    return cast(np.random.Generator, _Generators(trials, generator_of))


@functools.cache
def _label(purpose: str) -> int:
    return int.from_bytes(hashlib.blake2b(purpose.encode(), digest_size=8).digest(), "big")


def random_phasors(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return unit phasors at 256 equally likely angles, whose first 255 moments are a uniform angle's."""
    return _PHASORS.take(random_bits(rng, shape, "<u1"))
