"""How radios answer the channel of one slot. Arrays are ``[device, sample]``, or ``[sample]`` for a whole cluster.

The notation is that of `least_power`, in units in which the planned eta is 1. So a boost is the power at which a
cluster arrives, over the planned one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..channel.fading import LEAST_ESTIMATE
from ..clusters import Cluster
from ..conditions import Hardware
from ..plans.links import SLACK
from ..support.types import Array
from ..support.units import from_db
from .least_power import best_alignment
from .mse import Moments

BOOST_RANGE = (1e-6, 1e9)
"""Wide enough for any plan that a channel can serve at all, and narrow enough for single precision."""
_MOST_STEPS, _LONGEST_STEP = 40, 1.0
"""Only a guard, and the most that one step changes the logarithm of a boost. A few steps are usual."""
_MOST_OF_A_BRACKET = 0.9
"""A longer step gives way to bisection. At a device's cap, Newton's steps could swing from end to end for good."""
_PRECISION = 0.02
"""A search ends with a Newton step this short. The error that is left is of the order of its square."""


def inverting_level(hardware: Hardware, estimate: Array) -> Array:
    """Return the amplitude over the planned one with which a device arrives as planned; 0 where truncation bars it."""
    level = 1 / np.maximum(estimate, LEAST_ESTIMATE)
    if hardware.power_control == "truncate":
        level = level * (estimate >= float(from_db(hardware.truncate_below_db / 2)))
    return np.asarray(level)


def peak_power_w(cluster: Cluster, hardware: Hardware) -> float:
    """Return the most that a device sends in one slot; infinite if neither the scenario nor the conditions limit it."""
    return min(cluster.peak_power_w or np.inf, hardware.peak_power_w or np.inf)


def within_peak(level: Array, unit_w: Array, peak_w: float) -> Array:
    """Return an amplitude clipped at the device's peak power, where a level of 1 takes ``unit_w``."""
    if peak_w == np.inf:
        return level
    return np.asarray(np.minimum(level, np.sqrt(peak_w / np.maximum(unit_w, 1e-30)).astype(np.float32)))


def overspends(total_w: Array, budget_w: float) -> Array:
    """Say which devices cannot pay for a task that takes their lap to this total. They stay silent for the rest."""
    return total_w > budget_w * SLACK


class Sounding(NamedTuple):
    """What pilots tell a UAV of a slot, at the planned eta."""

    sent: Array
    """Each device's alignment, if its channel were as planned."""
    estimate: Array
    """Its fading, as estimated."""
    outside: Array
    """The power of the noise and of other clusters."""
    doubt: Array | float = 0.0
    """The variance of the estimates' errors."""


def adaptive_scale(
    sounding: Sounding, flaws: Moments, bias_power: Callable[[Array], Array], symbol_power: Array
) -> Array:
    """Return the factor on eta that gives the least MSE, as far as the UAV can know.

    ``bias_power`` is the quadratic form of the data's covariance, and ``symbol_power[device]`` its diagonal.
    """
    believed = sounding.sent * sounding.estimate
    scatter = (flaws.power - flaws.mean**2) * believed**2
    if np.any(sounding.doubt):
        scatter = scatter + flaws.power * sounding.doubt * sounding.sent**2
    rest = (symbol_power[:, None] * scatter).sum(axis=0) + sounding.outside
    return best_scale(bias_power, flaws.mean * believed, rest)


def best_scale(bias_power: Callable[[Array], Array], mean_alignment: Array, rest: Array) -> Array:
    """Return the factor s on eta with the least ``bias_power(s * mean_alignment - 1) + s^2 rest``."""
    own = bias_power(mean_alignment)
    ones = bias_power(np.ones((len(mean_alignment), 1), dtype=np.float32))
    overlap = (own + ones - bias_power(mean_alignment - 1)) / 2
    return np.asarray(np.maximum(overlap, 0) / np.maximum(own + rest, 1e-30), dtype=np.float32)


class BoostSearch(NamedTuple):
    """How `best_boost` searches."""

    start: Array
    loudest: float = BOOST_RANGE[1]


class SlotChoice(NamedTuple):
    alignment: Array
    boost: Array


def one_slot_optimum(
    price: Array, cap: Array, weight: Array, noise: Array, flaws: Moments, search: BoostSearch
) -> SlotChoice:
    """Return the alignments u and the boost t of least error plus priced power (after Cao et al., 2020).

    It minimises ``sum weight (m2 u^2 - 2 m1 u + 1 + price t u^2) + noise / t`` subject to ``t u^2 <= cap``, so a
    device's price and cap are in units of the power that aligns it at the planned eta.
    """

    def marginal(boost: Array, price: Array, cap: Array) -> tuple[Array, Array]:
        priced = best_alignment(flaws.mean, flaws.power, price * boost)
        capped = np.sqrt(cap / boost)
        aligned = np.minimum(priced, capped)
        shortfall = flaws.mean - flaws.power * aligned
        falling = np.where(capped < priced, 0.5 * aligned, aligned * shortfall * (1 / flaws.mean))
        return (weight * aligned * shortfall).sum(0), (weight * falling * (flaws.mean - 2 * shortfall)).sum(0)

    boost = best_boost(marginal, (price, cap), noise, search)
    return SlotChoice(alignment_at(boost, price, cap, flaws), boost)


def alignment_at(boost: Array, price: Array, cap: Array, flaws: Moments) -> Array:
    """Return the best alignments for one boost, with arguments as for `one_slot_optimum`."""
    return np.asarray(np.minimum(best_alignment(flaws.mean, flaws.power, price * boost), np.sqrt(cap / boost)))


def best_boost(
    marginal: Callable[..., tuple[Array, Array]], arrays: tuple[Array, ...], noise: Array, search: BoostSearch
) -> Array:
    """Return the boost t at which arriving louder costs the devices as much error as it takes from ``noise / t``.

    ``marginal(t, *arrays)`` gives that cost for each unit of log t, and its own slope in log t. Each sample has a
    Newton search of its own within a bracket, so no sample's answer depends on another's.
    """
    start, loudest = search
    samples = max(len(start), len(noise), *(array.shape[-1] for array in arrays))
    answer, searching = np.empty(samples, dtype=np.float32), np.arange(samples)
    low, high = (np.full(samples, np.log(end), dtype=np.float32) for end in (BOOST_RANGE[0] / 2, 2 * loudest))
    ends = np.log(np.float32(BOOST_RANGE[0])), np.log(np.float32(loudest))
    at = np.clip(np.log(np.maximum(np.broadcast_to(start, samples), BOOST_RANGE[0]), dtype=np.float32), *ends)
    for _ in range(_MOST_STEPS):
        boost = np.exp(at)
        cost, slope = marginal(boost, *arrays)
        gain = noise / boost
        low, high = np.where(cost < gain, at, low), np.where(cost < gain, high, at)
        to = at + np.clip((gain - cost) / np.maximum(slope + gain, 1e-30), -_LONGEST_STEP, _LONGEST_STEP)
        is_safe = (low <= to) & (to <= high) & (np.abs(to - at) <= _MOST_OF_A_BRACKET * (high - low))
        to = np.clip(np.where(is_safe, to, (low + high) / 2), *ends)
        answer[searching], going = to, np.abs(to - at) > _PRECISION
        if not going.any():
            break
        if not going.all():
            searching, to, low, high = (each[going] for each in (searching, to, low, high))
            noise, *rest = (x if x.shape[-1] == 1 else x.compress(going, axis=-1) for x in (noise, *arrays))
            arrays = tuple(rest)
        at = to
    return np.asarray(np.exp(answer))
