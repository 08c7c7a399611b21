"""The batch of episodes against Gymnasium's own way to step many environments."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv, VectorEnv

from aircomp.models import InputError
from aircomp.scenarios import load_conditions
from aircomp.studies import make_env
from helpers import scenario_of, small_plan

NEAR = (-90, 0), (90, 0), (0, 140)
REQUESTS = {"traffic.arrivals": "poisson", "traffic.interval_s": 6}


def actions(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(steps)]


def one_by_one(count, *arguments, **options):
    return SyncVectorEnv([lambda: make_env(*arguments, **options)] * count)


def assert_alike(batch, singles, steps):
    delivered = 0
    for action in actions(batch, steps):
        (ours, *outcome, info), (theirs, *expected, their_info) = batch.step(action), singles.step(action)
        assert ours in batch.observation_space
        for key in theirs:
            assert ours[key] == pytest.approx(theirs[key], abs=1e-4), key
        assert np.allclose(outcome, expected)
        assert info.keys() == their_info.keys()
        if info:
            assert info["_refused"].tolist() == their_info["_refused"].tolist()
            assert [tuple(filter(None, each)) for each in info["refused"]] == [r or () for r in their_info["refused"]]
        delivered += ours["delivered"].sum()
    return delivered


@pytest.mark.parametrize(
    ("overrides", "presets", "keys"),
    [
        (
            {"fleet__count": 3, "clusters__peak_power_w": 0.03},
            [],
            {"jammers": [{"position_m": [0, 0], "power_w": 0.01}]},
        ),
        ({"fleet__max_acceleration_mps2": 9}, ["mild"], {"flight.wind_mps": 8, "flight.battery_wh": 0.7}),
        ({}, ["urban", "adaptive"], REQUESTS | {"hardware.timing_error_symbols": 0.02}),
        ({"fleet__array": [2, 2]}, ["rural"], {"hardware.doppler": "uncorrected"}),
        ({}, ["urban"], {"channel.shadowing_db": 1}),
        ({}, [], {"flight.tracks": [{"uav": 1, "points": [[0, 90, 0], [30, 0, 140]], "heights_m": [80, 100]}]}),
        ({}, [], {"data.function": "norm", "data.mean": 3.0}),
        ({}, [], {"events": [{"kind": "devices_down", "cluster": "C2", "devices": [0], "start_s": 3, "end_s": 9}]}),
    ],
)
def test_every_step_is_that_of_a_sync_vector_environment(overrides, presets, keys):
    scenario = scenario_of(NEAR, **{"fleet__count": 2, "mission__duration_s": 9} | overrides)
    conditions = load_conditions(presets, keys, scenario=scenario)
    batch, singles = make_env(scenario, conditions, count=6, laps=2), one_by_one(6, scenario, conditions, laps=2)
    batch.reset(seed=4), singles.reset(seed=4)
    assert assert_alike(batch, singles, 24) > 12  # That is past the end, and into the next episodes.


def test_a_list_seeds_each_environment_and_a_mask_resets_some():
    scenario, conditions = scenario_of(NEAR, mission__duration_s=8), load_conditions("rural", REQUESTS)
    batch, singles = make_env(scenario, conditions, count=3), one_by_one(3, scenario, conditions)
    for seed, mask, steps in (([7, 7, 2], None, 3), ([1, None, 3], None, 5), (9, [False, True, False], 14)):
        first = [env.reset(seed=seed, options=mask and {"reset_mask": np.array(mask)})[0] for env in (batch, singles)]
        assert first[0]["lap_share"].tolist() == first[1]["lap_share"].tolist()
        assert_alike(batch, singles, steps)

    batch.reset(seed=[7, 7, 2])
    hover = {"velocity": np.zeros((3, 1, 2)), "serve": np.ones((3, 1), dtype=int)}
    shares = [batch.step(hover) for _ in range(4)][-1][0]["budget_shares"][:, 0]
    assert shares[0] == shares[1] != shares[2]


def test_it_can_be_registered(monkeypatch):
    monkeypatch.setitem(gymnasium.registry, "AirComp-v0", None)
    del gymnasium.registry["AirComp-v0"]
    keys = {"scenario": scenario_of(), "flat": True}
    gymnasium.register("AirComp-v0", entry_point=make_env, vector_entry_point=make_env, kwargs=keys)
    one, many = gymnasium.make("AirComp-v0", render_mode=None), gymnasium.make_vec("AirComp-v0", 3, render_mode=None)
    assert one.reset(seed=1)[0].tolist() == many.reset(seed=0)[0][1].tolist()
    assert many.step(many.action_space.sample())[1].shape == (3,)


def test_an_agent_that_does_as_the_plan_gets_the_plans_powers():
    made = small_plan(2)
    first = next(link for link in made.links if link.slot == 0)
    env = make_env(made, count=2)
    env.reset(seed=0)
    serve = np.zeros((2, 2), dtype=int)
    serve[0, first.uav] = first.cluster + 1
    shares = env.step({"velocity": np.zeros((2, 2, 2)), "serve": serve})[0]["budget_shares"][:, first.cluster]
    assert shares == pytest.approx([1 - first.power_w.max() / 0.2, 1])


def test_flat_spaces_pass_the_checker_and_use_their_range():
    env = make_env(scenario_of(NEAR, fleet__count=2), load_conditions("rural", REQUESTS), flat=True)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    seen = np.array([env.step(action)[0] for action in actions(env, 40)])
    assert abs(seen).max() <= 1 and np.median(np.ptp(seen, axis=0)) > 0.5


def test_a_batch_is_seeded_and_takes_a_reward_for_one_episode():
    def run(seed):
        env = make_env("paper-one-uav", "mild", flat=True, count=4, reward=lambda _, after: after.positions_m[0, 0])
        assert isinstance(env, VectorEnv) and env.reset(seed=seed)[0] in env.observation_space
        return [env.step(action)[1].tolist() for action in actions(env, 5)]

    assert run(1) == run(1) and len(set(run(1)[-1])) == 4


@pytest.mark.parametrize("seed", [[1], [1, 2, 3], [1, "2"], [1, -1], 1.5])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="seed: "):
        make_env(scenario_of(), count=2).reset(seed=seed)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="draws nothing"):
        make_env(scenario_of(), render_mode="human")
    with pytest.raises(InputError, match="count"):
        make_env(scenario_of(), count=0)
    env = make_env(scenario_of(), flat=True, count=2)
    env.reset()
    with pytest.raises(InputError, match="for each episode"):
        env.step(np.zeros(6))
