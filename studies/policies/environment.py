"""The simulator as a Gymnasium environment. docs/policies.md has the spaces."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from gymnasium import spaces

from ...models.errors import InputError
from ...models.support.types import Array
from ...simulator import Observation, Order
from ...simulator.preparation import Setup
from ...simulator.world.orders import CheckedOrder, checked_orders
from ...simulator.world.traffic import arrivals_of
from ...simulator.world.trial import Trial

Reward: TypeAlias = Callable[[Observation, Observation], float]
_Arrays: TypeAlias = dict[str, Array]
_UNBOUNDED = float(np.finfo(np.float32).max)


class Environment(gymnasium.Env[Any, Any]):
    """An episode is one trial, and a step is one slot."""

    def __init__(self, setup: Setup, reward: Reward | None) -> None:
        scenario = setup.plan.scenario
        uavs, clusters, end_s = scenario.fleet.count, len(scenario.clusters), setup.laps * scenario.mission.duration_s
        self._setup, self._scenario = setup, scenario
        self._reward = reward or (_less_waiting if setup.conditions.traffic else _more_for_the_least_served)
        self._budgets_w = np.array([cluster.power_budget_w for cluster in scenario.clusters])
        self._playing: Generator[Observation, Sequence[CheckedOrder], None] | None = None

        def box(high: float, *shape: int, low: float = 0.0) -> spaces.Box:
            return spaces.Box(low, high, shape, np.float32)

        self.action_space = spaces.Dict(
            velocity=box(1, uavs, 2, low=-1), serve=spaces.MultiDiscrete([clusters + 1] * uavs)
        )
        self.observation_space = spaces.Dict(
            lap_share=box(1, 1),
            positions_m=box(_UNBOUNDED, uavs, 2, low=-_UNBOUNDED),
            working=spaces.MultiBinary(uavs),
            queues=box(_UNBOUNDED, clusters),
            waits_s=box(end_s, clusters),
            ages_s=box(end_s, clusters),
            delivered=spaces.MultiBinary(clusters),
            deliveries=box(setup.laps * scenario.mission.slot_count, clusters),
            budget_shares=box(1, clusters),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Arrays, dict[str, Any]]:
        super().reset(seed=seed)
        self._playing = self._mission(Trial(self._setup, int(self.np_random.integers(2**62))))
        self._seen = next(self._playing)
        return self._arrays(self._seen), {}

    def step(self, action: _Arrays) -> tuple[_Arrays, float, bool, bool, dict[str, Any]]:
        if self._playing is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset()")
        before, self._seen = self._seen, self._playing.send(self._orders(action))
        if over := self._seen.lap == self._setup.laps:
            self._playing = None
        info = {"refused": tuple(refusal.reason for refusal in self._trial.refusals)}
        return self._arrays(self._seen), float(self._reward(before, self._seen)), False, over, info

    def _mission(self, trial: Trial) -> Generator[Observation, Sequence[CheckedOrder], None]:
        self._trial, arrivals = trial, arrivals_of(self._scenario, self._setup.conditions.traffic, 1)
        for lap in range(self._setup.laps + 1):  # The last observation is the first of one more lap.
            trial.expect([arriving.draw(range(lap, lap + 1), trial.streams).time for arriving in arrivals])
            yield from trial.lap(lap)

    def _orders(self, action: _Arrays) -> list[CheckedOrder]:
        uavs, fleet = self._scenario.fleet.count, self._scenario.fleet
        try:
            velocity = np.asarray(action["velocity"], dtype=float).reshape(uavs, 2)
            serve = np.asarray(action["serve"]).reshape(uavs).tolist()
            if not all(isinstance(choice, int) and 0 <= choice <= len(self._budgets_w) for choice in serve):
                raise ValueError(f"serve is {serve}")
            # So far off that a UAV never brakes for it.
            goals = self._seen.positions_m + velocity * (fleet.max_speed_mps * self._scenario.mission.duration_s * 1e3)
            speeds_mps = (np.minimum(np.hypot(*velocity.T), 1) * fleet.max_speed_mps).tolist()
            orders = [
                Order(goal, choice - 1 if choice else None, speed)
                for goal, choice, speed in zip(goals, serve, speeds_mps, strict=True)
            ]
            return checked_orders(orders, self._scenario)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"action: in slot {self._seen.slot}: {error}; give an element of {self.action_space}"
            ) from None

    def _arrays(self, seen: Observation) -> _Arrays:
        numbers = {
            "lap_share": [seen.slot / self._scenario.mission.slot_count],
            "positions_m": seen.positions_m,
            "queues": seen.queues,
            "waits_s": seen.waits_s,
            "ages_s": seen.ages_s,
            "deliveries": seen.deliveries,
            "budget_shares": [left_w.min() for left_w in seen.budgets_left_w] / self._budgets_w,
        }
        flags = {"working": seen.working.astype(np.int8), "delivered": seen.delivered.astype(np.int8)}
        return {key: np.array(values, dtype=np.float32) for key, values in numbers.items()} | flags


def _less_waiting(before: Observation, after: Observation) -> float:
    """Over an episode this adds up to minus the seconds that requests have waited, to within a slot each."""
    return float((before.queues - after.delivered).clip(0).sum() * (before.time_s - after.time_s))


def _more_for_the_least_served(before: Observation, after: Observation) -> float:
    """Over an episode this adds up to the paper's objective: the tasks of the cluster that got the fewest."""
    return float(after.deliveries.min() - before.deliveries.min())
