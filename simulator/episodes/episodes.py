"""Many episodes that pass through their slots together. Arrays begin with ``[episode]``."""

from typing import NamedTuple

import numpy as np

from ...models.flight.energy import battery_j, slot_energy_j, wind_mps
from ...models.flight.steering import Agility
from ...models.plans.check import SLACK
from ...models.support.points import as_complex, as_points
from ...models.support.types import Array
from ...models.support.units import JOULES_PER_WH
from ..effects.base import Craft
from ..policies.base import Observation
from ..preparation import Batch, Setup
from ..streams import Streams
from ..world.dispatch import Task, Waypoint
from ..world.staffing import SAME_PLACE_M, Staffing, planned_tasks
from ..world.traffic import arrivals_of
from ..world.trial import devices_up
from .air import Air
from .allocation import IDLE, Allocation, Situation, allocate
from .queues import Queues


class Seen(NamedTuple):
    """The fields of an `Observation`, for all episodes."""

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
    """``[cluster][episode, device]``."""
    devices_up: tuple[Array, ...]
    """``[cluster][device]``."""


def can_play_together(setup: Setup) -> bool:
    """Antenna arrays, recorded tracks, and shadows by the distance flown, are for one trial at a time."""
    channel, flight = setup.conditions.channel, setup.conditions.flight
    by_distance = channel.has_shadows and not channel.is_by_place
    return not (setup.plan.scenario.fleet.antenna_array or flight.tracks or by_distance)


class Episodes:
    """They start as the plan does. `seen` is always that of the slot which is about to be played."""

    def __init__(self, setup: Setup, count: int, first_trial: int) -> None:
        scenario, flight = setup.plan.scenario, setup.conditions.flight
        self._setup, self._scenario, self._slot_s = setup, scenario, scenario.mission.slot_s
        self._trials = range(first_trial, first_trial + count)
        self._streams = Streams(setup.seed, (first_trial, 0))
        self._agility, self._wind_mps = Agility.of(scenario, flight), wind_mps(flight)
        self._full_j = battery_j(scenario.fleet, flight)
        self._planned, self._staffing = planned_tasks(setup, setup.plan), Staffing(setup)

        lap = as_complex(setup.plan.positions_m)
        self._places = np.tile(lap[0], (count, 1))
        self._steps = np.tile(lap[0] - lap[-1], (count, 1))
        laps = range(setup.laps + 1)  # The last observation is the first of one more lap.
        requests = [each.draw(laps, self._streams) for each in arrivals_of(scenario, setup.conditions.traffic, count)]
        self._queues = Queues(requests, count, len(scenario.clusters))
        self._measured, self._deliveries = np.zeros((2, count, len(scenario.clusters)), dtype=int)
        self._delivered = np.zeros(self._deliveries.shape, dtype=bool)
        self._now = 0
        self.seen = self._begin_slot()

    def step(self, velocities: Array, clusters: Array) -> Array:
        """Serve ``clusters[episode, uav]``, or none for `IDLE`, and then fly at these shares of the top speed.

        Returns the code of each order's refusal.
        """
        tasks, planned = self._tasks(clusters)
        self._steps = self._agility.steps_allowed(self._steps, as_complex(velocities) * self._agility.step_m)
        self._places = self._places + self._steps
        velocities_mps = as_points(self._steps) / self._slot_s
        self._used_j += slot_energy_j(velocities_mps, self._slot_s, self._wind_mps)
        for uav, craft in self._air.medium.crafts.items():
            craft.velocity_mps = velocities_mps[:, uav]

        listens = self.seen.working & (self._used_j <= self._full_j * SLACK) & (tasks.clusters != IDLE)
        received = np.zeros(self._delivered.shape, dtype=bool)
        received[np.nonzero(listens)[0], tasks.clusters[listens]] = True
        self._delivered = received & self._air.play(self.seen.positions_m, tasks, planned)
        self._deliveries = self._deliveries + self._delivered
        self._measured[self._delivered] = self._now
        self._queues.serve(self._delivered)
        self._now += 1
        self.seen = self._begin_slot()
        return tasks.refusals

    def observation(self, seen: Seen, episode: int) -> Observation:
        """Return one episode's part of what was seen."""
        time_s, lap, slot, *arrays, budgets_left_w, devices_up = seen
        own = (*(values[episode] for values in arrays), tuple(left_w[episode] for left_w in budgets_left_w))
        return Observation(time_s, lap, slot, *own, devices_up, self._staffing.costs_w)  # type: ignore[call-arg,arg-type]

    def _tasks(self, wanted: Array) -> tuple[Allocation, dict[Task, Array]]:
        """An episode whose tasks are all the plan's, here and now, takes the plan's powers."""
        seen, width = self.seen, max(map(len, self.seen.devices_up))
        left_w = np.zeros((len(wanted), len(seen.devices_up), width))
        up = np.zeros((len(seen.devices_up), width), dtype=bool)
        for cluster, own in enumerate(seen.devices_up):
            left_w[:, cluster, : len(own)], up[cluster, : len(own)] = seen.budgets_left_w[cluster], own
        tasks = allocate(self._setup, Situation(seen.positions_m, seen.noise_w, left_w, up), wanted)

        in_place = abs(seen.positions_m - self._setup.plan.positions_m[seen.slot]).max(axis=-1) <= SAME_PLACE_M
        keys = ((seen.slot, uav, cluster) for uav in range(wanted.shape[1]) for cluster in range(len(up)))
        of_the_slot = [self._planned[key] for key in keys if key in self._planned]
        matches = wanted == IDLE
        for link in (task.link for task in of_the_slot):
            matches[:, link.uav] |= in_place[:, link.uav] & (wanted[:, link.uav] == link.cluster)
        planned = {task: matches.all(axis=1) & (wanted[:, task.link.uav] == task.link.cluster) for task in of_the_slot}
        for task, episodes in planned.items():
            link, at = task.link, (episodes, task.link.uav)
            tasks.clusters[at], tasks.eta[at], tasks.refusals[at] = link.cluster, link.eta, 0
            tasks.power_w[at] = np.pad(link.power_w, (0, width - len(link.power_w)))
        return tasks, planned

    def _begin_slot(self) -> Seen:
        scenario, count, now_s = self._scenario, len(self._trials), self._now * self._slot_s
        lap, slot = divmod(self._now, scenario.mission.slot_count)
        if slot == 0:  # Budgets and batteries are full again.
            self._air = Air(
                self._setup, Batch((self._trials.start, 0), self._trials, range(lap, lap + 1)), self._streams
            )
            self._used_j = np.zeros(self._places.shape)
        positions_m = as_points(self._places)
        velocities_mps = as_points(self._steps) / self._slot_s
        charged = self._used_j <= self._full_j * SLACK
        height_m = np.array([scenario.fleet.altitude_m])
        time_s, noise_w = np.full(count, now_s), np.array([scenario.radio.noise_w])
        crafts = []
        for uav in range(scenario.fleet.count):
            here_m, moving_mps = positions_m[:, uav], velocities_mps[:, uav]
            crafts.append(Craft(uav, slot, time_s, here_m, charged[:, uav], noise_w, moving_mps, height_m))
            self._air.medium.enter(crafts[-1], Waypoint(here_m, here_m, moving_mps, height_m, 0.0, charged[:, uav]))
        self._queues.admit(self._now)
        return Seen(
            time_s=now_s,
            lap=lap,
            slot=slot,
            positions_m=positions_m,
            velocities_mps=velocities_mps,
            working=np.column_stack([craft.working for craft in crafts]),
            noise_w=np.column_stack([np.broadcast_to(craft.noise_w, count) for craft in crafts]),
            batteries_left_wh=np.maximum(self._full_j - self._used_j, 0) / JOULES_PER_WH,
            queues=self._queues.lengths,
            waits_s=self._queues.waits(self._now) * self._slot_s,
            ages_s=(self._now - self._measured) * self._slot_s,
            delivered=self._delivered,
            deliveries=self._deliveries,
            budgets_left_w=tuple(budget.left_w().T for budget in self._air.budgets),
            devices_up=devices_up(scenario, self._setup.conditions, now_s),
        )
