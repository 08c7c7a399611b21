"""One trial under a policy: the same laps as under a plan, paused in each slot for orders."""

from collections import deque
from collections.abc import Generator, Sequence

import numpy as np

from ...models.conditions import Conditions
from ...models.plans.check import SLACK
from ...models.scenario import Scenario
from ...models.support.types import Array
from ...models.support.units import JOULES_PER_WH
from ..measurement.ledger import Ledger
from ..policies.base import Observation
from ..preparation import Batch, Setup
from ..streams import Streams
from .autopilots import Autopilots
from .clock import Clock, Phase
from .dispatch import FollowOrders, Task
from .lap import Lap
from .orders import CheckedOrder
from .staffing import Refusal, Staffing
from .traffic import ROUNDING


class Trial:
    """Keeps what outlasts a lap: where the UAVs are, which requests wait, and when each cluster last delivered."""

    def __init__(self, setup: Setup, number: int) -> None:
        scenario = setup.plan.scenario
        self.streams, self.staffing = Streams(setup.seed, (number, 0)), Staffing(setup)
        self.refusals: list[Refusal] = []
        """Those of the last slot."""
        self._setup, self._number, self._slot_s = setup, number, scenario.mission.slot_s
        self._autopilots = Autopilots(setup.plan, setup.conditions.flight)
        self._coming: deque[tuple[float, int]] = deque()
        self._queues: list[deque[float]] = [deque() for _ in scenario.clusters]
        self._measured, self._deliveries = np.zeros((2, len(scenario.clusters)), dtype=int)
        """The slot of each cluster's newest delivered aggregate, from the start of the mission; and their number."""
        self._delivered = np.zeros(len(scenario.clusters), dtype=bool)
        self._all_up = tuple(_read_only(np.ones(cluster.size, dtype=bool)) for cluster in scenario.clusters)
        self._device_faults = [event for event in setup.conditions.events if event.kind == "devices_down"]

    def expect(self, arrivals: Sequence[Array]) -> None:
        """Take each cluster's next requests, in slots from the start of the mission."""
        self._coming += sorted((time, cluster) for cluster, times in enumerate(arrivals) for time in times.tolist())

    def lap(self, number: int) -> Generator[Observation, Sequence[CheckedOrder], Ledger]:
        """Play a lap. In each slot, yield what can be seen and be sent the orders; return the lap's record."""
        mission = self._setup.plan.scenario.mission
        batch = Batch((self._number, 0), range(self._number, self._number + 1), range(number, number + 1))
        clock = Clock(mission, batch)
        dispatcher = FollowOrders(clock, self._autopilots, self._slot_s)
        lap = Lap(self._setup, batch, self.streams, clock, dispatcher, Ledger(self._setup, batch))
        self._autopilots.start_lap()
        left_w = [_read_only(budget.left_w()[:, 0]) for budget in lap.budgets]
        for slot in clock.slots:
            now = number * mission.slot_count + slot
            clock.run_up_to(slot, Phase.DECIDE)
            self._admit(now, slot, lap.stage.ledger)
            seen = self._observe(lap, number, slot, now, tuple(left_w))
            orders = yield seen
            tasks = self._obey(lap, seen, orders)
            dispatcher.call(tasks)
            self._delivered[:] = False
            if tasks:
                clock.run_up_to(slot, Phase.END)
            for cluster in (task.link.cluster for task in tasks):
                left_w[cluster] = _read_only(lap.budgets[cluster].left_w()[:, 0])
                if lap.stage.ledger.outcomes[cluster][-1].delivered[0]:
                    self._deliver(cluster, now)
        return lap.finish()

    def _admit(self, now: int, slot: int, ledger: Ledger) -> None:
        while self._coming and self._coming[0][0] <= now + ROUNDING:
            time, cluster = self._coming.popleft()
            self._queues[cluster].append(time)
            ledger.trace.note("request", slot, time * self._slot_s, uav=None, cluster=cluster)

    def _observe(self, lap: Lap, number: int, slot: int, now: int, left_w: tuple[Array, ...]) -> Observation:
        pilots, crafts = self._autopilots, lap.stage.medium.crafts.values()
        return Observation(
            time_s=now * self._slot_s,
            lap=number,
            slot=slot,
            positions_m=_read_only(np.array([(place.real, place.imag) for place in pilots.places])),
            velocities_mps=np.concatenate([craft.velocity_mps for craft in crafts]),
            working=np.concatenate([craft.working for craft in crafts]),
            noise_w=_read_only(np.concatenate([craft.noise_w for craft in crafts])),
            batteries_left_wh=np.array([max(pilots.full_j - used_j, 0) / JOULES_PER_WH for used_j in pilots.used_j]),
            queues=np.array([len(queue) for queue in self._queues]),
            waits_s=np.array([max(now - queue[0], 0) * self._slot_s if queue else 0.0 for queue in self._queues]),
            ages_s=(now - self._measured) * self._slot_s,
            delivered=self._delivered.copy(),
            deliveries=self._deliveries.copy(),
            budgets_left_w=left_w,
            devices_up=self._devices_up(now * self._slot_s),
            _costs_w=self.staffing.costs_w,
        )

    def _devices_up(self, time_s: float) -> tuple[Array, ...]:
        if not any(event.covers(np.array(time_s)) for event in self._device_faults):
            return self._all_up
        return devices_up(self._setup.plan.scenario, self._setup.conditions, time_s)

    def _obey(self, lap: Lap, seen: Observation, orders: Sequence[CheckedOrder]) -> list[Task]:
        tasks, self.refusals = self.staffing.staff(seen, orders)
        pilots, most_mps = self._autopilots, self._setup.plan.scenario.fleet.max_speed_mps * SLACK
        self.refusals += [
            Refusal(uav, None, "speed") for uav, order in enumerate(orders) if (order.speed_mps or 0) > most_mps
        ]
        for refusal in self.refusals:
            lap.stage.ledger.refused(seen.slot, seen.time_s, *refusal)
        pilots.fly([order.goal for order in orders], [order.speed_mps for order in orders])
        for uav, craft in lap.stage.medium.crafts.items():  # Only now is this slot's flight known.
            craft.velocity_mps = np.array([[pilots.steps[uav].real, pilots.steps[uav].imag]]) / self._slot_s
            craft.working = craft.working if pilots.charged(uav) else np.zeros(1, dtype=bool)
        return tasks

    def _deliver(self, cluster: int, now: int) -> None:
        self._delivered[cluster], self._measured[cluster] = True, now
        self._deliveries[cluster] += 1
        if self._queues[cluster]:
            self._queues[cluster].popleft()


def devices_up(scenario: Scenario, conditions: Conditions, time_s: float) -> tuple[Array, ...]:
    """Return ``[cluster][device]``: whether no timed event has a device down."""
    up = {cluster.name: np.ones(cluster.size, dtype=bool) for cluster in scenario.clusters}
    for event in conditions.events:
        if event.cluster and event.covers(np.array(time_s)):
            up[event.cluster] &= ~event.hits(len(up[event.cluster]))
    return tuple(map(_read_only, up.values()))


def _read_only(values: Array) -> Array:
    """Keep a policy from changing, by mistake, what its own powers are computed from."""
    values.flags.writeable = False
    return values
