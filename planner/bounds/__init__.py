"""Proved upper bounds on the task count. planner/bounds/PROOFS.md has the proofs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from ...models.access import access_of
from ...models.plans.plan import NOT_KNOWN, Plan, wide_gap
from ...models.support.types import Array
from ..problem.counts import Limit
from ..problem.detours import Detours
from ..problem.problem import Problem, relaxed
from .conflicts import conflict_test
from .energy import least_equal_share, least_task_cost
from .flight import can_be_flown, too_large
from .given_path import path_limit
from .hovering import hover_shares
from .profiles import cost_profile
from .windows import window_limits

Kind: TypeAlias = Literal["slots", "budget", "peak", "conflicts", "flight", "delay", "path", "duty"]
_HEADROOM = 1 + 1e-4
"""Covers the slack that the check allows, and rounding."""


@dataclass(frozen=True, eq=False)
class Bound:
    """No valid plan has counts of a higher level than `tasks`."""

    tasks: int
    kind: Kind
    cluster: int
    """The cluster whose tasks cost the largest share of its limit."""
    least_power_w: Array
    """For each cluster, a power that some device must reach in a task, and on average over its tasks."""
    shares: Array
    costs: Array
    """The prices of each cluster's devices, and at those, the least share of its budget that a task takes."""

    def limited_by(self, problem: Problem, reached: int) -> str:
        """Name what limits a plan of so many tasks. Slots and budgets bound any count, and explain only a near one."""
        if self.kind in ("slots", "budget", "duty") and wide_gap(reached, self.tasks):
            return NOT_KNOWN
        return {
            "slots": "the number of slots",
            "budget": f"the power budget of {problem.name(self.cluster)}{from_outside(problem, self.cluster)}",
            "peak": f"the peak power of {problem.name(self.cluster)}",
            "conflicts": "interference between clusters",
            "flight": "the flight time between clusters" if problem.step else "the distances between clusters",
            "delay": "the delay cap",
            "path": "the power budgets along the given path",
            "duty": "the duty cycle",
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
        tasks = problem.counts.level_of_tasks(reached.task_counts())
        owners = np.array([link.cluster for link in reached.links])
        places = problem.from_metres(np.array([reached.positions_m[link.slot, link.uav] for link in reached.links]))
        heard_at = np.array([places[owners == cluster].mean(axis=0) for cluster in range(problem.clusters)])
    return _with_flight(relaxed(problem), quick_bound(problem, tasks), tasks, heard_at)


def rules_out(problem: Problem, level: int) -> bool:
    """Say whether counts of this level are proved impossible."""
    if problem.scheme.controls_power and not problem.has_caps:  # So few tasks cannot spend more than their peaks.
        problem = replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * problem.counts.whole(level)))
    return _with_flight(relaxed(problem), quick_bound(problem, level - 1), level - 1, None).tasks < level


def quick_bound(problem: Problem, low_enough: int = 0) -> Bound:
    """Return a bound that knows nothing of flight and delay caps; or a cheaper one that is already ``low_enough``."""
    problem = relaxed(problem)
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
    room = problem.links_per_slot * problem.slots
    by_slots = problem.counts.most(
        lambda counts: counts.sum() <= room and counts.max() <= problem.slots, problem.counts.goal or problem.slots
    )
    best = Bound(by_slots, "slots", int(dearest.argmax()), power_w, shares, costs)
    if (power_w > problem.peak_w).any():
        return replace(best, tasks=0, kind="peak", cluster=int((power_w / problem.peak_w).argmax()))
    best = _within(problem, _within_budgets(problem, best, dearest), "duty", _duty_limits(problem))
    if best.tasks > low_enough and (multiple := conflict_test(problem, costs)):
        best = _lowered(problem, best, "conflicts", lambda counts: multiple(counts) * _HEADROOM >= 1)
    if problem.given_path_m is not None:
        best = _within(problem, best, "path", [path_limit(problem, shares)])
    return best


def _duty_limits(problem: Problem) -> list[Limit]:
    """The UAVs together may send for as long as each of them, times their number."""
    access = access_of(problem.needs.world)
    allowed_s = access.allowed_sending_s(problem.scenario) / problem.laps
    if allowed_s == np.inf:
        return []
    uav_s, device_s = (each / problem.counts.slots for each in access.least_sending(problem.scenario))
    return [Limit(uav_s, allowed_s * problem.uavs), *(Limit(row, allowed_s) for row in np.diag(device_s))]


def _lowered(problem: Problem, best: Bound, kind: Kind, fits: Callable[[Array], object], holds: int = 0) -> Bound:
    """Return the bound with the highest level whose counts pass one more test."""
    level = problem.counts.most(fits, best.tasks, holds)
    return replace(best, tasks=level, kind=kind) if level < best.tasks else best


def _within(problem: Problem, best: Bound, kind: Kind, limits: Sequence[Limit]) -> Bound:
    def fits(counts: Array) -> bool:
        return all(weights @ counts <= most * _HEADROOM for weights, most in limits)

    return _lowered(problem, best, kind, fits)


def _within_budgets(problem: Problem, best: Bound, costs: Array) -> Bound:
    paid = _lowered(problem, best, "budget", lambda counts: (counts * costs).max() <= 1)
    return best if paid is best else replace(paid, cluster=int((problem.counts.whole(paid.tasks + 1) * costs).argmax()))


def _with_flight(problem: Problem, best: Bound, reached: int, heard_at: Array | None) -> Bound:
    """Any prices give a proof. Those for hovering suit a long lap, and those for where a plan listens a short one."""
    if not problem.path_is_free or too_large(problem):
        return best
    for shares in (best.shares, *([] if heard_at is None else [hover_shares(problem, heard_at)])):
        if best.tasks <= reached or (shares is not best.shares and best.kind != "flight" and problem.has_caps):
            break
        costs = best.costs if shares is best.shares else _least_costs(problem, shares)
        best = _within_budgets(problem, best, costs)
        profiles = [cost_profile(problem, cluster, shares[cluster]) for cluster in range(problem.clusters)]
        best = _lowered(problem, best, "flight", partial(can_be_flown, problem, profiles, costs), reached)
        best = _within(problem, best, "delay", window_limits(problem, profiles, costs))
    return best


def _least_costs(problem: Problem, shares: Array) -> Array:
    return np.array(
        [least_task_cost(problem, cluster, shares[cluster]) / _HEADROOM for cluster in range(problem.clusters)]
    )
