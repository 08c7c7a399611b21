"""Adaptive power control: price each device's power by its pace, and take the slot's optimum at those prices.

docs/planner.md derives the rule. Its terms and shapes are those of `slot_rules`.
"""

from typing import NamedTuple

import numpy as np

from ..conditions import Hardware
from ..plans.links import SLACK
from ..support.types import Array
from .demand import Outlook, demand_at
from .mse import Moments
from .slot_rules import BOOST_RANGE, BoostSearch, alignment_at, best_boost, estimate_variance, one_slot_optimum

_CAUTION = 0.64
"""Makes a device that is just on pace pay the mean shortfall of a normal demand: 0.4 deviations."""
_LARGEST_SHARE = 2.0
"""No task takes more than this many times its share of what is left, so that the last tasks are not starved."""
_INSIDE = 1 - 1e-5
"""Keeps single precision from carrying a device past its budget."""


class Sent(NamedTuple):
    level: Array
    """Each amplitude over the planned one."""
    boost: Array


def adaptive_power(
    outlook: Outlook, hardware: Hardware, flaws: Moments, estimate: Array, spent_w: Array, peak_w: float, noise: Array
) -> Sent:
    """Return what a cluster sends in one task, from this slot's estimates and what each device has spent.

    ``flaws`` are the hardware's moments, and ``noise`` is eta^2 times the receiver's noise power.
    """
    squared = np.maximum(estimate, 1e-6, dtype=np.float32) ** 2
    left_w = np.maximum(outlook.budget_w / SLACK - spent_w, 1e-15).astype(np.float32)
    now_w = outlook.align_w / squared
    demand = demand_at(squared, outlook.price)
    expected_w = np.maximum(outlook.fresh_w + (outlook.align_w + outlook.held_w) * demand, 1e-20)
    loudest, chooses = min(outlook.loudest, BOOST_RANGE[1]), hardware.receiver == "adaptive"
    noise = (noise + outlook.interference * (loudest if chooses else 1)).astype(np.float32)

    pace = np.sqrt(expected_w / left_w)
    boost = 1 / np.minimum(pace.mean(axis=0), 1e6) ** 2 if chooses else np.ones(1, dtype=np.float32)
    price, cap_w = np.zeros((1, 1), dtype=np.float32), left_w * _INSIDE
    if outlook.later_w.any():
        doubt = _CAUTION / 4 * np.minimum(outlook.spread_w / expected_w, 2) ** 2 + 1e-12
        if chooses:
            boost = _sustainable_boost(pace, doubt, outlook.weight, noise, BoostSearch(boost, loudest))
        shortfall, _ = _shortfall(boost, pace, doubt)
        price = flaws.power * shortfall / boost * (outlook.align_w + outlook.later_w) / (expected_w * squared)
        cap_w = cap_w * np.minimum(_LARGEST_SHARE * outlook.align_w * demand / expected_w, 1)
    cap = np.minimum(cap_w, min(peak_w, 1e30)) / now_w

    if chooses:
        aligned, boost = one_slot_optimum(price, cap, outlook.weight, noise, flaws, BoostSearch(boost, loudest))
    else:
        aligned = alignment_at(boost, price, cap, flaws)
    doubt_of_estimate = estimate_variance(hardware)
    if doubt_of_estimate:  # An estimate near its own error is not worth inverting.
        aligned = np.minimum(aligned, squared / (squared + doubt_of_estimate))
    planned = np.where(outlook.alignment > 0, outlook.alignment, np.inf)
    return Sent(aligned * np.sqrt(boost / squared) / planned, boost)


def _shortfall(boost: Array, pace: Array, doubt: Array) -> tuple[Array, Array]:
    """Return by what share a device expects to fall short of alignment if it keeps this boost up, and the slope of
    that in log boost. It is the positive part of ``pace * sqrt(boost) - 1``, rounded off by the doubt about it.
    """
    ahead = pace * np.sqrt(boost)
    behind = ahead - 1
    spread = doubt * ahead  # The doubt is a share of the demand, so a device with power to spare has none.
    reach = np.sqrt(behind * behind + spread * ahead)
    shortfall = 0.5 * (behind + reach)
    return shortfall, ahead * (0.5 * shortfall + 0.25 * spread) / reach


def _sustainable_boost(pace: Array, doubt: Array, weight: Array, noise: Array, search: BoostSearch) -> Array:
    """Return the boost that would be best if it were kept for the rest of the lap."""

    def marginal(boost: Array, pace: Array, doubt: Array) -> tuple[Array, Array]:
        shortfall, slope = _shortfall(boost, pace, doubt)
        aligned = 1 / (1 + shortfall)
        weighted = weight * aligned * aligned
        return (weighted * shortfall).sum(axis=0), (weighted * slope * (2 * aligned - 1)).sum(axis=0)

    return best_boost(marginal, (pace, doubt), noise, search)
