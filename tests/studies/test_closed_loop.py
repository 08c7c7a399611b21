import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aircomp.models import InputError, InputWarning
from aircomp.planner import plan
from aircomp.reports.run_tables import task_table
from aircomp.scenarios import load_conditions, save_plan
from aircomp.simulator import Order, Policy, simulate
from aircomp.studies import Replan, Run, load_run, make_env, replay, save_run, sweep
from helpers import (
    aircomp,
    aircomp_json,
    assert_flown_within_limits,
    case,
    foreign_plan,
    scenario_of,
    small_plan,
    world,
)

TRAFFIC = '[traffic]\narrivals = "poisson"\ninterval_s = 30\n'
FAULT = '[[events]]\nkind = "uav_down"\nuav = 0\nstart_s = 25\n'


def delivered(result, lap):
    counts = Counter(e["cluster"] for e in result.trace if e["lap"] == lap and e.get("delivered"))
    return [counts[index] for index in range(len(result.clusters))]


@pytest.mark.parametrize(("uav", "start_s"), [(0, 30), (1, 79)])
def test_one_uav_takes_over_from_the_second_full_lap(uav, start_s):
    conditions = world(events=[{"kind": "uav_down", "uav": uav, "start_s": start_s}])
    result = simulate(foreign_plan(), conditions, trials=5, policy=Replan())
    alone = plan(case("relaxed-two-uavs-80s", fleet__count=1), prefer="margin").tasks_per_cluster
    assert (result.laps, result.verdict) == (4, "pass")
    assert min(delivered(result, 2) + delivered(result, 3)) >= alone
    assert_flown_within_limits(foreign_plan(), result)


@pytest.mark.parametrize("limits", [{}, {"fleet__max_acceleration_mps2": 4}, {"fleet__bases_m": [[0, 0], [0, 90]]}])
def test_it_returns_to_the_first_plan_when_the_uav_is_back(limits):
    made = plan(scenario_of(fleet__count=2, **limits), prefer="margin")
    conditions = world(events=[{"kind": "uav_down", "uav": 0, "start_s": 15, "end_s": 130}])
    result = simulate(made, conditions, trials=1, policy=(policy := Replan()))
    assert [each.scenario.fleet.count for each in policy.plans] == [1]
    assert delivered(result, 2) == policy.plans[0].task_counts()
    assert delivered(result, 5) == made.task_counts()
    assert_flown_within_limits(made, result)


def test_devices_that_are_down_are_planned_around_or_their_cluster_is_given_up():
    events = [
        {"kind": "devices_down", "cluster": "C2", "devices": [3], "start_s": 40},
        {"kind": "devices_down", "cluster": "C3", "devices": [0], "start_s": 40},
    ]
    result = simulate(small_plan(), world(events=events), trials=10, policy=(policy := Replan()))
    assert [cluster.size for cluster in policy.plans[0].scenario.clusters] == [6, 8]
    assert delivered(result, 3) == [*policy.plans[0].task_counts(), 0]
    assert result.verdict != "fail"


def test_with_no_uav_left_nothing_is_sent():
    conditions = world(events=[{"kind": "uav_down", "uav": 0, "start_s": 40}])
    result = simulate(small_plan(), conditions, trials=1, policy=Replan())
    assert {e["lap"] for e in result.trace if e["event"] == "transmit"} == {0}


@pytest.mark.parametrize(("policy", "text"), [("on-demand", TRAFFIC), ("replan", TRAFFIC + FAULT)])
def test_a_run_under_a_built_in_policy_replays_without_the_planner(policy, text, monkeypatch):
    save_plan(small_plan(2), "plan.json")
    Path("world.toml").write_text(text)
    options = "--conditions", "world.toml", "--trials", 3, "--laps", 3, "--policy", policy
    assert aircomp_json("simulate", "plan.json", *options, "-o", "run")["policy"]["name"] == policy
    monkeypatch.delattr("aircomp.planner.start_planner")
    assert replay("run").outcome == "identical"
    assert "request" in aircomp("replay", "run", "--cluster", "C1").stdout


def test_a_what_if_under_a_policy_is_paired_on_the_same_requests():
    save_plan(small_plan(), "plan.json")
    Path("world.toml").write_text(TRAFFIC)
    options = "--conditions", "world.toml", "--trials", 8, "--laps", 5, "--figures", "none"
    stored = aircomp_json("simulate", "plan.json", *options, "-o", "run")
    what_if = aircomp_json("replay", "run", "--policy", "on-demand")
    for then, now, change in zip(stored["clusters"], what_if["result"]["clusters"], what_if["changes"], strict=True):
        assert now["traffic"]["requests"] == then["traffic"]["requests"]
        assert change["mean_wait_s"]["before"] == then["traffic"]["wait_s"]["mean"]["value"]
        assert change["mean_wait_s"]["difference"]["ci95"][1] < 0


def test_a_what_if_under_a_policy_plays_fewer_trials_the_more_work_each_is(monkeypatch):
    Path("world.toml").write_text(TRAFFIC)
    made, worlds = small_plan(), [load_conditions([name, "world.toml"]) for name in ("ideal", "urban")]
    monkeypatch.setattr("aircomp.studies.runs.replays._MOST_POLICY_SLOTS", 12 * made.scenario.mission.slot_count)
    save_run(Run(made, world(), simulate(made, trials=50, laps=1)), "run")
    with pytest.warns(InputWarning, match="of the 50 trials"):
        trials = [replay("run", each, policy="on-demand").run.result.trials for each in worlds]
    assert trials == [12, 4]


def test_under_a_policy_the_tasks_played_are_its_own_mean_and_not_the_plans_count():
    Path("world.toml").write_text(TRAFFIC)
    made, conditions = small_plan(), load_conditions("world.toml")
    fixed, reacting = (simulate(made, conditions, trials=1, laps=3, policy=name) for name in ("plan", "on-demand"))
    played = sum(event["event"] == "receive" and event["cluster"] == 0 for event in reacting.trace)
    assert task_table(made, fixed).rows[0][1] == str(made.tasks_per_cluster)
    assert float(task_table(made, reacting).rows[0][1]) == pytest.approx(played / 3, rel=0.01)


def test_a_run_under_an_own_policy_replays_only_with_it():
    class Hovering(Policy):
        def decide(self, seen):
            return Order(serve=seen.slot % 3)

    save_run(Run(small_plan(), world(), simulate(small_plan(), trials=2, policy=Hovering())), "run")
    assert load_run("run").result.policy.name == "Hovering"
    assert replay("run", policy=Hovering()).outcome == "identical"
    assert "Python policy Hovering" in aircomp("replay", "run", status=2).stderr


def test_a_sweep_varies_the_policy(small_toml):
    Path("world.toml").write_text(TRAFFIC)
    vary = {"policy": ["plan", "on-demand"]}
    fixed, reacting = sweep(small_toml, vary, "out", conditions="world.toml", trials=4, laps=20, workers=0).rows
    assert reacting["wait_mean_s"] < fixed["wait_mean_s"]
    assert json.loads(Path("out/sweep.json").read_text())["policy"] == "plan"


@pytest.mark.parametrize("presets", [["ideal"], ["urban", "adaptive"]])
def test_gymnasium_accepts_the_environment(presets):
    Path("world.toml").write_text(TRAFFIC + FAULT)
    env = make_env(scenario_of(fleet__count=2), load_conditions([*presets, "world.toml"]), laps=2)
    check_env(env, skip_render_check=True)
    env.reset(seed=1)
    env.action_space.seed(1)
    steps = [env.step(env.action_space.sample()) for _ in range(80)]
    assert all(step[0] in env.observation_space for step in steps)
    assert [step[3] for step in steps] == [False] * 79 + [True]
    assert any(step[4]["refused"] for step in steps)


def test_an_episode_is_the_simulators_own_trial_and_its_rewards_add_up():
    class Round(Policy):
        def decide(self, seen):
            return Order(seen.positions_m[0] + [1e6, 0], seen.slot % 3, speed_mps=3)

    def episode(env):
        env.reset(seed=0)
        return [env.step({"velocity": [[0.1, 0]], "serve": [slot % 3 + 1]}) for slot in range(40)]

    counts = delivered(simulate(small_plan(), trials=1, policy=Round()), 0)
    steps = episode(make_env(small_plan()))
    assert steps[-1][0]["deliveries"].tolist() == counts
    assert sum(step[1] for step in steps) == min(counts)
    assert sum(step[1] for step in episode(make_env(small_plan(), reward=lambda _, after: after.time_s))) == 820
    waiting = world(traffic={"arrivals": "recorded", "requests": [{"time_s": 0, "cluster": "C3"}]})
    assert sum(step[1] for step in episode(make_env(scenario_of(), waiting))) == -2


@pytest.mark.parametrize(
    "action", [None, {"velocity": [[np.nan, 0]], "serve": [0]}, {"velocity": [[0, 0]], "serve": [9]}]
)
def test_a_bad_action_is_named_and_the_episode_goes_on(action):
    env = make_env(scenario_of())
    env.reset(seed=0)
    with pytest.raises(InputError, match="action: in slot 0"):
        env.step(action)
    assert env.step({"velocity": [[0, 0]], "serve": [0]})[0]["lap_share"] == pytest.approx(1 / 40)
