"""The costs of links in the equal-power scheme, where every device sends its budget over the task count."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...models.support.points import dot
from ...models.support.types import Array
from .. import tuning
from .design import mse_ratio
from .pricing import Detail, LinkCosts, Pricing, cost_gradient, link_gains
from .problem import Problem


@dataclass(frozen=True, eq=False)
class EqualPowerPricing(Pricing):
    """Powers are fixed, so a link either meets its target or does not.

    To give the search something to descend, a link costs a steep power of its MSE over the target. A cluster whose
    tasks are all just on target then spends exactly its budget.
    """

    tasks: float = 1.0
    steepness: float = 1.0
    is_whole: bool = False

    def for_tasks(self, tasks: float, *, exact: bool) -> Self:
        relaxed, rounded = tuning.EQUAL_POWER_STEEPNESS
        return replace(self, tasks=tasks, steepness=rounded if exact else relaxed, is_whole=exact)

    def count_for(self, soft_tasks: float) -> float:
        """A little more power for each task lowers the steep cost a lot, so the two counts differ by little."""
        return float(self.tasks * np.clip(soft_tasks / self.tasks, 1e-2, 1e2) ** (1 / self.steepness))

    def following(self, soft_tasks: float) -> Self:
        overshoot = (self.count_for(soft_tasks) / self.tasks) ** 1.5  # The path follows too, so this settles sooner.
        return replace(self, tasks=max(1.0, self.tasks * overshoot))

    def rebalanced(self, spent_w: Array, price_response: Array) -> Self:
        return self

    def costs(self, clusters: Array, points: Array, detail: Detail = Detail.COST) -> LinkCosts:
        problem = self.problem
        gain, crossing = link_gains(problem, clusters, points)
        counts = problem.tasks_at(int(self.tasks)) if self.is_whole else problem.counts.at(self.tasks)
        power_w, tasks = problem.equal_power_w(counts)[clusters], counts[clusters]
        amplitude = np.sqrt(gain * power_w)
        heard, interference = None, np.zeros(1)
        if crossing is not None:
            heard = crossing * power_w[:, :, None, :]
            interference = heard.sum(axis=(1, 3))
        link_load = mse_ratio(problem, clusters, amplitude, interference)

        # The cost goes on as a straight line once it has grown about twentyfold, so that far links keep a finite pull.
        knee = np.minimum(link_load, 1 + 3 / self.steepness)
        rate = self.steepness * knee ** (self.steepness - 1) / tasks
        cost = knee**self.steepness / tasks + rate * (link_load - knee)
        if detail == Detail.COST:
            return LinkCosts(cost, link_load)
        if detail == Detail.POWERS:
            return LinkCosts(cost, link_load, power_w, np.zeros_like(power_w))

        covariance, allowed = problem.covariance[clusters], problem.allowed[clusters]
        eta = covariance.best_eta(amplitude, interference + 1)
        alignment = eta[..., None] * amplitude
        saved = covariance.saved(alignment, eta**2 * (interference + 1)) / allowed[..., None]
        added = None if heard is None else heard * (eta**2 / allowed)[:, None, :, None]
        slope, curvature = cost_gradient(problem, clusters, points, saved, added)
        curvature += self.steepness * dot(slope, slope) / link_load / 2
        rate = rate * self.weight[clusters]
        return LinkCosts(cost, link_load, power_w, np.zeros_like(power_w), slope * rate[..., None], curvature * rate)


def pricing_for(problem: Problem) -> Pricing:
    """Return even prices, of the kind that the problem's scheme needs."""
    kind = Pricing if problem.scheme.controls_power else EqualPowerPricing
    return kind.uniform(problem)
