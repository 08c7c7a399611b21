"""From a scenario to a checked plan."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..models import limits
from ..models.causes import causes_in
from ..models.check import check_plan
from ..models.conditions import Conditions
from ..models.errors import InputError, NoPlanError, require
from ..models.mse import moments_of
from ..models.needs import Needs
from ..models.plan import Plan, Search
from ..models.scenario import Scenario
from ..models.types import Method, Progress, Scheme, no_progress
from .bounds import upper_bound
from .infeasibility import nothing_found, refuse_impossible_count, refuse_impossible_needs
from .monitor import Monitor
from .options import Options, Scheduling, Solver
from .problem import Design, Problem, build_problem, to_plan

_FLEET_LIMITS = ("max_acceleration_mps2", "battery_wh", "bases_m")
_CLUSTER_LIMITS = ("peak_power_w", "max_delay_s")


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
    time_limit_s: float | None = None,
    progress: Progress = no_progress,
) -> Plan:
    """Return a plan that gives every cluster as many tasks as the method finds, checked exactly.

    ``solver`` and ``scheduling`` are choices within the paper's method. Under ``conditions``, whose MSE
    must have a closed form, every link's expected MSE meets its target less ``margin_db``. At the time
    limit or on Ctrl-C, the best plan so far is returned. Without either, the result is deterministic.

    Raises `NoPlanError`, with the cause, if some cluster can get no task.
    """
    require(scenario, Scenario, "scenario", "load_scenario()")
    needs = Needs.of(conditions, margin_db, max_delay_s)
    with start_planner(Options.of(method, scheme, solver, scheduling, time_limit_s), progress) as planner:
        return planner.priced(planner.best(scenario, needs))


@dataclass(frozen=True)
class Planner:
    """The searches of one job, which share its options, its time limit and its Ctrl-C. `start_planner` makes one."""

    options: Options
    monitor: Monitor

    def best(self, scenario: Scenario, needs: Needs) -> Plan:
        """Return the best checked plan that the method finds, or raise `NoPlanError`."""
        return _best_plan(scenario, needs, self.options, self.monitor)

    def adopted(self, found: Plan, scenario: Scenario, needs: Needs) -> Plan:
        """Return a plan made for a stricter stand-in as a checked plan for ``scenario``, with that one's bound."""
        problem = build_problem(scenario, self.options.scheme, needs)
        bound = upper_bound(problem)
        search = found.search and found.search.model_copy(update={"limited_by": bound.limited_by(problem)})
        adopted = replace(found, scenario=scenario, made_for=needs, upper_bound=bound.tasks, search=search)
        if broken := check_plan(adopted).violations:
            raise NoPlanError(
                f"the plan for these conditions breaks the scenario's {broken[0].constraint}: {broken[0].message}"
            )
        return adopted

    def priced(self, found: Plan) -> Plan:
        """Return the plan with a record of what its needs cost in tasks."""
        return _with_plain_count(found, self.options, self.monitor)


@contextmanager
def start_planner(options: Options, progress: Progress) -> Iterator[Planner]:
    """Start the clock of a job. Within the block, Ctrl-C asks its searches to wind up."""
    monitor = Monitor(progress, options.time_limit_s)
    with monitor.stopping_on_interrupt():
        yield Planner(options, monitor)


def refuse_unsupported(scenario: Scenario, needs: Needs, method: Method) -> None:
    """Raise `InputError` for what a method cannot honour, and for a scenario past the planner's limits."""
    if method == "paper" and (extras := _extras(scenario, needs)):
        raise InputError(
            f"the paper's method cannot honour {', '.join(extras)}; use the fast method, or leave that out"
        )
    slots, clusters = scenario.mission.slot_count, scenario.clusters
    size = slots * scenario.fleet.count**2 * max(cluster.size for cluster in clusters)
    if size > limits.MAX_PLANNER_SIZE or slots * len(clusters) > limits.MAX_SLOT_CLUSTER_PAIRS:
        raise InputError(
            f"{scenario.name}: is past the planner's limits: {limits.MAX_PLANNER_SIZE:,} for slots x UAVs^2 x the "
            f"largest cluster, and {limits.MAX_SLOT_CLUSTER_PAIRS:,} for slots x clusters; lengthen mission.slot_s"
        )


def _extras(scenario: Scenario, needs: Needs) -> list[str]:
    """Name what is asked beyond the paper's problem."""
    return [
        *(key for key in ("conditions", "max_delay_s") if getattr(needs, key)),
        *(f"fleet.{key}" for key in _FLEET_LIMITS if getattr(scenario.fleet, key)),
        *(f"clusters.{key}" for key in _CLUSTER_LIMITS if any(getattr(c, key) for c in scenario.clusters)),
    ]


def _searcher(options: Options) -> Callable[[Problem, int, Monitor], Design | None]:
    if options.method == "fast":
        from .fast.search import search

        return search
    from .paper.bisection import bisect

    return partial(bisect, solver=options.solver, scheduling=options.scheduling)


def _best_plan(scenario: Scenario, needs: Needs, options: Options, monitor: Monitor) -> Plan:
    refuse_unsupported(scenario, needs, options.method)
    moments = moments_of(needs.conditions)
    if moments is None:
        unknown = [cause.label for cause in causes_in(needs.world) if not cause.closed_form]
        raise InputError(
            f"conditions: the MSE under {', '.join(unknown)} has no closed form; "
            "use aircomp.studies.run, which plans for them by simulation"
        )
    refuse_impossible_needs(scenario, needs, moments)
    problem = build_problem(scenario, options.scheme, needs, moments)
    bound = upper_bound(problem)
    refuse_impossible_count(problem, bound)

    search = _searcher(options)
    monitor.history, monitor.relaxed_tasks = [], []
    best = _checked(problem, search(problem, bound.tasks, monitor))
    history, relaxed_tasks = tuple(monitor.history), tuple(monitor.relaxed_tasks)
    # Both methods are local, so the joint scheme also tries each narrower one that might still win.
    narrower: tuple[Scheme, ...] = ("static", "equal-power", "orthogonal") if options.scheme == "joint" else ()
    for scheme in narrower[: 2 if problem.links_per_slot == 1 else 3]:
        tasks, inner = best.tasks_per_cluster if best else 0, replace(problem, scheme=scheme)
        if tasks < bound.tasks and not monitor.must_stop() and (most := upper_bound(inner, tasks).tasks) > tasks:
            rival = _checked(inner, search(inner, most, monitor))
            best = rival if rival and rival.tasks_per_cluster > tasks else best
    if best is None:
        raise nothing_found(problem, monitor.stopped)
    record = Search(
        method=options.method,
        scheme=options.scheme,
        limited_by=bound.limited_by(problem),
        stopped_early=monitor.stopped,
        history=history,
        relaxed_tasks=relaxed_tasks,
    )
    return replace(best, upper_bound=bound.tasks, search=record)


def _checked(problem: Problem, design: Design | None) -> Plan | None:
    if design is None or not np.isfinite(design.power_w).all():
        return None
    candidate = to_plan(problem, design)
    return candidate if check_plan(candidate).valid else None


def _with_plain_count(found: Plan, options: Options, monitor: Monitor) -> Plan:
    """Record how many tasks the scenario gets with nothing asked beyond the paper's problem."""
    scenario = found.scenario
    if not (_extras(scenario, found.made_for) or found.made_for.margin_db):
        return found
    if found.search is None or monitor.must_stop():
        return found
    plain = scenario.model_copy(
        update={
            "fleet": scenario.fleet.model_copy(update=dict.fromkeys(_FLEET_LIMITS)),
            "clusters": tuple(c.model_copy(update=dict.fromkeys(_CLUSTER_LIMITS)) for c in scenario.clusters),
        }
    )
    try:
        tasks = _best_plan(plain, Needs(), options, monitor).tasks_per_cluster
    except NoPlanError:
        return found
    if monitor.stopped:
        return found
    # The plan in hand is also one for the plain problem.
    return replace(found, search=found.search.model_copy(update={"plain_tasks": max(tasks, found.tasks_per_cluster)}))
