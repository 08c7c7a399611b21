"""Several plans for one scenario, played under the same conditions and seed."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

from ..models import Conditions, InputError, InputWarning, NoPlanError, Plan
from ..models.errors import require
from ..models.plans.needs import Needs
from ..models.support.display import frame_of, html_table
from ..models.support.schema import Name, Table
from ..models.support.types import Progress, Scheme, no_progress
from ..planner import Options, with_bound
from ..scenarios import load_conditions
from ..scenarios.conditions_file import Sources
from ..simulator import Result, simulate
from ..simulator.preparation import Sampling, prepare
from .measures import MEASURES, measures_of, no_plan
from .runs.planning import plan_for


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`."""

    rows: list[dict[str, Any]]
    """One for each plan, in the order given, and then for each baseline."""
    plans: dict[str, Plan]
    results: dict[str, Result]
    """By name, as the one before. A baseline that found no plan has only its row."""
    conditions: Conditions

    def to_frame(self) -> Any:
        """Return the rows as a ``pandas.DataFrame``."""
        return frame_of(self.rows)

    def __repr__(self) -> str:
        counts = (f"{row['name']}: {row['tasks_per_cluster']} ({row['verdict']})" for row in self.rows)
        return f"<Comparison of tasks: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        shown = "name", "tasks_per_cluster", "upper_bound", "verdict", "worst_mse_ratio", "access_delay_mean_s"
        return html_table("Comparison", [{key: row[key] for key in shown} for row in self.rows])


class _Names(Table):
    plans: list[Name]


def compare(
    plans: Mapping[str, Plan],
    conditions: Sources = None,
    *,
    baselines: bool = False,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Comparison:
    """Simulate named plans for one scenario alike, and set their figures beside our proved bound.

    ``baselines`` adds a plan of ours for each scheme. Those are made for these ``conditions``, and for any margin and
    caps that the first plan was made for.
    """
    first = _first_of(plans)
    world = load_conditions(conditions, scenario=first.scenario)
    sampling = Sampling.from_dict({"trials": trials, "laps": laps, "seed": seed})
    prepare(first, world, sampling, ())  # Refuse a misfit before the long part.
    entrants: dict[str, Plan | NoPlanError] = dict(plans)
    for scheme in get_args(Scheme) if baselines else ():
        name = scheme
        while name in entrants:
            name = f"aircomp {name}"
        entrants[name] = _baseline(first, world, scheme, progress)

    made = {name: each for name, each in entrants.items() if isinstance(each, Plan)}
    setups = [prepare(each, world, sampling, ()) for each in made.values()]
    trials = max(setup.trials for setup in setups)  # The default depends on the plan.
    results = {
        name: simulate(each, world, trials=trials, laps=laps, seed=seed, progress=progress)
        for name, each in made.items()
    }
    bound, rows = _bound(made, results), []
    for name, entrant in entrants.items():
        measured = measures_of(results[name]) if name in results else no_plan(str(entrant))
        reason = _reason(results[name]) if name in results else str(entrant)
        figures = {key: measured.get(key) for key in MEASURES if key != "error"}
        rows.append({"name": name, **figures, "upper_bound": bound, "reason": reason})
    return Comparison(rows, made, results, world)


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
        if not each.scenario.is_same_problem(first.scenario):
            ours, theirs = each.scenario.to_dict(), first.scenario.to_dict()
            key = next(key for key in [*ours, *theirs] if key != "name" and ours.get(key) != theirs.get(key))
            raise InputError(
                f"{name}: is for another scenario than {first_name}, with another {key!r}. Compare plans for one "
                "scenario; a sweep sets several scenarios side by side"
            )
    return first


def _baseline(first: Plan, world: Conditions, scheme: Scheme, progress: Progress) -> Plan | NoPlanError:
    asked = first.made_for
    needs = Needs.of(world, asked.margin_db, asked.max_delay_s, asked.max_outage)
    try:
        return plan_for(first.scenario, needs, Options(scheme=scheme), None, progress, priced=False).plan
    except NoPlanError as error:
        return error


def _bound(plans: Mapping[str, Plan], results: Mapping[str, Result]) -> int | None:
    """Return the bound for the scenario alone, which holds for every row. The best valid plan helps to tighten it."""
    best = plans[max(plans, key=lambda name: (not results[name].violations, results[name].tasks_per_cluster))]
    try:
        return with_bound(replace(best, made_for=Needs())).upper_bound
    except InputError as error:
        warnings.warn(f"no bound is given: {error}", InputWarning, stacklevel=3)
        return None
