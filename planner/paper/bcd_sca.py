"""Algorithm 2: block coordinate descent with successive convex approximation, for one task count."""

import numpy as np

from ...models.support.types import Array
from ..job.deadline import Deadline
from ..problem.design import IDLE, Design, mse_ratio, received
from ..problem.problem import Problem
from .convex_steps import power_step, trajectory_step, within_budgets
from .initial import circular_paths, conflict_free_schedule
from .scheduling import schedule_by_duals, schedule_exactly

TOLERANCE = 1e-3
"""The paper's: it stops once Gamma falls by less than this share."""
_MOST_ROUNDS = 100
"""Past this it only creeps."""


def bcd_sca(
    problem: Problem, tasks: int, deadline: Deadline, solver: str, scheduling: str
) -> tuple[list[float], Design]:
    """Return Gamma, the worst MSE over its target, after each round; and the design that has the last.

    It stops as soon as Gamma is at most 1, which is all that the bisection asks.
    Eta is not stored: every evaluation takes its closed form, which is the algorithm's eta step.
    """
    schedule_step = schedule_exactly if scheduling == "exact" else schedule_by_duals

    def better(design: Design, rival: Design | None) -> Design:
        return rival if rival and gamma(problem, rival) < gamma(problem, design) else design

    def powered(design: Design) -> Design:
        if not problem.scheme.controls_power:
            return design
        return better(design, power_step(problem, design, tasks, solver))

    design = _start(problem, tasks)
    now = gamma(problem, design)
    gammas = [now]
    for _ in range(_MOST_ROUNDS):
        if now <= 1 or deadline.has_passed():
            break
        schedule = schedule_step(link_costs(problem, design, tasks), tasks, problem.links_per_slot)
        # New links change what the others hear, so a schedule is judged after its power step.
        rival = None if schedule is None else powered(_rescheduled(problem, design, schedule, tasks))
        design = rival if rival and gamma(problem, rival) < now else powered(design)
        if problem.scheme.flies:
            design = better(design, trajectory_step(problem, design, solver))
        before, now = now, gamma(problem, design)
        gammas.append(now)
        if before - now < TOLERANCE * before:
            break
    return gammas, design


def gamma(problem: Problem, design: Design) -> float:
    amplitude, interference, _ = received(problem, design)
    return float(mse_ratio(problem, design.schedule, amplitude, interference)[design.schedule != IDLE].max())


def link_costs(problem: Problem, design: Design, tasks: int) -> Array:
    """Return MSE over target, ``[slot, uav, cluster]``.

    An idle link has no power and would look useless for ever. So it is scored as if switched on at
    P / D, against the clusters that the other UAVs serve in its slot.
    """
    clusters = np.arange(problem.clusters)
    arriving = _offered_power_w(problem, design, tasks)[:, None] * problem.gains(design.path[:, :, None], clusters)
    serves = design.schedule[..., None] == clusters
    heard = arriving.sum(axis=-1) * (serves.any(axis=1, keepdims=True) & ~serves)
    return mse_ratio(problem, clusters, np.sqrt(arriving), heard.sum(axis=-1, keepdims=True) - heard)


def _offered_power_w(problem: Problem, design: Design, tasks: int) -> Array:
    """Return ``[slot, cluster, device]``: the powers of a scheduled cluster, and P / D for the rest."""
    power_w = np.tile(problem.equal_power_w(tasks), (problem.slots, 1, 1))
    slot, uav = np.nonzero(design.schedule != IDLE)
    power_w[slot, design.schedule[slot, uav]] = design.power_w[slot, uav]
    return power_w


def _rescheduled(problem: Problem, design: Design, schedule: Array, tasks: int) -> Design:
    power_w = _offered_power_w(problem, design, tasks)[np.arange(problem.slots)[:, None], schedule]
    return within_budgets(problem, Design(design.path, schedule, power_w * (schedule != IDLE)[..., None]))


def _start(problem: Problem, tasks: int) -> Design:
    path = circular_paths(problem)
    silent = Design(path, np.full(path.shape[:2], IDLE), np.zeros((*path.shape[:2], problem.present.shape[1])))
    schedule = conflict_free_schedule(problem, path, tasks)
    if schedule is None:  # The turns ran into a corner; a flow always finds room.
        schedule = schedule_exactly(link_costs(problem, silent, tasks), tasks, problem.links_per_slot)
    assert schedule is not None, "the bisection never asks for more tasks than the slots hold"
    return _rescheduled(problem, silent, schedule, tasks)
