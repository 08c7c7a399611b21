"""Arrays whose last axis runs over the samples of a batch, over some of them, or over their symbols.

A sample is one lap of one trial within a batch. An axis of length 1 holds a value that all the samples share. Where a
task has several symbols, the symbols of one sample lie side by side.
"""

import numpy as np

from ..models.support.types import Array


def pick(values: Array, some: Array, among: Array | None = None) -> Array:
    """Return the values of the samples ``some``. ``values`` covers the whole batch, or only the samples ``among``.

    Samples are numbered from 0 in their batch, and listed in rising order.
    """
    if values.shape[-1] in (1, len(some)):
        return values
    return values.take(some if among is None else among.searchsorted(some), axis=-1)


def spread(values: Array, samples: Array, count: int) -> Array:
    """Return the values of ``samples`` placed in a whole batch of ``count`` samples, with zeros for the others."""
    if values.shape[-1] == count:
        return values
    whole = np.zeros((*values.shape[:-1], count), dtype=values.dtype)
    whole[..., samples if len(samples) < count else slice(None)] = values
    return whole


def by_sample(values: Array, symbols: int) -> Array:
    """Return the mean over each sample's symbols."""
    if symbols <= 1 or values.shape[-1] == 1:
        return values
    return np.asarray(values.reshape(*values.shape[:-1], -1, symbols).sum(axis=-1) / symbols)


def by_symbol(values: Array, symbols: int) -> Array:
    """Return each sample's value, repeated for each of its ``symbols`` symbols."""
    return values if symbols == 1 or values.shape[-1] == 1 else values.repeat(symbols, axis=-1)
