"""The order in which clusters are listed must change nothing, so every search sees them in an order of their own."""

from dataclasses import replace

from ...models.plans.plan import Plan
from ...models.scenario import Scenario


def in_own_order(scenario: Scenario) -> Scenario:
    """Sort the clusters from west to east, and then by all else but their names."""
    clusters = sorted(
        scenario.clusters,
        key=lambda c: (
            c.xy_m[:, 0].mean(),
            c.devices_m,
            c.mse_target or 0,
            c.power_budget_w or 0,
            c.peak_power_w or 0,
            c.max_delay_s or 0,
            c.tasks or 0,
        ),
    )
    return scenario.model_copy(update={"clusters": tuple(clusters)})


def listed_as(plan: Plan, scenario: Scenario) -> Plan:
    """Return the plan with its clusters in the order of the scenario's."""
    place = {cluster.name: index for index, cluster in enumerate(scenario.clusters)}
    places = [place[cluster.name] for cluster in plan.scenario.clusters]
    links = tuple(replace(link, cluster=places[link.cluster]) for link in plan.links)
    return replace(plan, scenario=plan.scenario.model_copy(update={"clusters": scenario.clusters}), links=links)
