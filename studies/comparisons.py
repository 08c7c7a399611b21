"""Several plans for one scenario, played under the same conditions and seed."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, get_args

import numpy as np

from ..models import Conditions, InputError, InputWarning, NoPlanError, Plan, Scenario
from ..models.access import access_of, level_access_of
from ..models.errors import require
from ..models.plans.needs import Needs
from ..models.plans.plan import shared_tasks
from ..models.support.display import frame_of, html_table
from ..models.support.parallel import answers
from ..models.support.schema import Name, Table
from ..models.support.types import Progress, Scheme, no_progress
from ..planner import Options, with_bound
from ..scenarios import load_conditions
from ..scenarios.conditions_file import Sources
from ..simulator import Aggregate, Effect, Result, simulate
from ..simulator.preparation import Sampling, prepare
from .measures import MEASURES, measures_of, no_plan
from .radios import Contender, Radio, better_frame, other_radios
from .runs.planning import GivenPath, plan_for, straight_path


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`."""

    rows: list[dict[str, Any]]
    """One for each plan, in the order given, and then for each baseline and each radio."""
    plans: dict[str, Plan]
    results: dict[str, Result]
    """By name, as the one before. A baseline or a radio that found no plan has only its row."""
    conditions: Conditions
    radios: dict[str, Conditions] = field(default_factory=dict)
    """With ``packets``: the conditions of the first plan, and of each radio's row."""

    def to_frame(self) -> Any:
        """Return the rows as a ``pandas.DataFrame``."""
        return frame_of(self.rows)

    def __repr__(self) -> str:
        counts = (f"{row['name']}: {row['tasks_per_cluster']} ({row['verdict']})" for row in self.rows)
        return f"<Comparison of tasks: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        shown = "name", "tasks_per_cluster", "upper_bound", "verdict", "mse", "worst_mse_ratio", "access_delay_mean_s"
        return html_table("Comparison", [{key: row[key] for key in shown} for row in self.rows])


class _Names(Table):
    plans: list[Name]


def compare(
    plans: Mapping[str, Plan],
    conditions: Sources = None,
    *,
    baselines: bool = False,
    packets: bool = False,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    effects: Sequence[Effect] = (),
    aggregate: Aggregate | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Simulate named plans for one scenario alike, and set their figures beside our proved bound.

    Without ``conditions``, they are played under those that the first was made for.
    The plans may differ in their clusters' targets, counts and delay caps. ``baselines`` adds a plan of ours for each
    scheme that can differ, and for an open path one that flies straight. Those are made for these ``conditions``,
    and for whatever the first plan was made for. ``packets`` adds each other radio, with a plan of its own.
    """
    first = _first_of(plans)
    world = load_conditions(first.made_for.world if conditions is None else conditions, scenario=first.scenario)
    world = world.with_aggregate(aggregate)
    sampling = Sampling.from_dict({"trials": trials, "laps": laps, "seed": seed})
    given = world
    world = world.without_link() if packets and not access_of(world).airtime_parts else world
    prepare(first, world, sampling, effects)  # Refuse a misfit before the long part.
    if packets:
        access_of(given.with_link(access="polling")).check_fits(first.scenario)

    cores = 1 if effects else None  # They may keep records, and so stay in this process.
    shared = first.scenario, world, world.data.aggregate_for(None)

    def played(plan: Plan, conditions: Conditions) -> Result:
        return simulate(plan, conditions, trials=trials, laps=laps, seed=seed, effects=effects)

    entrants: dict[str, Plan | NoPlanError] = dict(plans)
    if packets:
        entrants = {_as_played(name, each, world): each for name, each in plans.items()}
    schemes = _baselines_of(first.scenario) if baselines else []
    planning = [partial(_baseline, first, world, scheme) for scheme in schemes]
    for scheme, found in zip(schemes, answers(planning, partial(progress, "Planning"), cores, shared), strict=True):
        entrants[_unused(scheme, entrants, "aircomp")] = found
    made = {name: each for name, each in entrants.items() if isinstance(each, Plan)}
    twins = {name: next(other for other in made if _plays_alike(each, made[other])) for name, each in made.items()}
    playing = {name: partial(played, made[name], world) for name in twins.values()}
    distinct = dict(zip(playing, answers([*playing.values()], partial(progress, "Simulating"), cores), strict=True))
    results = {name: distinct[twin] for name, twin in twins.items()}
    bounds, rows = _bounds(made, results), []
    for name, entrant in entrants.items():
        rows.append(_row(name, entrant, results.get(name), bounds[_problem_of(made.get(name, first))]))
    if not packets:
        return Comparison(rows, made, results, world)

    def tried(contender: Contender) -> list[tuple[Radio, Result | None]]:
        radio = contender(lambda scenario, conditions: _planned(scenario, first.made_for.under(conditions), Options()))
        if radio is None:
            return []
        return [(radio, played(radio.plan, radio.conditions) if isinstance(radio.plan, Plan) else None)]

    radios = {rows[0]["name"]: world}
    contenders: list[Contender] = [
        partial(better_frame, first, rows[0]["verdict"] == "pass", world),
        *other_radios(first.scenario, given),
    ]
    outcomes = answers([partial(tried, each) for each in contenders], partial(progress, "Trying radios"), cores, shared)
    for (name, conditions, entrant), result in itertools.chain(*outcomes):
        radios[name := _unused(name, entrants, "our")] = conditions
        if isinstance(entrant, Plan) and result:
            made[name], results[name] = entrant, result
        rows.append(_row(name, entrant, result, entrant.upper_bound if isinstance(entrant, Plan) else None))
    return Comparison(rows, made, results, world, radios)


def _as_played(name: str, plan: Plan, world: Conditions) -> str:
    """Return a row's name, which says so if another radio plays the plan than the one that it is for."""
    own = level_access_of(plan.made_for.world)
    return f"{access_of(world).label} on {name}'s plan" if own and own.name != world.link.access else name


def _baselines_of(scenario: Scenario) -> list[str]:
    schemes = [each for each in get_args(Scheme) if each != "orthogonal" or scenario.fleet.count > 1]
    return [*schemes, "straight"] if scenario.fleet.ends_m else schemes


def _plays_alike(one: Plan, other: Plan) -> bool:
    def terms(plan: Plan) -> tuple[object, ...]:
        return plan.scenario, plan.made_for, plan.upper_bound, plan.spares_power, plan.seeks_accuracy, len(plan.links)

    def numbers(plan: Plan) -> Iterator[Any]:
        return itertools.chain([plan.positions_m], *(vars(link).values() for link in plan.links))

    return one is other or (terms(one) == terms(other) and all(map(np.array_equal, numbers(one), numbers(other))))


def _unused(name: str, taken: Mapping[str, object], prefix: str) -> str:
    return _unused(f"{prefix} {name}", taken, prefix) if name in taken else name


def _row(name: str, entrant: Plan | NoPlanError, result: Result | None, bound: int | None) -> dict[str, Any]:
    measured = measures_of(entrant, result) if result and isinstance(entrant, Plan) else no_plan(str(entrant))
    figures = {key: measured.get(key) for key in MEASURES if key != "error"}
    return {"name": name, **figures, "upper_bound": bound, "reason": _reason(result) if result else str(entrant)}


def _reason(result: Result) -> str:
    """Return the root of a verdict; and for one that is open, also the trials that would decide it."""
    return "; ".join(result.reasons) if result.verdict == "inconclusive" else result.reasons[0]


def _first_of(plans: Mapping[str, Plan]) -> Plan:
    """Return the first plan, having checked them all."""
    require(plans, Mapping, "plans", 'a dict such as {"mine": plan}')
    if not plans:
        raise InputError('plans: is empty; pass a dict such as {"mine": plan}')
    _Names.from_dict({"plans": list(plans)}, "the names of")
    first_name, first = next(iter(plans.items()))
    for name, each in plans.items():
        require(each, Plan, f"plans[{name!r}]", "plan(), load_plan() or Plan.from_arrays()")
        mine, reference = _without_needs(each.scenario), _without_needs(first.scenario)
        if not mine.is_same_problem(reference):
            ours, theirs = mine.to_dict(), reference.to_dict()
            key = next(key for key in [*ours, *theirs] if key != "name" and ours.get(key) != theirs.get(key))
            raise InputError(
                f"{name}: is for another scenario than {first_name}, with another {key!r}. Compare plans for one "
                "scenario; a sweep sets several scenarios side by side"
            )
    return first


def _without_needs(scenario: Scenario) -> Scenario:
    needs = dict.fromkeys(("mse_target", "max_error", "values_a_reading", "symbols", "tasks", "max_delay_s"))
    clusters = tuple(each.model_copy(update=needs) for each in scenario.clusters)
    return scenario.model_copy(update={"clusters": clusters, "data": None})


def _baseline(first: Plan, world: Conditions, name: str) -> Plan | NoPlanError:
    """Where all counts are stated, plans can only differ in other figures. Then the baselines seek the least MSE."""
    scenario, asked = first.scenario, first.made_for
    needs = asked.under(world)
    if_foreign = None if shared_tasks(first) else "mse"
    prefer = first.search.prefer if first.search else if_foreign
    if prefer in (None, "lap", "uavs"):
        prefer = "delay"
    options = Options.from_dict({"scheme": "joint" if name == "straight" else name, "prefer": prefer})
    return _planned(scenario, needs, options, straight_path(scenario) if name == "straight" else None)


def _planned(scenario: Scenario, needs: Needs, options: Options, path: GivenPath | None = None) -> Plan | NoPlanError:
    try:
        return plan_for(scenario, needs, options, None, no_progress, path=path, priced=False).plan
    except NoPlanError as error:
        return error
    except InputError as error:
        if path is None:
            raise
        return NoPlanError(str(error))  # It crosses a zone, say.


def _problem_of(plan: Plan) -> tuple[Any, ...]:
    needs = ((each.mse_target, each.tasks, each.max_delay_s, each.symbols) for each in plan.scenario.clusters)
    return plan.scenario.correlation, *needs


def _bounds(plans: Mapping[str, Plan], results: Mapping[str, Result]) -> dict[tuple[Any, ...], int | None]:
    """Return the bound for each scenario alone, which holds for all its rows. Its best valid plan tightens it."""
    best_last = sorted(plans, key=lambda name: (not results[name].violations, shared_tasks(plans[name]) or 0))
    bounds: dict[tuple[Any, ...], int | None] = {}
    for problem, best in {_problem_of(plans[name]): plans[name] for name in best_last}.items():
        try:
            bounds[problem] = with_bound(replace(best, made_for=Needs())).upper_bound
        except InputError as error:
            warnings.warn(f"no bound is given: {error}", InputWarning, stacklevel=3)
            bounds[problem] = None
    return bounds
