"""The figures that a planner may be asked to make least, once the counts are settled."""

from typing import Literal, TypeAlias

import numpy as np

from ..scenario import Scenario
from ..support.types import Array
from .check import spent_by_device_w
from .delay import access_delays_s
from .plan import Plan, link_targets, mse_on_paper, predict_mse

Preference: TypeAlias = Literal["delay", "margin", "energy", "mse", "lap", "uavs"]


def mse_units(scenario: Scenario) -> Array:
    """Return what each cluster's MSE is divided by in a mean: its target where the targets differ, and otherwise 1.

    Among differing targets, a cluster that has none counts as if it had the loosest.
    """
    targets = {cluster.mse_target for cluster in scenario.clusters if cluster.mse_target}
    if len(targets) < 2:
        return np.ones(len(scenario.clusters))
    return np.array([cluster.mse_target or max(targets) for cluster in scenario.clusters])


def energy_units_w(scenario: Scenario) -> Array:
    """Return what each cluster's spending is divided by: its budget, or 1 W if no cluster has one."""
    budgets_w = [cluster.power_budget_w for cluster in scenario.clusters]
    return np.array([budget_w or np.inf for budget_w in budgets_w]) if any(budgets_w) else np.ones(len(budgets_w))


def figure_of(plan: Plan, prefer: str) -> float:
    """Return the figure that a `Preference` is for. It is that under the conditions of the plan."""
    scenario = plan.scenario
    if plan.search and plan.search.prefer == prefer and plan.search.forecast is not None:
        return plan.search.forecast
    match prefer:
        case "delay":
            return float(access_delays_s(plan).longest.max())
        case "energy":
            return float(([spent_w.max() for spent_w in spent_by_device_w(plan)] / energy_units_w(scenario)).max())
        case "lap":
            return scenario.mission.duration_s
        case "uavs":
            return scenario.fleet.count
    moments = plan.made_for.moments_on(scenario)
    mse = predict_mse(plan, moments).total if moments else mse_on_paper(plan)
    if prefer == "margin":
        return float((mse / link_targets(plan)).max())
    return float((mse / mse_units(scenario)[[link.cluster for link in plan.links]]).mean())
