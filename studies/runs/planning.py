"""Planning for any conditions. Without any, the simulator is never loaded."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ...models.errors import InputError, NoPlanError
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.support.types import Array, Progress
from ...planner import Options, start_planner

if TYPE_CHECKING:
    from ...simulator.preparation import Sampling


GivenPath: TypeAlias = tuple[Array, str]
"""A path to keep, and the name of its file."""


class Planned(NamedTuple):
    plan: Plan
    objection: str | None
    """What a simulation held against it."""
    what_helps: list[dict[str, Any]] | None = None


def straight_path(scenario: Scenario) -> GivenPath:
    """Return the baseline that flies from the bases to the ends at an even speed. Raises `InputError` without ends."""
    fleet = scenario.fleet
    if not (fleet.bases_m and fleet.ends_m):
        raise InputError("scheme: straight flies from fleet.bases_m to fleet.ends_m; give both")
    return np.linspace(fleet.bases_m, fleet.ends_m, scenario.mission.slot_count, endpoint=False), "the straight path"


def plan_for(
    scenario: Scenario,
    needs: Needs,
    options: Options,
    sampling: Sampling | None,
    progress: Progress,
    *,
    what_helps: bool = False,
    path: GivenPath | None = None,
    priced: bool = True,
) -> Planned:
    """Plan by the closed form where there is one; and else on samples, confirmed by simulation.

    If ``priced``, the plan records what its needs cost, which takes a second search.
    """
    needs = needs.on_site(scenario)
    if sampling or needs.conditions:  # Refuse a misfit before the long part.
        from ...simulator.preparation import Sampling, sample_counts

        sampling = sampling or Sampling()
        sample_counts(scenario, needs.world, sampling)
    with start_planner(options, progress) as planner:
        planner = planner.along(scenario, *path) if path else planner
        if sampling and not needs.has_closed_form(scenario):
            from .confirmation import confirmed_plan

            made, objection = confirmed_plan(planner, scenario, needs, sampling)
        else:
            made, objection = planner.best(scenario, needs), None
        recorded = planner.priced(made) if priced else made
        return Planned(recorded, objection, planner.what_helps(made) if what_helps and not objection else None)


def plan_that_holds(
    scenario: Scenario, needs: Needs, options: Options, progress: Progress, *, what_helps: bool, path: GivenPath | None
) -> Planned:
    """As `plan_for`, but raise `NoPlanError` if the simulation does not confirm the plan."""
    planned = plan_for(scenario, needs, options, None, progress, what_helps=what_helps, path=path)
    if planned.objection:
        raise NoPlanError(
            f"none was found that holds under these conditions. In the best try, {planned.objection}; "
            "`aircomp run` with the same options shows why"
        )
    return planned
