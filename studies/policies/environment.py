"""The simulator as a Gymnasium environment, of one episode or of many. docs/agents.md has the spaces."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space

from ...models.errors import InputError
from ...models.support.types import Array
from ...simulator import Observation, Order
from ...simulator.episodes.allocation import REASONS
from ...simulator.episodes.episodes import Episodes, Seen
from ...simulator.preparation import Setup
from ...simulator.world.orders import CheckedOrder, checked_orders
from ...simulator.world.traffic import arrivals_of
from ...simulator.world.trial import Trial
from .spaces import Action, AnySeen, NamedSpaces

Reward: TypeAlias = Callable[[Observation, Observation], float]
_MOST_TRIALS = 2**62
_NO_EPISODE = "no episode is under way; call reset()"


class Environment(gymnasium.Env[Any, Any]):
    """An episode is one trial, and a step is one slot."""

    def __init__(self, setup: Setup, spaces: NamedSpaces, reward: Reward | None) -> None:
        self._setup, self._scenario, self._spaces = setup, setup.plan.scenario, spaces
        self._reward = reward or _default_reward(setup)
        self._playing: Generator[Observation, Sequence[CheckedOrder], None] | None = None
        self.action_space, self.observation_space = spaces.action, spaces.observation

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._playing = self._mission(Trial(self._setup, int(self.np_random.integers(_MOST_TRIALS))))
        self._seen = next(self._playing)
        return self._spaces.observe(self._seen), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._playing is None:
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        orders = self._orders(self._spaces.decode(action, self._seen.slot))
        before, self._seen = self._seen, self._playing.send(orders)
        if over := self._seen.lap == self._setup.laps:
            self._playing = None
        info = {"refused": tuple(refusal.reason for refusal in self._trial.refusals)}
        return self._spaces.observe(self._seen), float(self._reward(before, self._seen)), False, over, info

    def _mission(self, trial: Trial) -> Generator[Observation, Sequence[CheckedOrder], None]:
        self._trial, arrivals = trial, arrivals_of(self._scenario, self._setup.conditions.traffic, 1)
        for lap in range(self._setup.laps + 1):  # The last observation is the first of one more lap.
            trial.expect([arriving.draw(range(lap, lap + 1), trial.streams).time for arriving in arrivals])
            yield from trial.lap(lap)

    def _orders(self, action: Action) -> list[CheckedOrder]:
        top_speed_mps = self._scenario.fleet.max_speed_mps
        # So far off that a UAV never brakes for it.
        goals = self._seen.positions_m + action.velocity * (top_speed_mps * self._scenario.mission.duration_s * 1e3)
        speeds_mps = (np.minimum(np.hypot(*action.velocity.T), 1) * top_speed_mps).tolist()
        orders = [
            Order(goal, choice - 1 if choice else None, speed)
            for goal, choice, speed in zip(goals, action.serve.tolist(), speeds_mps, strict=True)
        ]
        return checked_orders(orders, self._scenario)


class VectorEnvironment(gymnasium.vector.VectorEnv[Any, Any, Any]):
    """All episodes end in the same step. The step after that begins new ones, and ignores its actions."""

    def __init__(self, setup: Setup, spaces: NamedSpaces, reward: Reward | None, count: int) -> None:
        self._setup, self._spaces, self._reward, self.num_envs = setup, spaces, reward, count
        self._episodes: Episodes | None = None
        self.single_action_space, self.single_observation_space = spaces.action, spaces.observation
        self.action_space = batch_space(spaces.action, count)
        self.observation_space = batch_space(spaces.observation, count)
        modes = getattr(gymnasium.vector, "AutoresetMode", None)
        if modes:  # Gymnasium 1.0 has only this one, unnamed.
            self.metadata = {"autoreset_mode": modes.NEXT_STEP}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("reset_mask: the episodes of a batch keep in step; reset them all")
        if isinstance(seed, list):
            seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        super().reset(seed=seed)
        self._episodes = Episodes(self._setup, self.num_envs, int(self.np_random.integers(_MOST_TRIALS)))
        return self._spaces.observe(self._episodes.seen), {}

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if self._episodes is None:
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        before, never = self._episodes.seen, np.zeros(self.num_envs, dtype=bool)
        if before.lap == self._setup.laps:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        velocity, serve = self._spaces.decode(actions, before.slot, self.num_envs)
        refusals = self._episodes.step(velocity, serve - 1)
        after = self._episodes.seen
        info = {"refused": np.array(REASONS, dtype=object)[refusals], "_refused": ~never}
        over = np.full(self.num_envs, after.lap == self._setup.laps)
        return self._spaces.observe(after), self._rewards(self._episodes, before, after), never, over, info

    def _rewards(self, episodes: Episodes, before: Seen, after: Seen) -> Array:
        if self._reward is None:
            return np.asarray(_default_reward(self._setup)(before, after), dtype=float)
        pairs = ([episodes.observation(seen, each) for seen in (before, after)] for each in range(self.num_envs))
        return np.array([self._reward(*pair) for pair in pairs], dtype=float)


def _default_reward(setup: Setup) -> Callable[[AnySeen, AnySeen], Any]:
    return _less_waiting if setup.conditions.traffic else _more_for_the_least_served


def _less_waiting(before: AnySeen, after: AnySeen) -> Any:
    """Over an episode this adds up to minus the seconds that requests have waited, to within a slot each."""
    return (before.queues - after.delivered).clip(0).sum(axis=-1) * (before.time_s - after.time_s)


def _more_for_the_least_served(before: AnySeen, after: AnySeen) -> Any:
    """Over an episode this adds up to the paper's objective: the tasks of the cluster that got the fewest."""
    return after.deliveries.min(axis=-1) - before.deliveries.min(axis=-1)
