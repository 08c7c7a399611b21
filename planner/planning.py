"""From a scenario to a checked plan."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ..models import limits
from ..models.causes import causes_in
from ..models.check import check_plan
from ..models.conditions import Conditions
from ..models.errors import InputError, InputWarning, NoPlanError, require
from ..models.mse import moments_of
from ..models.plan import Needs, Plan, Search
from ..models.scenario import Scenario
from ..models.schema import Positive, Table
from ..models.types import Method, Progress, Scheme, no_progress
from .bounds import upper_bound
from .infeasibility import nothing_found, refuse_impossible_count, refuse_impossible_needs
from .monitor import Monitor
from .problem import Design, Problem, build_problem, to_plan

Solver = Literal["clarabel", "scs"]
Scheduling = Literal["exact", "dual"]

_FLEET_LIMITS = ("max_acceleration_mps2", "battery_wh", "bases_m")
_CLUSTER_LIMITS = ("peak_power_w", "max_delay_s")
_MOST_SLOT_CLUSTER_PAIRS = 2_000_000


class Options(Table):
    """The choices of `plan` that are plain values."""

    method: Method = "fast"
    scheme: Scheme = "joint"
    solver: Solver = "clarabel"
    scheduling: Scheduling = "exact"
    time_limit_s: Positive | None = None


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
    options = options_of(method, scheme, solver, scheduling, time_limit_s)
    needs = needs_of(conditions, margin_db, max_delay_s)
    monitor = Monitor(progress, options.time_limit_s)
    with monitor.stopping_on_interrupt():
        return _with_plain_count(best_plan(scenario, needs, options, monitor), options, monitor)


def options_of(method: str, scheme: str, solver: str, scheduling: str, time_limit_s: float | None) -> Options:
    values = (method, scheme, solver, scheduling, time_limit_s)
    options = Options.from_dict(dict(zip(Options.model_fields, values, strict=True)))
    if options.method == "fast" and (solver, scheduling) != (Options().solver, Options().scheduling):
        warnings.warn("solver and scheduling apply to the paper's method alone", InputWarning, stacklevel=3)
    return options


def needs_of(conditions: Conditions | None, margin_db: float, max_delay_s: float | None) -> Needs:
    require(conditions or Conditions(), Conditions, "conditions", "load_conditions()")
    conditions = None if conditions == Conditions() else conditions
    return Needs.from_dict({"conditions": conditions, "margin_db": margin_db, "max_delay_s": max_delay_s})


def adopt(found: Plan, scenario: Scenario, needs: Needs, options: Options, monitor: Monitor) -> Plan:
    """Return a plan made for a stricter stand-in as a checked plan for ``scenario``, with that one's bound."""
    problem = build_problem(scenario, options.scheme, needs)
    bound = upper_bound(problem)
    search = found.search and found.search.model_copy(update={"limited_by": bound.limited_by(problem)})
    adopted = replace(found, scenario=scenario, made_for=needs, upper_bound=bound.tasks, search=search)
    if broken := check_plan(adopted).violations:
        raise NoPlanError(
            f"the plan for these conditions breaks the scenario's {broken[0].constraint}: {broken[0].message}"
        )
    return _with_plain_count(adopted, options, monitor)


def refuse_unsupported(scenario: Scenario, needs: Needs, method: Method) -> None:
    """Raise `InputError` for what a method cannot honour, and for a scenario past the planner's limits."""
    if method == "paper" and (extras := _extras(scenario, needs)):
        raise InputError(
            f"the paper's method cannot honour {', '.join(extras)}; use the fast method, or leave that out"
        )
    slots, clusters = scenario.mission.slot_count, scenario.clusters
    size = slots * scenario.fleet.count**2 * max(cluster.size for cluster in clusters)
    if size > limits.MAX_PLANNER_SIZE or slots * len(clusters) > _MOST_SLOT_CLUSTER_PAIRS:
        raise InputError(
            f"{scenario.name}: is past the planner's limits: {limits.MAX_PLANNER_SIZE:,} for slots x UAVs^2 x the "
            f"largest cluster, and {_MOST_SLOT_CLUSTER_PAIRS:,} for slots x clusters; lengthen mission.slot_s"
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


def best_plan(scenario: Scenario, needs: Needs, options: Options, monitor: Monitor) -> Plan:
    """Return the best checked plan that the method finds, or raise `NoPlanError`."""
    refuse_unsupported(scenario, needs, options.method)
    moments = moments_of(needs.conditions)
    if moments is None:
        unknown = [cause.label for cause in causes_in(needs.conditions or Conditions()) if not cause.closed_form]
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
        tasks = best_plan(plain, Needs(), options, monitor).tasks_per_cluster
    except NoPlanError:
        return found
    if monitor.stopped:
        return found
    # The plan in hand is also one for the plain problem.
    return replace(found, search=found.search.model_copy(update={"plain_tasks": max(tasks, found.tasks_per_cluster)}))
