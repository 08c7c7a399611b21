"""From a relaxation to the largest whole task count at which it gives a valid solution."""

from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from ..detours import rerouted
from ..monitor import Monitor
from .candidates import list_candidates
from .integer_schedule import choose_schedule
from .path_step import PathStep
from .relaxation import Annealing, Relaxation
from .solution import Solution, balance, reroute
from .starts import loiter, standing_path

_ON_ALL_SLOTS, _BRIEFLY = Annealing(0.02, 0.005, 8), Annealing(0.03, 0.015, 3)
"""Goes on from the multi-start's last temperature, to where few slots are still split; or less far, where the
bound is already in reach."""
_RELAXATION_SHORTFALL = 0.3
"""A soft schedule wastes a little, so the first count tried is its own plus this, rounded down."""
_MOST_ROUNDS, _PATH_STEPS, _PRICE_STEPS = 4, 5, 12
"""At one count: rounds of scheduling, and in each, the path and price steps after which the load barely moves."""
_MENDABLE, _MENDABLE_WITH_CAPS = 0.06, 1.5
"""A count whose first schedule overspends by more is given up. A delay cap can force a few dear tasks on the first
schedule, which the path then comes to meet."""
_ROUNDS_AHEAD = 3
"""Later, a count is given up unless this many more rounds, as good as the last, would make it valid."""


class Incumbent(NamedTuple):
    """The best valid solution so far, and the relaxation that it came from."""

    tasks: int
    solution: Solution
    relaxation: Relaxation


def largest_count(
    relaxation: Relaxation,
    step: PathStep,
    likely: float,
    beaten: int,
    bound: int,
    monitor: Monitor,
    *,
    patient: bool = True,
) -> Incumbent | None:
    """Find the largest count above ``beaten`` at which a refined relaxation gives a valid solution.

    The search is a bisection, in widening strides from the ``likely`` count. Unless ``patient``, it does not wait
    for the path to bend to a delay cap.
    """
    problem = relaxation.pricing.problem
    guess, stride, best = int(_RELAXATION_SHORTFALL + likely), 1, None
    low, high = max(beaten, problem.least_tasks - 1), bound + 1
    while high - low > 1 and not ((best or beaten) and monitor.must_stop()):
        tasks = int(np.clip(guess, low + 1, high - 1))
        monitor.report(f"Trying {tasks} tasks", 0, 1)
        solution = _round(relaxation, step, tasks, monitor, patient=patient)
        if solution and solution.load <= 1:
            best, low = Incumbent(tasks, solution, relaxation), tasks
            guess = min(tasks + stride, (tasks + high + 1) // 2)
        else:
            high, guess = tasks, max(tasks - stride, (low + tasks) // 2)
        stride *= 2
        if solution and problem.least_tasks > 1:  # The relaxation knew no cap, so the load is the better guide.
            guess = int(tasks / solution.load)
    return best


def solution_at(relaxation: Relaxation, tasks: int, most_load: float = np.inf) -> Solution | None:
    """Return a refined relaxation's rounding at one count, valid or not; None if its load must exceed ``most_load``."""
    pricing = relaxation.pricing.for_tasks(tasks, exact=True)
    candidates = list_candidates(pricing, relaxation.path, relaxation.shortlist, 0)
    if not len(candidates.slot) or (schedule := choose_schedule(pricing.problem, candidates, tasks, most_load)) is None:
        return None
    solution = balance(Solution(pricing, relaxation.path, schedule), _PRICE_STEPS)
    return solution if np.isfinite(solution.load) else None


def refine(relaxation: Relaxation, step: PathStep, monitor: Monitor, *, briefly: bool) -> bool:
    """Move to the mission's own slots, and say whether a flyable path came of it."""
    problem = relaxation.pricing.problem
    relaxation.regrid(problem.slots)
    relaxation.path = rerouted(problem, relaxation.path)
    monitor.report("Refining the path", 0, 1)
    relaxation.improve(step, _BRIEFLY if briefly else _ON_ALL_SLOTS, monitor)
    path = step.repair(rerouted(problem, relaxation.path))
    if path is None:
        path = step.repair(standing_path(problem) + loiter(problem, problem.slots))
    if path is not None:
        relaxation.path = path
    return path is not None


def _round(relaxation: Relaxation, step: PathStep, tasks: int, monitor: Monitor, *, patient: bool) -> Solution | None:
    """Alternate the schedule, the powers and the path at one task count, while they promise to get there.

    Returns the last solution, valid or not. The relaxation goes on from its path if it is valid, or bent to a cap.
    """
    problem = relaxation.pricing.problem
    pricing, path, shortlist = relaxation.pricing.for_tasks(tasks, exact=True), relaxation.path, relaxation.shortlist
    at_first = _MENDABLE_WITH_CAPS if patient and problem.least_tasks > 1 else _MENDABLE
    last_load: float | None = None
    for number in range(_MOST_ROUNDS):
        candidates = list_candidates(pricing, path, shortlist, number)
        if not len(candidates.slot) or (schedule := choose_schedule(problem, candidates, tasks)) is None:
            return None
        # The prices that balance the loads on a fixed path are too sharp to steer it, so the two are kept apart.
        steering = Solution(pricing, path, schedule)
        solution = balance(steering, _PRICE_STEPS)
        if 1 < solution.load < np.inf and problem.scheme != "static" and not monitor.must_stop():
            monitor.record(tasks, solution.load)
            for _ in range(_PATH_STEPS):
                steering = reroute(steering, step)
            solution = balance(steering, _PRICE_STEPS)
        monitor.record(tasks, solution.load)
        if solution.load <= 1 or (problem.least_tasks > 1 and solution.load < (last_load or np.inf)):
            relaxation.pricing, relaxation.path = steering.pricing, steering.path
        if solution.load <= 1:
            return solution
        mendable = at_first if last_load is None else _ROUNDS_AHEAD * (last_load - solution.load)
        if not solution.load - 1 < mendable or monitor.must_stop():
            break
        last_load, pricing, path, shortlist = (
            solution.load,
            steering.pricing,
            steering.path,
            _first(schedule, shortlist),
        )
    return solution if np.isfinite(solution.load) else None


def _first(schedule: Array, shortlist: Array | None) -> Array:
    """Return the shortlist with each slot's scheduled set put first."""
    return schedule[:, None] if shortlist is None else np.concatenate([schedule[:, None], shortlist], axis=1)
