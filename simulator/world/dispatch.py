"""Dispatchers tell the UAVs where to fly and whom to serve. That of a policy or an agent is in `piloting`."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ..preparation import Batch, Setup
from .flights import FlightLog, Flights
from .lateness import places_reached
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
        flight = setup.conditions.flight
        if flown := setup.as_flown:
            path_m, self._late_s = flown.path_m[:, None], flown.late_s
            untracked = flight.model_copy(update={"tracks": ()})
            self._flights = Flights(plan.scenario, untracked, np.zeros(1), path_m[0, ..., :2], path_m[0, ..., 2])
            self._flown = self._flights.fly(path_m[1:, ..., :2], path_m[1:, ..., 2])._replace(
                position_m=flown.at_tasks_m[:, None, :, :2], height_m=flown.at_tasks_m[:, None, :, 2]
            )
        else:
            laps = batch.laps if flight.wind_mps or flight.tracks else range(1)  # Otherwise all are alike.
            places_m, self._late_s = places_reached(plan, flight, laps)
            self._flights = Flights(plan.scenario, flight, np.array(laps) * plan.scenario.period_slots, places_m[0])
            self._flown = self._flights.fly(places_m[1:])
        self._tasks: dict[tuple[int, int], list[Task]] = defaultdict(list)
        shares, in_order = [cluster.shares for cluster in plan.scenario.clusters], []
        for number, (link, outlook) in enumerate(zip(plan.links, setup.outlooks(plan), strict=True)):
            listener = Listener(link.uav, np.array([link.eta]), None if link.beam is None else link.beam[:, None])
            row = link.cluster if setup.is_by_cluster else number
            power_w = link.power_w / shares[link.cluster]
            task = Task(row, link.slot, listener, link.cluster, every, every, power_w[:, None], outlook)
            self._tasks[link.uav, link.slot].append(task)
            in_order.append((link, task))
        ended: Counter[int] = Counter()
        for link, task in sorted(in_order, key=lambda pair: pair[0].slot):
            task.due = ended[link.cluster] + 1
            ended[link.cluster] += not link.continues

    def waypoint(self, uav: int, slot: int) -> Waypoint:
        flown = [each[slot, :, uav] for each in self._flown]
        if len(flown[0]) > 1:  # The laps differ.
            flown = [by_lap.repeat(self._trials, 0) for by_lap in flown]
        return Waypoint(self._planned_m[:, slot, uav], *flown)

    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        return self._tasks.get((uav, slot), ())

    def log(self) -> FlightLog:
        return self._flights.log(self._late_s)
