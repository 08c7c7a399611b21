"""The relaxed problem, in which a slot may be shared in fractions, and the block descent that improves one path.

One round has three steps. The soft schedule shares each slot among its candidates. The devices' prices then move so
that each cluster's devices spend alike. Last, the path moves down the gradient of the priced cost. From round to round
the temperature falls, so that ever fewer slots are shared.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.channel.base import Gradient
from ...models.flight.paths import resample
from ...models.support.types import Array
from .. import tuning
from ..job.deadline import Deadline
from ..problem.design import by_cluster
from ..problem.pricing import Detail, Pricing
from ..problem.problem import Problem
from .site.prices import on_path
from .steps.candidates import Candidates, costs_of_sets, list_candidates, shortlist_of
from .steps.path_step import PathStep
from .steps.soft_schedule import SoftSchedule, soft_schedule

_SLIGHT_SHARE = 2e-3
"""A candidate that takes less of a slot, and less of a budget, does not steer the prices or the path."""
_FIRST_COST = 4
"""On a starting path, a task costs about so many times the cheapest."""
_NEARLY_ALL = 0.97
"""Scaled costs let the budgets pay for this share of the `Relaxation.ample_tasks`."""
_SCALE_DAMPING = 0.7
"""The scale of the costs moves by this power of what is due, since the path answers it too."""


class _Momentum(NamedTuple):
    """What one round hands to the next."""

    schedule: SoftSchedule | None = None
    cost_scale: float = 1.0
    last_move: Array | None = None
    stride: float = 1.0
    """The share of each path step that is taken. It shrinks while the path swings to and fro."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A path with its prices, and the fractional task count that they allow."""

    pricing: Pricing
    path: Array
    """``[slot, uav, 2]``. At first its slots are fewer and longer than the mission's."""
    periods: Array
    """``[cluster]``: the lap is cut into so many equal periods, each of which must hold its share of the tasks."""
    ample_tasks: float = np.inf
    """With ample budgets, any path gives this many tasks, and nothing would steer it. So the costs are then scaled up
    until some budget binds, and the path seeks margin."""
    tasks: float = 0.0
    """The count that the path allows. Past `ample_tasks`, it is the count that the budgets alone would pay for."""
    history: tuple[float, ...] = ()
    """The count in each round so far."""
    shortlist: Array | None = None
    """``[slot, rank, uav]``: the sets of links that each slot valued most."""
    is_final: bool = False
    """Whether annealing has stopped helping."""
    momentum: _Momentum = _Momentum()  # noqa: RUF009 - A tuple never changes.

    @property
    def problem(self) -> Problem:
        return self.pricing.problem

    def regridded(self, slots: int) -> "Relaxation":
        """Return the same relaxation on another number of slots."""
        shortlist, before = self.shortlist, len(self.path)
        if shortlist is not None:
            nearest_before = np.round(np.arange(slots) * before / slots).astype(int) % before
            shortlist = shortlist[nearest_before]
        momentum = self.momentum._replace(last_move=None)
        return replace(self, path=resample(self.path, slots, self.problem.ends), shortlist=shortlist, momentum=momentum)

    def applied_to(self, problem: Problem) -> "Relaxation":
        """Return the same path and prices for a problem that differs only in its delay caps or its limits of power."""
        return replace(self, pricing=replace(self.pricing, problem=problem))


def anneal(relaxation: Relaxation, annealing: tuning.Annealing, deadline: Deadline) -> Relaxation:
    """Return the relaxation after one round at each temperature, with the count that it then allows."""
    if relaxation.is_final:
        return relaxation
    annealed, step = relaxation, PathStep(relaxation.problem, len(relaxation.path))
    for temperature in np.geomspace(*annealing).tolist():
        if annealed.momentum.schedule and deadline.has_passed():
            break
        annealed = _one_round(annealed, temperature, step)
    if relaxation.problem.prices_each_device:
        return _better_on_a_site(relaxation, annealed, step)
    return _counted(annealed, annealing.last)


def _one_round(relaxation: Relaxation, temperature: float, step: PathStep) -> Relaxation:
    """Prices and path answer each other, and left to themselves they swing for good: the path leaves a cluster whose
    weight is low, which raises that weight. So the path is steered by where the weights are heading. And when it turns
    back, its steps shrink and those of the prices grow.
    """
    before, candidates = relaxation.momentum, _candidates(relaxation)
    if not len(candidates.slot):
        return relaxation
    cost_scale = before.cost_scale if before.schedule else _first_cost_scale(relaxation, candidates)
    schedule = _schedule(relaxation, candidates, cost_scale, temperature, tuning.PRICE_STEP / before.stride)

    weight = _weights_ahead(before.schedule or schedule, schedule, relaxation.problem.clusters) * cost_scale
    pricing, gradient = _priced(replace(relaxation.pricing, weight=weight), relaxation.path, candidates, schedule)
    move = step.move(relaxation.path, gradient) - relaxation.path
    stride = _next_stride(before, move)
    return replace(
        relaxation,
        pricing=pricing,
        path=relaxation.path + stride * move,
        history=(*relaxation.history, round(schedule.tasks, 3)),
        shortlist=shortlist_of(candidates, schedule.value, len(relaxation.path)),
        momentum=_Momentum(schedule, _next_cost_scale(cost_scale, schedule, relaxation.ample_tasks), move, stride),
    )


def _candidates(relaxation: Relaxation) -> Candidates:
    return list_candidates(relaxation.pricing, relaxation.path, relaxation.shortlist, turn=len(relaxation.history) + 1)


def _schedule(
    relaxation: Relaxation, candidates: Candidates, cost_scale: float, temperature: float, price_step: float
) -> SoftSchedule:
    scaled = candidates._replace(cost=candidates.cost * cost_scale)
    problem, grid, before = relaxation.problem, len(relaxation.path), relaxation.momentum.schedule
    return soft_schedule(
        scaled, problem.counts, relaxation.periods, grid, problem.slots, temperature, before, price_step
    )


def _weights_ahead(before: SoftSchedule, now: SoftSchedule, clusters: int) -> Array:
    """Return the clusters' weights one round on, if they go on changing as they just did."""
    weights = now.prices[-clusters:]
    growth = np.clip(weights / before.prices[-clusters:], 1 / tuning.WEIGHT_FORESIGHT, tuning.WEIGHT_FORESIGHT)
    return np.asarray(weights * growth)


def _priced(pricing: Pricing, path: Array, candidates: Candidates, schedule: SoftSchedule) -> tuple[Pricing, Gradient]:
    """Return the devices' next prices, and the gradient of the schedule's cost in each point of the path."""
    problem = pricing.problem
    whole_slot = min(problem.slots / len(path), schedule.taken.max())
    matters = schedule.taken > _SLIGHT_SHARE * whole_slot
    matters |= schedule.taken * candidates.cost.max(axis=1) > _SLIGHT_SHARE
    slot, sets, taken = candidates.slot[matters], candidates.sets[matters], schedule.taken[matters, None, None]
    costs = costs_of_sets(pricing, sets, path[slot], Detail.GRADIENT)

    spent_w = by_cluster(problem, sets, taken * costs.power_w)
    price_response = by_cluster(problem, sets, taken * costs.price_response)
    pricing = pricing.rebalanced(spent_w, price_response * tuning.PRICE_DAMPING).following(schedule.tasks)

    slope, curvature = np.zeros_like(path), np.zeros(path.shape[:2])
    np.add.at(slope, slot, taken * costs.slope)
    np.add.at(curvature, slot, taken[..., 0] * costs.curvature)
    return pricing, Gradient(slope, curvature)


def _next_stride(before: _Momentum, move: Array) -> float:
    shrink, grow = tuning.STRIDE_FACTORS
    turned_back = before.last_move is not None and (move * before.last_move).sum() < 0
    return min(1.0, before.stride * (shrink if turned_back else grow))


def _first_cost_scale(relaxation: Relaxation, candidates: Candidates) -> float:
    problem = relaxation.problem
    least_load = (candidates.least_costs(problem.clusters) * problem.counts.at(relaxation.ample_tasks)).max()
    return float(np.clip(1 / (_FIRST_COST * least_load), 1, 1e30))


def _next_cost_scale(cost_scale: float, schedule: SoftSchedule, ample_tasks: float) -> float:
    """Move the scale toward that at which some budget binds just short of the ample count. It never falls below 1."""
    if cost_scale == 1 and schedule.load >= _NEARLY_ALL:
        return 1.0
    surplus = schedule.tasks / (_NEARLY_ALL * ample_tasks)
    if surplus >= 1:
        surplus /= np.clip(schedule.load, 1e-4, 1)
    return float(np.clip(cost_scale * surplus**_SCALE_DAMPING, 1, 1e30))


def _counted(relaxation: Relaxation, temperature: float) -> Relaxation:
    """Return the relaxation with its `tasks`, for which the clusters' prices are left to settle on its path."""
    candidates, cost_scale = _candidates(relaxation), relaxation.momentum.cost_scale
    if not len(candidates.slot):
        return replace(relaxation, tasks=0.0)
    settled = _schedule(relaxation, candidates, cost_scale, temperature, price_step=np.inf)
    return replace(relaxation, tasks=relaxation.pricing.count_for(settled.tasks) * cost_scale)


def _counted_by_device(relaxation: Relaxation) -> Relaxation:
    """As `_counted`, but every device's price settles, and on the mission's own slots."""
    fine = relaxation.regridded(relaxation.problem.slots)
    settled = on_path(relaxation.pricing, fine.path, fine.shortlist)
    return (
        replace(relaxation, pricing=settled.pricing, tasks=settled.tasks) if settled else replace(relaxation, tasks=0.0)
    )


def _better_on_a_site(before: Relaxation, annealed: Relaxation, step: PathStep) -> Relaxation:
    """On a rough site, following the slopes may lose what a route has found. Then the path stays as it was."""
    annealed = _counted_by_device(annealed)
    is_a_new_route = not before.tasks and len(before.path) == before.problem.slots and step.is_flyable(before.path)
    if is_a_new_route:
        before = _counted_by_device(replace(before, shortlist=annealed.shortlist))
    if annealed.tasks < 0.999 * before.tasks:
        return replace(before, is_final=True, history=(*before.history, round(before.tasks, 3)))
    return annealed
