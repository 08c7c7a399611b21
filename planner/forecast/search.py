"""Planning for fading from end to end, in the steps of docs/planner.md."""

import math
from dataclasses import replace

import numpy as np

from ...models.flight.paths import GENTLE_MPS2
from ...models.radios.demand import DemandStatistics
from ...models.support.types import Array
from ..bounds import quick_bound, upper_bound
from ..fast.caps import CapSearch
from ..fast.gentling import BRISK_MPS2, on_the_nearest_path
from ..fast.rounding import Rounded, on_the_same_path
from ..fast.search import most_tasks, searchable, thriftiest
from ..fast.shortening import with_most_visits
from ..fast.steps.path_step import PathStep
from ..job.context import Context
from ..job.options import Aim
from ..problem.design import Design
from ..problem.problem import Problem
from .calibration import Calibrated, calibrate
from .link import LinkModel
from .orbits import best_orbits, circling

_RADIUS_SHARES, _LEAST_STEP = (1, 1, 1, 0.6, 0), 1.04
"""Until some count holds, each failure widens the step down by this factor, and in the end shrinks the circles."""
_MOST_COUNTS = 10
"""Only a guard: each forecast points to the next count, and the second or third is usually the last."""
_WAIT_SLACK = 0.98
"""A busier tour leaves less time for circles, so it must do with this share of the power."""
_LIKELY_ERROR = 1.05
"""A search may find this many times the `likely_count`."""
_ELASTICITIES = (1.0, 6.0)
"""The load grows at least in proportion to the count, and faster where more tasks must be served from afar."""


def search(problem: Problem, bound: int, context: Context, aim: Aim) -> Design | None:
    """Return the best design found whose forecast meets every need, for a `surrogate_problem`."""
    link = LinkModel.of(problem.needs.world)
    statistics = DemandStatistics(problem.scenario, problem.needs.world)
    # Search the surrogate, with part of each budget kept in reserve for bad luck.
    orbits = best_orbits(problem, link, statistics, min(bound, _hovering_tasks(problem)))
    surrogate = searchable(replace(problem, budget_w=problem.budget_w / orbits.reserve), bound)
    most = most_tasks(surrogate, bound, context)
    start = most and CapSearch(surrogate, most, bound, context).under(problem.common_gap)
    if start is None:
        return None
    is_thrifty = aim == "energy" and start.tasks == problem.counts.goal
    start = thriftiest(start, surrogate.capped(problem.common_gap), context) if is_thrifty else start

    def forecast(rounded: Rounded | None, radius: Array, limit_mps2: float | None = None) -> Calibrated:
        """Circle where the UAVs would hover, within any limit on acceleration, and set each link's power."""
        if rounded is None:
            return Calibrated(None, math.inf)
        context.report(f"Forecasting {rounded.tasks} tasks")
        solution = circling(rounded.solution, radius, PathStep(problem, problem.slots))
        if limit_mps2:
            solution = on_the_nearest_path(solution, limit_mps2) or solution
        design = replace(solution.design, history=start.history, relaxed_tasks=start.relaxation.history)
        return calibrate(problem, design, link, statistics, orbits.reserve, is_thrifty=is_thrifty)

    # Go to the count that the forecast points to, until the largest that holds is known.
    best, holds, fails, tasks = None, problem.least_tasks - 1, bound + 1, start.tasks
    loads: dict[int, float] = {}
    chosen = None
    for failures in range(_MOST_COUNTS):
        if not best:  # Where counts keep failing, a link may be out of reach on its circle.
            radius = orbits.radius * _RADIUS_SHARES[min(failures, len(_RADIUS_SHARES) - 1)]
        rounded = start if tasks == start.tasks else on_the_same_path(start.relaxation, tasks)
        design, loads[tasks] = forecast(rounded, radius)
        if design:
            best, chosen, holds = design, rounded, tasks
        else:
            fails = tasks
        if not best:
            loads[tasks] = max(loads[tasks], _LEAST_STEP**failures)
        guess = _next_count(loads)
        if fails - holds <= 1 or (best and (guess <= holds or context.deadline.has_passed())):
            break
        tasks = int(np.clip(guess, holds + 1, fails - 1))

    if best and aim == "delay" and not context.deadline.has_passed():
        shorter = _with_shorter_waits(surrogate, start, holds, loads[holds], context)
        if design := forecast(shorter, radius).design:
            best, chosen = design, shorter
    if not best or not problem.path_is_free or problem.acceleration_mps2:
        return best
    for limit_mps2 in (GENTLE_MPS2, BRISK_MPS2[-1]):
        gentle = None if context.deadline.has_passed() else forecast(chosen, radius, limit_mps2).design
        if gentle:
            return gentle
    return best


def adopted_from(
    inverting: Problem, problem: Problem, beaten: int, bound: int, context: Context, aim: Aim
) -> Design | None:
    """Return the design for ``inverting`` radios, with powers for the problem's own, if it has over ``beaten`` tasks.

    Radios that adapt can do all that inverting ones can. But each search is local, and theirs may end in a worse place.
    """
    if beaten >= bound or context.deadline.has_passed() or likely_count(inverting) * _LIKELY_ERROR <= beaten:
        return None
    design = search(inverting, bound, context, aim)
    if design is None or design.tasks(problem) <= beaten:
        return None
    link = LinkModel.of(problem.needs.world)
    statistics = DemandStatistics(problem.scenario, problem.needs.world)
    return calibrate(problem, design, link, statistics, np.ones(problem.clusters)).design


def _with_shorter_waits(
    surrogate: Problem, start: Rounded, tasks: int, load: float, context: Context
) -> Rounded | None:
    """Shorten the waits in the surrogate, with the budgets that a forecast ``load`` at this count stands for."""
    found = on_the_same_path(start.relaxation, tasks)
    if found is None or found.solution.load <= 0:
        return None
    budget_w = surrogate.budget_w * found.solution.load / load * _WAIT_SLACK
    shorter = with_most_visits(
        replace(surrogate, budget_w=budget_w), tasks, found.solution.path, context, found.longest_gap
    )
    return shorter if shorter and shorter.longest_gap < found.longest_gap else None


def _next_count(loads: dict[int, float]) -> int:
    """Return the count at which the load would be 1, from the last two that were tried."""
    *earlier, (tasks, load) = loads.items()
    if not np.isfinite(load):  # No schedule has that many, so go half way back.
        return (tasks + max((count for count in loads if count < tasks), default=0)) // 2
    elasticity = _ELASTICITIES[0]
    if earlier and np.isfinite(earlier[-1][1]):
        elasticity = float(np.clip(math.log(load / earlier[-1][1]) / math.log(tasks / earlier[-1][0]), *_ELASTICITIES))
    return int(tasks / load ** (1 / elasticity))


def ceiling(problem: Problem) -> int:
    """Estimate the most tasks that a `surrogate_problem`'s radios could reach, if budgets held only on average."""
    return upper_bound(_at_best_offsets(problem)).tasks


def likely_count(problem: Problem) -> int:
    """Estimate the count that `search` would find, at a small part of its cost."""
    link = LinkModel.of(problem.needs.world)
    statistics = DemandStatistics(problem.scenario, problem.needs.world)
    reserve = best_orbits(problem, link, statistics, _hovering_tasks(problem)).reserve
    return ceiling(replace(problem, budget_w=problem.budget_w / reserve))


def _hovering_tasks(problem: Problem) -> int:
    return quick_bound(_at_best_offsets(problem), low_enough=problem.slots * problem.uavs).tasks


def _at_best_offsets(problem: Problem) -> Problem:
    """Return a problem that bounds can take: the least cost of fading is drawn from the budgets, and no peak binds."""
    assert problem.offset_cost is not None
    budget_w = problem.budget_w / np.exp(problem.offset_cost.log_factors[:, 0])
    return replace(problem, budget_w=budget_w, peak_w=problem.peak_w * np.inf, offset_cost=None)
