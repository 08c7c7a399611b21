"""Confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr, stdtrit

from ...models.support.types import Array
from ..results import TAIL
from .totals import Share, Sums


class Samples(NamedTuple):
    size: Array
    mean: Array
    variance: Array


def samples_of(sums: Sums) -> Samples:
    mean = ratio(sums.total, sums.count)
    return Samples(sums.count, mean, np.maximum(ratio(sums.squares - sums.total * mean, sums.count - 1), 0))


def gamma_bounds(mean: Array, shape: Array, tail: Array | float) -> tuple[Array, Array]:
    """Return the bounds on a positive mean whose estimate is Gamma distributed, each wrong with chance ``tail``.

    A Gaussian error has an exponential square, so with ``shape`` samples of it these are exact.
    """
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        low, high = (mean * shape / gammaincinv(shape, chance) for chance in (1 - tail, tail))
    return np.where(mean > 0, low, 0), np.where(mean > 0, high, 0)


def rare_event_bound(samples: Samples, largest: Array, tail: float) -> Array:
    """Return Fay and Feuer's upper bound on a mean of rare events: it allows for one more, of the ``largest`` size."""
    one_more = ratio(largest, samples.size)
    mean, variance = samples.mean + one_more, ratio(samples.variance, samples.size) + one_more**2
    return np.asarray(variance / mean * gammaincinv(mean**2 / variance, 1 - tail))


def mse_interval(mean: Array, mean_variance: Array, samples: Array) -> tuple[Array, Array]:
    """Return 95 % bounds on a mean squared error, widened as Student's are for a variance that is itself sampled."""
    tail = ndtr(stdtrit(np.maximum(samples - 1, 1), TAIL))
    low, high = gamma_bounds(mean, np.minimum(mean**2 / np.maximum(mean_variance, 1e-300), 1e15), tail)
    return np.where(samples > 1, low, np.nan), high


def share_bounds(share: Share, tail: float = TAIL) -> tuple[float, float]:
    """Return Clopper and Pearson's exact bounds on a share, each wrong with a chance of at most ``tail``."""
    holding, missing = share.holding, share.draws - share.holding
    low = betaincinv(holding, missing + 1, tail) if holding else 0
    high = betaincinv(holding + 1, missing, 1 - tail) if missing else 1
    return float(low), float(high)


def ratio(top: Array, bottom: Array) -> Array:
    """Return the quotient, and NaN where nothing was counted."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def binned_quantiles(counts: Array, sums: Array, levels: Array) -> Array:
    """Return the mean of the bin that holds each quantile; NaN if there is no count."""
    running = np.cumsum(counts)
    at = np.minimum(np.searchsorted(running, np.maximum(levels * running[-1], 0.5)), len(counts) - 1)
    return ratio(sums[at], counts[at])
