"""Stage 5, polish: the same count with shorter mean waits if wanted, and with the most MSE margin."""

from dataclasses import replace

import numpy as np

from ...models.support.types import Array
from ..job.context import Context
from ..problem.design import IDLE, Design, by_cluster, sharing_groups
from ..problem.problem import Problem
from .rounding import Rounded
from .spreading import spread_tasks
from .steps.solution import Solution, balance_powers

_FULL_LOAD = 0.998
"""Targets are lowered until a budget is this full, which is within 0.01 dB of the most margin."""


def polish(best: Rounded, context: Context, *, short_waits: bool) -> Design:
    """Return a valid design with the same count, and no longer a wait."""
    context.report("Spending spare power")
    solution = best.solution
    if short_waits and not context.deadline.has_passed():
        solution = spread_tasks(solution)
    design = solution.design
    # On a fitted map, what a budget has to spare is its reserve for the places where the map errs.
    site = solution.problem.scenario.site
    if solution.problem.scheme.controls_power and not (site and site.is_fitted):
        design = _lower_targets(solution, rounds=3 if context.deadline.has_passed() else 12)
        design = _spend_on_lone_links(solution.problem, design)
    return replace(design, history=best.history, relaxed_tasks=best.relaxation.history)


def design_of(found: Rounded) -> Design:
    """Return a solution as it is, with no more power than its targets take."""
    return replace(found.solution.design, history=found.history, relaxed_tasks=found.relaxation.history)


def _lower_targets(solution: Solution, rounds: int) -> Design:
    """Lower the targets of each group of clusters that share slots by one factor, until a device has no power left."""
    problem, schedule = solution.problem, solution.schedule
    groups = sharing_groups(problem, schedule)

    def group_loads(solution: Solution) -> Array:
        worst = np.zeros(problem.clusters)
        np.maximum.at(worst, groups, solution.loads)
        return np.asarray(worst[groups])

    # By cluster: the lowest factor that has held, with its load and powers, and the highest that has failed.
    held, failed = np.ones(problem.clusters), np.zeros(problem.clusters)
    held_load, power_w = group_loads(solution), solution.costs.power_w.copy()
    factor, loads = held, held_load
    for _ in range(rounds):
        # Power is about inverse to the error allowed. The guess is damped, and aims a little short so that it holds.
        guess = factor * np.minimum(loads, 1e3) ** 0.9 * 1.0005
        factor = np.where((failed < guess) & (guess <= held), guess, (failed + held) / 2)
        factor = np.maximum(factor, 1e-4)  # Below this the cone loses precision.
        stricter = problem.with_room(factor)
        solution = balance_powers(replace(solution, pricing=replace(solution.pricing, problem=stricter)), rounds=2)
        loads = group_loads(solution)
        holds = loads <= 1
        power_w[holds[schedule]] = solution.costs.power_w[holds[schedule]]
        held, held_load = np.where(holds, factor, held), np.where(holds, loads, held_load)
        failed = np.where(holds, failed, factor)
        if ((held_load > _FULL_LOAD) | (failed > _FULL_LOAD * held)).all():
            break
    # Raising all the powers of a group alike can only lower its MSE.
    return Design(solution.path, schedule, power_w / held_load[schedule][..., None])


def _spend_on_lone_links(problem: Problem, design: Design) -> Design:
    """Give what a cluster still has to its links that are alone in their slot, where it disturbs no one."""
    schedule, power_w = design.schedule, design.power_w
    alone = ((schedule != IDLE).sum(axis=1) == 1)[:, None, None]
    left_w = problem.budget_w[:, None] - by_cluster(problem, schedule, power_w * ~alone)
    alone_w = by_cluster(problem, schedule, power_w * alone)
    by_budget = np.divide(left_w, alone_w, out=np.full_like(left_w, 1e6), where=alone_w > 0).min(axis=1)
    by_peak = problem.peak_w[schedule] / np.maximum(power_w.max(axis=-1), 1e-100)
    factor = np.maximum(np.minimum(by_budget[schedule], by_peak), 1)
    return replace(design, power_w=power_w * np.where(alone, factor[..., None], 1))
