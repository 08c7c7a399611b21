"""Stage 3, rounding: from a relaxation to the largest whole task count at which it gives a valid solution.

`round_to` seeks a solution for one count, and `round_to_most_tasks` bisects on the count.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.plans.plan import Step
from .. import tuning
from ..job.context import Context
from ..job.deadline import Deadline
from ..tools.bracket import Bracket
from .relaxation import Relaxation
from .site.prices import on_path
from .steps.candidates import list_candidates
from .steps.integer_schedule import choose_schedule
from .steps.path_step import PathStep
from .steps.solution import Solution, balance_powers, improve_path

_MOST_GAIN = 1.05
"""Rounding moves the path too, and so may find this many times a relaxation's count."""


class Rounded(NamedTuple):
    """A whole-numbered solution. Its ``tasks`` are the level of the clusters' counts."""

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


def tasks_of(found: Rounded | None) -> int:
    return found.tasks if found else 0


def round_to_most_tasks(
    relaxation: Relaxation, beaten: int, most: int, context: Context, first_try: int | None = None
) -> Rounded | None:
    """Return a valid solution of the largest count found above ``beaten`` and up to ``most``; None if there is none.

    The ``first_try`` is by default the relaxation's own count.
    """
    first_try = int(relaxation.tasks) if first_try is None else first_try
    best, history = None, list[Step]()
    while True:
        tries = list(_tries(relaxation, max(beaten, tasks_of(best)), most, first_try, context))
        history += [step for tried in tries for step in tried.history]
        best = next((tried for tried in reversed(tries) if tried.is_valid), best)
        # Under a cap the path adapts with each try. If the last one held, the count above it deserves another.
        if not (relaxation.problem.has_caps and best and tries and tries[-1] is best):
            return best and best._replace(history=tuple(history))
        relaxation, first_try = best.relaxation, best.tasks + 1


def _tries(relaxation: Relaxation, beaten: int, most: int, first_try: int, context: Context) -> Iterator[Rounded]:
    """Yield the solution for each count that is tried, valid or not."""
    has_caps, has_a_plan = relaxation.problem.has_caps, beaten > 0
    holds = min(max(beaten, relaxation.problem.least_tasks - 1), most)
    for tasks in (counts := Bracket(holds, most + 1, first_try)):
        if has_a_plan and context.deadline.has_passed():
            return
        context.report(f"Trying {tasks} tasks")
        tried = round_to(relaxation, tasks, context.deadline)
        counts.note(tasks, held=bool(tried and tried.is_valid))
        if tried is None:
            continue
        yield tried
        has_a_plan |= tried.is_valid
        if tried.is_valid or has_caps:  # A path that has adapted to a cap helps at any count.
            relaxation = tried.relaxation
        if tried.is_valid and not has_caps:
            counts.go_no_further_than(int(tasks / max(tried.solution.load, 1 / counts.fails)))


def round_to(relaxation: Relaxation, tasks: int, deadline: Deadline) -> Rounded | None:
    """Alternate the schedule, the powers and the path at one count, until they are valid or stop getting there.

    Returns the best solution that a round ended with, valid or not; None if no schedule has that many tasks.
    """
    problem = relaxation.problem
    step, best, loads = PathStep(problem, problem.slots), None, []
    for turn in range(tuning.ROUNDING_ROUNDS):
        # There are two sets of prices. Those that make the load least on a fixed path put nearly all weight on one
        # device, and a path that followed them would leave all others. So the path follows milder, steering ones.
        steering = _scheduled(relaxation, tasks, turn)
        if steering is None:
            break
        solution = balance_powers(steering)
        if 1 < solution.load < np.inf and problem.path_is_free and not deadline.has_passed():
            loads.append(solution.load)
            steering = improve_path(steering, step, tuning.PATH_STEPS[problem.has_caps])
            solution = balance_powers(steering)
        if not np.isfinite(solution.load):
            break
        loads.append(solution.load)
        relaxation = _going_on_from(relaxation, steering)

        gained = (best.solution.load if best else loads[0]) - solution.load
        if not best or gained > 0:
            best = Rounded(tasks, solution, relaxation)
        may_become_valid = solution.load - tuning.ROUNDS_AHEAD * gained < 1
        if best.is_valid or not may_become_valid or deadline.has_passed():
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
    """Return the relaxation's path and prices with the best whole schedule for a count; None if there is none."""
    pricing = relaxation.pricing.for_tasks(tasks, exact=True)
    by_device = relaxation.problem.prices_each_device
    if by_device and (settled := on_path(pricing, relaxation.path, relaxation.shortlist)):
        pricing = settled.pricing
    candidates = list_candidates(pricing, relaxation.path, relaxation.shortlist, turn, by_device=by_device)
    counts = pricing.problem.tasks_at(tasks)
    schedule = choose_schedule(pricing.problem, candidates, counts, most_load) if len(candidates.slot) else None
    return None if schedule is None else Solution(pricing, relaxation.path, schedule)


def _going_on_from(relaxation: Relaxation, solution: Solution) -> Relaxation:
    """Return the relaxation with a solution's path and prices, and with its sets first in each slot's shortlist."""
    shortlist = solution.schedule[:, None]
    if relaxation.shortlist is not None:
        shortlist = np.concatenate([shortlist, relaxation.shortlist[:, -tuning.SHORTLIST_LENGTH :]], axis=1)
    return replace(relaxation, pricing=solution.pricing, path=solution.path, shortlist=shortlist)


def may_beat(relaxed_tasks: float, beaten: int) -> bool:
    """Say whether a relaxation with this count is worth rounding, when a solution with ``beaten`` tasks is in hand."""
    return not beaten or relaxed_tasks * _MOST_GAIN > beaten
