"""Packet radios in place of AirComp: each device sends its own values, and the UAV adds them up."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..clusters import Cluster
from ..errors import NoPlanError
from ..plans.links import Link
from ..radios.battery import SX1276
from ..radios.packets import TRIES, Ieee802154, Lora, PacketRadio, payloads
from ..radios.quantising import gaussian_rounding_error
from ..radios.slot_rules import peak_power_w
from ..scenario import Scenario
from ..support.cause import Cause
from ..support.types import Array
from ..support.units import watts_of
from .base import LINK_KEYS, Sending
from .levels import ByLevel, Outcome, TaskCost, Tasks

_USUAL_LOSS, _MOST_LOSS = 0.01, 0.01 ** (1 / TRIES)
"""Of one try: at the level that is planned for, and at the edge of reach, where one packet in a hundred is lost."""
_MOST_MISSED, _MOST_MISSED_OF_A_RANK = 0.05, 0.001
"""A plan aims to miss no more of the devices than this, whatever its target. One device may decide a rank."""
_MISSED_AT_THE_EDGE = 0.002
"""Where nothing fades, a plan that relies on retries misses its weakest device no more often than this."""
_ABOVE = 1.001
"""Keeps rounding from taking a device below its level."""
_FULL_SLOTS = 0.7
"""Where a task fills more of its slots than this, one slot more is tried too, which leaves time for fading."""
_CONTENDING, _LAST_CALL_SYMBOLS = 2.2, 2000
"""Under CSMA, nearly all tasks end within so many times their packets' own time, and so many symbols more."""


class _Expected(NamedTuple):
    """For each device."""

    missed: Array
    uav_us: Array
    device_us: Array
    idle_us: Array


class Packets(ByLevel):
    """A task may take several of its cluster's slots. Clusters that share a slot use different frequencies."""

    adds_in_the_air = shares_the_band = False
    airtime_parts: ClassVar[tuple[str, ...]] = "poll", "data"
    why_replaced = "packet radios have no use for"
    contends: ClassVar[bool] = False
    """Whether devices contend for the air. Otherwise the UAV polls them in turn."""

    @cached_property
    def radio(self) -> PacketRadio:
        return Ieee802154(100_000) if self.conditions.is_in_the_european_band else Ieee802154()

    @cached_property
    def sizes(self) -> list[int]:
        """Those of the packets that carry one device's values."""
        return payloads(self.radio, self.conditions.link.values, self.conditions.link.value_bits)

    @property
    def causes(self) -> list[Cause]:
        return [Cause(self.label, (*LINK_KEYS, "channel.carrier_ghz"), choice=self.name)]

    def values_a_task(self, scenario: Scenario) -> int:
        return self.conditions.link.values

    def power_w(self, cluster: Cluster, planned_w: float) -> float:
        """Return the power of a cluster's packets: as is given, or the peak, or else the most ``planned_w``."""
        if self.conditions.link.packet_power_dbm is not None:
            return watts_of(self.conditions.link.packet_power_dbm)
        peak_w = peak_power_w(cluster, self.conditions.hardware)
        return peak_w if peak_w < math.inf else planned_w

    def powers_w(self, scenario: Scenario, links: Sequence[Link]) -> list[float]:
        """Return the most that each cluster's devices send."""
        loudest_w = np.zeros(len(scenario.clusters))
        np.maximum.at(loudest_w, [link.cluster for link in links], [link.power_w.max() for link in links])
        planned = zip(scenario.clusters, loudest_w.tolist(), strict=True)
        return [self.power_w(cluster, watts or cluster.power_budget_w or 0.0) for cluster, watts in planned]

    def as_sent(self, scenario: Scenario, links: Sequence[Link]) -> Sequence[Link]:
        """A plan holds the least powers that reach the UAV."""
        sent = list(links)
        for index in {link.cluster for link in links}:
            own = {number: link for number, link in enumerate(links) if link.cluster == index}
            planned_w = np.array([link.power_w for link in own.values()])
            tasks = sum(not link.continues for link in own.values())
            for number, power_w in zip(own, self._sent_w(scenario.clusters[index], planned_w, tasks), strict=True):
                sent[number] = replace(own[number], power_w=power_w)
        return sent

    def _sent_w(self, cluster: Cluster, planned_w: Array, tasks: int) -> Array:
        """Return ``[link, device]``. With only a budget, each device rises toward the loudest as far as that lasts."""
        if (power_w := self.power_w(cluster, math.inf)) < math.inf:
            return np.full(planned_w.shape, power_w)
        short_w = planned_w.max() - planned_w
        spare_w = (cluster.power_budget_w or math.inf) / max(tasks, 1) - planned_w.mean(axis=0)
        return np.asarray(planned_w + short_w * np.clip(spare_w / np.maximum(short_w.mean(axis=0), 1e-30), 0, 1))

    def power_limits_w(self, scenario: Scenario, cluster: Cluster) -> tuple[float, float]:
        """The UAV's packets must arrive too. A budget binds only where nothing else says how loud a device is."""
        power_w, uav_w = self.power_w(cluster, math.inf), watts_of(self.conditions.link.uav_power_dbm)
        budget_w = power_w * scenario.mission.slot_count if power_w < math.inf else cluster.power_budget_w
        return budget_w or math.inf, min(power_w, uav_w)

    def allowed_errors(self, scenario: Scenario, targets: Array) -> Array:
        data, allowed = self.conditions.data, []
        for cluster, error in zip(scenario.clusters, super().allowed_errors(scenario, targets), strict=True):
            share = _MOST_MISSED_OF_A_RANK if data.aggregate_for(cluster.function).needs_max_error else _MOST_MISSED
            allowed.append(min(error, self._error(cluster, np.full((cluster.size, 1), share))[0]))
        return np.array(allowed)

    def least_cost(self, scenario: Scenario) -> TaskCost:
        for cluster in (each for each in scenario.clusters if each.mse_target):
            floor = self._error(cluster, np.zeros((cluster.size, 1)))[0] / cluster.norm
            if cluster.mse_target and floor >= cluster.mse_target:
                raise NoPlanError(
                    f"rounding and dropouts alone give {cluster.name} an MSE of {floor:.3g} with packets, and its "
                    f"target is {cluster.mse_target:g}. Raise that or link.value_bits, or lower hardware.dropout"
                )
        least = self.radio.levels(self.sizes[0], _MOST_LOSS)[-1] * self._noise_factor(scenario)
        quickest = [np.full(cluster.size, np.inf) for cluster in scenario.clusters]
        return TaskCost(tuple(np.full(len(each), least) for each in quickest), self._slots(scenario, quickest))

    def costs(self, scenario: Scenario, allowed: Array) -> list[TaskCost]:
        """A slower mode reaches further, and so do more tries. A far device may take a slower mode on its own."""
        ladders = []
        for cluster, error, best in zip(scenario.clusters, allowed, self._from_the_middle(scenario), strict=True):
            missed = _MOST_MISSED * error / self._error(cluster, np.full((cluster.size, 1), _MOST_MISSED))[0]
            levels = self.radio.levels(self.sizes[0], _USUAL_LOSS) * _ABOVE
            levels = np.append(
                levels,
                self.radio.levels(self.sizes[0], min(missed / 2, _MISSED_AT_THE_EDGE) ** (1 / TRIES))[-1] * _ABOVE,
            )
            within_reach = levels[np.minimum((levels > best[:, None]).sum(axis=1), len(levels) - 1)]
            ladders.append(np.minimum(levels[:, None], within_reach))
        found = {}
        for snr in zip(*ladders, strict=True):  # Of two that take the same slots, the later one reaches further.
            slots = self._slots(scenario, snr)
            key = slots.tobytes(), self._misses(snr)
            found[key] = TaskCost(tuple(each * self._noise_factor(scenario) for each in snr), slots)
        last = list(found.values())[-1]
        is_full = self._times_s(snr) > _FULL_SLOTS * last.slots * scenario.mission.slot_s
        return [*found.values(), *([last._replace(slots=last.slots + is_full)] if is_full.any() else [])]

    def _misses(self, snr: Sequence[Array]) -> bool:
        return any(self.radio.expected(self.sizes[0], each)[0].max() > _USUAL_LOSS for each in snr)

    def outcome(self, scenario: Scenario, cluster: int, tasks: Tasks) -> Outcome:
        expected = self._in_tasks(scenario, cluster, tasks)
        error = self._error(scenario.clusters[cluster], expected.missed.swapaxes(0, 1))
        return Outcome(error, self._time_s(expected, axis=1))

    def least_sending(self, scenario: Scenario) -> Sending:
        loudest = tuple(np.full(cluster.size, np.inf) for cluster in scenario.clusters)
        return self.sending_at(scenario, TaskCost(loudest, np.ones(len(loudest))))

    def sending_at(self, scenario: Scenario, cost: TaskCost) -> Sending:
        expected = (self._expected(*[snr / self._noise_factor(scenario)] * 2) for snr in cost.snr)
        return Sending(*1e-6 * np.transpose([(each.uav_us.sum(), each.device_us.max()) for each in expected]))

    def sending(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> Sending:
        found = self.least_sending(scenario)
        for index, (numbers, tasks) in enumerate(self.tasks_in(scenario, positions_m, links)):
            if numbers:
                expected = self._in_tasks(scenario, index, tasks)
                found.uav_s[index] = 1e-6 * expected.uav_us.sum(axis=1).mean()
                found.device_s[index] = 1e-6 * expected.device_us.mean(axis=0).max()
        return found

    def _in_tasks(self, scenario: Scenario, cluster: int, tasks: Tasks) -> _Expected:
        gain = (tasks.gain / self._noise_factor(scenario))[..., None] * tasks.fading
        power_w = self._sent_w(scenario.clusters[cluster], tasks.power_w, tasks.task_count)[..., None]
        uav_w = watts_of(self.conditions.link.uav_power_dbm)
        return self._expected(gain * (power_w / tasks.noise_w[:, None, None]), gain * (uav_w / scenario.radio.noise_w))

    def _expected(self, uplink: Array, downlink: Array) -> _Expected:
        """Return what comes of all the packets of devices with these SNRs, in the radio's own band."""
        radio, totals = self.radio, np.zeros((4, *uplink.shape))
        call_loss, call_us = radio.expected(Ieee802154.ACK_SIZE if self.contends else 0, downlink)
        for size, count in Counter(self.sizes).items():
            data_loss, data_us = radio.expected(size, uplink)
            loss = 1 - (1 - call_loss) * (1 - data_loss)
            tries = count * sum(loss**earlier for earlier in range(TRIES)) * (call_us * data_us > 0)
            missed = np.maximum(loss**TRIES, call_loss * self.contends) * (count * size / sum(self.sizes))
            totals += [missed, tries * call_us, tries * data_us, tries * 2 * radio.turnaround_us]
        return _Expected(*totals)

    def _time_s(self, expected: _Expected, axis: int) -> Array:
        time_us = (expected.uav_us + expected.device_us + expected.idle_us).sum(axis=axis)
        if self.contends:
            time_us = _CONTENDING * time_us + _LAST_CALL_SYMBOLS * self.radio.symbol_us
        return np.asarray(1e-6 * time_us)

    def _times_s(self, snr: Sequence[Array]) -> Array:
        return np.array([self._time_s(self._expected(each, each), axis=0) for each in snr])

    def _slots(self, scenario: Scenario, snr: Sequence[Array]) -> Array:
        return np.ceil(self._times_s(snr) / scenario.mission.slot_s).astype(int)

    def _error(self, cluster: Cluster, missed: Array) -> Array:
        """Return the error where devices ``[device, ...]`` are missed by these chances. The UAV scales for them."""
        covariance = cluster.covariance(self.conditions.data.correlation)
        missed = 1 - (1 - missed) * (1 - self.conditions.hardware.dropout)
        of_each = missed * min(
            float(covariance.separate[0]) * cluster.size / max(cluster.size - 1, 0.5), 2 if covariance.is_real[0] else 1
        )
        return np.asarray(
            np.tensordot(cluster.shares, of_each + gaussian_rounding_error(self.conditions.link.value_bits), 1)
        )

    def _from_the_middle(self, scenario: Scenario) -> list[Array]:
        """Return about the best SNRs of each cluster's devices, in the radio's own band."""
        channel, found = scenario.channel, []
        for index, cluster in enumerate(scenario.clusters):
            budget_w, peak_w = self.power_limits_w(scenario, cluster)
            middle_m = cluster.xy_m.mean(axis=0)
            reach_m = 0 if channel.falls_with_distance else scenario.fleet.altitude_m
            gain = channel.greatest_gain(middle_m - reach_m, middle_m + reach_m, index) * scenario.fleet.elements
            power_w = min(peak_w, budget_w / (cluster.tasks or 1))
            found.append(power_w * gain / (scenario.radio.noise_w * self._noise_factor(scenario)))
        return found

    def _noise_factor(self, scenario: Scenario) -> float:
        """The noise has the scenario's density, in the radio's own band."""
        return self.radio.bandwidth_hz / (scenario.radio.bandwidth_hz or 1)


class Polling(Packets):
    name, label = "polling", "802.15.4 polling"


class Csma(Packets):
    name, label, contends = "csma", "802.15.4 CSMA", True
    airtime_parts = "beacon", "data", "ack"


class LoraPolling(Packets):
    name, label, usual_currents = "lora", "LoRa polling", SX1276

    @cached_property
    def radio(self) -> PacketRadio:
        return Lora()
