"""What a plan records of its search: its bounds, and what limits it."""

from dataclasses import replace

import numpy as np

from ...models.plans.plan import Plan
from ...models.radios.mse import IDEAL
from ..bounds import Bound
from ..bounds.figures import least_energy, least_mean_error
from ..fast.mean_mse import budget_prices
from ..fast.site.prices import on_path
from ..job.job import Aim, Job
from ..problem.design import from_plan, level_of, noting
from ..problem.pricing import Pricing
from ..problem.problem import Problem


def recorded(problem: Problem, found: Plan, proved: Bound, aim: Aim, job: Job) -> Plan:
    if not problem.counts.goal:
        limit = proved.limited_by(problem, level_of(problem, found))
        found = noting(replace(found, upper_bound=proved.tasks), limited_by=limit)
        found = noting(found, hidden_device=_hidden_device(problem, found))
    return noting(
        found,
        scheme=problem.scheme.name,
        lower_bound=_least(problem, found, aim, job),
        kept_path=(problem.given_path_m is not None and problem.scheme.flies) or None,
        stopped_early=job.context.deadline.stopped,
    )


def _least(problem: Problem, found: Plan, aim: Aim, job: Job) -> float | None:
    """Return a proved bound under the preferred figure, for plans with these counts."""
    counts, is_the_papers = np.array(found.task_counts()), problem.moments == IDEAL and problem.covariance.is_the_papers
    if aim == "energy" and problem.has_closed_form:
        return least_energy(problem, counts)
    if job.options.prefer == "mse" and problem.has_closed_form and is_the_papers:
        with_power_control = replace(problem, scheme=replace(problem.scheme, controls_power=True))
        return least_mean_error(problem, counts, *budget_prices(with_power_control, from_plan(problem, found)))
    return None


def _hidden_device(problem: Problem, found: Plan) -> str | None:
    """Name the device whose budget is worth more tasks than those of all others together, if a site has one."""
    if problem.channel.falls_with_distance or not problem.prices_each_device or problem.sizes.max() < 3:
        return None
    settled = on_path(Pricing.uniform(problem), problem.from_metres(found.positions_m), None)
    if settled is None:
        return None
    # At the optimum, a device's price over the sum of the rewards is the part of the count that its budget pays for.
    tasks_paid = settled.pricing.weight[:, None] * settled.pricing.share / settled.rewards.sum()
    cluster, device = map(int, np.unravel_index(tasks_paid.argmax(), tasks_paid.shape))
    if tasks_paid.max() < settled.tasks / 2 or problem.sizes[cluster] < 3:
        return None
    own = problem.scenario.clusters[cluster]
    x_m, y_m = own.xy_m[device]
    return f"{own.device_name(device)}, at ({x_m:.0f}, {y_m:.0f}) m"
