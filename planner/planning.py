"""From a scenario to a checked plan."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.causes import causes_in
from ..models.conditions import Conditions
from ..models.errors import InputError, NoPlanError, plural, require
from ..models.plans.check import check_plan
from ..models.plans.delay import access_delays_s
from ..models.plans.needs import Needs
from ..models.plans.plan import Plan, Search
from ..models.radios.mse import IDEAL
from ..models.scenario import Scenario
from ..models.support.cores import usable_cores
from ..models.support.types import Array, Method, Progress, Scheme, no_progress
from .bounds import quick_bound, upper_bound
from .infeasibility import refuse_impossible_count, refuse_impossible_needs, refuse_impossible_outage
from .limitations import extras_of, refuse_unsupported, without_extras
from .monitor import Monitor
from .options import Options, Preference, Scheduling, Solver
from .ordering import in_own_order, listed_as
from .problem import Design, Problem, build_problem
from .searcher import Searcher, checked, noting
from .what_helps import changes, path_for

_MOST_CORES = 4
"""A search seldom has more jobs at once."""
_WORTH_HELP = 15_000
"""Slots times devices. A search of this size outlasts a helper's start, so that begins at once."""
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
    prefer: Preference = "delay",
    time_limit_s: float | None = None,
    progress: Progress = no_progress,
) -> Plan:
    """Return a plan that gives every cluster as many tasks as the method finds, checked exactly.

    ``solver`` and ``scheduling`` are choices within the paper's method. Under ``conditions``, every link's
    expected MSE meets its target less ``margin_db``: by its closed form, or else on samples of the fading.
    At the time limit or on Ctrl-C, the best plan so far is returned; otherwise the result is deterministic.

    Raises `NoPlanError`, with the cause, if some cluster can get no task.
    """
    require(scenario, Scenario, "scenario", "load_scenario()")
    needs = Needs.of(conditions, margin_db, max_delay_s, max_outage)
    if method == "fast" and (unknown := [cause.label for cause in causes_in(needs.world) if not cause.forecast]):
        raise InputError(
            f"conditions: only a simulation can judge a plan under {', '.join(unknown)}; "
            "use aircomp.studies.run, which confirms its plans by one"
        )
    with start_planner(Options.of(method, scheme, solver, scheduling, time_limit_s, prefer), progress) as planner:
        return planner.priced(planner.best(scenario, needs))


@dataclass(frozen=True)
class Planner:
    """The searches of one job, which share its options, its time limit and its Ctrl-C. `start_planner` makes one."""

    options: Options
    monitor: Monitor
    hint_m: Array | None = None
    """A path that did well on a like scenario, from which the fast method starts."""

    def best(self, scenario: Scenario, needs: Needs, at_most: int | None = None) -> Plan:
        """Return the best checked plan that the method finds, of ``at_most`` tasks, or raise `NoPlanError`."""
        refuse_unsupported(scenario, needs, self.options.method)
        free = (
            self.options.scheme == "static"
            and scenario.fleet.static_positions_m == "best"
            and not scenario.fleet.bases_m
        )
        return listed_as(
            (self._at_best_positions if free else self._best)(in_own_order(scenario), needs, at_most), scenario
        )

    def what_helps(self, found: Plan) -> list[dict[str, Any]]:
        """Return the count of a valid plan for each of some changes to the scenario, the best first."""
        self.monitor.report("Trying what would help", 0, 1)
        self.monitor.crew.start()
        options = self.options.model_copy(update={"prefer": "margin", "method": "fast"})
        tried = list(changes(found.scenario))
        counts = self.monitor.map(
            _count_after, [(replace(self, options=options), found, each.scenario) for each in tried]
        )
        rows = [
            {"key": change.key, "value": change.value, "tasks_per_cluster": count}
            for change, count in zip(tried, counts, strict=True)
            if count
        ]
        return sorted(rows, key=lambda row: -row["tasks_per_cluster"])

    def _at_best_positions(self, scenario: Scenario, needs: Needs, at_most: int | None) -> Plan:
        """UAVs that may stand anywhere are those of a joint plan with no speed, whose bound holds for any positions."""
        standing = Planner(Options(prefer="margin"), self.monitor)._best(
            _with_fleet(scenario, max_speed_mps=0.0, static_positions_m=None), needs, at_most
        )
        chosen = _with_fleet(scenario, static_positions_m=tuple(map(tuple, standing.positions_m[0].tolist())))
        found = replace(noting(standing, scheme="static"), scenario=chosen)
        with contextlib.suppress(NoPlanError):
            again = self._best(chosen, needs, at_most)
            found = (
                again if again.tasks_per_cluster >= found.tasks_per_cluster or self.options.method == "paper" else found
            )
        limit = standing.search.limited_by if standing.search else ""
        limit = limit.replace("the flight time between", "the distances between")
        return replace(noting(found, limited_by=limit), upper_bound=standing.upper_bound)

    def _best(self, scenario: Scenario, needs: Needs, at_most: int | None) -> Plan:
        if scenario.mission.slot_count * sum(len(cluster.devices_m) for cluster in scenario.clusters) >= _WORTH_HELP:
            self.monitor.crew.start()
        try:
            refuse_impossible_needs(scenario, needs, needs.moments or IDEAL)
            refuse_impossible_outage(scenario, needs)
            problem = build_problem(scenario, self.options.scheme, needs, needs.moments or IDEAL)
            refuse_impossible_count(problem, bound := quick_bound(problem))
            if np.isfinite(problem.max_gap).any():  # There a search that must fail takes long.
                refuse_impossible_count(problem, bound := upper_bound(problem))
            self.monitor.history, self.monitor.relaxed_tasks = [], []
            # The search must not depend on the cap, or a looser one could give fewer tasks.
            most = bound.tasks if np.isinf(problem.max_gap).all() else quick_bound(problem.uncapped()).tasks
            try:
                return Searcher(self.options, self.monitor, self.hint_m).solve(
                    problem, bound, min(most, at_most or most)
                )
            except NoPlanError:
                refuse_impossible_count(problem, upper_bound(problem))
                raise
        except NoPlanError as error:
            if not (tasks := self._adaptive_tasks(scenario, needs)):
                raise
            hint = f"Radios that adapt would give about {plural(tasks, 'task')}: add --conditions adaptive"
            raise NoPlanError(f"{error}. {hint}") from None

    def frontier(self, scenario: Scenario, needs: Needs, part: int, parts: int) -> list[Plan]:
        """Return checked plans from the shortest waits to the most tasks, or one of so many ``parts`` of them.

        The conditions must have a closed form.
        """
        from .fast.search import frontier

        refuse_unsupported(scenario, needs, self.options.method)
        refuse_impossible_needs(scenario, needs, moments := needs.moments or IDEAL)
        problem = build_problem(in_own_order(scenario), self.options.scheme, needs, moments)
        refuse_impossible_count(problem, quick_bound(problem))
        designs = frontier(problem, quick_bound(problem.uncapped()).tasks, self.monitor, part, parts)
        points = self.monitor.map(_as_point, [(problem, design) for design in designs])
        return [listed_as(found, scenario) for found in points if found]

    def priced(self, found: Plan) -> Plan:
        """Return the plan with a record of what its needs cost in tasks, and what adaptive radios would win back."""
        scenario, needs = found.scenario, found.made_for
        if not (extras_of(scenario, needs) or needs.margin_db) or self.monitor.must_stop():
            return found
        try:  # The plan in hand is also one for the plain problem.
            quick = replace(self, options=self.options.model_copy(update={"prefer": "margin"}))
            plain = max(quick.best(without_extras(scenario), Needs()).tasks_per_cluster, found.tasks_per_cluster)
        except NoPlanError:
            return found
        if self.monitor.stopped:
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
        if adaptive == needs.world or needs.max_outage or not any(cause.in_channel for cause in causes_in(adaptive)):
            return 0
        from .fading.search import likely_count
        from .fading.surrogate import surrogate_problem

        try:
            surrogate = surrogate_problem(
                scenario, self.options.scheme, needs.model_copy(update={"conditions": adaptive})
            )
        except NoPlanError:
            return 0
        return 0 if surrogate.least_tasks > 1 else likely_count(surrogate)  # The estimate knows no delay cap.


@contextlib.contextmanager
def start_planner(options: Options, progress: Progress, cores: int | None = None) -> Iterator[Planner]:
    """Start the clock of a job. Within the block, Ctrl-C asks its searches to wind up.

    The plans do not depend on the ``cores``, which are by default all that may be used.
    """
    monitor = Monitor(progress, options.time_limit_s, min(cores or usable_cores(), _MOST_CORES))
    with contextlib.closing(monitor.crew), monitor.stopping_on_interrupt():
        yield Planner(options, monitor)


def _count_after(planner: Planner, found: Plan, changed: Scenario) -> int:
    """Return the count of a plan for a changed scenario, started from the one in hand; 0 if none is found."""
    tasks = 0
    if changed.mission == found.scenario.mission and changed.fleet.count == found.scenario.fleet.count:
        as_it_is = replace(found, scenario=changed, upper_bound=None)
        tasks = found.tasks_per_cluster if found.made_for.moments and check_plan(as_it_is).valid else 0
    with contextlib.suppress(NoPlanError, InputError):
        better = replace(planner, hint_m=path_for(found, changed)).best(changed, found.made_for)
        tasks = max(tasks, better.tasks_per_cluster)
    return tasks


def _with_fleet(scenario: Scenario, **keys: object) -> Scenario:
    return scenario.model_copy(update={"fleet": scenario.fleet.model_copy(update=keys)})


def _as_point(problem: Problem, design: Design) -> Plan | None:
    """Return a design's plan with its own longest wait as its cap, and the bound under that."""
    if not (found := checked(problem, design)):
        return None
    capped = problem.needs.model_copy(update={"max_delay_s": float(access_delays_s(found).longest.max())})
    bound = upper_bound(build_problem(problem.scenario, problem.scheme, capped, problem.moments), found)
    search = Search(method="fast", scheme=problem.scheme, limited_by=bound.limited_by(problem, found.tasks_per_cluster))
    return replace(found, made_for=capped, upper_bound=bound.tasks, search=search)
