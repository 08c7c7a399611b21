"""Confirming by simulation a plan that was made on samples, and planning with more caution if it falls short."""

import math
import warnings
from dataclasses import replace

from ...models.access import access_of
from ...models.causes import not_planned_for, warn_of_what_is_not_planned
from ...models.clusters import target_of
from ...models.errors import InputWarning, NoPlanError
from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.support.units import from_db
from ...planner import Planner
from ...simulator import Result
from ...simulator.preparation import Sampling, prepare
from ...simulator.simulation import measure
from ...simulator.world.sources import sources_of
from ..seeds import CONFIRMATION, derived_seed

_SYMBOLS, _LAPS_IN_ALL = 3e6, (200, 10_000)
"""The size of a confirmation. It measures each cluster to about 1 %, and finds a link that is far off."""
_MOST_RETRIES = 3
_LEAST_STEP, _MOST_STEP = 1.02, 1.5
"""The caution grows by the measured excess, within these: a smaller step may well measure the same."""


def confirmed_plan(planner: Planner, scenario: Scenario, needs: Needs, sampling: Sampling) -> tuple[Plan, str | None]:
    """Plan, and simulate on a seed derived from the caller's. If the plan falls short, the next aims lower.

    Also returns what the last simulation held against the plan, if anything.
    """
    warn_of_what_is_not_planned(needs.world)
    ignored = not_planned_for(needs.world)
    made, had_objection, caution = planner.best(scenario, needs), False, 1.0
    for retries in range(_MOST_RETRIES + 1):
        result = _simulate(planner, made, sampling, retries)
        excess, objection = _judge(made, result)
        if had_objection and not objection:  # The forecast has just erred, so a doubtful link does not get the benefit.
            excess = max(((link.mse or 0) / target_of(link) for link in result.links), default=0)
        had_objection = objection is not None
        if excess <= 1 or ignored or retries == _MOST_RETRIES or planner.context.deadline.has_passed():
            break
        caution *= min(max(excess, _LEAST_STEP), _MOST_STEP)
        try:
            made = planner.best(scenario, needs, caution)
        except NoPlanError:
            break
    return made, objection


def _simulate(planner: Planner, made: Plan, sampling: Sampling, number: int) -> Result:
    world, (least, most) = made.made_for.world.model_copy(update={"traffic": None}), _LAPS_IN_ALL
    laps = sampling.laps or 1
    in_all = min(max(_SYMBOLS / sum(link.power_w.size for link in made.links), least), most)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # The caller has had them.
        seed = derived_seed(sampling.seed, CONFIRMATION, number)
        trials = math.ceil(in_all / laps) if access_of(world).adds_in_the_air else None
        setup = prepare(made, world, Sampling(trials=trials, laps=laps, seed=seed), ())
        if world.data.readings:  # The other rows are kept for the verdict.
            setup = replace(setup, sources=sources_of(setup.conditions.data, setup.plan.scenario, "planning"))
        report = planner.context.report
        return measure(setup, sampling.threads, lambda _, *done: report("Confirming by simulation", *done)).result


def _judge(made: Plan, result: Result) -> tuple[float, str | None]:
    """Return how far the plan is past its needs, and what shows that it is, if anything does."""
    needs, findings = made.made_for, []
    for cluster in result.clusters:
        target, error = target_of(cluster) / float(from_db(needs.margin_db)), cluster.error
        if error and error.max_error and (most := (error.rmse_ci95 or [error.rmse])[-1]) > error.max_error:
            findings.append(((most / error.max_error) ** 2, f"the error of {cluster.name} may be {most:.3g}"))
        if cluster.mse and cluster.mse_ci95 and 2 * cluster.mse_ci95[0] - cluster.mse > target:  # Four standard errors.
            findings.append(
                (cluster.mse / target, f"the MSE of {cluster.name} is {cluster.mse / target:.3g} times its aim")
            )
        if needs.max_outage and cluster.outage_rate > needs.max_outage:
            excess = (cluster.outage_rate / needs.max_outage) ** 0.25  # Outage falls much faster than the MSE.
            findings.append((excess, f"the outage of {cluster.name} is {cluster.outage_rate:.1%}"))
    if needs.min_sites and result.sites_passing is not None and result.sites_passing_ci95:
        one_error_higher = (result.sites_passing + result.sites_passing_ci95[1]) / 2
        if one_error_higher < needs.min_sites:
            findings.append((_LEAST_STEP, f"it holds on {result.sites_passing:.1%} of sites"))
    if result.verdict == "fail":
        worst = max(((link.mse or 0) / target_of(link) for link in result.links if link.verdict == "fail"), default=0)
        worst = worst if result.links else _MOST_STEP  # Packets fail by their time as well as by their error.
        return max([worst, *(excess for excess, _ in findings)]), result.reasons[0]
    return max(findings, default=(0.0, None))
