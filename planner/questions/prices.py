"""What a plan's needs cost it in tasks, and what adaptive radios would win back."""

from ...models.causes import causes_in
from ...models.errors import NoPlanError
from ...models.flight.paths import GENTLE_MPS2
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ..bounds import quick_bound
from ..forecast.forecaster import Forecaster
from ..job.context import Context
from ..job.job import Goal, Job
from ..job.limitations import extras_of, without_extras
from ..job.options import Options
from ..problem.design import noting
from ..problem.problem import Problem, build_problem
from .best import best_or_none, problem_of

_MANY_LOST = 0.8
"""With fixed radios and under this share of a plain plan's tasks, a plan says what adaptive ones would give."""


def with_its_price(job: Job, found: Plan) -> Plan:
    """Return the plan with a record of the count without its needs, and of the count with adaptive radios."""
    scenario, needs, tasks = found.scenario, found.made_for, found.tasks_per_cluster
    extras = extras_of(scenario, needs)
    if (scenario.fleet.max_acceleration_mps2 or 0) >= GENTLE_MPS2:  # A plain plan keeps that too.
        extras.remove("fleet.max_acceleration_mps2")
    has_price = (extras or needs.margin_db) and not any(c.tasks for c in scenario.clusters)
    if not has_price or job.context.deadline.has_passed():
        return found
    plainly = without_extras(scenario)
    if quick_bound(problem_of(job, plainly, Needs())).tasks <= tasks:
        return noting(found, plain_tasks=tasks)
    unburdened = best_or_none(job, plainly, Needs(), Goal("count"))
    if unburdened is None or job.context.deadline.stopped:
        return found
    plain = max(unburdened.tasks_per_cluster, tasks)  # The plan in hand is also one for the plain problem.
    adaptive = adaptive_tasks(build_problem(scenario, job.options.scheme, needs)) if tasks < _MANY_LOST * plain else 0
    return noting(found, plain_tasks=plain, adaptive_tasks=min(adaptive, plain) if adaptive > tasks else None)


def adaptive_tasks(problem: Problem) -> int:
    """Estimate the count with adaptive radios; 0 if they are in use, have no fading to answer, or would not do."""
    needs, adaptive = problem.needs, problem.needs.world.with_adaptive_radios()
    has_fading = any(cause.in_channel for cause in causes_in(adaptive))
    is_plain = problem.least_tasks == 1 and problem.counts.is_even and not needs.max_outage
    if problem.task_cost or adaptive == needs.world or not has_fading or not is_plain:
        return 0
    forecaster = Forecaster(
        build_problem(problem.scenario, problem.scheme.name, needs.under(adaptive)),
        Goal("count"),
        Job(Options(), Context()),
    )
    try:
        return forecaster.ceiling(forecaster.first_margins(problem.slots), with_reserve=True) or 0
    except NoPlanError:
        return 0
