"""Agents: ``python benchmarks/agents.py [rate] [training]``. Training needs ``pip install stable-baselines3``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aircomp.models import Scenario
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, load_scenario
from aircomp.simulator import Observation, simulate
from aircomp.simulator.policies.on_demand import OnDemand
from aircomp.studies import make_env
from common import CASES, main, seconds, table

BATCH, TRAINING_STEPS, LAPS = 256, 150_000, 3
BUDGET_W = 0.3
REQUESTS = {"traffic.arrivals": "poisson", "traffic.interval_s": 12}
SMALL = {
    "mission": {"duration_s": 60, "slot_s": 1},
    "fleet": {"count": 1, "altitude_m": 100, "max_speed_mps": 20, "min_separation_m": 0},
    "radio": {"noise_dbm": -80, "reference_gain_db": -50},
    "clusters": [
        {
            "mse_target": 0.03,
            "power_budget_w": BUDGET_W,
            "devices_m": [[x + dx, y + dy] for dx in (-9, 9) for dy in (-9, 9)],
        }
        for x, y in ((-150, 0), (150, 0), (0, 200))
    ],
}


def rate() -> None:
    scenario = load_scenario(CASES / "relaxed-two-uavs-80s.toml")

    def steps_a_second(presets: list[str], count: int | None) -> float:
        env = make_env(scenario, presets, flat=True, count=count)
        env.action_space.seed(0)
        actions = [env.action_space.sample() for _ in range(scenario.mission.slot_count)]
        return len(actions) * (count or 1) / seconds(lambda: [env.reset(seed=0), *map(env.step, actions)])

    def row(*presets: str) -> tuple[object, ...]:
        one = steps_a_second(list(presets), None)
        many = steps_a_second(list(presets), BATCH)
        return " + ".join(presets), one, many, many / one

    header = ["conditions", "one: steps a second", f"{BATCH} together", "times as many"]
    table(header, [row("ideal"), row("rural"), row("urban", "adaptive")])


def shaped_reward(before: Observation, after: Observation) -> float:
    """A point for each request served, less the budget spent. Under the default, long queues drown the signal."""
    spent = sum(
        (then - now).clip(0).max() for then, now in zip(before.budgets_left_w, after.budgets_left_w, strict=True)
    )
    return float((after.delivered & (before.queues > 0)).sum() - 3 * spent / BUDGET_W)


def training() -> None:
    """A request's wait is counted in whole slots, up to the end of its episode, for all three alike."""
    from stable_baselines3 import PPO

    scenario, conditions = Scenario.from_dict(SMALL), load_conditions(None, REQUESTS)
    made, slots = plan(scenario), LAPS * scenario.mission.slot_count
    requests = len(scenario.clusters) * LAPS * scenario.mission.duration_s / conditions.traffic.interval_s

    def mean_wait_s(act: Callable[[Any, Any], Any]) -> float:
        env = make_env(made, conditions, flat=True, count=BATCH, laps=LAPS)
        env.action_space.seed(0)
        seen, waited_s = env.reset(seed=1)[0], np.zeros(BATCH)
        for _ in range(slots):
            seen, reward, *_ = env.step(act(env, seen))
            waited_s -= reward
        return float(waited_s.mean() / requests)

    waited_s = []

    class Counted(OnDemand):
        """Adds up the environment's own reward."""

        before: Observation | None = None

        def decide(self, seen: Observation) -> Any:
            if self.before:
                waited_s.append((self.before.queues - seen.delivered).clip(0).sum() * scenario.mission.slot_s)
            self.before = seen
            return super().decide(seen)

    simulate(made, conditions, trials=BATCH, laps=LAPS, policy=Counted())
    env = make_env(made, conditions, flat=True, laps=LAPS, reward=shaped_reward)
    agent = PPO("MlpPolicy", env, gamma=0.9, batch_size=256, learning_rate=1e-3, seed=0, device="cpu")
    agent.learn(TRAINING_STEPS)
    waits_s = {
        "random actions": mean_wait_s(lambda env, _: env.action_space.sample()),
        f"PPO, after {TRAINING_STEPS:,} steps": mean_wait_s(lambda _, seen: agent.predict(seen, deterministic=True)[0]),
        "`on-demand`": sum(waited_s) / BATCH / requests,
    }
    table(["who decides", "mean wait of a request (s)"], waits_s.items())


if __name__ == "__main__":
    main([rate, training])
