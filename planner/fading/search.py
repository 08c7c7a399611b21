"""Planning for fading from end to end, in the steps of docs/radios.md."""

import math
from dataclasses import replace

import numpy as np

from ...models.radios.demand import DemandStatistics
from ...models.support.types import Array
from ..bounds import quick_bound, upper_bound
from ..fast.path_step import PathStep
from ..fast.polish import fit_path
from ..fast.rounding import Incumbent, solution_at
from ..fast.search import visits_of
from ..fast.visits import Visits
from ..fast.waits import shortest_wait, under_cap, worst_gap
from ..monitor import Monitor
from ..problem import Design, Problem
from .calibration import Calibrated, calibrate
from .link import LinkModel
from .orbits import best_orbits, circling

_RADIUS_SHARES, _LEAST_STEP = (1, 1, 1, 0.6, 0), 1.04
"""Until some count holds, each failure widens the step down by this factor, and in the end shrinks the circles."""
_MOST_COUNTS = 10
"""Only a guard: each forecast points to the next count, and the second or third is usually the last."""
_WAIT_SLACK = 0.98
"""A busier tour leaves less time for circles, so it must do with this share of the power."""
_ELASTICITIES = (1.0, 6.0)
"""The load grows at least in proportion to the count, and faster where more tasks must be served from afar."""


def search(problem: Problem, bound: int, monitor: Monitor, *, short_waits: bool) -> Design | None:
    """Return the best design found whose forecast meets every need, for a `surrogate_problem`."""
    link, statistics = LinkModel.of(problem.needs.world), DemandStatistics(problem.scenario, problem.needs.world)
    # 1. Search the surrogate, with part of each budget kept in reserve for bad luck.
    orbits = best_orbits(problem, link, statistics, min(bound, _hovering_tasks(problem)))
    visits = visits_of(replace(problem, budget_w=problem.budget_w / orbits.reserve), bound, monitor)
    start = visits.best(np.inf, 0, bound)
    start = start and under_cap(visits, start, problem.common_gap)
    if start is None:
        return None
    step = PathStep(problem, problem.slots)

    def attempt(start: Incumbent, tasks: int, radius: Array) -> Calibrated:
        monitor.report(f"Forecasting {tasks} tasks", 0, 1)
        solution = start.solution if tasks == start.tasks else solution_at(start.relaxation, tasks)
        if solution is None:
            return Calibrated(None, math.inf)
        # 2. Circle where the UAVs would hover, and 3. set each link's power by its forecast.
        solution = circling(fit_path(solution, start.relaxation.pricing, step, monitor), radius, step)
        return calibrate(problem, solution.design, link, statistics, orbits.reserve)

    # 4. Go to the count that the forecast points to, until the largest that holds is known.
    best, low, high, tasks = None, problem.least_tasks - 1, bound + 1, start.tasks
    loads: dict[int, float] = {}
    for failures in range(_MOST_COUNTS):
        if not best:  # Where counts keep failing, a link may be out of reach on its circle.
            radius = orbits.radius * _RADIUS_SHARES[min(failures, len(_RADIUS_SHARES) - 1)]
        design, load = attempt(start, tasks, radius)
        loads[tasks] = load if design or best else max(load, _LEAST_STEP**failures)
        best, low, high = (design, tasks, high) if design else (best, low, tasks)
        guess = _next_count(loads)
        if high - low <= 1 or (best and (guess <= low or monitor.must_stop())):
            break
        tasks = int(np.clip(guess, low + 1, high - 1))
    if best and short_waits and not monitor.must_stop():
        # 5. Shorten the waits in the surrogate, with the budgets that this count took; and keep that if it holds too.
        solution = solution_at(start.relaxation, low)
        if solution and solution.load > 0:
            took = replace(visits.problem, budget_w=visits.problem.budget_w * solution.load / loads[low] * _WAIT_SLACK)
            longest = worst_gap(Incumbent(low, solution, start.relaxation))
            if shorter := shortest_wait(Visits(took, low, monitor), low, longest):
                best = attempt(shorter, low, radius).design or best
    monitor.relaxed_tasks = start.relaxation.history
    return best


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
    link, statistics = LinkModel.of(problem.needs.world), DemandStatistics(problem.scenario, problem.needs.world)
    reserve = best_orbits(problem, link, statistics, _hovering_tasks(problem)).reserve
    return ceiling(replace(problem, budget_w=problem.budget_w / reserve))


def _hovering_tasks(problem: Problem) -> int:
    return quick_bound(_at_best_offsets(problem), low_enough=problem.slots * problem.uavs).tasks


def _at_best_offsets(problem: Problem) -> Problem:
    """Return a problem that bounds can take: the least cost of fading is drawn from the budgets, and no peak binds."""
    assert problem.offset_cost is not None
    budget_w = problem.budget_w / np.exp(problem.offset_cost.log_factors[:, 0])
    return replace(problem, budget_w=budget_w, peak_w=problem.peak_w * np.inf, offset_cost=None)
