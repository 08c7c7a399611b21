"""A short lap flown several times, which meets a delay cap by construction."""

import math
from dataclasses import replace

import numpy as np

from ..monitor import Monitor
from ..problem import IDLE, Problem
from .multistart import best_relaxation
from .path_step import PathStep
from .relaxation import Relaxation, quota_periods
from .rounding import Incumbent, largest_count
from .solution import Solution
from .starts import starting_paths


def visits_to_try(problem: Problem) -> list[int]:
    """Return how many times a lap a tour might visit each cluster that has a delay cap."""
    # A visit lasts a while, so fewer visits than the cap's share of the lap may meet it too.
    away = 1 - problem.links_per_slot / problem.clusters
    fewer = max(1, math.ceil(away * problem.slots / problem.max_gap.min()))
    return [problem.least_tasks] if problem.scheme == "static" else list(dict.fromkeys([problem.least_tasks, fewer]))


def repeat_short_lap(problem: Problem, bound: int, monitor: Monitor) -> Incumbent | None:
    """Plan one lap short enough for every delay cap, and repeat it."""
    laps, recorded = problem.least_tasks, len(monitor.history)
    if not 1 < laps <= bound:
        return None
    starts = starting_paths(_short_lap(problem, laps), 1, bound // laps, of_many=True)
    found = largest_count(best_relaxation(starts, monitor), 0, bound // laps, monitor)
    del monitor.history[recorded:]  # Those counts are of one short lap.
    if found is None:
        return None
    tasks, solution = found.tasks * laps, _repeated(found.solution, problem, laps, found.tasks)
    if not PathStep(problem, problem.slots).is_flyable(solution.path):  # A pause is too abrupt, or too dear.
        return None
    monitor.record(tasks, solution.load)
    pricing = replace(found.relaxation.pricing, problem=problem).for_tasks(tasks, exact=False)
    relaxation = Relaxation(pricing, solution.path, quota_periods(problem, laps))
    relaxation.shortlist = solution.schedule[:, None]
    return Incumbent(tasks, solution, relaxation)


def _short_lap(problem: Problem, laps: int) -> Problem:
    """Return the problem of one of those laps, with its share of the budgets and of the battery."""
    scenario, slots = problem.scenario, problem.slots // laps
    battery_wh = scenario.fleet.battery_wh
    tables = {
        "mission": scenario.mission.model_copy(update={"duration_s": slots * scenario.mission.slot_s}),
        "fleet": scenario.fleet.model_copy(update={"battery_wh": battery_wh and battery_wh * slots / problem.slots}),
    }
    return replace(
        problem,
        scenario=scenario.model_copy(update=tables),
        budget_w=problem.budget_w / laps,
        max_gap=np.full(problem.clusters, np.inf),
    )


def _repeated(solution: Solution, problem: Problem, laps: int, tasks: int) -> Solution:
    """Return a short lap's solution flown ``laps`` times. The slots left over are pauses, at most one a lap."""
    slots = len(solution.path)
    pauses = np.arange(problem.slots % laps) * slots
    source = np.insert(np.tile(np.arange(slots), laps), pauses, 0)
    schedule = solution.schedule[source]
    schedule[pauses + np.arange(len(pauses))] = IDLE
    pricing = replace(solution.pricing, problem=problem).for_tasks(tasks * laps, exact=True)
    return Solution(pricing, solution.path[source], schedule)
