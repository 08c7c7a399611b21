"""The relaxed problem, in which a slot may be shared in fractions: block descent on schedule, prices and path."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from ..equal_power import EqualPowerPricing
from ..monitor import Monitor
from ..pricing import Detail, Pricing
from ..problem import Problem
from .candidates import Candidates, by_cluster, costs_of_sets, list_candidates, shortlist_of
from .path_step import PathStep, resample
from .soft_schedule import SoftSchedule, solve_dual

PATH_DAMPING = 3.0
"""The path answers a change of prices too, so while it moves, the prices take steps this much smaller."""
MOST_PERIODS = 8
"""Each period of a cluster adds a dual variable, and finer ones no longer change the path."""
_PRICE_STEP = 3.0
"""Of the dual's proximal steps. Prices that fit one path exactly would swing the next from cluster to cluster."""
_NEARLY = 0.97
"""A soft schedule fills only about this share of a budget that binds, or of a count that it could reach."""
_NEGLIGIBLE = 2e-3
"""Candidates that take less of a slot than this do not move the path, and are not priced in detail."""
_FIRST_COST = 4.0
"""A task on a starting path costs about this many times the cheapest."""
_SCALE_DAMPING, _COUNT_STEP = 0.7, 1.5
"""Exponents that settle the cost scale, and the count behind equal powers, in a few rounds without overshooting."""


class Annealing(NamedTuple):
    """Rounds at temperatures that fall geometrically. A temperature is in rewards of one task."""

    first: float
    last: float
    rounds: int


def quota_periods(problem: Problem, visits: int) -> Array:
    """Return into how many periods the lap is cut for each cluster, each with its own quota of tasks."""
    return np.where(np.isfinite(problem.max_gap), min(visits, MOST_PERIODS, problem.slots), 1)


class Relaxation:
    """A path with its prices and soft schedule. `tasks` is the fractional count that it allows so far.

    With ample budgets every path would look as good as any other. So once it has ``enough`` tasks, it scales
    the costs up until some budget binds, and so goes on towards a path of large margin.
    """

    def __init__(self, pricing: Pricing, path: Array, periods: Array, enough: float = np.inf) -> None:
        self.pricing, self.path, self.periods = pricing, path, periods
        self.shortlist: Array | None = None
        """``[slot, rank, uav]``: the sets that each slot valued most."""
        self.tasks = 0.0
        self.history: list[float] = []
        """That count after each round."""
        self._schedule: SoftSchedule | None = None
        self._round, self._enough, self._cost_scale = 0, enough, 1.0

    @property
    def estimate(self) -> float:
        """The whole count that it promises."""
        return self.pricing.tasks if isinstance(self.pricing, EqualPowerPricing) else self.tasks

    def regrid(self, slots: int) -> None:
        """Go on with another number of slots."""
        if self.shortlist is not None:
            nearest = np.round(np.arange(slots) * len(self.path) / slots).astype(int)
            self.shortlist = self.shortlist[nearest % len(self.path)]
        self.path = resample(self.path, slots)

    def improve(self, step: PathStep, annealing: Annealing, monitor: Monitor) -> None:
        """At each temperature: solve for the soft schedule, update the devices' prices, and move the path."""
        for temperature in np.geomspace(*annealing).tolist():
            if self._schedule and monitor.must_stop():
                break
            self._round += 1
            if len((candidates := self._candidates()).slot):
                self._schedule = self._solve(candidates, temperature, _PRICE_STEP)
                self._descend(step, candidates, self._schedule)
        if len((candidates := self._candidates()).slot):
            tasks = self._solve(candidates, annealing.last, np.inf).tasks
            self.tasks = tasks * self._cost_scale ** (1 / self.pricing.steepness)
        if len(self.path) < self.pricing.problem.slots and step.trespasses(self.path):
            self.tasks /= 2  # It may yet be drawn out of the zone, but must not win by the short cut.

    def _candidates(self) -> Candidates:
        candidates = list_candidates(self.pricing, self.path, self.shortlist, self._round)
        if self._schedule is None and len(candidates.slot):  # Guess the scale, or the first rounds would drift.
            spent = _FIRST_COST * self._enough * candidates.cheapest(self.pricing.problem.clusters).max()
            self._cost_scale = float(np.clip(1 / spent, 1, 1e30))
        return replace(candidates, energy=candidates.energy * self._cost_scale)

    def _solve(self, candidates: Candidates, temperature: float, price_step: float) -> SoftSchedule:
        slots = len(self.path)
        stretch = self.pricing.problem.slots / slots
        return solve_dual(candidates, self.periods, slots, stretch, temperature, self._schedule, price_step)

    def _descend(self, step: PathStep, candidates: Candidates, schedule: SoftSchedule) -> None:
        problem, slots = self.pricing.problem, len(self.path)
        self.history = [*self.history, round(schedule.tasks, 3)]
        self.shortlist = shortlist_of(candidates, schedule.value, slots)
        live = schedule.taken > _NEGLIGIBLE * min(problem.slots / slots, schedule.taken.max())
        candidates, taken = candidates.only(live), schedule.taken[live, None, None]

        pricing = replace(self.pricing, weight=schedule.prices[-problem.clusters :] * self._cost_scale)
        self._rescale(schedule)
        costs = costs_of_sets(pricing, candidates.sets, self.path[candidates.slot], Detail.GRADIENT)
        spent_w, response = (
            by_cluster(problem, candidates.sets, taken * x) for x in (costs.power_w, costs.price_response)
        )
        self.pricing = pricing.rebalanced(spent_w, response * PATH_DAMPING)
        if isinstance(pricing, EqualPowerPricing):
            drift = np.clip(schedule.tasks / pricing.tasks, 1e-2, 1e2) ** (_COUNT_STEP / pricing.steepness)
            self.pricing = pricing.for_tasks(max(1.0, pricing.tasks * drift), exact=False)

        slope, curvature = np.zeros_like(self.path), np.zeros(self.path.shape[:2])
        np.add.at(slope, candidates.slot, taken * costs.slope)
        np.add.at(curvature, candidates.slot, taken[..., 0] * costs.curvature)
        self.path = step.move(self.path, slope, curvature)

    def _rescale(self, schedule: SoftSchedule) -> None:
        if self._cost_scale > 1 or schedule.load < _NEARLY:
            surplus = schedule.tasks / (_NEARLY * self._enough)
            surplus /= np.clip(schedule.load, 1e-4, 1) if surplus >= 1 else 1
            self._cost_scale = float(np.clip(self._cost_scale * surplus**_SCALE_DAMPING, 1, 1e30))
