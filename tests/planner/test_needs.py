from dataclasses import replace

import pytest

from aircomp.models import NoPlanError, check_plan
from aircomp.models.moments import moments_of
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from helpers import assert_feasible, case, plain_mse, scenario_of, small_plan, world

MILD = load_conditions("mild")


def assert_holds(made, conditions):
    moments = moments_of(conditions)
    assert_feasible(made)
    for link in made.links:
        target = made.scenario.clusters[link.cluster].mse_target
        assert plain_mse(made, link, moments.mean, moments.power, conditions.data.correlation) <= target * (1 + 1e-6)


def test_a_robust_plan_passes_where_the_ordinary_one_fails():
    scenario = case("one-uav-200s")
    robust = plan(scenario, conditions=MILD)
    assert_holds(robust, MILD)
    assert robust.tasks_per_cluster >= 35
    assert (robust.made_for.conditions, robust.search.plain_tasks) == (MILD, 56)
    assert simulate(robust, MILD).verdict == "pass"
    assert simulate(plan(scenario), MILD, trials=1000).verdict == "fail"


@pytest.mark.parametrize("uavs", [1, 2])
@pytest.mark.parametrize("correlation", [0, 0.9, 1])
def test_robust_plans_hold_with_correlation_and_several_uavs(uavs, correlation):
    conditions = world(channel__rician_k_db=15, hardware__dropout=0.02, data__correlation=correlation)
    assert_holds(plan(scenario_of(fleet__count=uavs), conditions=conditions), conditions)


def test_a_target_below_the_floor_names_the_lowest_that_can_be_met():
    dropout = world(hardware__dropout=0.2)  # The floor is 0.2 / K.
    with pytest.raises(NoPlanError, match=r"floor of 0\.05 .*lowest target"):
        plan(scenario_of([(0, 0)], [4]), conditions=dropout)
    assert_holds(plan(scenario_of([(0, 0)], [4], clusters__mse_target=0.06), conditions=dropout), dropout)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_margin(method):
    made = plan(scenario_of(mission__duration_s=15), method=method, margin_db=2)
    assert check_plan(made).worst_mse_ratio <= 10**-0.2 * (1 + 1e-6)


@pytest.mark.parametrize(("cap_s", "tasks"), [(35.5, 34), (20, 10)])
def test_a_delay_cap_is_kept_in_simulation(cap_s, tasks):
    made = plan(case("one-uav-200s", fleet__max_acceleration_mps2=200), max_delay_s=cap_s)
    assert_feasible(made)
    assert made.tasks_per_cluster >= tasks
    assert max(cluster.access_delay_s.max for cluster in simulate(made, trials=2, laps=3).clusters) <= cap_s


def test_a_cap_on_one_cluster():
    scenario = scenario_of()
    urgent = scenario.clusters[0].model_copy(update={"max_delay_s": 15})
    made = plan(scenario.model_copy(update={"clusters": (urgent, *scenario.clusters[1:])}))
    assert simulate(made, trials=2).clusters[0].access_delay_s.max <= 15
    assert simulate(small_plan(), trials=2).clusters[0].access_delay_s.max > 15


@pytest.mark.parametrize("uavs", [1, 2])
@pytest.mark.parametrize(
    ("key", "value", "constraint"),
    [
        ("clusters__peak_power_w", 0.0155, "peak power"),
        ("clusters__max_delay_s", 13, "access delay"),
        ("fleet__battery_wh", 1.6, "battery"),
        ("fleet__max_acceleration_mps2", 2, "acceleration"),
        ("fleet__bases_m", [[0, -100], [100, -100]], "base"),
    ],
)
def test_each_limit_binds_and_is_met(uavs, key, value, constraint):
    scenario = scenario_of(fleet__count=uavs, **{key: value[:uavs] if isinstance(value, list) else value})
    unaware = replace(plan(scenario_of(fleet__count=uavs), prefer="margin"), scenario=scenario)
    assert constraint in {violation.constraint for violation in check_plan(unaware).violations}
    assert simulate(unaware, trials=10).verdict == "fail"
    made = plan(scenario)
    assert_feasible(made)
    assert check_plan(made).valid
    assert simulate(made, trials=10).verdict != "fail"


def test_a_path_settles_where_peaks_bind():
    made = plan(case("one-uav-200s", clusters__peak_power_w=0.022), prefer="margin")
    assert_feasible(made)
    assert made.tasks_per_cluster >= 55


def test_all_limits_together():
    limits = {"fleet__bases_m": [[0, 0]], "fleet__battery_wh": 10, "fleet__max_acceleration_mps2": 3}
    scenario = case("one-uav-200s", clusters__peak_power_w=0.05, **limits)
    made = plan(scenario, conditions=MILD, max_delay_s=100, margin_db=0.2)
    assert_holds(made, MILD)
    assert made.tasks_per_cluster >= 30


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"clusters__peak_power_w": 1e-3}, "peak_power_w is 0.001"),
        ({"clusters__max_delay_s": 2}, "Raise the cap to 4 s"),
        ({"clusters__max_delay_s": 4, "clusters__power_budget_w": 0.05}, "power budget pays for at most"),
        ({"fleet__battery_wh": 1}, "battery_wh = 1 cannot keep a UAV up"),
        ({"fleet__count": 2, "fleet__bases_m": [[0, 0], [1, 0]]}, "fleet.bases_m: .* Move them apart"),
        ({"fleet__bases_m": [[9000, 0]]}, "ease fleet.bases_m"),
        ({"fleet__max_acceleration_mps2": 0.01, "clusters__power_budget_w": 0.02}, "ease fleet.max_acceleration"),
    ],
)
def test_an_impossible_limit_gives_its_cause(overrides, words):
    with pytest.raises(NoPlanError, match=words):
        plan(scenario_of(**overrides))
