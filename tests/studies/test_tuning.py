import pytest

from aircomp.models import InputError, NoPlanError, check_plan
from aircomp.planner import plan
from aircomp.scenarios import load_conditions
from aircomp.simulator import simulate
from aircomp.studies import run, tuning
from helpers import scenario_of, small_plan, world

JAMMED = world(channel__shadowing_db=1, flight__wind_mps=5, jammers=[{"position_m": [0, 0], "power_w": 0.02}])


@pytest.mark.parametrize("conditions", [JAMMED, load_conditions("suburban")], ids=["jammed", "suburban"])
def test_the_loop_finds_a_plan_that_passes_on_a_seed_that_it_never_saw(conditions, monkeypatch):
    seeds = []
    monkeypatch.setattr(
        tuning, "simulate", lambda *given, **more: seeds.append(more["seed"]) or simulate(*given, **more)
    )
    done = run(scenario_of(), conditions, seed=5)
    assert simulate(small_plan(), conditions).verdict == "fail"
    assert (done.result.verdict, done.result.seed) == ("pass", 5)
    assert seeds and 5 not in seeds
    assert check_plan(done.plan).valid
    assert (done.plan.scenario, done.plan.made_for.conditions) == (scenario_of(), conditions)
    assert done.plan.search.plain_tasks == small_plan().tasks_per_cluster


def test_a_sampled_floor_is_reported():
    with pytest.raises(NoPlanError, match="below the floor that no power can lower"):
        run(scenario_of(), world(channel__shadowing_db=6))


def test_what_no_plan_can_mend_ends_as_a_failure_with_its_cause():
    result = run(scenario_of(), world(events=[{"kind": "uav_down", "uav": 0, "start_s": 5}]), trials=200).result
    assert (result.verdict, result.diagnosis.causes[0].cause) == ("fail", "timed events")


def test_the_planner_alone_points_to_the_loop():
    with pytest.raises(InputError, match=r"use aircomp\.studies\.run"):
        plan(scenario_of(), conditions=JAMMED)
