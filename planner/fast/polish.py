"""Among plans of one task count: a smooth path, short mean waits if those are wanted, and then the most MSE margin."""

from dataclasses import replace

import numpy as np

from ...models.support.types import Array
from ..equal_power import EqualPowerPricing
from ..monitor import Monitor
from ..pricing import Pricing
from ..problem import IDLE, Design, Problem
from .candidates import by_cluster
from .path_step import PathStep
from .rounding import Incumbent
from .solution import Solution, balance, reroute
from .spreading import spread

_SMOOTHING_COST = 1.002
"""A smoother path may raise a cluster's load by this factor, about 0.01 dB of margin."""
_SMOOTHINGS = (0.5, 0.05, 0.005)
"""Tried from the strongest, until one costs no more than that."""
_PATH_STEPS, _PRICE_STEPS, _LEAST_WEIGHT = 4, 8, 0.1
"""For fitting the path to the schedule. Slack clusters keep some weight, since their spare power is margin too."""
_TIGHTENING_ROUNDS, _ROUNDS_IF_STOPPED, _TIGHT = 12, 3, 0.998
"""Targets are lowered until a budget is this full, which is within 0.01 dB of the most margin."""
_DAMPING, _SAFETY, _LEAST_FACTOR = 0.9, 1.0005, 1e-4
"""Power is about inverse to the allowed error, so each guess scales that by the load: damped, and a little short so
that it holds. Below the least factor the cone loses precision, and powers are simply scaled up."""


def polish(best: Incumbent, monitor: Monitor, *, spreading: bool) -> Design:
    """Return a valid design with the incumbent's count, and no longer a wait."""
    solution, problem = best.solution, best.solution.pricing.problem
    monitor.relaxed_tasks = best.relaxation.history
    monitor.report("Spending spare power", 0, 1)
    solution = fit_path(solution, best.relaxation.pricing, PathStep(problem, problem.slots), monitor)
    solution = spread(solution) if spreading and not monitor.must_stop() else solution
    if isinstance(solution.pricing, EqualPowerPricing):
        return solution.design
    return _spend_the_rest(
        problem, _tighten(solution, _ROUNDS_IF_STOPPED if monitor.must_stop() else _TIGHTENING_ROUNDS)
    )


def fit_path(solution: Solution, steering: Pricing, step: PathStep, monitor: Monitor) -> Solution:
    """Return the solution on a path that fits its schedule, and is as smooth as costs next to nothing."""
    if solution.pricing.problem.scheme == "static" or monitor.must_stop():
        return solution
    return _smooth(_lighten(solution, steering, step, monitor), step)


def _allowed(loads: Array | float) -> Array:
    """Return how far a change of path may raise these loads: a little, and never from valid to not."""
    return np.where(np.asarray(loads) <= 1, np.minimum(1, loads * _SMOOTHING_COST), loads * _SMOOTHING_COST)


def _lighten(solution: Solution, steering: Pricing, step: PathStep, monitor: Monitor) -> Solution:
    moved = replace(solution, pricing=steering)
    for _ in range(_PATH_STEPS):
        if not monitor.must_stop():
            moved = reroute(moved, step, _LEAST_WEIGHT)
    moved = balance(moved, _PRICE_STEPS)
    return moved if moved.load <= _allowed(solution.load) else solution


def _smooth(solution: Solution, step: PathStep) -> Solution:
    even = replace(solution, pricing=replace(solution.pricing, weight=1 / np.maximum(solution.loads, 1e-100)))
    for smoothing in _SMOOTHINGS:
        # With no slope, the points that serve a link are tied to where they are, and the rest fall slack.
        path = step.move(solution.path, np.zeros_like(solution.path), even.costs.curvature, smoothing)
        smoother = replace(solution, path=path)
        if step.is_flyable(path) and (smoother.loads <= _allowed(solution.loads)).all():
            return smoother
    return solution


def sharing_groups(problem: Problem, schedule: Array) -> Array:
    """Label the clusters so that two which ever share a slot, even through others, have the same label."""
    labels = np.arange(problem.clusters)
    for together in np.unique(schedule, axis=0):
        joined = labels[together[together != IDLE]]
        labels[np.isin(labels, joined)] = joined.min(initial=problem.clusters)
    return labels


def _tighten(solution: Solution, rounds: int) -> Design:
    """Lower each group's targets by a common factor, until some device of the group has no power left."""
    problem, schedule = solution.pricing.problem, solution.schedule
    groups = sharing_groups(problem, schedule)

    def group_loads(solution: Solution) -> Array:
        worst = np.zeros(problem.clusters)
        np.maximum.at(worst, groups, solution.loads)
        return np.asarray(worst[groups])

    power_w, loads = solution.costs.power_w.copy(), group_loads(solution)
    held, missed = np.ones(problem.clusters), np.zeros(problem.clusters)
    held_load, factor = loads, held
    for _ in range(rounds):
        guess = factor * np.minimum(loads, 1e3) ** _DAMPING * _SAFETY
        factor = np.where((missed < guess) & (guess <= held), guess, (missed + held) / 2)
        factor = np.maximum(factor, _LEAST_FACTOR)
        tighter = replace(problem, cone=problem.sizes - factor * (problem.sizes - problem.cone))
        solution = balance(replace(solution, pricing=replace(solution.pricing, problem=tighter)), 2)
        loads = group_loads(solution)
        holds = loads <= 1
        power_w[holds[schedule]] = solution.costs.power_w[holds[schedule]]
        held, missed = np.where(holds, factor, held), np.where(holds, missed, factor)
        held_load = np.where(holds, loads, held_load)
        if ((held_load > _TIGHT) | (missed > _TIGHT * held)).all():
            break
    # Raising all the powers of a group alike can only lower its MSE.
    return Design(solution.path, schedule, power_w / held_load[schedule][..., None])


def _spend_the_rest(problem: Problem, design: Design) -> Design:
    """Give what a cluster still has to its links that are alone in their slot, where it disturbs no one."""
    schedule, power_w = design.schedule, design.power_w
    alone = ((schedule != IDLE).sum(axis=1) == 1)[:, None, None]
    left_w = problem.budget_w[:, None] - by_cluster(problem, schedule, power_w * ~alone)
    alone_w = by_cluster(problem, schedule, power_w * alone)
    room = np.divide(left_w, alone_w, out=np.full_like(left_w, 1e6), where=alone_w > 0).min(axis=1)
    boost = np.minimum(room[schedule], problem.peak_w[schedule] / np.maximum(power_w.max(axis=-1), 1e-100))
    return replace(design, power_w=power_w * np.where(alone, np.maximum(boost, 1)[..., None], 1))
