"""Proved upper bounds on the task count. docs/bounds.md has the proofs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...models.types import Array
from ..pricing import hover_shares
from ..problem import Problem, relaxations
from .conflicts import conflict_bound
from .energy import least_cost, least_equal_share
from .flight import flight_bound
from .windows import window_bound

_HEADROOM = 1 + 1e-4
"""Covers the slack that the check allows, and rounding."""


@dataclass(frozen=True, eq=False)
class Bound:
    """No valid plan has more than `tasks` tasks a cluster."""

    tasks: int
    kind: Literal["slots", "budget", "peak", "conflicts", "flight", "delay"]
    cluster: int
    """The cluster whose tasks cost the largest share of its limit."""
    least_power_w: Array
    """For each cluster, a power that some device must reach in a task, and on average over its tasks."""

    def limited_by(self, problem: Problem) -> str:
        return {
            "slots": "the number of slots",
            "budget": f"the power budget of {problem.name(self.cluster)}",
            "peak": f"the peak power of {problem.name(self.cluster)}",
            "conflicts": "interference between clusters",
            "flight": "the flight time between clusters",
            "delay": "the delay cap",
        }[self.kind]


def upper_bound(problem: Problem, low_enough: int = 0) -> Bound:
    """Return the tightest of our bounds, or a cheaper one that is already ``low_enough``."""
    return min((_bound(relaxed, low_enough) for relaxed in relaxations(problem)), key=lambda bound: bound.tasks)


def _bound(problem: Problem, low_enough: int) -> Bound:
    clusters, shares = range(problem.clusters), hover_shares(problem)
    costs = np.array([least_cost(problem, cluster, shares[cluster]) for cluster in clusters]) / _HEADROOM
    dearest = costs
    if problem.scheme == "equal-power":
        dearest = np.maximum(costs, [least_equal_share(problem, cluster) / _HEADROOM for cluster in clusters])
    power_w = dearest * problem.budget_w
    if (power_w > problem.peak_w).any():
        return Bound(0, "peak", int((power_w / problem.peak_w).argmax()), power_w)

    cluster = int(dearest.argmax())
    best = Bound(problem.links_per_slot * problem.slots // problem.clusters, "slots", cluster, power_w)
    if 1 / dearest[cluster] < best.tasks:
        best = Bound(int(1 / dearest[cluster]), "budget", cluster, power_w)
    if best.tasks <= low_enough:
        return best
    if (shared := conflict_bound(problem, costs) * _HEADROOM) < best.tasks:
        best = Bound(int(shared), "conflicts", cluster, power_w)
    if (flown := flight_bound(problem, shares, costs, best.tasks)) < best.tasks:
        best = Bound(flown, "flight", cluster, power_w)
    if (capped := window_bound(problem, shares, costs) * _HEADROOM) < best.tasks:
        best = Bound(int(capped), "delay", cluster, power_w)
    return best
