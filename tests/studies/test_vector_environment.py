"""The batch of episodes against the single environment, which shares none of its loops."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv, VectorEnv
from scipy import stats

from aircomp.models import InputError, InputWarning
from aircomp.scenarios import load_conditions
from aircomp.studies import make_env
from helpers import scenario_of, small_plan, world

NEAR = (-90, 0), (90, 0), (0, 140)
REQUESTS = {"traffic.arrivals": "poisson", "traffic.interval_s": 6}


def actions(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.action_space.sample() for _ in range(steps)]


def one_by_one(count, *arguments, **options):
    return SyncVectorEnv([lambda: make_env(*arguments, **options)] * count)


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        ({"fleet__count": 3, "clusters__peak_power_w": 0.03}, {}),
        ({"fleet__max_acceleration_mps2": 9}, {"flight__wind_mps": 8, "flight__battery_wh": 0.7}),
        ({}, {"hardware__power_control": "adaptive", "hardware__receiver": "adaptive"}),
        ({}, {"traffic": {"arrivals": "recorded", "requests": [{"time_s": t} for t in (0, 1.5, 2, 2, 19)]}}),
        ({}, {"jammers": [{"position_m": [0, 0], "power_w": 0.01}]}),
        ({}, {"events": [{"kind": "devices_down", "cluster": "C2", "devices": [0], "start_s": 3, "end_s": 9}]}),
        ({}, {"events": [{"kind": "uav_down", "uav": 1, "start_s": 3, "end_s": 9}]}),
    ],
)
def test_without_chance_every_step_is_that_of_the_single_environment(overrides, keys):
    scenario = scenario_of(NEAR, **{"fleet__count": 2, "mission__duration_s": 14} | overrides)
    batch, single = make_env(scenario, world(**keys), count=10, laps=2), one_by_one(10, scenario, world(**keys), laps=2)
    batch.reset(seed=0), single.reset(seed=0)
    delivered = 0
    for action in actions(batch, 31):  # That is past the end, and into the next episodes.
        (ours, *outcome, info), (theirs, *expected, their_info) = batch.step(action), single.step(action)
        assert ours in batch.observation_space
        for key in theirs:
            assert ours[key] == pytest.approx(theirs[key], abs=2e-3), key
        assert np.allclose(outcome, expected)
        if info:
            refused = [sorted(filter(None, reasons)) for reasons in info["refused"]]
            assert refused == list(map(sorted, their_info["refused"]))
        delivered += ours["delivered"].sum()
    assert delivered > 30


@pytest.mark.parametrize("presets", [["rural"], ["urban", "adaptive"]])
def test_under_fading_the_two_agree_in_distribution(presets):
    scenario = scenario_of(NEAR, fleet__count=2, mission__duration_s=12, clusters__power_budget_w=0.15)
    conditions = load_conditions(presets, REQUESTS | {"hardware.timing_error_symbols": 0.02})

    def episodes(env):
        env.reset(seed=1)
        outcomes = [env.step(action) for action in actions(env, 12)]
        last = outcomes[-1][0]
        return sum(each[1] for each in outcomes), last["deliveries"].sum(axis=1), last["budget_shares"].mean(axis=1)

    ours, theirs = episodes(make_env(scenario, conditions, count=1500)), episodes(one_by_one(100, scenario, conditions))
    assert ours[1].mean() > 2
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(ours, theirs, strict=True)) > 1e-3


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


def test_what_a_batch_cannot_play_is_stepped_one_by_one_and_bad_input_is_refused():
    with pytest.warns(InputWarning, match="one by one"):
        assert (
            make_env(scenario_of(), load_conditions("rural", {"channel.shadows": "by-distance"}), count=2).num_envs == 2
        )
    with pytest.raises(InputError, match="count"):
        make_env(scenario_of(), count=0)
    env = make_env(scenario_of(), flat=True, count=2)
    env.reset()
    with pytest.raises(InputError, match="for each episode"):
        env.step(np.zeros(6))
