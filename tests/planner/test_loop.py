"""The one loop: it finds the plans that there are, names true causes, and takes every aim under any conditions."""

import ast

import networkx
import numpy as np
import pytest

from aircomp.models import NoPlanError, check_plan
from aircomp.models.flight.energy import lap_energy_j
from aircomp.models.plans.figures import figure_of
from aircomp.planner import plan
from aircomp.reports.wording import answer_line
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from helpers import ROOT, case, needing, outside, scenario_of, world

REAL_AND_ADAPTIVE = ["rural", "adaptive", "real-radio"]


@pytest.mark.parametrize("prefer", ["delay", "mse"])
@pytest.mark.parametrize("conditions", ["ideal", "rural"])
def test_without_a_target_any_powers_are_a_plan(prefer, conditions):
    made = plan(case("no-target-far"), prefer=prefer, conditions=load_conditions(conditions))
    assert made.task_counts() == [10] and check_plan(made).valid


def test_adaptive_devices_with_only_a_peak_do_not_starve_their_first_tasks():
    conditions = load_conditions(REAL_AND_ADAPTIVE)
    made = plan(case("peak-only"), conditions=conditions)
    result = simulate(made, conditions, trials=4000)
    assert (made.task_counts(), result.verdict != "fail") == ([10], True)
    assert result.links[0].mse == pytest.approx(result.links[-1].mse, rel=0.25)


def test_no_plan_names_the_largest_cause_of_the_floor():
    """Each of 8 devices is silent in 0.5 % of the tasks, which gives an MSE of 0.005 / 8."""
    with pytest.raises(NoPlanError, match=r"largest cause is dropout .* gives 0\.000625 of .* oscillator drift gives"):
        plan(case("peak-only", clusters__mse_target=0.00077), conditions=load_conditions(REAL_AND_ADAPTIVE))


@pytest.mark.judges_sites
@pytest.mark.parametrize("recorded", [False, True])
def test_spare_power_does_not_drive_inverting_devices_into_their_peak(recorded):
    keys = {"hardware.receiver": "adaptive", "channel.carrier_ghz": 0.868, "link.uav_power_dbm": 14}
    keys |= {"data.readings": str(outside("data/cookfarm_temperature_30cm.csv"))} if recorded else {}
    conditions = load_conditions(["rural", "real-radio"], keys, scenario=case("vineyard-needs"))
    result = simulate(plan(case("vineyard-needs"), conditions=conditions, min_sites=0.95), conditions, trials=1500)
    assert result.verdict != "fail" and result.sites_passing > 0.95


def test_the_fewest_uavs_are_of_any_choice_of_bases():
    made = plan(case("far-base-first"), prefer="uavs")
    assert (made.scenario.fleet.bases_m, answer_line(made)) == (((0, 0),), "1 UAV is enough.")


def test_too_few_uavs_are_proved_only_if_no_base_would_do():
    apart = {"fleet__count": 2, "fleet__bases_m": [[-900, 0], [900, 0]], "clusters__power_budget_w": 0.05}
    made = plan(needing(scenario_of([(-900, 0), (900, 0)], **apart), 2), prefer="uavs")
    assert answer_line(made) == "2 UAVs are enough, and 1 is proved too few."


@pytest.mark.parametrize("names", [["real-radio"], ["suburban"], ["rural", "adaptive"]], ids="+".join)
def test_energy_and_mse_are_preferred_under_any_conditions_and_their_figures_are_true(names):
    scenario = needing(scenario_of(clusters__power_budget_w=1, radio__bandwidth_hz=250e3, mission__duration_s=30), 3)
    conditions = load_conditions(names)
    plans = {
        prefer: plan(scenario, conditions=conditions, prefer=prefer, min_sites=0)
        for prefer in ("delay", "energy", "mse")
    }
    results = {prefer: simulate(made, conditions, trials=3000) for prefer, made in plans.items()}
    assert "fail" not in {result.verdict for result in results.values()}

    mse = {key: np.mean([c.mse / c.mse_target for c in result.clusters]) for key, result in results.items()}
    assert mse["mse"] < min(mse["delay"], 0.7) and mse["energy"] > 0.85
    assert figure_of(plans["mse"], "mse") == pytest.approx(mse["mse"], rel=0.06)
    spent = {key: max(c.energy.mean_j / c.energy.budget_j for c in result.clusters) for key, result in results.items()}
    assert spent["energy"] < spent["mse"] / 2
    assert 0.7 < spent["energy"] / figure_of(plans["energy"], "energy") < 1.03


def test_a_plan_in_wind_is_never_late_and_lasts_on_its_battery():
    conditions = world(flight__wind_mps=9, flight__battery_wh=1.75)
    unlimited, made = (plan(scenario_of(), conditions=each) for each in (world(flight__wind_mps=9), conditions))
    assert lap_energy_j(unlimited.scenario, unlimited.positions_m, 1, np.array([9, 0])).max() > 1.75 * 3600
    result = simulate(made, conditions, trials=2000)
    assert result.verdict != "fail" and not result.violations
    assert result.uavs[0].max_late_s == 0 and result.uavs[0].propulsion_j <= 1.75 * 3600


def test_no_function_of_the_planner_enters_itself():
    """A call is to the function of that name in the same file, or else to one at the top level of another."""
    trees = {path: ast.parse(path.read_text()) for path in (ROOT / "planner").rglob("*.py")}
    at_the_top = {node.name: path for path, tree in trees.items() for node in tree.body if hasattr(node, "name")}
    calls = networkx.DiGraph()
    for path, tree in trees.items():
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        homes = at_the_top | {function.name: path for function in functions}
        for function in functions:
            for called in (node.func for node in ast.walk(function) if isinstance(node, ast.Call)):
                is_on_self = isinstance(called, ast.Attribute) and getattr(called.value, "id", "") == "self"
                name = called.attr if is_on_self else getattr(called, "id", None)
                calls.add_edge((path, function.name), (homes.get(name), name))
    assert networkx.has_path(calls, (at_the_top["best_outcome"], "best_outcome"), (at_the_top["solve"], "solve"))
    assert list(networkx.simple_cycles(calls)) == []


def test_a_count_that_holds_when_it_is_free_holds_when_it_is_stated():
    scenario = scenario_of(mission__duration_s=24, clusters__power_budget_w=0.15, clusters__peak_power_w=0.03)
    conditions = load_conditions(["rural", "adaptive"])
    free = plan(scenario, conditions=conditions, min_sites=0).tasks_per_cluster
    assert min(plan(needing(scenario, free), conditions=conditions, min_sites=0).task_counts()) == free


@pytest.mark.parametrize("names", [["adaptive"], ["rural", "adaptive"]], ids="+".join)
def test_a_peak_that_is_too_low_is_not_blamed_on_the_conditions(names):
    with pytest.raises(NoPlanError, match="peak_power_w") as raised:
        plan(scenario_of(mission__duration_s=24, clusters__peak_power_w=0.002), conditions=load_conditions(names))
    assert "Rician" not in str(raised.value)
