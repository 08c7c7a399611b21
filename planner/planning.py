"""From a scenario to a checked plan. `loop.solve` makes every plan, and `questions` says which to ask it for."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy.typing as npt

from ..models.causes import warn_of_what_is_not_planned
from ..models.conditions import Conditions
from ..models.errors import InputError, NoPlanError, require
from ..models.plans.check import check_plan
from ..models.plans.figures import Preference
from ..models.plans.needs import Needs
from ..models.plans.plan import Plan, shared_tasks
from ..models.quantities import for_planning
from ..models.radios.mse import IDEAL
from ..models.scenario import Scenario
from ..models.support.types import Method, Progress, Scheme, no_progress
from .bounds import upper_bound
from .bounds.impossible import refuse_impossible_needs
from .job.context import Context
from .job.deadline import Deadline
from .job.job import Goal, Job
from .job.limitations import checked_path, refuse_unfit_preference, refuse_unsupported, without_extras
from .job.options import Options, Scheduling, Solver
from .problem.design import level_of, noting
from .problem.problem import build_problem
from .questions.frontier import frontier_plans
from .questions.no_plan import best_or_why_not
from .questions.prices import with_its_price
from .questions.smallest import smallest
from .questions.what_helps import counts_after_changes


def plan(
    scenario: Scenario,
    *,
    method: Method = "fast",
    scheme: Scheme = "joint",
    solver: Solver = "clarabel",
    scheduling: Scheduling = "exact",
    conditions: Conditions | None = None,
    margin_db: float = 0.0,
    max_delay_s: float | None = None,
    max_outage: float | None = None,
    min_sites: float | None = None,
    prefer: Preference = "delay",
    time_limit_s: float | None = None,
    positions_m: npt.ArrayLike | None = None,
    progress: Progress = no_progress,
) -> Plan:
    """Return a plan that gives every cluster as many tasks as the method finds, checked exactly.

    ``solver`` and ``scheduling`` are choices within the paper's method. Under ``conditions``, every link's
    expected MSE meets its target less ``margin_db``: by its closed form, or else on samples of the fading.
    With ``min_sites``, the plan also holds on that share of the sites that the conditions allow.
    Given ``positions_m[slot, uav, 2]``, it keeps that path, and the plan's `upper_bound` is for that path alone.
    At the time limit or on Ctrl-C, the best plan so far is returned; otherwise the result is deterministic.

    Raises `NoPlanError`, with the cause, if some cluster can get no task.
    """
    require(scenario, Scenario, "scenario", "load_scenario()")
    needs = Needs.of(
        conditions, margin_db=margin_db, max_delay_s=max_delay_s, max_outage=max_outage, min_sites=min_sites
    )
    needs = needs.on_site(scenario)
    warn_of_what_is_not_planned(needs.world)
    with start_planner(Options.of(method, scheme, solver, scheduling, time_limit_s, prefer), progress) as planner:
        planner = planner.along(scenario, positions_m, "positions_m")
        return planner.priced(planner.best(scenario, needs))


def with_bound(plan: Plan) -> Plan:
    """Return any optimizer's plan with our proved bound on the tasks of every valid plan for its scenario and needs.

    The bound is for the clusters without stated ``tasks``. An invalid plan may have more than that.
    """
    require(plan, Plan, "plan", "Plan.from_arrays() or load_plan()")
    needs = plan.made_for.on_site(plan.scenario)
    plan = plan.for_world(needs.world)
    scenario = plan.scenario
    refuse_unsupported(scenario, needs, "fast")
    if shared_tasks(plan) is None:
        return replace(plan, upper_bound=None)
    try:  # Only a target below its floor proves 0. The check has some slack in the limits of flight.
        refuse_impossible_needs(without_extras(scenario), needs, needs.moments_on(scenario) or IDEAL)
    except NoPlanError:
        return replace(plan, upper_bound=0, search=None)
    problem = build_problem(scenario, "joint", needs)
    reached = plan if min(plan.task_counts()) and check_plan(plan).valid else None
    bound = upper_bound(problem, reached)
    limit = bound.limited_by(problem, level_of(problem, plan))
    return noting(replace(plan, upper_bound=bound.tasks), limited_by=limit, kept_path=None)


class Planner(Job):
    """The questions of one job, which share its options, its time limit and its Ctrl-C. `start_planner` makes one."""

    def along(self, scenario: Scenario, positions_m: npt.ArrayLike | None, source: str) -> Self:
        """Return a planner that keeps this path, if one is given. Errors name its ``source``."""
        if positions_m is None:
            return self
        return replace(self, given_path_m=checked_path(scenario, self.options, positions_m, source))

    def best(self, scenario: Scenario, needs: Needs, caution: float = 1.0) -> Plan:
        """Return the best checked plan that the method finds, or raise `NoPlanError`. `Goal` defines ``caution``."""
        refuse_unsupported(scenario, needs, self.options.method)
        needs, prefer = needs.on_site(scenario), self.options.prefer
        scenario, quantities = for_planning(scenario.in_wind(needs.world.flight), needs.world.data)
        job = replace(self, quantities=quantities)
        refuse_unfit_preference(scenario, self.options, keeps_a_path=self.given_path_m is not None)
        if prefer == "lap" or prefer == "uavs":
            return noting(smallest(job, scenario, needs, caution), prefer=prefer)
        has_no_margin = prefer == "margin" and not all(cluster.mse_target for cluster in scenario.clusters)
        found = best_or_why_not(job, scenario, needs, Goal("mse" if has_no_margin else prefer, caution=caution))
        found = noting(found, forecast=None) if has_no_margin else found
        return noting(found, prefer=None if prefer == "delay" else prefer)

    def priced(self, found: Plan) -> Plan:
        """Return the plan with a record of what its needs cost in tasks, and what adaptive radios would win back."""
        return with_its_price(self, found)

    def what_helps(self, found: Plan) -> list[dict[str, Any]]:
        """Return the count of a valid plan for each of some changes to the scenario, the best first."""
        _require_a_free_cluster(found.scenario, "--what-helps")
        quantities = for_planning(found.scenario, found.made_for.world.data)[1]
        return counts_after_changes(replace(self, quantities=quantities), found)

    def frontier(self, scenario: Scenario, needs: Needs, part: int, parts: int) -> list[Plan]:
        """Return checked plans from the shortest waits to the most tasks, or one of so many ``parts`` of them.

        The conditions must have a closed form.
        """
        refuse_unsupported(scenario, needs, self.options.method)
        _require_a_free_cluster(scenario, "a frontier")
        needs = needs.on_site(scenario)
        return frontier_plans(self, for_planning(scenario, needs.world.data)[0], needs, part, parts)


@contextlib.contextmanager
def start_planner(options: Options, progress: Progress) -> Iterator[Planner]:
    """Start the clock of a job. Within the block, Ctrl-C asks its searches to wind up."""
    deadline = Deadline(options.time_limit_s)
    with deadline.passing_on_ctrl_c():
        yield Planner(options, Context(deadline, progress))


def _require_a_free_cluster(scenario: Scenario, subject: str) -> None:
    if all(cluster.tasks for cluster in scenario.clusters):
        raise InputError(
            f"{scenario.name}: clusters.tasks: {subject} seeks more tasks, but every cluster states its count; "
            "leave that out for some, or plan with --prefer"
        )
