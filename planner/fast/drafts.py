"""The searches that the loop runs: each takes a problem with margins, and returns a draft for the forecast to judge.

Where the search models the world exactly, `whole_search` is the only one. Elsewhere the fast method's stages come one
by one, so that the forecast can say of each whether it still holds: `most_tasks` first, and then the `refinements`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from ...models.support.types import Array
from ..job.job import Aim, Job
from ..problem.design import Design
from ..problem.margins import Loads
from ..problem.problem import Problem
from ..tools.bracket import Bracket
from . import search as stages
from .caps import CapSearch
from .circling import circling
from .mean_mse import least_mean_mse
from .rounding import Rounded, round_to
from .shortening import shorten
from .spreading import spread_tasks
from .tightening import as_it_is, of_budgets, of_targets, tightest, with_factor

_WAIT_SLACK = 0.98
"""A busier tour leaves less time for spirals, so it must do with this share of the power."""


class Draft(NamedTuple):
    design: Design
    source: Rounded | None = None
    """What it was made from, and what a later search goes on from."""

    def loads(self, problem: Problem) -> Loads:
        """Return the shares of a problem's limits that the search believes it to take."""
        assert self.source is not None
        solution = self.source.solution
        budget = solution.spent_w.max(axis=1) / problem.budget_w if problem.scheme.controls_power else solution.loads
        loudest_w = [solution.costs.power_w[solution.schedule == cluster].max() for cluster in range(problem.clusters)]
        return Loads(budget, loudest_w / problem.peak_w)


class Brief(NamedTuple):
    """What one round of the loop gives a search."""

    problem: Problem
    radius: Array
    """Of each cluster's spiral."""
    counts: Bracket
    """The levels that are still open."""
    level: int
    """The one of those that the last forecast points to."""
    last: Draft | None
    job: Job


Search: TypeAlias = Callable[[Brief], Draft | None]


class Refinement(NamedTuple):
    """A search that keeps the counts of the last draft."""

    search: Search
    chances: int = 1
    """How many drafts it may make, each with the margins that the one before has corrected."""
    moves_the_limits: bool = False
    """Whether it searches with tighter limits than the real ones. Then its loads must not correct later margins."""


def whole_search(aim: Aim, brief: Brief) -> Draft | None:
    """Run the job's method from end to end."""
    problem, counts, job = brief.problem, brief.counts, brief.job
    if job.options.method == "paper":
        from ..paper.bisection import bisect

        solver, scheduling = job.options.solver, job.options.scheduling
        design = bisect(problem, counts.fails - 1, job.context, solver=solver, scheduling=scheduling)
    else:
        design = stages.search(problem, counts.fails - 1, job.context, aim=aim, beaten=counts.holds, hint=_hint(brief))
    return Draft(design) if design else None


def most_tasks(brief: Brief) -> Draft | None:
    """Return the most tasks that the margins allow; and from then on, the best draft for each level that is asked."""
    most, cap, context = brief.counts.fails - 1, brief.problem.common_gap, brief.job.context
    problem = stages.searchable(brief.problem, most)
    if (
        brief.last and brief.last.source
    ):  # Whether it is valid with these margins does not matter: the forecast decides.
        start = brief.last.source.relaxation.applied_to(problem.capped(cap))
        return _circled(round_to(start, brief.level, context.deadline), brief)
    uncapped = stages.most_tasks(problem, most, context, _hint(brief))
    return _circled(uncapped and CapSearch(problem, uncapped, most, context).under(cap), brief)


def refinements(problem: Problem, aim: Aim) -> Iterator[Refinement]:
    """Yield what is tried, in turn, once the counts are settled."""
    if aim == "count":
        return
    if aim != "polish":
        search = _shorter_waits if aim == "delay" else partial(_tightened, aim)
        yield Refinement(search, chances=2, moves_the_limits=aim != "delay")
    if aim == "mse" or not problem.has_target.all():
        yield Refinement(partial(_least_mean_mse, aim))


def _shorter_waits(brief: Brief) -> Draft | None:
    found, context = _resumed(brief, _WAIT_SLACK), brief.job.context
    shorter = shorten(found, found.solution.problem, found.solution.path, context)
    if shorter.is_valid:
        shorter = shorter._replace(solution=spread_tasks(shorter.solution), history=found.history)
    return None if shorter.solution.schedule is found.solution.schedule else _circled(shorter, brief)


def _tightened(aim: Aim, brief: Brief) -> Draft | None:
    found = _resumed(brief)
    tightening = (of_budgets if aim == "energy" else of_targets)(found.solution.problem)
    _, least = tightest(as_it_is(found, tightening), tightening, brief.job.context)
    return _circled(least, brief)


def _least_mean_mse(aim: Aim, brief: Brief) -> Draft | None:
    """The descent would undo spirals, so where there are any it keeps the path."""
    assert brief.last is not None
    problem, design = brief.problem, brief.last.design
    if brief.radius.any():
        problem = replace(problem, given_path_m=problem.to_metres(design.path))
    return Draft(least_mean_mse(problem, design, brief.job.context, may_reschedule=aim == "mse"))


def _resumed(brief: Brief, budget_share: float = 1.0) -> Rounded:
    """Return the last draft's path and schedule, with the best powers under the present margins."""
    assert brief.last is not None and brief.last.source is not None
    found = brief.last.source
    problem = stages.searchable(brief.problem, found.tasks).capped(brief.problem.common_gap)
    return with_factor(found, of_budgets(replace(problem, budget_w=problem.budget_w * budget_share)), math.inf)


def _circled(found: Rounded | None, brief: Brief) -> Draft | None:
    if found is None or not math.isfinite(found.solution.load):
        return None
    design = circling(found.solution, brief.radius).design
    return Draft(replace(design, history=found.history, relaxed_tasks=found.relaxation.history), found)


def _hint(brief: Brief) -> Array | None:
    return None if brief.job.hint_m is None else brief.problem.from_metres(brief.job.hint_m)
