"""The planner's one loop, which every plan comes from.

    bound -> search -> forecast -> check -> plan
               ^          |
               +- margins +

The search is exact only for conditions with a closed form. For all else it leaves *margins*. The forecast finds what
the search's draft really takes, and corrects them. In an exact world it has nothing to correct, and the loop runs once.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..models.access import level_access_of
from ..models.plans.plan import Plan, Search
from .bounds import Bound, quick_bound, upper_bound
from .bounds.impossible import refuse_impossible_count, refuse_impossible_needs, refuse_impossible_outage
from .fast import drafts
from .fast.drafts import Brief, Draft
from .forecast.forecaster import Forecaster
from .forecast.levels import LevelForecaster
from .job.job import Goal, Job
from .problem.design import checked, noting, sharing_groups
from .problem.margins import Margins
from .problem.problem import Problem
from .tools.bracket import Bracket

_MOST_ROUNDS = 12
"""Only a guard: the second or third round is usually the last."""
_SPIRALS_AFTER_A_FAILURE = (1, 1, 0.6, 0)
"""While nothing holds, a link may be out of reach on its spiral. So each further failure shrinks those by this."""
_STEPS_DOWN = (1.04, 1.15)
"""After n failures, the count falls by at least and at most these to the power of n. A high load says little more."""
_CHANCES = len(_SPIRALS_AFTER_A_FAILURE) + 1
"""A count without which there is no plan is given up only after so many drafts have failed."""


class Outcome(NamedTuple):
    problem: Problem
    bound: Bound
    plan: Plan | None
    """It may fall short of the stated counts."""

    @property
    def whole_plan(self) -> Plan | None:
        """The plan, if it has all the stated tasks."""
        if self.plan is None:
            return None
        counts = zip(self.plan.scenario.clusters, self.plan.task_counts(), strict=True)
        return self.plan if all(count >= (cluster.tasks or 0) for cluster, count in counts) else None


def solve(problem: Problem, goal: Goal, job: Job) -> Outcome:
    """Return the best checked plan that is found. Raises `NoPlanError` only if a bound or a floor rules out all."""
    refuse_impossible_needs(problem.scenario, problem.needs, problem.moments)
    refuse_impossible_outage(problem.scenario, problem.needs)
    bound = quick_bound(problem)
    refuse_impossible_count(problem, bound)
    most = bound.tasks  # It knows no delay cap, so that no cap changes the search.
    if problem.has_caps:  # There a search that must fail takes long, so it is worth a better bound first.
        bound = upper_bound(problem)
        refuse_impossible_count(problem, bound)
    if bound.tasks < goal.at_least:
        return Outcome(problem, bound, None)

    by_level = level_access_of(problem.needs.world)
    forecaster = LevelForecaster(problem, goal, job, by_level) if by_level else Forecaster(problem, goal, job)
    loop = _Loop(problem, forecaster, job)
    search = partial(drafts.whole_search, goal.aim) if forecaster.is_exact else drafts.most_tasks
    margins = forecaster.first_margins(most)
    most = forecaster.most_tasks(margins, most)
    best = loop.run(search, margins, Bracket(max(goal.at_least, problem.least_tasks) - 1, most + 1), _CHANCES)
    if best and not forecaster.is_exact and best.level >= (problem.counts.goal or 0):
        for refinement in drafts.refinements(problem, goal.aim):
            best = loop.refined(best, refinement)
    if best is None:
        return Outcome(problem, bound, None)
    ceiling = None if problem.counts.goal or goal.aim == "count" else forecaster.ceiling(margins)
    ceiling = ceiling if ceiling is None else max(ceiling, best.level)
    return Outcome(problem, bound, noting(best.plan, ceiling_tasks=ceiling))


class _Held(NamedTuple):
    """A draft that has passed its forecast and the check."""

    plan: Plan
    draft: Draft
    margins: Margins
    """As its forecast corrected them."""
    level: int
    load: float
    figure: float

    def most_to_hope_for(self, needed: int) -> int:
        """The load grows at least in proportion to the count. A count that is needed is always worth a forecast."""
        return max(int(self.level / self.load), needed)


@dataclass(frozen=True)
class _Loop:
    problem: Problem
    forecaster: Forecaster
    job: Job

    def run(
        self, search: drafts.Search, margins: Margins, counts: Bracket, chances: int, start: Draft | None = None
    ) -> _Held | None:
        """Return the draft with the most tasks that holds, of the ``counts`` that are open.

        Each search goes on from the ``start``, or else from the draft before it.
        """
        problem, best, last, failures = self.problem, None, None, 0
        needed = max(problem.counts.goal or 0, counts.holds + 1)
        for _, asked in zip(range(_MOST_ROUNDS), counts, strict=False):
            if best and (asked > best.most_to_hope_for(needed) or self.job.context.deadline.has_passed()):
                break
            modelled = margins.applied_to(problem)
            draft = search(Brief(modelled, margins.radius, counts, asked, start or last, self.job))
            if draft is None and last and not (start or best) and margins.reserves.peak.max() > 1:
                margins, last = margins.without_peak_reserves(), None  # They left no place, so fewer tasks must do.
                continue
            if draft is None and last and not start:  # No schedule has that many tasks.
                counts.note(asked, held=False)
                continue
            if draft is None and not start and margins.are_a_guess:
                margins = margins.least()
                continue
            if draft is None:
                break

            forecast = self.forecaster.of(draft.design, margins)
            plan = checked(margins.model_of(problem), forecast.design, self._record(forecast.figure))
            reached, last = draft.design.tasks(modelled), draft
            if not (plan or best) and np.max(forecast.less_room) > 1:
                margins, last = margins.with_less_room(forecast.less_room), None
                counts.note(self.forecaster.most_tasks(margins, counts.fails - 1) + 1, held=False)
                continue
            if forecast.loads is None or draft.source is None:  # There is nothing to correct.
                return _Held(plan, draft, margins, reached, 1.0, forecast.figure or 0.0) if plan else None

            groups = sharing_groups(problem, draft.design.schedule)
            margins = margins.corrected(draft.loads(modelled), forecast.loads, groups)
            if plan:
                best = _Held(plan, draft, margins, reached, forecast.loads.worst, forecast.figure or 0.0)
            elif not best:
                margins = margins.with_spirals_shrunk(_SPIRALS_AFTER_A_FAILURE[min(failures, 3)])
            chances -= not plan and reached <= needed
            if not plan and reached <= needed < counts.fails and chances > 0:
                counts.aim_at(needed)
                if reached == needed:  # A search stops once it has the count, so a new one is asked for more room.
                    margins, last = margins.widened(_STEPS_DOWN[1]), None
            else:
                counts.note(max(reached, counts.holds), held=bool(plan))
                counts.aim_at(_next_count(counts, best, needed, failures, forecast.loads.worst))
            failures += not plan
        return best

    def refined(self, best: _Held, refinement: drafts.Refinement) -> _Held:
        """Return the refinement's plan if it holds with the same counts, and is no worse."""
        if self.job.context.deadline.has_passed():
            return best
        only_that = Bracket(best.level - 1, best.level + 1)
        refined = self.run(refinement.search, best.margins, only_that, refinement.chances, best.draft)
        if not refined or refined.figure > best.figure:
            return best
        return refined._replace(margins=best.margins) if refinement.moves_the_limits else refined

    def _record(self, figure: float | None) -> Search:
        prefer = self.forecaster.aim if figure is not None else None
        return Search(method=self.job.options.method, scheme=self.problem.scheme.name, prefer=prefer, forecast=figure)


def _next_count(counts: Bracket, best: _Held | None, needed: int, failures: int, load: float) -> int:
    """Return the count that the last forecast's ``load`` points to."""
    if best:
        return min(best.most_to_hope_for(needed), counts.middle if failures else counts.fails)
    return int(counts.fails / np.clip(load, _STEPS_DOWN[0] ** failures, _STEPS_DOWN[1] ** (failures + 1)))
