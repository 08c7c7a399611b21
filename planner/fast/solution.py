"""A whole-numbered schedule on a flyable path, with exact powers, and the steps that lighten its load."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.support.types import Array
from ..equal_power import EqualPowerPricing
from ..pricing import Detail, LinkCosts, Pricing
from ..problem import IDLE, Design
from .candidates import by_cluster, costs_of_sets
from .path_step import PathStep
from .relaxation import PATH_DAMPING

_WEIGHT_STEP, _WEIGHT_STEP_WITH_PATH, _LEAST_LOAD_RATIO = 6.0, 3.0, 0.8
"""A cluster's weight is multiplied by its load over the worst, but no less than this ratio, to this power. Loads
answer weights weakly, so the power is high; and lower while the path answers too."""
_LEAST_WEIGHT = 1e-3
"""Over the largest. A cluster of no weight would get any powers and any path."""
_PRICE_DAMPING = 1.2
"""Full Newton steps on the devices' prices overshoot a little."""
_DUALITY_GAP, _OF_THE_EXCESS = 2e-4, 0.3
"""Power control stops this near its dual bound, far below one task in any count; or, where that bound already shows
an overload, once it knows the excess to this share."""
_STEP_SIZES, _COST_RISE = (1.0, 0.4, 0.1), 1.002
"""The shares of a path step that are tried, and the rise in cost that is put up with for the step's smoothing."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A path and a schedule, with the cheapest powers that meet every target at the given prices."""

    pricing: Pricing
    path: Array
    schedule: Array

    @cached_property
    def costs(self) -> LinkCosts:
        return costs_of_sets(self.pricing, self.schedule, self.path, Detail.GRADIENT)

    @cached_property
    def spent_w(self) -> Array:
        return by_cluster(self.pricing.problem, self.schedule, self.costs.power_w)

    @cached_property
    def loads(self) -> Array:
        """For each cluster, the largest share of a limit that it takes. The solution is valid up to 1."""
        problem, busy = self.pricing.problem, self.schedule != IDLE
        loads = self.spent_w.max(axis=1) / problem.budget_w * (not isinstance(self.pricing, EqualPowerPricing))
        link_load = np.where(np.isfinite(self.costs.cost), self.costs.link_load, np.inf)
        np.maximum.at(loads, self.schedule[busy], link_load[busy])
        return np.asarray(loads)

    @property
    def load(self) -> float:
        return float(self.loads.max())

    @property
    def design(self) -> Design:
        return Design(self.path, self.schedule, self.costs.power_w)

    def repriced(self, damping: float, weight_step: float, least_weight: float) -> Pricing:
        """Return prices that lean further on the devices and clusters with the highest loads."""
        response = by_cluster(self.pricing.problem, self.schedule, self.costs.price_response)
        pricing = self.pricing.rebalanced(self.spent_w, response * damping)
        if not 0 < self.load < np.inf:
            return pricing
        weight = pricing.weight * np.maximum(self.loads / self.load, _LEAST_LOAD_RATIO) ** weight_step
        return replace(pricing, weight=np.maximum(weight / weight.max(), least_weight))


def balance(solution: Solution, rounds: int) -> Solution:
    """Power control: return the solution at the prices that make its worst load least."""
    best = solution
    for _ in range(rounds):
        if not np.isfinite(solution.load) or isinstance(solution.pricing, EqualPowerPricing):
            break
        solution = replace(solution, pricing=solution.repriced(_PRICE_DAMPING, _WEIGHT_STEP, _LEAST_WEIGHT))
        best = solution if solution.load < best.load else best
        # The priced cost bounds the least possible load from below.
        weight = solution.pricing.weight
        energy = by_cluster(solution.pricing.problem, solution.schedule, solution.costs.cost)
        least = (energy @ weight) / weight.sum()
        if best.load <= least * (1 + _DUALITY_GAP) + _OF_THE_EXCESS * max(least - 1, 0):
            break
    return best


def reroute(solution: Solution, step: PathStep, least_weight: float = _LEAST_WEIGHT) -> Solution:
    """Return the solution after one path step and one price step, going only as far as lowers its priced cost."""
    pricing, costs = solution.pricing, solution.costs
    goal = step.move(solution.path, costs.slope, costs.curvature)
    weights = pricing.weight[solution.schedule]
    for part in _STEP_SIZES:
        path = solution.path + part * (goal - solution.path)
        if not step.is_flyable(path):
            continue
        moved = replace(solution, path=path)
        if (moved.costs.cost * weights).sum() <= (costs.cost * weights).sum() * _COST_RISE:
            solution = moved
            break
    return replace(solution, pricing=solution.repriced(PATH_DAMPING, _WEIGHT_STEP_WITH_PATH, least_weight))
