"""The schedule step of the relaxation: a schedule in fractions, from the Lagrangian dual smoothed by entropy.

The dual has two kinds of variable, both called prices here. A *reward* is earned by each task of a cluster, and a
*weight* is paid for each share of its budget. A candidate's *value* is its rewards less its weighted costs, and each
slot is shared among its candidates in proportion to ``exp(value / temperature)``. Newton's method finds the prices at
which that gives the clusters' counts the highest level.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.support.types import Array
from ... import tuning
from ...problem.counts import Counts
from ...problem.design import IDLE
from .candidates import Candidates

_MOST_NEWTON_STEPS = 36
"""Only a guard. From the last round's prices, a few are usual."""
_TOLERANCE = 1e-5
"""Newton's method stops once a step would gain less than this share of the task count."""


class SoftSchedule(NamedTuple):
    """The prices for some candidates, and the fractional schedule that they give."""

    prices: Array
    """The reward of each quota, and then the weight of each cluster's budget."""
    value: Array
    """``[candidate]``."""
    taken: Array
    """``[candidate]``: how many of the mission's slots take it."""
    tasks: float
    """The level, after any cluster that overspends has given up tasks in proportion."""
    load: float
    """The largest share of a budget that is spent."""


def soft_schedule(
    candidates: Candidates,
    counts: Counts,
    periods: Array,
    slots: int,
    mission_slots: int,
    temperature: float,
    before: SoftSchedule | None,
    price_step: float,
) -> SoftSchedule:
    """Return the soft schedule on a grid of ``slots``, which stand for ``mission_slots`` real ones.

    The lap is cut into ``periods[cluster]`` equal parts, and each has a *quota*: an equal share of the cluster's tasks.
    With a finite ``price_step``, a price moves from ``before`` by only about that many times its imbalance.
    """
    clusters = len(periods)
    quotas = int(periods.sum())
    first_quota = np.cumsum(periods) - periods
    candidate, uav = np.nonzero(candidates.sets != IDLE)
    cluster = candidates.sets[candidate, uav]
    period = candidates.slot[candidate] * periods[cluster] // slots
    earnings = np.zeros((len(candidates.slot), quotas + clusters))
    earnings[candidate, first_quota[cluster] + period] = 1
    earnings[candidate, quotas + cluster] = -candidates.cost[candidate, uav]
    is_weight = np.arange(quotas + clusters) >= quotas

    def by_price(for_quotas: Array, for_weights: Array | float) -> Array:
        """Share a value of each cluster among its quotas, and add one for each weight."""
        return np.concatenate([np.repeat(for_quotas / periods, periods), np.broadcast_to(for_weights, clusters)])

    if before is None:
        # At these weights the cheapest task costs a third of its reward, so that only the near slots are taken.
        least_costs = candidates.least_costs(clusters)
        tasks = min(mission_slots / clusters, 1 / least_costs.max())
        prices = np.concatenate([np.ones(quotas), np.minimum(0.3 / least_costs, counts.at(tasks))])
    else:
        prices, tasks = before.prices, before.tasks
    tasks = max(tasks, 1e-3)  # The terms below scale with the counts, and must not vanish on a hopeless path.
    wanted, (base, slope) = counts.at(tasks), counts.line(tasks)
    barrier = tuning.PRICE_BARRIER * max(temperature, 0.04) * by_price(wanted, wanted)
    inertia = by_price(wanted, 1) / price_step
    linear = is_weight + inertia - by_price(base, 0)
    dual = SoftDual(earnings, candidates.slot, mission_slots / slots, temperature, linear, barrier + inertia * prices)
    prices, chance = minimise(dual, prices, by_price(slope, 0), _TOLERANCE * tasks)

    taken = dual.taken(chance)
    totals = taken @ earnings
    served = np.minimum.reduceat(totals[:quotas], first_quota) * periods
    loads = -totals[quotas:]
    tasks = counts.reached(served / np.maximum(loads, 1), near=tasks)
    return SoftSchedule(prices, earnings @ prices, taken, tasks, float(loads.max()))


@dataclass
class SoftDual:
    """``stretch * sum over slots of softmax(values, and 0 for idling) + linear . prices - barrier . log(prices)``."""

    earnings: Array
    """``[candidate, price]``: a candidate's value is this times the prices."""
    slot: Array
    stretch: Array | float
    """How many of the mission's slots each slot that has a candidate stands for."""
    temperature: float
    linear: Array
    barrier: Array

    def __post_init__(self) -> None:
        is_first = np.diff(self.slot, prepend=-1) > 0
        self._firsts, self._row = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self._stretch = np.broadcast_to(self.stretch, self._firsts.shape)

    def taken(self, chance: Array) -> Array:
        """Return how many of the mission's slots take each candidate."""
        return np.asarray(chance * self._stretch[self._row])

    def at(self, prices: Array) -> tuple[float, Array]:
        """Return the dual's value, and each candidate's share of its slot."""
        exponent = self.earnings @ prices / self.temperature
        largest = np.maximum(np.maximum.reduceat(exponent, self._firsts), 0)
        odds = np.exp(np.maximum(exponent - largest[self._row], -60))
        total = np.add.reduceat(odds, self._firsts) + np.exp(-np.minimum(largest, 60))
        softmax = self.temperature * (self._stretch * (largest + np.log(total))).sum()
        return float(softmax + self.linear @ prices - self.barrier @ np.log(prices)), odds / total[self._row]

    def derivatives(self, prices: Array, chance: Array) -> tuple[Array, Array]:
        """Return the gradient, and the Hessian with each row and column multiplied by its price."""
        live = np.flatnonzero(chance > 1e-7)
        earnings, row = self.earnings[live], self._row[live]
        firsts = np.flatnonzero(np.diff(row, prepend=-1))
        totals = weighted = earnings * self.taken(chance)[live, None]
        if len(live):
            totals = np.add.reduceat(weighted, firsts)
        means = totals / np.sqrt(self._stretch[row[firsts], None])
        covariance = self._second_moments(weighted, earnings) - means.T @ means
        gradient = totals.sum(axis=0) + self.linear - self.barrier / prices
        hessian = covariance / self.temperature * np.outer(prices, prices)
        return gradient, hessian + np.diag(self.barrier + 1e-10 * hessian.diagonal())

    def _second_moments(self, weighted: Array, earnings: Array) -> Array:
        return np.asarray(weighted.T @ earnings)


def minimise(dual: SoftDual, prices: Array, quota_share: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the best prices with the same mean reward, and the candidates' shares of their slots at those."""
    value, chance = dual.at(prices)
    for _ in range(_MOST_NEWTON_STEPS):
        gradient, hessian = dual.derivatives(prices, chance)
        # Newton's step under the equality constraint quota_share . move = 0, solved in units of each price.
        right_sides = np.stack([gradient, quota_share], axis=1) * prices[:, None]
        free_step, correction = -np.linalg.solve(hessian, right_sides).T * prices
        multiplier = (quota_share @ free_step) / (quota_share @ correction)
        move = free_step - multiplier * correction
        if -gradient @ move < tolerance:
            break
        # A backtracking line search, in which no price falls by more than nine tenths.
        size = min(1.0, 0.9 / max((-move / prices).max(), 1e-9))
        trial_value, chance = dual.at(prices + size * move)
        while trial_value > value + 0.1 * size * (gradient @ move) and size > 1e-6:
            size /= 3
            trial_value, chance = dual.at(prices + size * move)
        prices, value = prices + size * move, trial_value
    return prices, chance
