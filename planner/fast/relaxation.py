"""The relaxed problem, in which a slot may be shared in fractions, and the block descent that improves one path."""

from dataclasses import dataclass, replace

import numpy as np

from ...models.channel.base import Gradient
from ...models.flight.paths import resample
from ...models.support.types import Array
from .. import tuning
from ..deadline import Deadline
from ..design import by_cluster
from ..pricing import Detail, Pricing
from ..problem import Problem
from ..site.prices import on_path
from .steps.candidates import Candidates, costs_of_sets, list_candidates, shortlist_of
from .steps.path_step import PathStep
from .steps.soft_schedule import SoftSchedule, soft_schedule


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A path with its prices, and the fractional task count that they allow."""

    pricing: Pricing
    path: Array
    """``[slot, uav, 2]``. At first its slots are fewer and longer than the mission's."""
    periods: Array
    """``[cluster]``: the lap is cut into so many equal periods, each of which must hold its share of the tasks."""
    ample_tasks: float = np.inf
    """With ample budgets, any path gives this many tasks. Costs are then scaled up, so that the path seeks margin."""
    tasks: float = 0.0
    """The count that the path allows. Past `ample_tasks`, it is the count that the budgets alone would pay for."""
    history: tuple[float, ...] = ()
    """The count in each round so far."""
    shortlist: Array | None = None
    """``[slot, rank, uav]``: the sets of links that each slot valued most."""
    is_final: bool = False
    """Whether annealing has stopped helping."""

    # What one round hands to the next.
    schedule: SoftSchedule | None = None
    cost_scale: float = 1.0
    last_move: Array | None = None
    stride: float = 1.0
    """The share of each path step that is taken. It shrinks while the path swings to and fro."""

    @property
    def problem(self) -> Problem:
        return self.pricing.problem

    def regridded(self, slots: int) -> "Relaxation":
        """Return the same relaxation on another number of slots."""
        shortlist, before = self.shortlist, len(self.path)
        if shortlist is not None:
            shortlist = shortlist[np.round(np.arange(slots) * before / slots).astype(int) % before]
        return replace(self, path=resample(self.path, slots), shortlist=shortlist, last_move=None)

    def applied_to(self, problem: Problem) -> "Relaxation":
        """Return the same path and prices for a problem that differs only in its delay caps."""
        return replace(self, pricing=replace(self.pricing, problem=problem))


def anneal(relaxation: Relaxation, annealing: tuning.Annealing, deadline: Deadline) -> Relaxation:
    """Return the relaxation after one round at each temperature, with the count that it then allows."""
    if relaxation.is_final:
        return relaxation
    annealed, step = relaxation, PathStep(relaxation.problem, len(relaxation.path))
    for temperature in np.geomspace(*annealing).tolist():
        if annealed.schedule and deadline.has_passed():
            break
        annealed = _one_round(annealed, temperature, step)
    annealed = _counted(annealed, annealing.last)
    if not relaxation.problem.prices_each_device:
        return annealed

    # On a rough site, following the slopes may lose what a route has found. Then the path stays as it was.
    before = relaxation
    if not relaxation.tasks and len(relaxation.path) == relaxation.problem.slots and step.is_flyable(relaxation.path):
        before = _counted(replace(relaxation, shortlist=annealed.shortlist), annealing.last)
    if annealed.tasks < 0.999 * before.tasks:
        return replace(before, is_final=True, history=(*before.history, round(before.tasks, 3)))
    return annealed


def _counted(relaxation: Relaxation, temperature: float) -> Relaxation:
    """Return the relaxation with its `tasks`, for which the prices are left to settle on its path."""
    problem, pricing, tasks = relaxation.problem, relaxation.pricing, 0.0
    if problem.prices_each_device:
        fine = relaxation.regridded(problem.slots)
        if settled := on_path(pricing, fine.path, fine.shortlist):
            pricing, tasks = settled.pricing, settled.tasks
    else:
        candidates = _candidates(relaxation)
        if len(candidates.slot):
            soft_tasks = _schedule(relaxation, candidates, temperature, price_step=np.inf).tasks
            tasks = pricing.count_for(soft_tasks) * relaxation.cost_scale
    return replace(relaxation, pricing=pricing, tasks=tasks)


def _one_round(relaxation: Relaxation, temperature: float, step: PathStep) -> Relaxation:
    """Solve for the soft schedule; then take one step in the devices' prices, and one in the path.

    Prices and path answer each other, and left to themselves they swing for good: the path leaves a cluster whose
    weight is low, which raises that weight. So the path is steered by where the weights are heading, and when it turns
    back, its steps shrink and those of the prices grow.
    """
    problem, path = relaxation.problem, relaxation.path
    candidates = _candidates(relaxation)
    if not len(candidates.slot):
        return relaxation
    if relaxation.schedule is None:  # On a starting path, a task costs about four times the cheapest.
        load = 4 * relaxation.ample_tasks * candidates.least_costs(problem.clusters).max()
        relaxation = replace(relaxation, cost_scale=float(np.clip(1 / load, 1, 1e30)))
    schedule = _schedule(relaxation, candidates, temperature, tuning.PRICE_STEP / relaxation.stride)

    # Only the candidates that take a real share of a slot, or of a budget, are costed in detail.
    matters = schedule.taken > 2e-3 * min(problem.slots / len(path), schedule.taken.max())
    matters |= schedule.taken * candidates.cost.max(axis=1) > 2e-3
    slot = candidates.slot[matters]
    sets = candidates.sets[matters]
    taken = schedule.taken[matters, None, None]
    pricing = replace(relaxation.pricing, weight=_weights_ahead(relaxation, schedule) * relaxation.cost_scale)
    costs = costs_of_sets(pricing, sets, path[slot], Detail.GRADIENT)

    spent_w = by_cluster(problem, sets, taken * costs.power_w)
    price_response = by_cluster(problem, sets, taken * costs.price_response)
    pricing = pricing.rebalanced(spent_w, price_response * tuning.PRICE_DAMPING).following(schedule.tasks)

    slope, curvature = np.zeros_like(path), np.zeros(path.shape[:2])
    np.add.at(slope, slot, taken * costs.slope)
    np.add.at(curvature, slot, taken[..., 0] * costs.curvature)
    move = step.move(path, Gradient(slope, curvature)) - path
    stride = _next_stride(relaxation, move)
    return replace(
        relaxation,
        pricing=pricing,
        path=path + stride * move,
        history=(*relaxation.history, round(schedule.tasks, 3)),
        shortlist=shortlist_of(candidates, schedule.value, len(path)),
        schedule=schedule,
        cost_scale=_next_cost_scale(relaxation, schedule),
        last_move=move,
        stride=stride,
    )


def _weights_ahead(relaxation: Relaxation, schedule: SoftSchedule) -> Array:
    """Return the clusters' weights one round on, if they go on changing as they just did."""
    clusters = relaxation.problem.clusters
    now = schedule.prices[-clusters:]
    before = (relaxation.schedule or schedule).prices[-clusters:]
    return np.asarray(now * np.clip(now / before, 1 / tuning.WEIGHT_FORESIGHT, tuning.WEIGHT_FORESIGHT))


def _next_stride(relaxation: Relaxation, move: Array) -> float:
    shrink, grow = tuning.STRIDE_FACTORS
    turned_back = relaxation.last_move is not None and (move * relaxation.last_move).sum() < 0
    return min(1.0, relaxation.stride * (shrink if turned_back else grow))


def _candidates(relaxation: Relaxation) -> Candidates:
    return list_candidates(relaxation.pricing, relaxation.path, relaxation.shortlist, turn=len(relaxation.history) + 1)


def _schedule(relaxation: Relaxation, candidates: Candidates, temperature: float, price_step: float) -> SoftSchedule:
    scaled = candidates._replace(cost=candidates.cost * relaxation.cost_scale)
    grid, slots = len(relaxation.path), relaxation.problem.slots
    return soft_schedule(scaled, relaxation.periods, grid, slots, temperature, relaxation.schedule, price_step)


def _next_cost_scale(relaxation: Relaxation, schedule: SoftSchedule) -> float:
    """Move the scale toward that at which some budget binds just short of `ample_tasks`. It never falls below 1."""
    nearly = 0.97
    if relaxation.cost_scale == 1 and schedule.load >= nearly:
        return 1.0
    surplus = schedule.tasks / (nearly * relaxation.ample_tasks)
    if surplus >= 1:
        surplus /= np.clip(schedule.load, 1e-4, 1)
    return float(np.clip(relaxation.cost_scale * surplus**0.7, 1, 1e30))
