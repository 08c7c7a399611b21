"""The least mean MSE for a design's counts, by block descent on its powers, its path and its schedule.

A link's weight starts as its share of the mean. Like a multiplier, it rises while the link misses its target.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...models.channel.base import Gradient
from ...models.plans.figures import mse_units
from ...models.support.types import Array
from ..job.context import Context
from ..job.deadline import Deadline
from ..problem.design import IDLE, Design, mse_ratio
from ..problem.priced_error import least_priced_error
from ..problem.problem import Problem
from .steps.candidates import Candidates, lone_sets
from .steps.error_powers import Links, Powered
from .steps.integer_schedule import choose_schedule
from .steps.path_step import PathStep

_MOST_ROUNDS, _SETTLED = 40, 3e-4
"""The descent ends once two rounds gain less than this share."""
_FIRST_ETA_STEPS, _ETA_STEPS = 80, 20
_SMOOTHING = 0.002
_AIM = 0.997
"""Of a target. The weights aim a little inside it, so that they end there."""


@dataclass(frozen=True, eq=False)
class _State:
    links: Links
    powered: Powered
    weight: Array

    @property
    def merit(self) -> float:
        return float(self.weight @ self.powered.error)

    @property
    def mean(self) -> float:
        """The mean MSE, or infinity if a link misses its target."""
        meets = (self.powered.error <= _allowed(self.links.problem)[self.links.cluster]).all()
        return (
            float(_shares(self.links.problem)[self.links.cluster] @ self.powered.error) / len(self.weight)
            if meets
            else np.inf
        )


def _shares(problem: Problem) -> Array:
    return np.asarray(1 / (problem.norms * mse_units(problem.scenario)))


def _allowed(problem: Problem) -> Array:
    return np.where(problem.has_target, problem.allowed, np.inf)


def least_mean_mse(problem: Problem, design: Design, context: Context, *, may_reschedule: bool = True) -> Design:
    """Return a valid design with the same counts and no higher a mean MSE."""
    context.report("Lowering the mean MSE")
    start = _state_of(problem, design)
    best = _descend(start, context.deadline, may_reschedule) or start
    lowered = best.links.design(best.powered)
    return replace(design, path=lowered.path, schedule=lowered.schedule, power_w=lowered.power_w)


def budget_prices(problem: Problem, design: Design) -> tuple[Array, Array]:
    """Return each cluster's weight in the sum of the errors, and the prices of watts at the best powers."""
    state = _state_of(problem, design)
    return _shares(problem), _on(state, state.links, _FIRST_ETA_STEPS).powered.price


def _state_of(problem: Problem, design: Design) -> _State:
    links = Links(problem, design.path, design.schedule)
    return _State(links, links.at(design.power_w[links.busy], 0 * problem.present), _shares(problem)[links.cluster])


def _on(state: _State, links: Links, eta_steps: int = _ETA_STEPS) -> _State:
    """Return the best powers for the same schedule, on a path that may be another."""
    start = links.at(state.powered.power_w, state.powered.price)
    return _State(links, links.best(state.weight, start.eta, start.price, eta_steps), state.weight)


def _descend(state: _State, deadline: Deadline, may_reschedule: bool) -> _State | None:
    """Return the valid state with the least mean that was met on the way; None if there was none."""
    problem, best = state.links.problem, state
    step, stiffness, idle_rounds = PathStep(problem, problem.slots), 1.0, 0
    state = _on(state, state.links, _FIRST_ETA_STEPS)
    for turn in range(_MOST_ROUNDS):
        best = min(best, state, key=lambda each: each.mean)
        if idle_rounds == 2 or deadline.has_passed():
            break
        state = before = _reweighted(state)
        if may_reschedule and (turn % 2 or idle_rounds or not problem.path_is_free):
            state = min(state, _rescheduled(state) or state, key=lambda each: each.merit)
        if problem.path_is_free:
            moved = _moved(state, step, stiffness)
            stiffness *= 0.7 if moved.merit < state.merit else 3
            state = min(state, moved, key=lambda each: each.merit)
        is_idle = state.merit > before.merit * (1 - _SETTLED) and state.mean < np.inf
        idle_rounds = idle_rounds + 1 if is_idle else 0
    best = min(best, state, key=lambda each: each.mean)
    return best if best.mean < np.inf else None


def _reweighted(state: _State) -> _State:
    """An error falls about with the root of its weight."""
    problem, cluster = state.links.problem, state.links.cluster
    excess = state.powered.error / (_AIM * _allowed(problem)[cluster])
    weight = np.maximum(state.weight * np.minimum(excess, 2) ** 2, _shares(problem)[cluster])
    return state if np.array_equal(weight, state.weight) else _on(replace(state, weight=weight), state.links)


def _moved(state: _State, step: PathStep, stiffness: float) -> _State:
    links = state.links
    slope, curvature = links.gradient(state.weight, state.powered)
    path = step.move(links.path, Gradient(slope, curvature * stiffness), _SMOOTHING)
    return _on(state, Links(links.problem, path, links.schedule)) if step.is_flyable(path) else state


def _rescheduled(state: _State) -> _State | None:
    """Offer each slot its present links, or any cluster alone. Each costs its error and the price of its powers."""
    links, powered, problem = state.links, state.powered, state.links.problem
    counts, shares = np.bincount(links.cluster, minlength=problem.clusters), _shares(problem)
    gain = problem.gains(links.path[:, :, None], np.arange(problem.clusters))
    sets = lone_sets(problem, links.path)
    gain = np.take_along_axis(gain, sets.argmax(axis=-1)[:, None, :, None], axis=1)[:, 0]
    if problem.scheme.controls_power:
        separate = problem.covariance.separate
        price, peak_w = powered.price / shares[:, None] / separate, problem.peak_w[:, None]
        cost, error, eta = least_priced_error(gain * separate, price, peak_w, problem.covariance.wanted.clip(0))
        cost, error, eta = cost * separate[:, 0], error * separate[:, 0], eta * np.sqrt(separate[:, 0])
    else:
        amplitude = np.sqrt(gain * problem.equal_power_w(counts))
        cost = error = eta = mse_ratio(problem, np.arange(problem.clusters), amplitude, np.zeros(1)) * problem.allowed

    present_cost = np.zeros(links.schedule.shape)
    present_cost[links.busy] = shares[links.cluster] * powered.error + np.vecdot(
        powered.price[links.cluster], powered.power_w
    )
    is_shared = links.busy.sum(axis=1) > 1
    is_own = links.schedule[:, None] == sets
    misses = (error > _allowed(problem)) & ~is_own.all(axis=-1)
    slot = np.append(np.arange(problem.slots).repeat(problem.clusters), np.flatnonzero(is_shared))
    offered = np.concatenate([sets.reshape(-1, problem.uavs), links.schedule[is_shared]])
    costs = np.concatenate(
        [((cost * shares)[..., None] * (sets != IDLE)).reshape(-1, problem.uavs), present_cost[is_shared]]
    )
    costs /= present_cost.sum()
    candidates = Candidates(slot, offered, costs, 0 * costs, 0 * costs[..., None])
    is_usable = np.append(~misses.ravel(), np.ones(is_shared.sum(), dtype=bool))
    order = np.argsort(slot, kind="stable")
    schedule = choose_schedule(problem, candidates.only(order[is_usable[order]]), counts)
    if schedule is None or np.array_equal(schedule, links.schedule):
        return None

    # A link that stays keeps its eta and its weight.
    new, stays = Links(problem, links.path, schedule), (schedule == links.schedule).all(axis=1, keepdims=True)
    etas, weights = eta[np.arange(problem.slots)[:, None], schedule], shares[schedule]
    kept = (stays & links.busy)[links.busy]
    etas[stays & links.busy], weights[stays & links.busy] = powered.eta[kept], state.weight[kept]
    weight = weights[new.busy]
    return _State(new, new.best(weight, etas[new.busy], powered.price, _FIRST_ETA_STEPS), weight)
