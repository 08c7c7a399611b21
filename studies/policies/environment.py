"""The simulator as a Gymnasium environment, of one episode or of many. docs/agents.md has the spaces."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector.utils import batch_space

from ...models.errors import InputError
from ...models.support.points import as_complex
from ...models.support.types import Array
from ...simulator import Observation
from ...simulator.preparation import Setup
from ...simulator.radios.allocation import REASONS
from ...simulator.streams import Streams
from ...simulator.world.piloting import FollowOrders, Orders
from ...simulator.world.seen import Seen
from ...simulator.world.traffic import Requests, arrivals_of
from .spaces import Action, NamedSpaces

Reward: TypeAlias = Callable[[Observation, Observation], float]
_MOST_TRIALS = 2**62
_NO_EPISODE = "no episode is under way; call reset()"


class _Step(NamedTuple):
    """Arrays begin with ``[episode]``."""

    rewards: Array
    refusals: Array
    """``[episode, uav]``: places in `REASONS`."""


class _Episodes:
    """Some episodes that began together. Each is a trial of its own, whose number its generator draws."""

    def __init__(self, setup: Setup, reward: Reward | None, generators: Sequence[np.random.Generator]) -> None:
        self._setup, self._reward = setup, reward
        streams = [Streams(setup.seed, (int(rng.integers(_MOST_TRIALS)), 0)) for rng in generators]
        laps = range(setup.laps + 1)  # The last observation is the first of one more lap.
        by_episode = [[arrivals.draw(laps, own) for arrivals in arrivals_of(setup, 1)] for own in streams]
        requests = [
            Requests.joined([Requests(trial + episode, time) for episode, (trial, time) in enumerate(of_a_cluster)])
            for of_a_cluster in zip(*by_episode, strict=True)
        ]
        self._flights = FollowOrders(setup, range(len(streams)), streams, requests)
        self._slot, self._requests = self._flights.look(), requests

    @property
    def seen(self) -> Seen:
        return self._slot.seen

    @property
    def are_over(self) -> bool:
        return self.seen.lap == self._setup.laps

    def step(self, action: Action) -> _Step:
        agility, (places, last_steps), before = self._flights.agility, self._flights.motion, self._slot
        steps = agility.steps_allowed(last_steps, as_complex(action.velocity) * agility.step_m)
        refusals = self._flights.obey(Orders(places + steps, action.serve - 1))
        self._slot = after = self._flights.look()
        if self._reward:
            rewards = np.array(list(map(self._reward, before.observations, after.observations)))
        elif self._setup.conditions.traffic:
            rewards = _less_waiting(before.seen, after.seen)
            rewards = rewards - self._waited_for_the_lap_s(len(rewards)) if after.seen.slot == 0 else rewards
        else:
            rewards = _more_for_the_least_served(before.seen, after.seen)
        return _Step(rewards.astype(float), refusals)

    def _waited_for_the_lap_s(self, episodes: int) -> Array:
        """Return how long the requests that came during the flight back have waited for this lap to begin."""
        scenario, (trial, time) = self._setup.plan.scenario, Requests.joined(self._requests)
        early = self.seen.lap * scenario.period_slots - time
        came = (early > 0) & (early <= scenario.period_slots - scenario.mission.slot_count)
        return np.asarray(np.bincount(trial[came], early[came], episodes) * scenario.mission.slot_s)


class Environment(gymnasium.Env[Any, Any]):
    """An episode is one trial, and a step is one slot."""

    def __init__(self, setup: Setup, spaces: NamedSpaces, reward: Reward | None) -> None:
        self._setup, self._spaces, self._reward = setup, spaces, reward
        self._episode: _Episodes | None = None
        self.action_space, self.observation_space = spaces.action, spaces.observation

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._episode = _Episodes(self._setup, self._reward, [self.np_random])
        return self._observation(self._episode), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or episode.are_over:
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        velocity, serve = self._spaces.decode(action, episode.seen.slot)
        rewards, refusals = episode.step(Action(velocity[None], serve[None]))
        info = {"refused": tuple(REASONS[code] for code in refusals[0].tolist() if code)}
        return self._observation(episode), float(rewards[0]), False, episode.are_over, info

    def _observation(self, episode: _Episodes) -> Any:
        batch = self._spaces.observe(episode.seen)
        return {key: values[0] for key, values in batch.items()} if isinstance(batch, dict) else batch[0]


class VectorEnvironment(gymnasium.vector.VectorEnv[Any, Any, Any]):
    """It gives what a ``SyncVectorEnv`` of so many `Environment` would, but plays those that began together at once."""

    def __init__(self, setup: Setup, spaces: NamedSpaces, reward: Reward | None, count: int) -> None:
        self._setup, self._spaces, self._reward, self.num_envs = setup, spaces, reward, count
        self._generators: dict[int, np.random.Generator] = {}
        self._batches: dict[_Episodes, Array] = {}
        """With the environment of each episode. An episode that has been replaced is played on, but not shown."""
        self._shown = np.full(count, None)
        """Each environment's batch."""
        self.single_action_space, self.single_observation_space = spaces.action, spaces.observation
        self.action_space = batch_space(spaces.action, count)
        self.observation_space = batch_space(spaces.observation, count)
        modes = getattr(gymnasium.vector, "AutoresetMode", None)  # Gymnasium 1.0 has only one mode, unnamed.
        self.metadata = {"render_modes": []} | ({"autoreset_mode": modes.NEXT_STEP} if modes else {})

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        seeds, chosen = self._seeds(seed), np.asarray((options or {}).get("reset_mask", [True] * self.num_envs))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool or not chosen.any():
            raise InputError(f"reset_mask: should be {self.num_envs} booleans, of which some are True")
        if not self._batches and not chosen.all():
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None or index not in self._generators:
                self._generators[index] = seeding.np_random(seeds[index])[0]
        self._begin(np.flatnonzero(chosen))
        return self._observations(), {}

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if not self._batches:
            raise gymnasium.error.ResetNeeded(_NO_EPISODE)
        rewards, (stepped, truncated, terminated) = np.zeros(self.num_envs), np.zeros((3, self.num_envs), dtype=bool)
        refused = np.full((self.num_envs, self._setup.plan.scenario.fleet.count), "", dtype=object)
        under_way = [batch for batch in self._batches if not batch.are_over]
        action = self._spaces.decode(actions, under_way[0].seen.slot, self.num_envs) if under_way else None
        for batch, environments in list(self._batches.items()):
            is_shown = self._shown[environments] == batch
            shown = environments[is_shown]
            if action is None or batch.are_over:  # The step after the last begins new ones, and ignores its actions.
                self._begin(shown)
                continue
            step = batch.step(Action(action.velocity[environments], action.serve[environments]))
            rewards[shown], refused[shown] = step.rewards[is_shown], np.array(REASONS, object)[step.refusals[is_shown]]
            stepped[shown], truncated[shown] = True, batch.are_over
        info = {"refused": refused, "_refused": stepped} if under_way else {}
        return self._observations(), rewards, terminated, truncated, info

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else seed + index for index in range(self.num_envs)]
        if not isinstance(seed, Sequence | np.ndarray) or len(seed) != self.num_envs:
            raise InputError(f"seed: is {seed!r:.60}; give one seed, or a list of {self.num_envs}, one an environment")
        for each in seed:
            if each is not None and not (isinstance(each, int | np.integer) and each >= 0):
                raise InputError(f"seed: holds {each!r:.60}; each must be None, or a whole number that is not negative")
        return [None if each is None else int(each) for each in seed]

    def _begin(self, environments: Array) -> None:
        batch = _Episodes(self._setup, self._reward, [self._generators[index] for index in environments.tolist()])
        self._shown[environments], self._batches[batch] = batch, environments
        in_use = set(self._shown.tolist())
        self._batches = {batch: own for batch, own in self._batches.items() if batch in in_use}

    def _observations(self) -> Any:
        parts = [self._spaces.observe(batch.seen) for batch in self._batches]
        if len(parts) == 1:
            return parts[0]
        rows = np.zeros(self.num_envs, dtype=int)  # Each environment's newest episode is the one that is shown.
        for row, environment in enumerate(np.concatenate(list(self._batches.values()))):
            rows[environment] = row
        if isinstance(parts[0], dict):
            return {key: np.concatenate([part[key] for part in parts])[rows] for key in parts[0]}
        return np.concatenate(parts)[rows]


def _less_waiting(before: Seen, after: Seen) -> Array:
    """Over an episode this adds up to minus the seconds that requests have waited, to within a slot each."""
    return np.asarray(np.maximum(before.queues - after.delivered, 0).sum(axis=-1) * (before.time_s - after.time_s))


def _more_for_the_least_served(before: Seen, after: Seen) -> Array:
    """Over an episode this adds up to the paper's objective: the tasks of the cluster that got the fewest."""
    return np.asarray(after.deliveries.min(axis=-1) - before.deliveries.min(axis=-1))
