"""The plans from the shortest waits to the most tasks, for conditions with a closed form."""

from dataclasses import replace
from functools import partial

from ...models.plans.delay import access_delays_s
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan, Search
from ...models.scenario import Scenario
from ...models.support.parallel import in_parallel
from ..bounds import quick_bound, upper_bound
from ..bounds.impossible import refuse_impossible_count, refuse_impossible_needs
from ..fast.search import frontier
from ..job.job import Job
from ..problem.design import checked, level_of, noting
from ..problem.problem import Problem, build_problem
from .ordering import in_own_order, listed_as


def frontier_plans(job: Job, scenario: Scenario, needs: Needs, part: int, parts: int) -> list[Plan]:
    """Return the checked plans of one of so many ``parts``. The search under one cap would repeat that of the next."""
    problem = build_problem(in_own_order(scenario), job.options.scheme, needs)
    refuse_impossible_needs(scenario, needs, problem.moments)
    bound = quick_bound(problem)
    refuse_impossible_count(problem, bound)
    record = Search(method="fast", scheme=problem.scheme.name)
    designs = frontier(problem, bound.tasks, job.context, part, parts)
    plans = (checked(problem, replace(design, history=(), relaxed_tasks=()), record) for design in designs)
    jobs = [partial(_as_a_point, problem, found) for found in plans if found]
    return [listed_as(point, scenario) for point in in_parallel(jobs, shared=problem.fixed_parts)]


def _as_a_point(problem: Problem, found: Plan) -> Plan:
    """Return the plan with its own longest wait as its cap, and the bound under that."""
    capped = problem.needs.model_copy(update={"max_delay_s": float(access_delays_s(found).longest.max())})
    bound = upper_bound(build_problem(problem.scenario, problem.scheme.name, capped), found)
    found = noting(found, limited_by=bound.limited_by(problem, level_of(problem, found)))
    return replace(found, made_for=capped, upper_bound=bound.tasks)
