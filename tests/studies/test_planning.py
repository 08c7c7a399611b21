from dataclasses import replace

import pytest

from aircomp.models import InputWarning, NoPlanError, check_plan
from aircomp.models.causes import in_effect
from aircomp.planner import plan
from aircomp.planner.forecast import assessment
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from aircomp.simulator.simulation import measure
from aircomp.studies import run, sweep
from aircomp.studies.runs import confirmation
from helpers import aircomp, case, scenario_of, small_plan, world

JAMMED = world(channel__shadowing_db=1, flight__wind_mps=5, jammers=[{"position_m": [0, 0], "power_w": 0.02}])


@pytest.mark.parametrize("conditions", [JAMMED, load_conditions("suburban")], ids=["jammed", "suburban"])
def test_a_plan_passes_on_a_seed_that_no_confirmation_saw(conditions, monkeypatch):
    seeds = []
    monkeypatch.setattr(confirmation, "measure", lambda setup, *more: seeds.append(setup.seed) or measure(setup, *more))
    done = run(scenario_of(), conditions, seed=5)
    assert simulate(small_plan(), conditions).verdict == "fail"
    assert (done.result.verdict, done.result.seed) == ("pass", 5)
    assert seeds and 5 not in seeds
    assert check_plan(done.plan).valid
    assert (done.plan.scenario, done.plan.made_for.conditions) == (scenario_of(), in_effect(conditions, scenario_of()))
    assert done.plan.search.plain_tasks == small_plan().tasks_per_cluster


def test_a_sampled_floor_is_reported():
    with pytest.raises(NoPlanError, match=r"below the floor that no power can lower.*add --conditions adaptive"):
        run(scenario_of(), world(channel__shadowing_db=6, hardware__power_control="planned"))


def test_what_no_plan_can_mend_ends_as_a_failure_with_its_cause():
    with pytest.warns(InputWarning, match="does not plan for UAVs or devices that go down"):
        result = run(scenario_of(), world(events=[{"kind": "uav_down", "uav": 0, "start_s": 5}]), trials=200).result
    assert (result.verdict, result.diagnosis.causes[0].cause) == ("fail", "timed events")


def test_the_planner_says_that_it_does_not_plan_for_doppler():
    with pytest.warns(InputWarning, match="does not plan for uncorrected Doppler"):
        run(scenario_of(), world(hardware__doppler="uncorrected"), trials=20)


def test_a_plan_that_the_forecast_overrates_is_made_again(monkeypatch):
    conditions = load_conditions("suburban")
    honest = run(scenario_of(), conditions, min_sites=0, trials=20).plan
    monkeypatch.setattr(assessment, "AIM", 1.4)
    assert plan(scenario_of(), conditions=conditions, min_sites=0).tasks_per_cluster > honest.tasks_per_cluster
    done = run(scenario_of(), conditions, min_sites=0)
    assert done.plan.tasks_per_cluster <= honest.tasks_per_cluster
    assert done.result.verdict == "pass"


@pytest.mark.parametrize("names", [["mild"], ["suburban"], ["urban", "adaptive"]], ids="+".join)
def test_a_cap_on_outage_is_met_and_judged(names):
    scenario, conditions = (
        scenario_of(clusters__power_budget_w=0.15, mission__duration_s=60),
        load_conditions(names, {"hardware.dropout": 0}),
    )
    free, capped = (run(scenario, conditions, max_outage=cap, min_sites=0, trials=4000) for cap in (None, 0.02))
    assert max(c.outage_rate for c in capped.result.clusters) <= 0.02 < max(c.outage_rate for c in free.result.clusters)
    assert capped.result.verdict != "fail" and check_plan(capped.plan).valid
    claiming = simulate(replace(free.plan, made_for=capped.plan.made_for), conditions, trials=4000)
    assert [violation.constraint for violation in claiming.violations] == ["outage"]


def test_dropouts_that_alone_break_a_cap_on_outage_are_named():
    with pytest.raises(NoPlanError, match=r"hardware.dropout makes that so in 9\.5% of them"):
        run(case("one-uav-80s"), load_conditions("mild"), max_outage=0.05)


def test_summaries_give_the_outage_the_ceiling_and_what_adapting_would_do(small_toml):
    made = aircomp("run", small_toml, "--conditions", "rural", "--trials", 500, "--figures", "none", "--verbose").stdout
    assert "Outage: up to" in made and "an estimate, not a proof" in made and "add --conditions adaptive" in made
    aircomp("plan", small_toml)
    failed = aircomp("simulate", "plan.json", "--conditions", "rural", "--trials", 500, "--verbose", status=1).stdout
    assert "With radios that adapt, this same plan would be at" in failed


def test_a_sweep_can_plan_each_point_for_its_conditions(small_toml):
    vary = {"conditions": ["rural", ["rural", "adaptive"]]}
    shared, own = (
        sweep(small_toml, vary, "out", plan_for_conditions=flag, trials=2000, workers=0).rows for flag in (False, True)
    )
    assert shared[0]["plan"] == shared[1]["plan"] and shared[0]["verdict"] == "fail"
    assert own[0]["tasks_per_cluster"] < own[1]["tasks_per_cluster"]
    assert "fail" not in {row["verdict"] for row in own}
