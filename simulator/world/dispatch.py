"""Dispatchers tell the UAVs where to fly and whom to serve. That of a policy or an agent is in `piloting`."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..preparation import Batch, Setup
from .routes import FlightLog, fly_routes
from .tasks import Listener, Task, Waypoint


class Dispatcher(ABC):
    """Gives the UAVs of a batch their waypoints and tasks. The UAVs decide nothing themselves."""

    @abstractmethod
    def waypoint(self, uav: int, slot: int) -> Waypoint:
        """Return where a UAV is in the slot that has just begun."""

    @abstractmethod
    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        """Return a UAV's tasks in a slot. It is called at the slot's `Phase.DECIDE`."""

    @abstractmethod
    def log(self) -> FlightLog:
        """Return how the UAVs flew, once the lap is over."""


class FollowPlan(Dispatcher):
    """Keeps to the plan whatever happens, as far as the wind and any recorded tracks allow."""

    def __init__(self, setup: Setup, batch: Batch) -> None:
        plan, every = setup.plan, np.arange(batch.samples)
        self._trials, self._planned_m = len(batch.trials), plan.positions_m[None]
        self._routes = fly_routes(plan, setup.conditions.flight, batch.laps)
        self._tasks: dict[tuple[int, int], list[Task]] = defaultdict(list)
        for number, (link, outlook) in enumerate(zip(plan.links, setup.outlooks(plan), strict=True)):
            listener = Listener(link.uav, np.array([link.eta]), None if link.beam is None else link.beam[:, None])
            row = link.cluster if setup.is_by_cluster else number
            task = Task(row, link.slot, listener, link.cluster, every, every, link.power_w[:, None], outlook)
            self._tasks[link.uav, link.slot].append(task)

    def waypoint(self, uav: int, slot: int) -> Waypoint:
        routes = self._routes
        flown = [x[:, slot, uav] for x in (routes.position_m, routes.velocity_mps, routes.height_m, routes.charged)]
        if len(flown[0]) > 1:  # The laps differ.
            flown = [by_lap.repeat(self._trials, 0) for by_lap in flown]
        position_m, velocity_mps, height_m, charged = flown
        return Waypoint(self._planned_m[:, slot, uav], position_m, velocity_mps, height_m, charged)

    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        return self._tasks.get((uav, slot), ())

    def log(self) -> FlightLog:
        return self._routes.log
