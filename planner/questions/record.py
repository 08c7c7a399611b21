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
from ..problem.problem import Problem, build_problem

_HIDDEN = 2
"""A device is hidden if its loss is this many times that of its cluster's middle device."""
_FEWEST_DEVICES, _SUSPECTS, _GAIN = 3, 2, 1.25
"""In clusters of at least so many devices, so many are tried; and one is named if it costs this factor of the tasks."""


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
    """Name the device of a site that alone cuts the count; "" if none does, and None where that is not asked.

    A hidden device may spend its own budget, or give up and so make its neighbours spend theirs. So the test is the
    count on this path if it were heard as well as the middle device of its cluster.
    """
    if problem.channel.falls_with_distance or not problem.prices_each_device or problem.sizes.max() < _FEWEST_DEVICES:
        return None
    suspects = []
    for index, cluster in enumerate(problem.scenario.clusters):
        places_m = np.array([found.positions_m[link.slot, link.uav] for link in found.links if link.cluster == index])
        if cluster.size >= _FEWEST_DEVICES and len(places_m):
            loss = (1 / problem.channel.gain(places_m, index)).mean(axis=0)
            middle, worst = np.argsort(loss)[[(cluster.size - 1) // 2, -1]].tolist()
            suspects.append((loss[worst] / loss[middle], index, worst, middle))
    suspects = [each for each in sorted(suspects, reverse=True)[:_SUSPECTS] if each[0] > _HIDDEN]
    tasks = _tasks_on(problem, found) if suspects else 0
    for _, index, worst, middle in suspects if tasks else ():
        clusters = list(problem.scenario.clusters)
        own, devices_m = clusters[index], list(clusters[index].devices_m)
        devices_m[worst] = devices_m[middle]
        clusters[index] = own.model_copy(update={"devices_m": tuple(devices_m)})
        moved = problem.scenario.model_copy(update={"clusters": tuple(clusters)})
        if _tasks_on(build_problem(moved, problem.scheme.name, problem.needs), found) > _GAIN * tasks:
            x_m, y_m = own.xy_m[worst]
            return f"{own.device_name(worst)}, at ({x_m:.0f}, {y_m:.0f}) m"
    return ""


def _tasks_on(problem: Problem, found: Plan) -> float:
    settled = on_path(Pricing.uniform(problem), problem.from_metres(found.positions_m), None)
    return settled.tasks if settled else 0.0
