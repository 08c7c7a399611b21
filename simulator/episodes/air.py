"""One lap's air in many episodes. Each cluster sends in the episodes in which some UAV serves it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.radios.slot_rules import inverting_level
from ...models.support.types import Array
from ..effects.base import Burst, Craft
from ..measurement.ledger import ROUNDING
from ..preparation import Batch, Setup
from ..radios.aims import Aim, Powers
from ..radios.budget import Budget
from ..radios.power_control import AdaptivePower
from ..radios.receivers import receiver_of
from ..streams import Streams
from ..world.dispatch import Task
from ..world.medium import Medium, Signal, Sounding
from .allocation import IDLE, Allocation


class _Sent(NamedTuple):
    """One cluster's task, in the episodes that have one. Arrays end in those."""

    episodes: Array
    uavs: Array
    eta: Array
    signal: Signal
    planned: Array
    """``[device, episode]``: the alignments, but for fading and flaws."""
    fading: Array


class Air:
    """Only a task's MSE given its channel decides whether it is delivered, so no noise and no sum is sampled here."""

    def __init__(self, setup: Setup, batch: Batch, streams: Streams) -> None:
        clusters, hardware = setup.plan.scenario.clusters, setup.conditions.hardware
        self._setup, self._streams, self._episodes = setup, streams, len(batch.trials)
        self.medium = Medium(setup, batch, streams)
        self.budgets = [Budget(cluster, hardware, self._episodes) for cluster in clusters]
        self._receiver = receiver_of(hardware, setup.sources)
        self._adaptive = AdaptivePower(hardware)

    def play(self, positions_m: Array, tasks: Allocation, planned: dict[Task, Array]) -> Array:
        """Send a slot's tasks, and return whether each meets its target, ``[episode, cluster]``.

        ``planned`` has the plan's tasks of this slot, each with the episodes in which it is played as planned.
        """
        outside_w = np.stack([np.broadcast_to(each.noise_w, self._episodes) for each in self._crafts()], axis=1)
        states, sent = self._states(), {}
        for cluster in np.unique(tasks.clusters[tasks.clusters != IDLE]).tolist():
            listener = self._listener(cluster, tasks, states)
            sent[cluster] = self._send(cluster, listener, positions_m, tasks, planned, outside_w)

        on_target = np.zeros((self._episodes, len(self.budgets)), dtype=bool)
        for cluster, (episodes, uavs, eta, signal, planned_channel, fading) in sent.items():
            channel, outside = planned_channel * fading, eta**2 * outside_w[episodes, uavs]
            alignment = channel * signal.factor
            disturbance = outside + signal.leaked(channel)
            sounding = Sounding(planned_channel * signal.burst.level, signal.burst.estimate, outside)
            factor = self._receiver.factor(cluster, sounding)
            if factor is not None:
                alignment, disturbance = alignment * factor, disturbance * factor**2
            mse = self._setup.sources[cluster].mse_given_channel(alignment, disturbance)
            on_target[episodes, cluster] = mse <= self._setup.plan.scenario.clusters[cluster].mse_target * ROUNDING
        return on_target

    def _crafts(self) -> list[Craft]:
        return [craft for _, craft in sorted(self.medium.crafts.items())]

    def _send(
        self,
        cluster: int,
        listener: Craft,
        positions_m: Array,
        tasks: Allocation,
        planned: dict[Task, Array],
        outside_w: Array,
    ) -> _Sent:
        """Send one cluster's task, and add its interference to ``outside_w[episode, uav]``."""
        episodes, uavs = np.nonzero(tasks.clusters == cluster)
        source, columns = self._setup.sources[cluster], np.arange(len(episodes))
        power_w = tasks.power_w[episodes, uavs, : source.size].T
        eta = tasks.eta[episodes, uavs]

        gain, fading = np.zeros((2, positions_m.shape[1], *power_w.shape), dtype=np.float32)
        for craft in self._crafts():
            listening = tasks.clusters[episodes, craft.uav] != IDLE
            if listening.any():
                own = episodes[listening]
                uav_m = positions_m[episodes[listening], craft.uav]
                gain[craft.uav][:, listening] = self._setup.channel.gain(uav_m, cluster).T
                fading[craft.uav][:, listening] = self.medium.fade(cluster, _in_episodes(craft, own), uav_m, 0.0, own)
        own_gain, own_fading = gain[uavs, :, columns].T, fading[uavs, :, columns].T

        draw = source.draw(self._streams, len(episodes))
        burst = Burst(cluster, listener.time_s, power_w, draw.symbols, own_fading, listener=listener)
        self.medium.estimate(burst)
        burst.level = self._levels(burst, episodes, uavs, tasks, planned)
        self.medium.distort(burst)
        unit_w = power_w if draw.power is None else power_w * draw.power
        burst.level = self.budgets[cluster].pay_in(episodes, unit_w, burst.level)

        signal = Signal.of(draw, burst)
        arriving_w = (gain * fading**2 * (power_w * signal.mean_power)).sum(axis=1)
        arriving_w[uavs, columns] = 0
        outside_w[episodes] += arriving_w.T
        return _Sent(episodes, uavs, eta, signal, eta * np.sqrt(power_w * own_gain), own_fading)

    def _states(self) -> list[Array]:
        """Return the positions, working, noise and velocities of the UAVs, each ``[uav, episode, ...]``."""
        crafts = self._crafts()

        def stacked(name: str, *axes: int) -> Array:
            return np.array([np.broadcast_to(getattr(craft, name), (self._episodes, *axes)) for craft in crafts])

        return [stacked("position_m", 2), stacked("working"), stacked("noise_w"), stacked("velocity_mps", 2)]

    def _listener(self, cluster: int, tasks: Allocation, states: list[Array]) -> Craft:
        """Return the UAV that serves a cluster, which is another one from episode to episode."""
        episodes, uavs = np.nonzero(tasks.clusters == cluster)
        first = self.medium.crafts[0]
        return Craft(int(uavs[0]), first.slot, first.time_s[episodes], *(each[uavs, episodes] for each in states))

    def _levels(
        self, burst: Burst, episodes: Array, uavs: Array, tasks: Allocation, planned: dict[Task, Array]
    ) -> Array:
        hardware, budget = self._setup.conditions.hardware, self.budgets[burst.cluster]
        if hardware.power_control == "planned":
            return burst.level
        if hardware.power_control != "adaptive":
            return inverting_level(hardware, burst.estimate)
        assert burst.listener is not None
        noise_w = burst.listener.noise_w
        aim = _without_padding(tasks.aim.of_tasks((episodes, uavs)), burst.shape[0])
        power_w = burst.planned_w.T
        nominal = Powers(tasks.eta[episodes, uavs], power_w, power_w, aim, tasks.disturbance_w[episodes, uavs])
        level = self._adaptive.on_target(nominal, burst.estimate, noise_w, budget.left_w()[:, episodes], budget.peak_w)
        for task, as_planned in planned.items():
            own = as_planned[episodes] & (uavs == task.link.uav)
            if task.outlook and task.link.cluster == burst.cluster and own.any():
                heard = burst.estimate[:, own], noise_w[own]
                level[:, own] = self._adaptive.paced(
                    task.outlook, task.link.eta, *heard, budget, budget.spent_w[:, episodes[own]]
                )
        return level


def _without_padding(aim: Aim, size: int) -> Aim:
    errors = aim.errors._replace(square=aim.errors.square[:, :size], linear=aim.errors.linear[:, :size])
    by_device = {name: getattr(aim, name)[:, :size] for name in ("gain", "price", "spent", "cap_w")}
    return aim._replace(errors=errors, **by_device)


def _in_episodes(craft: Craft, episodes: Array) -> Craft:
    """Return the UAV in some of the episodes. An array of length 1 stands for them all, and stays."""
    names = ("time_s", "position_m", "working", "noise_w", "velocity_mps", "height_m")
    arrays = {name: getattr(craft, name) for name in names}
    return replace(craft, **{name: values[episodes] for name, values in arrays.items() if len(values) > 1})
