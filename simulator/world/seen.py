"""What a policy or an agent knows at the start of a slot, in each trial of a batch."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...models.support.types import Array
from ..policies.base import Observation


class Seen(NamedTuple):
    """The fields of an `Observation` for a whole batch. Arrays begin with ``[trial]``, except in `devices_up`."""

    time_s: float
    lap: int
    slot: int
    positions_m: Array
    velocities_mps: Array
    working: Array
    noise_w: Array
    batteries_left_wh: Array
    queues: Array
    waits_s: Array
    ages_s: Array
    delivered: Array
    deliveries: Array
    budgets_left_w: tuple[Array, ...]
    devices_up: tuple[Array, ...]

    @classmethod
    def of(cls, observation: Observation) -> "Seen":
        """Return one trial's observation as a batch of one."""
        values: list[Any] = [getattr(observation, name) for name in cls._fields]
        values[3:-2] = [np.asarray(array)[None] for array in values[3:-2]]
        values[-2] = tuple(left_w[None] for left_w in observation.budgets_left_w)
        return cls(*values)

    def observations(
        self, costs_w: Callable[[Observation, Mapping[int, int]], dict[int, Array] | None]
    ) -> list[Observation]:
        """Return one `Observation` for each trial."""
        shared = {name: getattr(self, name) for name in ("time_s", "lap", "slot", "devices_up")} | {"_costs_w": costs_w}
        observations = []
        for own in zip(*self[3:-2], zip(*self.budgets_left_w, strict=True), strict=True):
            observations.append(object.__new__(Observation))  # A frozen dataclass's own __init__ is thrice as slow.
            vars(observations[-1]).update(zip(_BY_TRIAL, own, strict=True), **shared)
        return observations


_BY_TRIAL = Seen._fields[3:-1]
