"""Stage 4, shortening: the same task count, with the longest wait as short as is found."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...models.support.types import Array
from .. import tuning
from ..job.context import Context
from ..job.deadline import Deadline
from ..problem.design import IDLE
from ..problem.problem import Problem
from ..tools.bracket import Bracket
from ..tools.linear_programs import cheapest_transport
from .multistart import relax
from .rounding import Rounded, on_the_same_path, round_to
from .steps.candidates import lone_costs
from .steps.solution import Solution, balance_powers
from .visits import Visiting, most_visits, relax_visits, screen_visits

_AT_LEAST = 0.97
"""The rounds that follow a screening seldom add more than the rest of this share."""
_NEARLY_FULL = 0.75
SLOW_STRIDE = 1.25
"""Tight caps are slow to solve, so each that is tried is at most this many times shorter than one that holds."""


def shorten(found: Rounded, problem: Problem, hint: Array, context: Context) -> Rounded:
    """Return a solution with the same count and a shorter longest wait, or else the one that was ``found``."""
    busier = with_most_visits(problem, found.tasks, hint, context, found.longest_gap)
    if busier and busier.longest_gap < found.longest_gap:
        return busier
    return _rescheduled(found, problem, context.deadline)


def with_most_visits(
    problem: Problem, tasks: int, hint: Array | None, context: Context, gap_to_beat: float = np.inf
) -> Rounded | None:
    """Return a valid solution whose path visits every cluster as often as this count allows; None if not even twice."""
    for visiting in _promising(problem, _ladder(problem, tasks), tasks, hint, context):
        gap = math.ceil(problem.period / visiting.visits)
        # A visit lasts a while, so the longest gap can be shorter than the lap, but seldom by over a third.
        if gap >= 1.5 * gap_to_beat or context.deadline.has_passed():
            break
        relaxation = relax_visits(visiting, context)
        if relaxation and _is_near(relaxation.tasks, tasks):
            found = round_to(relaxation.applied_to(problem.capped(gap)), tasks, context.deadline)
            if found and found.is_valid:
                return _rescheduled(found, problem, context.deadline)
    return None


def may_wait_less(problem: Problem, tasks: int, gap: int, context: Context) -> bool:
    """Say whether a search might keep this count with a shorter longest gap. It would need about as many visits."""
    if gap <= math.ceil(problem.period / problem.tasks_at(tasks).min()):
        return False
    visits = min(problem.slots // gap, most_visits(problem))
    return visits < 2 or screen_visits(problem, visits, tasks, None, context, to_all=True).tasks >= _AT_LEAST * tasks


def one_of_equal_laps(problem: Problem, tasks: int, hint: Array | None, context: Context) -> Rounded | None:
    """Return a valid solution for one short lap that gives this count when it is repeated; None if none is found.

    The number of laps must divide both the count and the slots, so the waits may be longer than `with_most_visits`
    would give. But no schedule is chosen for the whole lap, which in a large mission takes longer than all else.
    """
    ladder = _ladder(problem, tasks, dividing=math.gcd(tasks, problem.slots))
    for visiting in _promising(problem, ladder, tasks, hint, context):
        relaxation = relax(visiting.screened, context)
        found = relaxation and round_to(relaxation, tasks // visiting.visits, context.deadline)
        if found and found.is_valid:
            return found
    return None


def _ladder(problem: Problem, tasks: int, dividing: int = 0) -> list[int]:
    """Return the numbers of visits that are worth telling apart, from 2 up; only divisors of ``dividing``."""
    ladder = [1]
    for visits in range(2, min(most_visits(problem), problem.tasks_at(tasks).min()) + 1):
        if visits >= tuning.WAIT_RESOLUTION * ladder[-1] and dividing % visits == 0:
            ladder.append(visits)
    return ladder[1:]


def _promising(
    problem: Problem, ladder: list[int], tasks: int, hint: Array | None, context: Context
) -> Iterator[Visiting]:
    """Yield the starts for the most visits whose count is near ``tasks``, and then those for a few fewer."""
    screen_at = partial(screen_visits, problem, bound=tasks, hint=hint, context=context, to_all=True)
    screened: dict[int, Visiting] = {}
    for rung in (rungs := Bracket(-1, len(ladder), first=0, stride=2)):  # More visits take more flight.
        visiting = screen_at(ladder[rung])
        if context.deadline.has_passed():
            break
        rungs.note(rung, held=_is_near(visiting.tasks, tasks))
        screened[rung] = visiting
    for rung in range(rungs.holds, -1, -1)[: tuning.VISIT_COUNTS_TRIED]:
        yield screened.get(rung) or screen_at(ladder[rung])


def _is_near(relaxed_tasks: float, tasks: int) -> bool:
    return relaxed_tasks + 1 >= tasks * tuning.NEAR_THE_COUNT


def _rescheduled(best: Rounded, problem: Problem, deadline: Deadline) -> Rounded:
    """Bisect on the longest gap, with other schedules on the same path."""
    fewest = int(problem.tasks_at(best.tasks).min())
    too_short = max(impossible_gap(problem), math.ceil(problem.period / fewest) - 1)
    best = _in_turns(best, problem) or best
    if too_short >= best.longest_gap:
        return best
    for gap in (gaps := Bracket(best.longest_gap, too_short, gap_between(too_short, best.longest_gap, SLOW_STRIDE))):
        if gaps.holds <= tuning.WAIT_RESOLUTION * gaps.fails or deadline.has_passed():
            break
        found = on_the_same_path(best.relaxation.applied_to(problem.capped(gap)), best.tasks, most_load=1)
        if found and found.is_valid:
            best = found._replace(history=best.history)
        gaps.note(min(gap, best.longest_gap), held=best.longest_gap <= gap)
        gaps.aim_at(gap_between(gaps.fails, gaps.holds, SLOW_STRIDE))
    return best


def _in_turns(found: Rounded, problem: Problem) -> Rounded | None:
    """Return the solution in which the clusters take even turns, if that is valid and has a shorter longest gap.

    Where tasks fill the lap, little else can shorten it, and a linear program takes seconds to find that out.
    """
    counts, pricing, path = problem.tasks_at(found.tasks), found.solution.pricing, found.solution.path
    if np.ptp(counts) or not _NEARLY_FULL * problem.slots <= counts.sum() <= problem.slots:
        return None
    sets, cost = lone_costs(pricing, path)
    slots = (np.arange(counts.sum()) * problem.slots // counts.sum()).reshape(-1, problem.clusters)
    by_turn = np.minimum(cost[slots].sum(axis=0), problem.clusters)
    clusters = cheapest_transport(by_turn / by_turn.max(), np.ones(problem.clusters), 1).argmax(axis=1)
    schedule = np.full(found.solution.schedule.shape, IDLE)
    schedule[slots] = sets[slots, clusters]
    in_turns = found._replace(solution=balance_powers(Solution(pricing, path, schedule)))
    keeps_the_caps = (in_turns.solution.longest_gaps() <= problem.max_gap).all()
    return in_turns if in_turns.is_valid and keeps_the_caps and in_turns.longest_gap < found.longest_gap else None


def impossible_gap(problem: Problem) -> int:
    """Return the longest gap that is too short for every cluster to have a turn."""
    return math.ceil(problem.clusters / problem.links_per_slot) - 1


def gap_between(short: int, long: int, stride: float) -> int:
    """Return their geometric mean, but at most ``stride`` times shorter than ``long``."""
    return int(np.clip(round(max(math.sqrt(short * long), long / stride)), short + 1, long - 1))
