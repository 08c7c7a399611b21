"""Proved upper bounds on the task count. planner/bounds/PROOFS.md has the proofs."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...models.plans.plan import NOT_KNOWN, Plan, wide_gap
from ...models.support.types import Array
from ..detours import Detours
from ..problem import Problem, relaxations
from .conflicts import conflict_bound
from .energy import least_equal_share, least_task_cost
from .flight import flight_bound, too_large
from .given_path import path_bound
from .hovering import hover_shares
from .profiles import cost_profile
from .windows import window_bound

_HEADROOM = 1 + 1e-4
"""Covers the slack that the check allows, and rounding."""


@dataclass(frozen=True, eq=False)
class Bound:
    """No valid plan has more than `tasks` tasks a cluster."""

    tasks: int
    kind: Literal["slots", "budget", "peak", "conflicts", "flight", "delay", "path"]
    cluster: int
    """The cluster whose tasks cost the largest share of its limit."""
    least_power_w: Array
    """For each cluster, a power that some device must reach in a task, and on average over its tasks."""
    shares: Array
    costs: Array
    """The prices of each cluster's devices, and at those, the least share of its budget that a task takes."""

    def limited_by(self, problem: Problem, reached: int) -> str:
        """Name what limits a plan of so many tasks. Slots and budgets bound any count, and explain only a near one."""
        if self.kind in ("slots", "budget") and wide_gap(reached, self.tasks):
            return NOT_KNOWN
        return {
            "slots": "the number of slots",
            "budget": f"the power budget of {problem.name(self.cluster)}{from_outside(problem, self.cluster)}",
            "peak": f"the peak power of {problem.name(self.cluster)}",
            "conflicts": "interference between clusters",
            "flight": "the flight time between clusters" if problem.step else "the distances between clusters",
            "delay": "the delay cap",
            "path": "the power budgets along the given path",
        }[self.kind]


def from_outside(problem: Problem, cluster: int) -> str:
    """Return words that name the zones over a cluster's middle, if there are any."""
    middle_m = problem.to_metres(problem.centroids[cluster])
    names = [
        repr(zone.name) for zone in problem.scenario.no_fly or () if zone.entered(middle_m[None], middle_m[None])[0]
    ]
    return f", from outside the no-fly zone {' and '.join(names)}" if names else ""


def upper_bound(problem: Problem, reached: Plan | None = None) -> Bound:
    """Return the tightest of our bounds. A plan that is ``reached`` shows which counts and prices are worth testing."""
    tasks, heard_at = 0, None
    if reached:
        tasks, owners = reached.tasks_per_cluster, np.array([link.cluster for link in reached.links])
        places = problem.from_metres(np.array([reached.positions_m[link.slot, link.uav] for link in reached.links]))
        heard_at = np.array([places[owners == cluster].mean(axis=0) for cluster in range(problem.clusters)])
    bounds = (_with_flight(relaxed, _quick(relaxed, tasks), tasks, heard_at) for relaxed in relaxations(problem))
    return min(bounds, key=lambda bound: bound.tasks)


def quick_bound(problem: Problem, low_enough: int = 0) -> Bound:
    """Return a bound that knows nothing of flight and delay caps; or a cheaper one that is already ``low_enough``."""
    return min((_quick(relaxed, low_enough) for relaxed in relaxations(problem)), key=lambda bound: bound.tasks)


def _quick(problem: Problem, low_enough: int) -> Bound:
    clusters, shares = range(problem.clusters), hover_shares(problem)
    dearest = costs = _least_costs(problem, shares)
    if problem.zones and problem.path_is_free and problem.channel.falls_with_distance:
        # Under a zone, prices for its nearest edge may prove more.
        edges = np.array([Detours(problem, 0).outside(middle) for middle in problem.centroids])
        at_edge = hover_shares(problem, edges)
        for cluster in np.flatnonzero(~np.isclose(edges, problem.centroids).all(axis=1)).tolist():
            cost = least_task_cost(problem, cluster, at_edge[cluster]) / _HEADROOM
            if cost > costs[cluster]:
                costs[cluster], shares[cluster] = cost, at_edge[cluster]
    if not problem.scheme.controls_power:
        dearest = np.maximum(costs, [least_equal_share(problem, cluster) / _HEADROOM for cluster in clusters])
    power_w = dearest * problem.budget_w
    slots = problem.links_per_slot * problem.slots // problem.clusters
    cluster = int(dearest.argmax())
    best = Bound(slots, "slots", cluster, power_w, shares, costs)
    if (power_w > problem.peak_w).any():
        return replace(best, tasks=0, kind="peak", cluster=int((power_w / problem.peak_w).argmax()))
    if 1 / dearest[cluster] < best.tasks:
        best = replace(best, tasks=int(1 / dearest[cluster]), kind="budget")
    if best.tasks > low_enough and (shared := conflict_bound(problem, costs) * _HEADROOM) < best.tasks:
        best = replace(best, tasks=int(shared), kind="conflicts")
    if problem.given_path_m is not None and (on_the_path := path_bound(problem, shares) * _HEADROOM) < best.tasks:
        best = replace(best, tasks=int(on_the_path), kind="path")
    return best


def _with_flight(problem: Problem, best: Bound, reached: int, heard_at: Array | None) -> Bound:
    """Any prices give a proof. Those for hovering suit a long lap, and those for where a plan listens a short one."""
    if not problem.path_is_free or too_large(problem):
        return best
    for shares in (best.shares, *([] if heard_at is None else [hover_shares(problem, heard_at)])):
        if best.tasks <= reached or (shares is not best.shares and best.kind != "flight" and problem.has_caps):
            break
        costs = best.costs if shares is best.shares else _least_costs(problem, shares)
        if 1 / costs.max() < best.tasks:
            best = replace(best, tasks=int(1 / costs.max()), kind="budget", cluster=int(costs.argmax()))
        profiles = [cost_profile(problem, cluster, shares[cluster]) for cluster in range(problem.clusters)]
        flown = flight_bound(problem, profiles, costs, reached, best.tasks)
        if flown < best.tasks:
            best = replace(best, tasks=flown, kind="flight")
        capped = window_bound(problem, profiles, costs) * _HEADROOM
        if capped < best.tasks:
            best = replace(best, tasks=int(capped), kind="delay")
    return best


def _least_costs(problem: Problem, shares: Array) -> Array:
    return np.array(
        [least_task_cost(problem, cluster, shares[cluster]) / _HEADROOM for cluster in range(problem.clusters)]
    )
