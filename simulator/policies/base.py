"""The interface by which an operator reacts during a mission. UAVs and clusters count from 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import numpy.typing as npt

from ...models.conditions import Conditions
from ...models.plans.plan import Plan
from ...models.support.types import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """What an operator knows at the start of a slot."""

    time_s: float
    """From the start of the mission."""
    lap: int
    slot: int
    """Within the lap. Budgets and batteries are full again at slot 0."""
    positions_m: Array
    """``[uav, 2]``, as the UAVs report them: without any position error."""
    velocities_mps: Array
    """``[uav, 2]``, on the way here."""
    working: Array
    """``[uav]``. One that is not working still flies, and loses any task."""
    noise_w: Array
    """``[uav]``: what each hears while all devices are silent, jammers included."""
    batteries_left_wh: Array
    """``[uav]``; infinite where there is no limit."""
    queues: Array
    """``[cluster]``: how many requests wait."""
    waits_s: Array
    """``[cluster]``: how long the oldest of them has waited; 0 if there is none."""
    ages_s: Array
    """``[cluster]``: the age of the newest delivered aggregate, or before the first, of the mission."""
    delivered: Array
    """``[cluster]``: whether the slot before delivered a task."""
    deliveries: Array
    """``[cluster]``: how many have been delivered so far."""
    budgets_left_w: tuple[Array, ...]
    """``[cluster][device]``: what each may still spend in this lap, as a sum of powers over slots."""
    devices_up: tuple[Array, ...]
    """``[cluster][device]``."""
    _costs_w: Callable[["Observation", Mapping[int, int]], dict[int, Array] | None] = field(repr=False)

    def costs_w(self, tasks: Mapping[int, int]) -> dict[int, Array] | None:
        """Return what the tasks ``{uav: cluster}`` would take together, as ``{cluster: power_w[device]}``.

        These are the expected powers if the simulator chooses them. None means that it would refuse a task.
        """
        return self._costs_w(self, tasks)


@dataclass(frozen=True, eq=False)
class Order:
    """What one UAV does in one slot: it serves from where it is, and then flies. By default it hovers, idle."""

    toward_m: npt.ArrayLike | None = None
    """The point to head for, however far."""
    serve: int | str | None = None
    """A cluster's index or name."""
    speed_mps: float | None = None
    """By default, as fast as it can."""
    power_w: npt.ArrayLike | None = None
    """One a device, or one for all. By default the simulator finds powers that meet the target, or skips the task."""
    eta: float | None = None
    """With your own powers. By default, the best for them in the paper's world."""


class Policy(ABC):
    """Decides in each slot. Subclass it, write `decide`, and pass an instance to `simulate`.

    Every trial works on its own deep copy, so it may keep state. That copy has the attributes below.
    """

    plan: Plan
    """A task at the place and in the slot where this plan has it takes the plan's powers. You may replace it."""
    conditions: Conditions
    """The world's statistics: without timed events and tracks, and with recorded requests as their mean rate."""
    rng: np.random.Generator
    """A seeded stream of its own."""

    @property
    def name(self) -> str:
        """As results record it."""
        return type(self).__name__

    def start(self) -> None:  # noqa: B027
        """Prepare for a trial."""

    @abstractmethod
    def decide(self, seen: Observation) -> Sequence[Order] | Order:
        """Return an order for each UAV. With one UAV, its order alone will do."""
