"""Trials under orders: the same laps as under a plan, paused in each slot for a policy or an agent to decide."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models.flight.paths import steps
from ...models.flight.steering import Agility
from ...models.support.points import as_complex, as_points
from ...models.support.types import Array
from ...models.support.units import JOULES_PER_WH
from ..measurement.ledger import Ledger
from ..preparation import Batch, Setup
from ..radios.allocation import REASONS
from ..radios.budget import Budget
from ..streams import Streams, TrialStreams
from .clock import Phase
from .dispatch import Dispatcher
from .flights import FlightLog, Flights
from .lap import Lap
from .orders import OwnPowers
from .queues import Queues
from .seen import Seen
from .staffing import PlannedTasks, Staffing
from .tasks import Task, Waypoint
from .traffic import ROUNDING, Requests


class Orders(NamedTuple):
    """The orders of all the trials for one slot. Arrays are ``[trial, uav]``."""

    places: Array
    """Where each UAV is to be in the next slot, as x + iy in metres. It must be able to get there."""
    clusters: Array
    """The cluster that each UAV serves before it leaves, or `IDLE`."""
    own_powers: Mapping[tuple[int, int], OwnPowers] = {}
    """The powers that orders give themselves, keyed by trial and UAV. The simulator chooses all the others."""


class FollowOrders(Dispatcher):
    """Plays orders slot by slot, and keeps what outlasts a lap: the UAVs' places, the queues and the deliveries."""

    def __init__(self, setup: Setup, trials: range, streams: Sequence[Streams], requests: Sequence[Requests]) -> None:
        scenario = setup.plan.scenario
        self._setup, self._trials, self._slot_s = setup, trials, scenario.mission.slot_s
        self._streams = TrialStreams(streams)
        self._sites = setup.sites(self._streams, len(trials), 1)
        self.agility = Agility.of(scenario, setup.conditions.flight)
        self.planned = PlannedTasks(setup, len(trials))
        self._queues = Queues(len(trials) * len(scenario.clusters))
        self._traced: dict[int, list[tuple[float, int]]] = defaultdict(list)
        """The time and the cluster of the first trial's requests, by the slot in which they are first seen."""
        for cluster, (trial, time) in enumerate(requests):
            self._queues.add(trial * len(scenario.clusters) + cluster, time)
            for own in time[trial == 0].tolist():
                self._traced[math.ceil(own - ROUNDING)].append((own, cluster))
        self._measured, self._deliveries = np.zeros((2, len(trials), len(scenario.clusters)), dtype=int)
        """``[trial, cluster]``: the slot of the mission in which each cluster last delivered, and how often it has."""
        self._delivered = np.zeros(self._deliveries.shape, dtype=bool)
        self._all_up = tuple(_read_only(np.ones(cluster.size, dtype=bool)) for cluster in scenario.clusters)
        self._device_faults = [event for event in setup.conditions.events if event.kind == "devices_down"]
        self._tasks: Sequence[Task] = ()
        self._flights: Flights
        self._now, self._period, self._slots = -1, scenario.period_slots, scenario.mission.slot_count

    @property
    def motion(self) -> tuple[Array, Array]:
        """Each UAV's place and its step in the last slot, ``[trial, uav]``, as x + iy in metres."""
        return as_complex(self._flights.position_m), as_complex(self._velocities_mps) * self._slot_s

    def waypoint(self, uav: int, slot: int) -> Waypoint:
        flights, here_m = self._flights, self._flights.position_m[:, uav]
        return Waypoint(here_m, here_m, self._velocities_mps[:, uav], flights.height_m[:, uav], flights.charged[:, uav])

    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        return [task for task in self._tasks if task.listener.uav == uav]

    def log(self) -> FlightLog:
        return self._flights.log()

    def look(self) -> Staffing:
        """Begin the next slot, and return its `Staffing`, which holds what is seen. `obey` then plays the slot."""
        last = self._now
        self._now += 1
        if self._now % self._period == self._slots:  # The UAVs fly back to their bases.
            self._now += -self._now % self._period
        number, slot = divmod(self._now, self._period)
        if slot == 0:  # Budgets and batteries are full again.
            batch = Batch((self._trials.start, 0), self._trials, range(number, number + 1))
            self.lap = Lap(self._setup, batch, self, self._streams, self._sites, Ledger(self._setup, batch))
            self._left_w = [self._left_in(budget) for budget in self.lap.budgets]
            self._take_off()
        self.lap.clock.run_up_to(slot, Phase.DECIDE)
        arrived = (each for now in range(last, self._now) for each in self._traced.pop(now + 1, ()))
        for time, cluster in sorted(arrived) if self._traced else ():
            self.lap.ledger.trace.note("request", slot, time * self._slot_s, uav=None, cluster=cluster)
        self._staffing = Staffing(self._setup, self.planned, self._seen(number, slot))
        return self._staffing

    def obey(self, orders: Orders) -> Array:
        """Play the slot. Return why each task was refused, ``[trial, uav]``, as an index into `REASONS`; 0 if not."""
        lap, slot = self.lap, self._staffing.seen.slot
        self._tasks, refusals = self._staffing.staff(orders.clusters, orders.own_powers)
        for trial, uav in zip(*refusals.nonzero(), strict=True) if self._setup.is_measured else ():
            lap.ledger.refused(trial, slot, int(uav), int(orders.clusters[trial, uav]), REASONS[refusals[trial, uav]])
        _, (self._velocities_mps,), _, (charged,) = self._flights.fly(as_points(orders.places)[None])
        for uav, craft in lap.medium.crafts.items():  # Only now is this slot's flight known.
            craft.velocity_mps, craft.working = self._velocities_mps[:, uav], craft.working & charged[:, uav]

        earlier = len(lap.ledger.outcomes)
        lap.clock.run_up_to(slot, Phase.END)
        self._delivered = np.zeros(self._delivered.shape, dtype=bool)
        for outcome in lap.ledger.outcomes[earlier:]:
            self._delivered[:, outcome.cluster] |= outcome.delivered
            self._left_w[outcome.cluster] = self._left_in(lap.budgets[outcome.cluster])
        if self._tasks:
            self._measured[self._delivered] = self._now
            self._deliveries += self._delivered
            if self._setup.conditions.traffic:
                self._queues.serve(np.array([self._now]), self._delivered.reshape(-1, 1))
        return refusals

    def _take_off(self) -> None:
        """Begin a lap. The first starts as the plan does, and so does every sortie; the others fly on."""
        plan, flight, trials = self._setup.plan, self._setup.conditions.flight, len(self._trials)
        if self._now and not plan.scenario.fleet.ends_m:
            start_m = self._flights.position_m
        else:
            start_m, ends_m = np.tile(plan.positions_m[0], (trials, 1, 1)), plan.scenario.fleet.ends_m
            arriving_m = steps(plan.positions_m, ends_m)[0 if ends_m else -1]
            self._velocities_mps = np.tile(arriving_m / self._slot_s, (trials, 1, 1))
        self._flights = Flights(plan.scenario, flight, np.array([self._now]), start_m)

    def _left_in(self, budget: Budget) -> Array:
        left_w = np.empty((len(self._trials), len(budget.spent_w)))
        left_w[:] = budget.left_w().T
        return _read_only(left_w)

    def _seen(self, number: int, slot: int) -> Seen:
        flights, now = self._flights, self._now
        working, noise_w = np.empty(flights.charged.shape, dtype=bool), np.empty(flights.charged.shape)
        for uav, craft in self.lap.medium.crafts.items():
            working[:, uav], noise_w[:, uav] = craft.working, craft.noise_w
        lengths, waits = (each.reshape(self._delivered.shape) for each in self._queues.waiting(now))
        return Seen(
            time_s=now * self._slot_s,
            lap=number,
            slot=slot,
            positions_m=_read_only(flights.position_m),
            velocities_mps=self._velocities_mps,
            working=working,
            noise_w=_read_only(noise_w),
            batteries_left_wh=flights.left_j / JOULES_PER_WH,
            queues=lengths,
            waits_s=waits * self._slot_s,
            ages_s=(now - self._measured) * self._slot_s,
            delivered=self._delivered,
            deliveries=self._deliveries.copy(),
            budgets_left_w=tuple(self._left_w),
            devices_up=self._devices_up(now * self._slot_s),
        )

    def _devices_up(self, time_s: float) -> tuple[Array, ...]:
        faults = [event for event in self._device_faults if event.covers(np.array(time_s))]
        if not faults:
            return self._all_up
        up = {cluster.name: np.ones(cluster.size, dtype=bool) for cluster in self._setup.plan.scenario.clusters}
        for event in faults:
            up[str(event.cluster)] &= ~event.hits(len(up[str(event.cluster)]))
        return tuple(map(_read_only, up.values()))


def _read_only(values: Array) -> Array:
    """Lock an array, so that a policy cannot change by mistake the values that its powers are computed from."""
    values.flags.writeable = False
    return values
