"""What an agent sees and does, as named arrays or as one flat box. Observations begin with ``[episode]``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ...models.clusters import budget_of
from ...models.errors import InputError
from ...models.scenario import Scenario
from ...models.support.types import Array
from ...simulator.world.seen import Seen

_UNBOUNDED = float(np.finfo(np.float32).max)
_LONG_QUEUE = 4
"""In a flat observation, a queue of this length is half way up its scale."""


class Action(NamedTuple):
    velocity: Array
    """``[..., uav, 2]``, in shares of the top speed."""
    serve: Array
    """``[..., uav]``: 0 for none, or 1 + a cluster's index."""


class NamedSpaces:
    """Dictionaries of arrays, in their own units."""

    def __init__(self, scenario: Scenario, laps: int) -> None:
        self._mission = scenario.mission
        self._uavs = scenario.fleet.count
        self._clusters = len(scenario.clusters)
        self._budgets_w = np.array([budget_of(cluster, scenario.mission.slot_count) for cluster in scenario.clusters])
        self._first_devices = np.cumsum([0, *(cluster.size for cluster in scenario.clusters[:-1])])
        uavs, clusters, end_s = self._uavs, self._clusters, laps * scenario.period_s
        self.action: spaces.Space[Any] = spaces.Dict(
            velocity=_box(1, uavs, 2, low=-1), serve=spaces.MultiDiscrete([clusters + 1] * uavs)
        )
        self.observation: spaces.Space[Any] = spaces.Dict(
            lap_share=_box(1, 1),
            positions_m=_box(_UNBOUNDED, uavs, 2, low=-_UNBOUNDED),
            working=spaces.MultiBinary(uavs),
            queues=_box(_UNBOUNDED, clusters),
            waits_s=_box(end_s, clusters),
            ages_s=_box(end_s, clusters),
            delivered=spaces.MultiBinary(clusters),
            deliveries=_box(laps * scenario.mission.slot_count, clusters),
            budget_shares=_box(1, clusters),
        )

    def observe(self, seen: Seen) -> Any:
        numbers = {
            "lap_share": np.full((*seen.queues.shape[:-1], 1), seen.slot / self._mission.slot_count),
            "positions_m": seen.positions_m,
            "queues": seen.queues,
            "waits_s": seen.waits_s,
            "ages_s": seen.ages_s,
            "deliveries": seen.deliveries,
            "budget_shares": self._budget_shares(seen),
        }
        flags = {"working": seen.working.astype(np.int8), "delivered": seen.delivered.astype(np.int8)}
        return {key: np.array(values, dtype=np.float32) for key, values in numbers.items()} | flags

    def _budget_shares(self, seen: Seen) -> Array:
        """Return the share that each cluster's emptiest device has left."""
        left_w = np.concatenate(seen.budgets_left_w, axis=-1)
        return np.asarray(np.minimum.reduceat(left_w, self._first_devices, axis=-1) / self._budgets_w)

    def decode(self, action: Any, slot: int, *episodes: int) -> Action:
        """Return a checked action, whose speeds are at most 1. ``episodes`` is their number, if there are several."""
        try:
            velocity, serve = self._parts(action, (*episodes, self._uavs))
            if not np.isfinite(velocity).all():
                raise ValueError("a velocity is not finite")
        except (KeyError, IndexError, TypeError, ValueError) as error:
            each = " for each episode" * len(episodes)
            raise InputError(f"action: in slot {slot}: {error}; give an element of {self.action}{each}") from None
        return Action(velocity / np.maximum(np.hypot(velocity[..., :1], velocity[..., 1:]), 1), serve)

    def _parts(self, action: Mapping[str, Any], shape: tuple[int, ...]) -> Action:
        serve = np.asarray(action["serve"]).reshape(shape)
        if serve.dtype.kind not in "iub" or serve.min() < 0 or serve.max() > self._clusters:
            raise ValueError(f"serve is {serve.tolist()!s:.80}")
        return Action(np.asarray(action["velocity"], dtype=float).reshape(*shape, 2), serve.astype(int))


class FlatSpaces(NamedSpaces):
    """One box from -1 to 1 for each, as most libraries of reinforcement learning want."""

    def __init__(self, scenario: Scenario, laps: int) -> None:
        super().__init__(scenario, laps)
        uavs, clusters = self._uavs, self._clusters
        self.action = _box(1, uavs * (3 + clusters), low=-1)
        self.observation = _box(1, 1 + 5 * uavs + 6 * clusters, low=-1)
        corners_m = scenario.surroundings_m(2 * scenario.fleet.altitude_m)
        self._middle_m = corners_m.mean(axis=0)
        self._reach_m = np.ptp(corners_m, axis=0).max() / 2
        self._top_speed_mps = scenario.fleet.max_speed_mps or 1.0
        self._fair_share = laps * scenario.mission.slot_count * min(uavs / clusters, 1)

    def observe(self, seen: Seen) -> Array:
        episodes, lap_s = seen.queues.shape[:-1], self._mission.duration_s
        signed = [(seen.positions_m - self._middle_m) / self._reach_m, seen.velocities_mps / self._top_speed_mps]
        shares = [
            np.full((*episodes, 1), seen.slot / self._mission.slot_count),
            seen.working,
            _saturating(
                np.concatenate([seen.queues / _LONG_QUEUE, seen.waits_s / lap_s, seen.ages_s / lap_s], axis=-1)
            ),
            seen.delivered,
            seen.deliveries / self._fair_share,
            self._budget_shares(seen),
        ]
        parts = [*(part.reshape(*episodes, -1) for part in signed), 2 * np.concatenate(shares, axis=-1) - 1]
        return np.asarray(np.maximum(np.minimum(np.concatenate(parts, axis=-1, dtype=np.float32), 1), -1))

    def _parts(self, action: Any, shape: tuple[int, ...]) -> Action:
        by_uav = np.asarray(action, dtype=float).reshape(*shape, 3 + self._clusters)
        if np.isnan(by_uav).any():
            raise ValueError("it holds NaN")
        return Action(by_uav[..., :2], by_uav[..., 2:].argmax(axis=-1))


def _box(high: float, *shape: int, low: float = 0.0) -> spaces.Box:
    return spaces.Box(low, high, shape, np.float32)


def _saturating(amount: Array) -> Array:
    """Return a share that is a half at 1, and that never reaches 1."""
    return np.asarray(amount / (1 + amount))
