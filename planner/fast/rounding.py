"""Stage 3, rounding: from a relaxation to the largest whole task count at which it gives a valid solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.plans.plan import Step
from .. import tuning
from ..context import Context
from ..deadline import Deadline
from ..site.prices import on_path
from .relaxation import Relaxation
from .steps.candidates import list_candidates
from .steps.integer_schedule import choose_schedule
from .steps.path_step import PathStep
from .steps.solution import Solution, balance_powers, improve_path


class Rounded(NamedTuple):
    """A whole-numbered solution with so many tasks for every cluster."""

    tasks: int
    solution: Solution
    relaxation: Relaxation
    """What it was rounded from, with the solution's path, and with the prices that steered that path."""
    history: tuple[Step, ...] = ()
    """The count and the load after each step of the rounding."""

    @property
    def is_valid(self) -> bool:
        return self.solution.load <= 1

    @property
    def longest_gap(self) -> int:
        """The most slots that any cluster waits between two tasks."""
        return int(self.solution.longest_gaps().max())


def round_to_most_tasks(
    relaxation: Relaxation, beaten: int, most: int, context: Context, guess: float | None = None
) -> Rounded | None:
    """Return a valid solution of the largest count found above ``beaten`` and up to ``most``; None if there is none.

    It is a bisection whose strides widen from a ``guess``, which is by default the relaxation's own count.
    """
    problem, best, history = relaxation.problem, None, list[Step]()
    holds, fails = max(beaten, problem.least_tasks - 1), most + 1
    tasks, stride = int(relaxation.tasks if guess is None else guess), 1
    while fails - holds > 1 and not ((best or beaten) and context.deadline.has_passed()):
        tasks = int(np.clip(tasks, holds + 1, fails - 1))
        context.report(f"Trying {tasks} tasks")
        tried = round_to(relaxation, tasks, context.deadline)
        if tried:
            history += tried.history
            if tried.is_valid or problem.has_caps:  # A path that has adapted to a cap helps at other counts too.
                relaxation = tried.relaxation
        if tried and tried.is_valid:
            best, holds = tried, tasks
            if problem.has_caps and fails == holds + 1:  # That count failed before the path had adapted this far.
                fails, stride = most + 1, 1
            tasks = min(tasks + stride, (tasks + fails + 1) // 2)
        else:
            fails = tasks
            tasks = max(tasks - stride, (holds + tasks) // 2)
        stride *= 2
    return best and best._replace(history=tuple(history))


def round_to(relaxation: Relaxation, tasks: int, deadline: Deadline) -> Rounded | None:
    """Alternate the schedule, the powers and the path at one count, until they are valid or stop getting there.

    Returns the best solution that a round ended with, valid or not; None if no schedule has that many tasks.
    """
    problem = relaxation.problem
    step, best, loads = PathStep(problem, problem.slots), None, []
    for turn in range(tuning.ROUNDING_ROUNDS):
        # There are two sets of prices. Those that make the load least on a fixed path put nearly all weight on one
        # device, and a path that followed them would leave all others. So the path follows ``steering``'s milder ones.
        steering = _scheduled(relaxation, tasks, turn)
        if steering is None:
            break
        solution = balance_powers(steering)
        if 1 < solution.load < np.inf and problem.path_is_free and not deadline.has_passed():
            loads.append(solution.load)
            steering = improve_path(steering, step, tuning.PATH_STEPS)
            solution = balance_powers(steering)
        if not np.isfinite(solution.load):
            break
        loads.append(solution.load)
        relaxation = _going_on_from(relaxation, steering)

        # Go on while the load falls fast enough to become valid.
        load_before = best.solution.load if best else loads[0]
        mendable = tuning.ROUNDS_AHEAD * (load_before - solution.load)
        if not best or solution.load < best.solution.load:
            best = Rounded(tasks, solution, relaxation)
        if not 0 < solution.load - 1 < mendable or deadline.has_passed():
            break
    return best and best._replace(history=tuple(Step(tasks=tasks, ratio=load) for load in loads))


def on_the_same_path(relaxation: Relaxation, tasks: int, most_load: float = np.inf) -> Rounded | None:
    """Return the best schedule and powers for a count, valid or not; None if the load must exceed ``most_load``."""
    scheduled = _scheduled(relaxation, tasks, 0, most_load)
    if scheduled is None:
        return None
    solution = balance_powers(scheduled)
    return Rounded(tasks, solution, relaxation) if np.isfinite(solution.load) else None


def _scheduled(relaxation: Relaxation, tasks: int, turn: int, most_load: float = np.inf) -> Solution | None:
    pricing = relaxation.pricing.for_tasks(tasks, exact=True)
    by_device = relaxation.problem.prices_each_device
    if by_device and (settled := on_path(pricing, relaxation.path, relaxation.shortlist)):
        pricing = settled.pricing
    candidates = list_candidates(pricing, relaxation.path, relaxation.shortlist, turn, by_device=by_device)
    schedule = choose_schedule(pricing.problem, candidates, tasks, most_load) if len(candidates.slot) else None
    return None if schedule is None else Solution(pricing, relaxation.path, schedule)


def _going_on_from(relaxation: Relaxation, solution: Solution) -> Relaxation:
    """Return the relaxation with a solution's path and prices, and with its sets first in each slot's shortlist."""
    shortlist = solution.schedule[:, None]
    if relaxation.shortlist is not None:
        shortlist = np.concatenate([shortlist, relaxation.shortlist[:, -tuning.SHORTLIST_LENGTH :]], axis=1)
    return replace(relaxation, pricing=solution.pricing, path=solution.path, shortlist=shortlist)


def may_beat(relaxed_tasks: float, beaten: int) -> bool:
    """Say whether a relaxation with this count is worth rounding, when a solution with ``beaten`` tasks is in hand."""
    return not beaten or relaxed_tasks * 1.05 + tuning.ROUNDING_REACH >= beaten + 1
