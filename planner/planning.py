"""From a scenario to a checked plan."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..models.causes import causes_in
from ..models.check import check_plan
from ..models.conditions import Conditions
from ..models.delay import access_delays_s
from ..models.errors import InputError, NoPlanError, plural, require
from ..models.flight import lap_energy_j, wind_mps
from ..models.mse import IDEAL
from ..models.needs import Needs
from ..models.plan import Plan, Search
from ..models.scenario import Scenario
from ..models.types import Method, Progress, Scheme, no_progress
from ..models.units import JOULES_PER_WH
from .bounds import upper_bound
from .infeasibility import nothing_found, refuse_impossible_count, refuse_impossible_needs, refuse_impossible_outage
from .limitations import extras_of, refuse_unsupported, without_extras
from .monitor import Monitor
from .options import Options, Preference, Scheduling, Solver
from .problem import Design, Problem, build_problem, to_plan

_MANY_LOST = 0.8
"""With fixed radios and under this share of a plain plan's tasks, a plan says what adaptive ones would give."""
_BATTERY_TRIES, _BATTERY_STEP = 5, 0.99
"""Wind changes what a path takes of the battery. Each try cuts the battery in still air by the excess, and a little."""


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

    def best(self, scenario: Scenario, needs: Needs, at_most: int | None = None) -> Plan:
        """Return the best checked plan that the method finds, of ``at_most`` tasks, or raise `NoPlanError`."""
        refuse_unsupported(scenario, needs, self.options.method)
        try:
            refuse_impossible_needs(scenario, needs, needs.moments or IDEAL)
            refuse_impossible_outage(scenario, needs)
            problem = build_problem(scenario, self.options.scheme, needs, needs.moments or IDEAL)
            bound = upper_bound(problem)
            refuse_impossible_count(problem, bound)
            self.monitor.history, self.monitor.relaxed_tasks = [], []
            # The search must not depend on the cap, or a looser one could give fewer tasks.
            most = bound.tasks if np.isinf(problem.common_gap) else upper_bound(problem.uncapped()).tasks
            found = (self._exact if needs.moments else self._sampled)(problem, min(most, at_most or most))
        except NoPlanError as error:
            if not (tasks := self._adaptive_tasks(scenario, needs)):
                raise
            hint = f"Radios that adapt would give about {plural(tasks, 'task')}: add --conditions adaptive"
            raise NoPlanError(f"{error}. {hint}") from None
        noted = _noting(found, limited_by=bound.limited_by(problem), stopped_early=self.monitor.stopped)
        return replace(noted, upper_bound=bound.tasks)

    def frontier(self, scenario: Scenario, needs: Needs, part: int, parts: int) -> list[Plan]:
        """Return checked plans from the shortest waits to the most tasks, or one of so many ``parts`` of them.

        The conditions must have a closed form. Each plan has its own longest wait as its cap, and the bound under that.
        """
        from .fast.search import frontier

        refuse_unsupported(scenario, needs, self.options.method)
        refuse_impossible_needs(scenario, needs, moments := needs.moments or IDEAL)
        problem = build_problem(scenario, self.options.scheme, needs, moments)
        refuse_impossible_count(problem, upper_bound(problem))
        plans = []
        for design in frontier(problem, upper_bound(problem.uncapped()).tasks, self.monitor, part, parts):
            if found := _checked(problem, design):
                capped = needs.model_copy(update={"max_delay_s": float(access_delays_s(found).longest.max())})
                bound = upper_bound(build_problem(scenario, self.options.scheme, capped, moments))
                search = Search(method="fast", scheme=self.options.scheme, limited_by=bound.limited_by(problem))
                plans.append(replace(found, made_for=capped, upper_bound=bound.tasks, search=search))
        return plans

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
        return _noting(
            found,
            plain_tasks=plain,
            adaptive_tasks=min(adaptive, plain) if adaptive > found.tasks_per_cluster else None,
        )

    def _exact(self, problem: Problem, most: int) -> Plan:
        """Plan where the MSE has a closed form."""
        best, record = _checked(problem, self._search(problem, most, 0)), self._record()
        # Both methods are local, so the joint scheme also tries each narrower one that might still win.
        narrower: tuple[Scheme, ...] = ("static", "equal-power", "orthogonal") if problem.scheme == "joint" else ()
        for scheme in narrower[: 2 if problem.links_per_slot == 1 else 3]:
            tasks, inner = best.tasks_per_cluster if best else 0, replace(problem, scheme=scheme)
            if tasks < most and not self.monitor.must_stop() and (bound := upper_bound(inner, tasks).tasks) > tasks:
                bound = bound if np.isinf(inner.common_gap) else upper_bound(inner.uncapped()).tasks
                rival = _checked(inner, self._search(inner, min(bound, most), tasks))
                best = rival if rival and rival.tasks_per_cluster > tasks else best
        if best is None:
            raise nothing_found(problem, self.monitor.stopped)
        return replace(best, search=record)

    def _sampled(self, problem: Problem, most: int) -> Plan:
        """Plan on samples of the fading."""
        from .fading.search import ceiling, search
        from .fading.surrogate import surrogate_problem, with_battery

        surrogate = surrogate_problem(problem.scenario, problem.scheme, problem.needs)
        estimate, battery_wh = ceiling(surrogate), surrogate.scenario.fleet.battery_wh or np.inf
        for _ in range(_BATTERY_TRIES):
            best = _checked(
                surrogate, search(surrogate, most, self.monitor, short_waits=self._short_waits), problem.scenario
            )
            if best is None:
                raise nothing_found(surrogate, self.monitor.stopped)
            used_j = lap_energy_j(best.positions_m, best.scenario.mission.slot_s, wind_mps(problem.needs.world.flight))
            if (excess := used_j.max() / JOULES_PER_WH / battery_wh) <= 1:
                break
            still_wh = lap_energy_j(best.positions_m, best.scenario.mission.slot_s).max() / JOULES_PER_WH
            surrogate = with_battery(surrogate, float(still_wh * _BATTERY_STEP / excess))
        assert best is not None
        return _noting(replace(best, search=self._record()), ceiling_tasks=max(estimate, best.tasks_per_cluster))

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

    @property
    def _short_waits(self) -> bool:
        return self.options.prefer == "delay"

    def _search(self, problem: Problem, most: int, beaten: int) -> Design | None:
        if self.options.method == "fast":
            from .fast.search import search

            return search(problem, most, self.monitor, short_waits=self._short_waits, beaten=beaten)
        from .paper.bisection import bisect

        return bisect(problem, most, self.monitor, solver=self.options.solver, scheduling=self.options.scheduling)

    def _record(self) -> Search:
        history, relaxed = tuple(self.monitor.history), tuple(self.monitor.relaxed_tasks)
        return Search(method=self.options.method, scheme=self.options.scheme, history=history, relaxed_tasks=relaxed)


@contextlib.contextmanager
def start_planner(options: Options, progress: Progress) -> Iterator[Planner]:
    """Start the clock of a job. Within the block, Ctrl-C asks its searches to wind up."""
    monitor = Monitor(progress, options.time_limit_s)
    with monitor.stopping_on_interrupt():
        yield Planner(options, monitor)


def _checked(problem: Problem, design: Design | None, scenario: Scenario | None = None) -> Plan | None:
    """Return a design's plan if it is valid, for ``scenario`` if the problem's own only stood in for that."""
    if design is None or not np.isfinite(design.power_w).all():
        return None
    candidate = to_plan(problem, design)
    candidate = replace(candidate, scenario=scenario) if scenario else candidate
    return candidate if check_plan(candidate).valid else None


def _noting(found: Plan, **facts: object) -> Plan:
    return replace(found, search=found.search and found.search.model_copy(update=facts))
