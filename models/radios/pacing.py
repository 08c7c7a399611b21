"""Adaptive power control: price each device's power by its pace, and take the slot's optimum at those prices.

docs/planner.md derives the rule. Its terms and shapes are those of `slot_rules`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..conditions import Hardware
from ..plans.links import SLACK
from ..support.types import Array
from .demand import Outlook, demand_at
from .mse import Moments
from .slot_rules import BOOST_RANGE, BoostSearch, alignment_at, best_boost, one_slot_optimum
from .steering import Leeway, LeewayOf, frugal_leeway, no_leeway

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


@dataclass(frozen=True, eq=False)
class Pacing:
    """One task of devices that pace themselves, and what each has spent before it."""

    outlook: Outlook
    hardware: Hardware
    flaws: Moments
    spent_w: Array
    peak_w: float

    def power(self, estimate: Array, doubt: Array | float, noise: Array) -> Sent:
        """Return what the cluster sends, from this slot's estimates and the variance of their errors.

        ``noise`` is eta^2 times the power of the noise, and of any interference that the outlook leaves out.
        """
        outlook, squared = self.outlook, np.maximum(estimate, 1e-6, dtype=np.float32) ** 2
        noise = (noise + outlook.interference * (self._loudest if self._chooses else 1)).astype(np.float32)
        price, cap, boost = self._terms(squared, noise)
        if self._chooses:
            search = BoostSearch(boost, self._loudest)
            aligned, boost = one_slot_optimum(price, cap, outlook.weight, noise, self.flaws, search)
        else:
            aligned = alignment_at(boost, price, cap, self.flaws)
        if np.any(doubt):  # An estimate near its own error is not worth inverting.
            aligned = np.minimum(aligned, squared / (squared + doubt))
        planned = np.where(outlook.alignment > 0, outlook.alignment, np.inf)
        return Sent(aligned * np.sqrt(boost / squared) / planned, boost)

    def leeway(self, estimate: Array, noise: Array) -> Leeway:
        """Return the same prices and caps, for the choice of a beam."""
        squared = np.maximum(estimate, 1e-6, dtype=np.float32) ** 2
        price, cap, _ = self._terms(squared, noise.astype(np.float32))
        sends = self.outlook.alignment > 0
        return Leeway(self.outlook.weight, price * squared, np.zeros((1, 1)), np.sqrt(cap / squared) * sends)

    @property
    def _chooses(self) -> bool:
        return self.hardware.receiver == "adaptive"

    @property
    def _loudest(self) -> float:
        return min(self.outlook.loudest, BOOST_RANGE[1])

    def _terms(self, squared: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Return each device's price and cap, and the boost that the cluster could keep up."""
        outlook, left_w = (
            self.outlook,
            np.maximum(self.outlook.budget_w / SLACK - self.spent_w, 1e-15).astype(np.float32),
        )
        demand = demand_at(squared, outlook.price)
        expected_w = np.maximum(outlook.fresh_w + (outlook.align_w + outlook.held_w) * demand, 1e-20)
        pace = np.sqrt(expected_w / left_w)
        boost = 1 / np.minimum(pace.mean(axis=0), 1e6) ** 2 if self._chooses else np.ones(1, dtype=np.float32)
        price, cap_w = np.zeros((1, 1), dtype=np.float32), left_w * _INSIDE
        if outlook.later_w.any():
            doubt = _CAUTION / 4 * np.minimum(outlook.spread_w / expected_w, 2) ** 2 + 1e-12
            if self._chooses:
                boost = _sustainable_boost(pace, doubt, outlook.weight, noise, BoostSearch(boost, self._loudest))
            shortfall, _ = _shortfall(boost, pace, doubt)
            price = self.flaws.power * shortfall / boost * (outlook.align_w + outlook.later_w) / (expected_w * squared)
            cap_w = cap_w * np.minimum(_LARGEST_SHARE * outlook.align_w * demand / expected_w, 1)
        return price, np.minimum(cap_w, min(self.peak_w, 1e30)) / (outlook.align_w / squared), boost


def leeway_of(hardware: Hardware, weight: Array, planned_w: Array, left_w: Array, peak_w: float) -> LeewayOf:
    """Return the leeway of devices that keep no pace. Arrays are ``[device, sample]``."""
    if hardware.power_control == "planned":
        return no_leeway(weight)
    most = np.sqrt(np.minimum(left_w, peak_w) / np.where(planned_w > 0, planned_w, np.inf))
    return frugal_leeway(weight, planned_w / np.maximum(left_w, 1e-30) * (left_w > 0), most)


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
