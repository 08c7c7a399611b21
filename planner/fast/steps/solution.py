"""A whole-numbered schedule on a flyable path, and the power and path steps that lower its load."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....models.channel.base import Gradient
from ....models.plans.delay import gaps
from ....models.support.types import Array
from ... import tuning
from ...problem.design import IDLE, Design, by_cluster
from ...problem.pricing import Detail, LinkCosts, Pricing
from ...problem.problem import Problem
from .candidates import costs_of_sets
from .path_step import PathStep

_DUALITY_GAP = 2e-4
"""Power control stops this near its dual bound, which is far below one task in any count."""
_COST_OF_SMOOTHING = 1.002
"""A move also smooths the path, and so may raise the cost by this factor, which is about 0.01 dB."""
_LEAST_WEIGHT = 1e-3
"""Of the largest. So a cluster with power to spare still pulls on the path a little."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A path and a schedule, with the cheapest powers that meet every target at the given prices.

    Its *load* is the largest share of a limit that any device takes. It is valid if that is at most 1.
    """

    pricing: Pricing
    path: Array
    """``[slot, uav, 2]``."""
    schedule: Array
    """``[slot, uav]``."""

    @property
    def problem(self) -> Problem:
        return self.pricing.problem

    @cached_property
    def costs(self) -> LinkCosts:
        return costs_of_sets(self.pricing, self.schedule, self.path, Detail.POWERS)

    @cached_property
    def spent_w(self) -> Array:
        """``[cluster, device]``."""
        return by_cluster(self.problem, self.schedule, self.costs.power_w)

    @cached_property
    def loads(self) -> Array:
        """The load of each cluster."""
        loads = np.zeros(self.problem.clusters)
        if self.problem.scheme.controls_power:  # There the budgets hold by construction.
            loads = self.spent_w.max(axis=1) / self.problem.budget_w
        link_load = np.where(np.isfinite(self.costs.cost), self.costs.link_load, np.inf)
        busy = self.schedule != IDLE
        np.maximum.at(loads, self.schedule[busy], link_load[busy])
        return loads

    @property
    def load(self) -> float:
        return float(self.loads.max())

    @property
    def least_load(self) -> float:
        """The weighted mean of the clusters' costs. No powers give this path and this schedule a lower load."""
        return float(np.average(by_cluster(self.problem, self.schedule, self.costs.cost), weights=self.pricing.weight))

    @property
    def design(self) -> Design:
        return Design(self.path, self.schedule, self.costs.power_w)

    def gradient(self) -> Gradient:
        """Return that of the weighted cost, in each point of the path."""
        costs = costs_of_sets(self.pricing, self.schedule, self.path, Detail.GRADIENT)
        return Gradient(costs.slope, costs.curvature)

    def longest_gaps(self) -> Array:
        """Return the most slots from one task of each cluster to its next."""
        served = (np.nonzero(self.schedule == cluster)[0] for cluster in range(self.problem.clusters))
        return np.array([gaps(slots, self.problem.period).max() for slots in served])

    def repriced(self, damping: float, weight_step: float) -> "Solution":
        """Return the solution at prices that are higher for the devices and the clusters with the highest loads."""
        price_response = by_cluster(self.problem, self.schedule, self.costs.price_response)
        pricing = self.pricing.rebalanced(self.spent_w, price_response * damping)
        if 0 < self.load < np.inf:
            weight = pricing.weight * np.maximum(self.loads / self.load, 0.8) ** weight_step
            pricing = replace(pricing, weight=np.maximum(weight / weight.max(), _LEAST_WEIGHT))
        return replace(self, pricing=pricing)


def balance_powers(solution: Solution, rounds: int = 12) -> Solution:
    """The power step: return the solution at the prices that make its load least."""
    best = solution
    if not solution.problem.scheme.controls_power:
        return best
    for _ in range(rounds):
        if not np.isfinite(solution.load):
            break
        solution = solution.repriced(1.2, 6.0)
        if solution.load < best.load:
            best = solution
        least = solution.least_load  # An overload need be known only roughly.
        if best.load <= least * (1 + _DUALITY_GAP) + 0.3 * max(least - 1, 0):
            break
    return best


def improve_path(solution: Solution, step: PathStep, rounds: int) -> Solution:
    """The path step: alternate moves of the path with small steps in the prices.

    Weights that change too fast swing the path from one cluster to the next, so their step halves when the load rises.
    It ends once the solution is valid, or the moves gain too little to make this schedule valid.
    """
    weight_step = tuning.WEIGHT_STEP
    for rounds_left in reversed(range(rounds)):
        moved = _moved(solution, step)
        may_still_gain = rounds_left * (solution.least_load - moved.least_load)
        if moved.load <= 1:
            return moved
        if moved.load > solution.load:
            weight_step /= 2
        solution = moved.repriced(tuning.PRICE_DAMPING, weight_step)
        if moved.least_load - may_still_gain > 1:
            break
    return solution


def _moved(solution: Solution, step: PathStep) -> Solution:
    """Move the path down the gradient of the weighted cost, unless that raises the cost."""
    moved = replace(solution, path=step.move(solution.path, solution.gradient()))
    weights = solution.pricing.weight[solution.schedule]
    allowed = (solution.costs.cost * weights).sum() * _COST_OF_SMOOTHING
    if step.is_flyable(moved.path) and (moved.costs.cost * weights).sum() <= allowed:
        return moved
    return solution
