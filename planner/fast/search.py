"""The fast method from end to end.

The stages are 1 `starts`, 2 relaxation (`multistart`), 3 `rounding`, 4 `shortening` or `caps`, and 5 `polish`.
Every path keeps the limit on acceleration from the start. Stage 4 runs the first three again, on tours that visit the
clusters more often. So a plan's path comes about as follows:

- It begins as one of the starts: a patrol of territories, a tour of formations, a route over a site, or a hint. The
  relaxation improves the best of those, and rounding moves it a little more.
- If short waits are wanted and a tour with more visits keeps the count, that tour's path takes its place.
- Under a delay cap that is still not met, it is such a tour's path, or that of a nearby cap, reshaped by rounding.
- If energy, margin or the mean MSE is preferred, `tightening` and `mean_mse` seek another path for the same counts.
"""

from dataclasses import replace

import numpy as np

from ...models.support.types import Array
from .. import tuning
from ..job.context import Context
from ..job.job import Aim
from ..problem.design import Design
from ..problem.problem import Problem
from .caps import CapSearch
from .mean_mse import least_mean_mse
from .multistart import Screened, relax, screen
from .polish import design_of, polish
from .relaxation import anneal
from .rounding import Rounded, may_beat, round_to, round_to_most_tasks
from .shortening import one_of_equal_laps, shorten, with_most_visits
from .starts import starting_paths
from .tightening import LITTLE_TO_GAIN, as_it_is, of_budgets, of_targets, tightest

_WITHIN_REACH = 0.85
"""The later rounds of a relaxation add a few per cent, so they are spared one with less than this share of its goal."""
_NEARLY_VALID = 1.05
"""Another path may make up for this load."""
_EQUAL_POWER_LENIENCE = 0.97
"""That scheme's relaxation lets links go a little past their targets, so its count is taken at this share."""
_LARGE_MISSION = 300_000
"""Gains in all slots. Past this, choosing a schedule for the whole lap takes longer than all else."""


def search(
    problem: Problem,
    bound: int,
    context: Context,
    *,
    aim: Aim = "polish",
    beaten: int = 0,
    hint: Array | None = None,
) -> Design | None:
    """Return the design with the most tasks found for the worst-served cluster, or None.

    ``bound`` is the most tasks that are possible without the delay cap that all clusters share. ``hint`` is a path
    that did well on a similar problem. The search gives up once it knows that it will not have over ``beaten`` tasks.
    """
    cap, problem, short_waits = problem.common_gap, searchable(problem, bound), aim == "delay"
    starts = starting_paths(problem.without_caps(), bound, hint=hint)
    screened = screen(starts, bound, context)
    first_path = screened.relaxations[0].path
    if short_waits and screened.at_the_bound:
        design = _shortest_waits_at(problem, bound, cap, screened, context)
        if design:
            return design

    most = relax_and_round(screened, problem, bound, context, beaten)
    if most is None or most.tasks <= beaten:
        return None
    best = shorten(most, problem, first_path, context) if short_waits else most
    if best.longest_gap > cap:
        capped = CapSearch(problem, most, bound, context).under(cap, beaten)
        if capped is None:
            return None
        best = shorten(capped, problem, first_path, context) if short_waits else capped
    if aim == "count":
        return design_of(best)
    if aim in ("delay", "polish") or best.tasks < (problem.counts.goal or 0):
        return _finished(best, context, short_waits=short_waits)
    if aim == "energy":
        return design_of(thriftiest(best, problem.capped(cap), context))
    return _most_accurate(best, problem.capped(cap), context, aim)


def thriftiest(found: Rounded, problem: Problem, context: Context) -> Rounded:
    """Return a solution with the same counts and the least energy."""
    budgets = of_budgets(problem)
    return tightest(as_it_is(found, budgets), budgets, context)[1]


def _most_accurate(found: Rounded, problem: Problem, context: Context, aim: Aim) -> Design:
    """Return a design with the same counts and the most margin; or from there, with the least mean MSE."""
    targets = of_targets(problem)
    as_found = as_it_is(found, targets)
    tight = tightest(as_found, targets, context)[1] if as_found[0] < LITTLE_TO_GAIN else None
    design = design_of(tight) if tight and aim == "mse" else polish(tight or found, context, short_waits=False)
    return least_mean_mse(problem, design, context) if aim == "mse" else design


def _finished(found: Rounded, context: Context, *, short_waits: bool) -> Design:
    """Stage 5. Where a cluster has no target to keep a margin from, spare power goes to the mean MSE."""
    design, problem = polish(found, context, short_waits=short_waits), found.solution.problem
    return design if problem.has_target.all() else least_mean_mse(problem, design, context, may_reschedule=False)


def relax_and_round(
    screened: Screened, problem: Problem, bound: int, context: Context, beaten: int = 0
) -> Rounded | None:
    """Stages 2 and 3; and stage 4 if some cluster has a delay cap of its own, which that solution breaks."""
    relaxation = relax(screened, context)
    most = round_to_most_tasks(relaxation, beaten, bound, context) if relaxation else None
    if most and (most.solution.longest_gaps() > problem.max_gap).any():
        return CapSearch(problem, most, bound, context).between(problem, None, most)
    return most and most._replace(relaxation=most.relaxation.applied_to(problem))


def most_tasks(problem: Problem, bound: int, context: Context, hint: Array | None = None) -> Rounded | None:
    """Stages 1 to 3, for a `searchable` problem."""
    screened = screen(starting_paths(problem.without_caps(), bound, hint=hint), bound, context)
    return relax_and_round(screened, problem, bound, context)


def searchable(problem: Problem, bound: int) -> Problem:
    """Return the problem that the stages work on.

    It lacks the cap that all clusters share, since the search must not depend on that if a looser cap is never to give
    fewer tasks. And no budget is larger than the peak power can spend, since prices steer best by limits that bind.
    """
    problem = problem.without_common_cap()
    if not problem.scheme.controls_power:  # There the budget sets the powers.
        return problem
    return replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * problem.counts.whole(bound)))


def _is_large(problem: Problem) -> bool:
    return problem.slots * problem.links_per_slot**2 * problem.largest_cluster > _LARGE_MISSION


def _shortest_waits_at(problem: Problem, tasks: int, cap: float, starts: Screened, context: Context) -> Design | None:
    """Stages 4 and 5 alone. Where a start reaches the bound the count is known, so stage 3 has nothing to find."""
    hint = starts.relaxations[0].path
    laps_are_alike = problem.bases is None and not problem.has_caps and problem.scheme.controls_power
    laps_are_alike &= problem.counts.is_even
    found = one_of_equal_laps(problem, tasks, hint, context) if laps_are_alike and _is_large(problem) else None
    found = found or with_most_visits(problem, tasks, hint, context)
    if found is None or found.longest_gap > cap:
        return None
    laps = tasks // found.tasks
    return _finished(found, context, short_waits=True).repeated(laps)


def frontier(problem: Problem, bound: int, context: Context, part: int, parts: int) -> list[Design]:
    """Return designs from the shortest waits to the most tasks, for one of so many ``parts`` of the tree of caps."""
    problem = searchable(problem, bound)
    most = most_tasks(problem, bound, context)
    if most is None:
        return []
    found = CapSearch(problem, most, bound, context).trade_off(part, parts)
    if part == parts - 1:
        found.insert(0, shorten(most, problem, most.solution.path, context))
    # Polish may shorten a wait, so even of two with the same count, either may turn out the better.
    distinct = {(each.solution.schedule.tobytes(), each.solution.path.tobytes()): each for each in found}
    return [_finished(each, context, short_waits=True) for each in distinct.values()]


def may_reach(problem: Problem, tasks: int, path: Array, context: Context) -> bool:
    """Say whether a search might find so many tasks, judged from this path alone at a small part of its cost."""
    start = next(starting_paths(problem.without_caps(), tasks, hint=path))
    if problem.has_caps:  # A relaxation would forget the shape by which the path meets them.
        found = round_to(replace(start.applied_to(problem), path=path, shortlist=None), tasks, context.deadline)
        return found is not None and found.solution.load < _NEARLY_VALID
    relaxation = anneal(start, tuning.GLIMPSING, context.deadline)
    for annealing in (tuning.SCREENING, tuning.DECIDING):
        if relaxation.tasks >= _WITHIN_REACH * tasks:
            relaxation = anneal(relaxation, annealing, context.deadline)
    lenience = 1 if problem.scheme.controls_power else _EQUAL_POWER_LENIENCE
    return may_beat(min(relaxation.tasks, tasks) * lenience, tasks - 1)
