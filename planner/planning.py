"""From a scenario to a checked plan."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy.typing as npt

from ..models.causes import causes_in, keep_only
from ..models.conditions import Conditions
from ..models.errors import InputError, InputWarning, NoPlanError, plural, require
from ..models.plans.check import check_plan
from ..models.plans.delay import access_delays_s
from ..models.plans.figures import Preference
from ..models.plans.needs import Needs
from ..models.plans.plan import Plan, Search, shared_tasks
from ..models.radios.mse import IDEAL
from ..models.scenario import Scenario
from ..models.support.cause import Cause
from ..models.support.types import Array, Method, Progress, Scheme, no_progress
from .bounds import quick_bound, upper_bound
from .bounds.impossible import refuse_impossible_count, refuse_impossible_needs, refuse_impossible_outage
from .job.context import Context
from .job.deadline import Deadline
from .job.limitations import checked_path, extras_of, refuse_unfit_preference, refuse_unsupported, without_extras
from .job.options import Aim, Options, Scheduling, Solver
from .problem.design import Design
from .problem.problem import Problem, build_problem
from .problem.schemes import SCHEMES
from .questions.ordering import in_own_order, listed_as
from .questions.smallest import fewest_uavs, shortest_lap, with_fleet
from .questions.what_helps import changes, path_for
from .solving import Searcher, as_static, checked, level_of, noting

_MANY_LOST = 0.8
"""With fixed radios and under this share of a plain plan's tasks, a plan says what adaptive ones would give."""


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
    with start_planner(Options.of(method, scheme, solver, scheduling, time_limit_s, prefer), progress) as planner:
        planner = planner.along(scenario, positions_m, "positions_m")
        return planner.priced(planner.best(scenario, needs))


def with_bound(plan: Plan) -> Plan:
    """Return any optimizer's plan with our proved bound on the tasks of every valid plan for its scenario and needs.

    The bound is for the clusters without stated ``tasks``. An invalid plan may have more than that.
    """
    require(plan, Plan, "plan", "Plan.from_arrays() or load_plan()")
    scenario, needs = plan.scenario, plan.made_for.on_site(plan.scenario)
    refuse_unsupported(scenario, needs, "fast")
    if shared_tasks(plan) is None:
        return replace(plan, upper_bound=None)
    try:  # Only a target below its floor proves 0. The check has some slack in the limits of flight.
        refuse_impossible_needs(without_extras(scenario), needs, needs.moments_on(scenario) or IDEAL)
    except NoPlanError:
        return replace(plan, upper_bound=0, search=None)
    problem = build_problem(scenario, "joint", needs, needs.moments_on(scenario) or IDEAL)
    reached = plan if min(plan.task_counts()) and check_plan(plan).valid else None
    bound = upper_bound(problem, reached)
    limit = bound.limited_by(problem, level_of(problem, plan))
    return noting(replace(plan, upper_bound=bound.tasks), limited_by=limit, kept_path=None)


@dataclass(frozen=True)
class Planner:
    """The searches of one job, which share its options, its time limit and its Ctrl-C. `start_planner` makes one."""

    options: Options
    context: Context
    hint_m: Array | None = None
    """A path that did well on a like scenario, from which the fast method starts."""
    given_path_m: Array | None = None
    only_counts: bool = False
    """Whether nothing is sought once the counts are settled, as where a plan only answers how many are possible."""
    is_trial: bool = False

    def along(self, scenario: Scenario, positions_m: npt.ArrayLike | None, source: str) -> Self:
        """Return a planner that keeps this path, if one is given. Errors name its ``source``."""
        if positions_m is None:
            return self
        return replace(self, given_path_m=checked_path(scenario, self.options, positions_m, source))

    def best(self, scenario: Scenario, needs: Needs, at_most: int | None = None) -> Plan:
        """Return the best checked plan that the method finds, of ``at_most`` tasks, or raise `NoPlanError`."""
        refuse_unsupported(scenario, needs, self.options.method)
        needs = needs.on_site(scenario)
        if self.only_counts:
            return self._as_listed(scenario, needs, at_most)
        refuse_unfit_preference(scenario, needs, self.options, keeps_a_path=self.given_path_m is not None)
        prefer = self.options.prefer
        found = (
            self._smallest(scenario, needs) if prefer in ("lap", "uavs") else self._as_listed(scenario, needs, at_most)
        )
        return found if prefer == "delay" else noting(found, prefer=prefer)

    def _smallest(self, scenario: Scenario, needs: Needs) -> Plan:
        """If no smaller lap or fleet will do, the scenario's own gives the plan, or else the cause."""
        quick, scheme = replace(self, only_counts=True), SCHEMES[self.options.scheme]

        def trial(smaller: Scenario) -> Plan | None:
            try:
                return replace(quick, is_trial=True).best(smaller, needs)
            except NoPlanError:
                return None

        refuse_impossible_needs(without_extras(scenario), needs, needs.moments_on(scenario) or IDEAL)
        if self.options.prefer == "lap":
            found, least = shortest_lap(scenario, needs, scheme, trial, self.context.deadline)
        else:
            found, least = fewest_uavs(scenario, needs, scheme, trial)
        found = found or quick.best(scenario, needs)
        return noting(found, lower_bound=least, stopped_early=self.context.deadline.stopped)

    def _as_listed(self, scenario: Scenario, needs: Needs, at_most: int | None) -> Plan:
        fleet, ordered = scenario.fleet, in_own_order(scenario)
        try:
            if not SCHEMES[self.options.scheme].flies and fleet.static_positions_m == "best" and not fleet.bases_m:
                return listed_as(self._at_best_positions(ordered, needs, at_most), scenario)
            return listed_as(self._best(ordered, needs, at_most), scenario)
        except NoPlanError as error:
            advice = [str(error)]
            if not self.only_counts and (flaws := self._flaws_at_fault(ordered, needs)):
                advice.append(f"There is a plan without {flaws}")
            if tasks := self._adaptive_tasks(ordered, needs):
                advice.append(f"Radios that adapt would give about {plural(tasks, 'task')}: add --conditions adaptive")
            raise NoPlanError(". ".join(advice)) from None

    def _flaws_at_fault(self, scenario: Scenario, needs: Needs) -> str:
        """Name each error of the hardware without which a plan is found; or all of them, if only that does it."""
        causes = causes_in(needs.world)
        flaws = [cause for cause in causes if cause.keys[0].startswith("hardware.") and not cause.choice]

        def has_a_plan_without(left_out: list[Cause]) -> bool:
            world = keep_only(needs.world, [cause for cause in causes if cause not in left_out])
            with contextlib.suppress(NoPlanError), warnings.catch_warnings(action="ignore", category=InputWarning):
                quick = replace(self, only_counts=True, is_trial=True)
                return not self.context.deadline.has_passed() and bool(quick._best(scenario, needs.under(world), None))
            return False

        if not flaws or not has_a_plan_without(flaws):
            return ""
        alone = [flaw for flaw in flaws if len(flaws) == 1 or has_a_plan_without([flaw])]
        return (" or " if alone else " and ").join(f"{flaw.label} ({flaw.keys[0]})" for flaw in alone or flaws)

    def what_helps(self, found: Plan) -> list[dict[str, Any]]:
        """Return the count of a valid plan for each of some changes to the scenario, the best first."""
        _require_a_free_cluster(found.scenario, "--what-helps")
        self.context.report("Trying what would help")
        options = self.options.model_copy(update={"method": "fast"})
        tried = list(changes(found.scenario))
        quick = replace(self, options=options, given_path_m=None, only_counts=True)
        counts = [_count_after(quick, found, change.scenario) for change in tried]
        rows = [
            {"key": change.key, "value": change.value, "tasks_per_cluster": count}
            for change, count in zip(tried, counts, strict=True)
            if count
        ]
        return sorted(rows, key=lambda row: -row["tasks_per_cluster"])

    def _at_best_positions(self, scenario: Scenario, needs: Needs, at_most: int | None) -> Plan:
        """UAVs that may stand anywhere are those of a joint plan with no speed, whose bound holds for any positions."""
        motionless = with_fleet(scenario, max_speed_mps=0.0, static_positions_m=None)
        standing = replace(self, options=Options(prefer=self.options.prefer), hint_m=None)._best(
            motionless, needs, at_most
        )
        assert standing.search is not None
        chosen = with_fleet(scenario, static_positions_m=tuple(map(tuple, standing.positions_m[0].tolist())))
        found = replace(noting(standing, scheme="static"), scenario=chosen)
        with contextlib.suppress(NoPlanError):
            again = self._best(chosen, needs, at_most)
            if sum(again.task_counts()) >= sum(found.task_counts()) or self.options.method == "paper":
                found = again
        found = noting(found, limited_by=standing.search.limited_by, lower_bound=standing.search.lower_bound)
        return replace(found, upper_bound=standing.upper_bound)

    def _best(self, scenario: Scenario, needs: Needs, at_most: int | None) -> Plan:
        """If stated counts leave no task for the other clusters, those ask for one. That shows what can be met."""
        try:
            return self._solved(scenario, needs, at_most)
        except NoPlanError:
            if len({cluster.tasks is None for cluster in scenario.clusters}) == 1:
                raise
        clusters = tuple(cluster.model_copy(update={"tasks": cluster.tasks or 1}) for cluster in scenario.clusters)
        return replace(self._solved(scenario.model_copy(update={"clusters": clusters}), needs, None), scenario=scenario)

    def _solved(self, scenario: Scenario, needs: Needs, at_most: int | None) -> Plan:
        refuse_impossible_needs(scenario, needs, needs.moments_on(scenario) or IDEAL)
        refuse_impossible_outage(scenario, needs)
        problem = build_problem(scenario, self.options.scheme, needs, needs.moments_on(scenario) or IDEAL)
        problem = replace(problem, given_path_m=self.given_path_m)
        if not problem.scheme.flies:
            problem = as_static(problem)
        bound = quick_bound(problem)
        refuse_impossible_count(problem, bound)
        most = min(bound.tasks, at_most or bound.tasks)  # It knows no cap, so that no cap changes the search.
        if problem.has_caps:  # There a search that must fail takes long, so it is worth a better bound first.
            bound = upper_bound(problem)
            refuse_impossible_count(problem, bound)
        try:
            return Searcher(self.options, self.context, self.hint_m, self._aim(problem), self.is_trial).solve(
                problem, bound, most
            )
        except NoPlanError:
            if not self.is_trial:
                refuse_impossible_count(problem, upper_bound(problem))
            raise

    def _aim(self, problem: Problem) -> Aim:
        prefer = self.options.prefer
        if self.only_counts or prefer == "lap" or prefer == "uavs":
            return "count"
        return "mse" if prefer == "margin" and not problem.has_target.all() else prefer

    def frontier(self, scenario: Scenario, needs: Needs, part: int, parts: int) -> list[Plan]:
        """Return checked plans from the shortest waits to the most tasks, or one of so many ``parts`` of them.

        The conditions must have a closed form.
        """
        from .fast.search import frontier

        refuse_unsupported(scenario, needs, self.options.method)
        _require_a_free_cluster(scenario, "a frontier")
        needs = needs.on_site(scenario)
        moments = needs.moments_on(scenario) or IDEAL
        refuse_impossible_needs(scenario, needs, moments)
        problem = build_problem(in_own_order(scenario), self.options.scheme, needs, moments)
        bound = quick_bound(problem)
        refuse_impossible_count(problem, bound)
        designs = frontier(problem, bound.tasks, self.context, part, parts)
        points = (_as_point(problem, design) for design in designs)
        return [listed_as(found, scenario) for found in points if found]

    def priced(self, found: Plan) -> Plan:
        """Return the plan with a record of what its needs cost in tasks, and what adaptive radios would win back."""
        scenario, needs = found.scenario, found.made_for
        has_price = (extras_of(scenario, needs) or needs.margin_db) and not any(c.tasks for c in scenario.clusters)
        if not has_price or self.context.deadline.has_passed():
            return found
        try:  # The plan in hand is also one for the plain problem.
            quick = replace(self, only_counts=True)
            plain = max(quick.best(without_extras(scenario), Needs()).tasks_per_cluster, found.tasks_per_cluster)
        except NoPlanError:
            return found
        if self.context.deadline.stopped:
            return found
        adaptive = self._adaptive_tasks(scenario, needs) if found.tasks_per_cluster < _MANY_LOST * plain else 0
        return noting(
            found,
            plain_tasks=plain,
            adaptive_tasks=min(adaptive, plain) if adaptive > found.tasks_per_cluster else None,
        )

    def _adaptive_tasks(self, scenario: Scenario, needs: Needs) -> int:
        """Estimate the count with adaptive radios; 0 if they are in use, have no fading to answer, or would not do."""
        adaptive = needs.world.with_adaptive_radios()
        has_fading = any(cause.in_channel for cause in causes_in(adaptive))
        if adaptive == needs.world or needs.max_outage or needs.min_sites or not has_fading:
            return 0
        from .forecast.search import likely_count
        from .forecast.surrogate import surrogate_problem

        try:
            surrogate = surrogate_problem(
                scenario, self.options.scheme, needs.model_copy(update={"conditions": adaptive})
            )
        except NoPlanError:
            return 0
        is_plain = surrogate.least_tasks == 1 and surrogate.counts.is_even  # The estimate knows no delay cap.
        return likely_count(surrogate) if is_plain else 0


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


def _count_after(planner: Planner, found: Plan, changed: Scenario) -> int:
    """Return the count of a plan for a changed scenario, started from the one in hand; 0 if none is found."""
    tasks = 0
    if changed.mission == found.scenario.mission and changed.fleet.count == found.scenario.fleet.count:
        as_it_is = replace(found, scenario=changed, upper_bound=None)
        tasks = (shared_tasks(found) or 0) if found.made_for.moments_on(changed) and check_plan(as_it_is).valid else 0
    with contextlib.suppress(NoPlanError, InputError):
        better = replace(planner, hint_m=path_for(found, changed)).best(changed, found.made_for)
        tasks = max(tasks, shared_tasks(better) or 0)
    return tasks


def _as_point(problem: Problem, design: Design) -> Plan | None:
    """Return a design's plan with its own longest wait as its cap, and the bound under that."""
    found = checked(problem, design)
    if not found:
        return None
    capped = problem.needs.model_copy(update={"max_delay_s": float(access_delays_s(found).longest.max())})
    bound = upper_bound(build_problem(problem.scenario, problem.scheme.name, capped, problem.moments), found)
    search = Search(
        method="fast", scheme=problem.scheme.name, limited_by=bound.limited_by(problem, level_of(problem, found))
    )
    return replace(found, made_for=capped, upper_bound=bound.tasks, search=search)
