from dataclasses import replace

import numpy as np
import pytest

from aircomp.models import check_plan
from aircomp.models.plans.needs import Needs
from aircomp.models.radios.demand import DemandStatistics
from aircomp.planner import plan
from aircomp.planner.forecast.link import LinkModel
from aircomp.planner.forecast.samples import SampledLaps
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from helpers import assert_feasible, case, hovering_plan, scenario_of, small_plan, world


def forecast_mse(made, conditions):
    scenario = made.scenario.model_copy(update={"data": conditions.data})
    made = replace(made, scenario=scenario, made_for=Needs(conditions=conditions))
    forecaster = SampledLaps(made, LinkModel.of(conditions), DemandStatistics(made.scenario, conditions))
    errors = np.array([(each.misalignment + each.outside).mean() for each in forecaster.run(made).means])
    return errors / [link.power_w.size**2 for link in made.links]


@pytest.mark.parametrize(("preset", "tasks", "ceiling"), [("rural", 21, 35), ("suburban", 37, 39), ("urban", 22, 33)])
def test_adaptive_plans_reach_their_counts_and_hold(preset, tasks, ceiling):
    conditions = load_conditions([preset, "adaptive"])
    made = plan(case("one-uav-200s"), conditions=conditions, min_sites=0)
    assert_feasible(made)
    assert made.tasks_per_cluster >= tasks
    assert made.search.ceiling_tasks == pytest.approx(ceiling, rel=0.08)
    result = simulate(made, conditions, trials=2000, seed=11)
    assert result.verdict != "fail"
    assert max(cluster.mse / cluster.mse_target for cluster in result.clusters) <= 1


@pytest.mark.parametrize("radio", ["planned", "invert", "truncate", "adaptive"])
@pytest.mark.parametrize("receiver", ["planned", "adaptive"])
def test_the_forecast_agrees_with_the_simulator(radio, receiver):
    keys = {"hardware__power_control": radio, "hardware__receiver": receiver, "hardware__estimate_error_db": -22}
    conditions = world(channel__rician_k_db=12, hardware__timing_error_symbols=0.05, data__correlation=0.4, **keys)
    measured = [link.mse for link in simulate(small_plan(2), conditions, trials=3000).links]
    assert forecast_mse(small_plan(2), conditions).mean() == pytest.approx(np.mean(measured), rel=0.03)


@pytest.mark.parametrize("half_m", [0, 12])
def test_the_forecast_meets_the_simulators_shadows(half_m):
    conditions = load_conditions(["urban", "adaptive"])
    made = hovering_plan(range(30), 30, clusters__power_budget_w=1.5)
    made = replace(made, positions_m=[[[(-1) ** slot * half_m, 0]] for slot in range(30)])
    measured = simulate(made, conditions, trials=6000).clusters[0].mse
    assert forecast_mse(made, conditions).mean() == pytest.approx(measured, rel=0.02)


@pytest.mark.parametrize(
    ("overrides", "options", "keys"),
    [
        ({"fleet__count": 2}, {}, {}),
        ({"fleet__count": 2}, {}, {"hardware.power_control": "truncate", "hardware.receiver": "planned"}),
        ({}, {"scheme": "static"}, {}),
        ({}, {"scheme": "equal-power"}, {"hardware.power_control": "invert"}),
        ({}, {"max_delay_s": 20, "margin_db": 0.5}, {"hardware.receiver": "planned"}),
        ({"clusters__peak_power_w": 0.04, "fleet__max_acceleration_mps2": 4}, {}, {"channel.shadowing_db": 2}),
        ({"fleet__bases_m": [[0, 0]]}, {}, {"data.correlation": 0.9, "hardware.estimate_error_db": -20}),
    ],
)
def test_fading_combines_with_every_scheme_need_and_limit(overrides, options, keys):
    conditions = load_conditions(["rural", "adaptive"], keys)
    made = plan(scenario_of(clusters__power_budget_w=0.5, **overrides), conditions=conditions, min_sites=0, **options)
    assert check_plan(made).valid
    result = simulate(made, conditions, trials=4000, seed=3)
    assert result.verdict != "fail"
    assert max(c.mse / c.mse_target for c in result.clusters) <= 1.01 * 10 ** (-options.get("margin_db", 0) / 10)


def test_a_clip_that_one_draft_meets_does_not_end_the_search():
    made = plan(case("one-uav-200s"), conditions=load_conditions("urban"), min_sites=0)
    assert made.tasks_per_cluster >= 15
