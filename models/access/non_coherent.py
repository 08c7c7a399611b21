"""Non-coherent AirComp: what the scheme of `radios.energy` takes of a plan, and how many symbols it is given."""

import math
from collections.abc import Sequence

import numpy as np

from ..clusters import Cluster, budget_of
from ..errors import InputError, NoPlanError
from ..plans.links import Link
from ..radios.energy import Lengths, Values, paced_w
from ..radios.frame import TURNAROUND_US
from ..radios.frame_choice import BEACON_S, symbols_a_slot
from ..radios.slot_rules import peak_power_w
from ..scenario import Scenario
from ..support.cause import Cause
from ..support.types import Array
from ..support.units import watts_of
from .base import LINK_KEYS, Sending
from .levels import ByLevel, Outcome, TaskCost, Tasks

_BEACON_SHARE, _BEACON_VARIANCE = 0.1, 1e-5
"""A beacon is as long as it takes for noise to add this variance to a learnt gain, and at most this share of a slot."""
_ROOM_USED, _ROOM_USED_IF_FADING = 0.6, 0.2
"""Of what the floor leaves of a target. The symbols are the fewest whose scatter takes no more."""
_WITHOUT_A_TARGET = 0.01
"""Then this share of the error of silence is aimed for, above the floor."""


class NonCoherent(ByLevel):
    name, label, shares_the_band = "non-coherent", "non-coherent AirComp", True
    airtime_parts = "beacon", "data"
    why_replaced = "non-coherent AirComp has no use for"

    @property
    def causes(self) -> list[Cause]:
        return [Cause(self.label, (*LINK_KEYS, "channel.carrier_ghz"), choice=self.name)]

    def check_fits(self, scenario: Scenario) -> None:
        super().check_fits(scenario)
        link = self.conditions.link
        if (link.data_symbols or 0) % 2:
            raise InputError(
                f"conditions: link.data_symbols: {link.data_symbols} has no two halves; give an even number"
            )
        for cluster in scenario.clusters:
            if (values := self.values_of(cluster)) * (link.data_symbols or 2) > self._room(scenario):
                raise InputError(
                    f"conditions: link.values: {values:,} of {link.data_symbols or 2:,} symbols each, from "
                    f"{cluster.name}, do not fit the {self._room(scenario):,} symbols that a slot has for data; send "
                    "fewer, or raise radio.bandwidth_hz or mission.slot_s"
                )

    def values_a_task(self, scenario: Scenario) -> int:
        return self.conditions.link.values

    def power_limits_w(self, scenario: Scenario, cluster: Cluster) -> tuple[float, float]:
        """Planned powers are means over the values and the halves."""
        values, peak_w = Values.of(cluster, self.conditions.data), peak_power_w(cluster, self.conditions.hardware)
        return budget_of(cluster, scenario.mission.slot_count), peak_w * values.magnitude / 2 / values.reach

    def allowed_errors(self, scenario: Scenario, targets: Array) -> Array:
        usual = [self._floor(cluster) + _WITHOUT_A_TARGET * cluster.size for cluster in scenario.clusters]
        return np.where(np.isfinite(targets), super().allowed_errors(scenario, targets), usual)

    def least_cost(self, scenario: Scenario) -> TaskCost:
        targets = np.array([cluster.mse_target or np.inf for cluster in scenario.clusters])
        return self.costs(scenario, super().allowed_errors(scenario, targets).clip(max=1e12))[0]

    def costs(self, scenario: Scenario, allowed: Array) -> list[TaskCost]:
        snr, sending = [], 1 - self.conditions.hardware.dropout
        for cluster, error in zip(scenario.clusters, allowed, strict=True):
            values, symbols = Values.of(cluster, self.conditions.data), self._most_symbols(scenario, cluster)
            scatter = (error - self._floor(cluster)) / self._weight(cluster) * symbols / 2
            spare, together = (scatter - values.beats * sending**2) / 2, cluster.size * sending * values.magnitude / 2
            if spare <= 0:
                raise self._below_the_floor(scenario, cluster, symbols)
            outside = spare / (math.sqrt(together**2 + spare) + together)  # The root of `Values.scatter`.
            snr.append(np.full(cluster.size, values.magnitude / 2 / outside))
        return [TaskCost(tuple(snr), np.ones(len(snr), dtype=int))]

    def outcome(self, scenario: Scenario, cluster: int, tasks: Tasks) -> Outcome:
        own = scenario.clusters[cluster]
        lengths = Lengths(self._beacon(scenario, tasks), self._most_symbols(scenario, own))
        error = self.errors(scenario, own, tasks, lengths)
        return Outcome(error, np.zeros_like(error))

    def errors(self, scenario: Scenario, cluster: Cluster, tasks: Tasks, lengths: Lengths) -> Array:
        """Return ``[link, sample]``."""
        values, sending = Values.of(cluster, self.conditions.data), 1 - self.conditions.hardware.dropout
        covariance, aim_w = cluster.covariance(self.conditions.data.correlation), tasks.aim_w
        outside = (tasks.noise_w + tasks.interference_w) * values.magnitude / 2 / np.maximum(aim_w, 1e-100)
        of_the_symbols = values.scatter(cluster.size, sending, outside) * 2 / lengths.data
        budget_w, most_w = self.power_limits_w(scenario, cluster)
        left_w, later_w, errors = np.array([[budget_w]]), tasks.power_w.sum(axis=0), []
        for power_w, gain, fading, level_w in zip(tasks.power_w, tasks.gain, tasks.fading, aim_w, strict=True):
            wanted_w, later_w = np.maximum(level_w / gain[:, None] / fading, 1e-100), later_w - power_w
            sent_w = np.minimum(np.minimum(wanted_w, most_w), paced_w(power_w[:, None], later_w[:, None], left_w))
            left_w, aligned = left_w - sent_w, sent_w / wanted_w
            variance = np.expm1(self.gain_variance(scenario, gain[:, None] * fading, lengths.beacon))
            scatter = cluster.shares @ (aligned**2 * sending * (variance + 1 - sending))
            errors.append(covariance.bias_power(aligned * sending - 1) + self._weight(cluster) * scatter)
        return np.asarray(np.array(errors) + self._weight(cluster) * of_the_symbols[:, None])

    def gain_variance(self, scenario: Scenario, gain: Array, beacon: int) -> Array:
        """Return that of the logarithm of a device's received power: from its flaws, and from the beacon's noise."""
        link = self.conditions.link
        beacon_snr = beacon * watts_of(link.uav_power_dbm) / scenario.radio.noise_w * gain
        return np.asarray((link.gain_error_db * math.log(10) / 10) ** 2 + 2 / np.maximum(beacon_snr, 1))

    def lengths(
        self, scenario: Scenario, positions_m: Array, links: Sequence[Link], *, at_most: bool = False
    ) -> list[Lengths]:
        """Return each cluster's: the fewest symbols that the weakest of these tasks needs, or the most that fit."""
        channel, targets = self.conditions.channel, np.array([each.mse_target or np.inf for each in scenario.clusters])
        is_steady = not (channel.has_fast_fading or channel.has_shadows or self.conditions.jammers)
        share, allowed = _ROOM_USED if is_steady else _ROOM_USED_IF_FADING, self.allowed_errors(scenario, targets)
        found = []
        for index, (numbers, tasks) in enumerate(self.tasks_in(scenario, positions_m, links)):
            cluster, beacon = scenario.clusters[index], self._beacon(scenario, tasks)
            symbols, room = self._most_symbols(scenario, cluster), share * (allowed[index] - self._floor(cluster))
            if numbers and room > 0 and not (at_most or self.conditions.link.data_symbols):
                with_two = self.errors(scenario, cluster, tasks, Lengths(beacon, 2)).max() - self._floor(cluster)
                symbols = min(symbols, 2 * math.ceil(min(with_two / room, symbols)))
            found.append(Lengths(beacon, max(symbols, 2)))
        return found

    def exact_mse(
        self, scenario: Scenario, positions_m: Array, links: Sequence[Link], *, at_most: bool
    ) -> Array | None:
        if self.conditions.data.distribution != "gaussian":
            return None
        mse, lengths = np.zeros(len(links)), self.lengths(scenario, positions_m, links, at_most=at_most)
        for index, (numbers, tasks) in enumerate(self.tasks_in(scenario, positions_m, links)):
            if numbers:
                cluster = scenario.clusters[index]
                mse[numbers] = self.errors(scenario, cluster, tasks, lengths[index])[:, 0] / cluster.norm
        return mse

    def least_sending(self, scenario: Scenario) -> Sending:
        values = np.array([self.values_of(cluster) for cluster in scenario.clusters])
        data_s = values * (self.conditions.link.data_symbols or 2) / 2 / (scenario.radio.bandwidth_hz or 1)
        return Sending(np.full(len(values), min(BEACON_S, _BEACON_SHARE * scenario.mission.slot_s)), data_s)

    def sending(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> Sending:
        beacon, data = np.transpose(self.lengths(scenario, positions_m, links)) / (scenario.radio.bandwidth_hz or 1)
        return Sending(beacon, data / 2 * [self.values_of(cluster) for cluster in scenario.clusters])

    def _room(self, scenario: Scenario) -> int:
        """Return the symbols of a slot that are left for data."""
        turnaround = TURNAROUND_US * 1e-6 * (scenario.radio.bandwidth_hz or 0)
        return max(int((1 - _BEACON_SHARE) * (symbols_a_slot(scenario) or 0) - turnaround), 0)

    def _most_symbols(self, scenario: Scenario, cluster: Cluster) -> int:
        """A device sends in half of them, and the duty cycle must leave that much to each task that it may have."""
        tasks = cluster.tasks or scenario.mission.slot_count * min(scenario.fleet.count / len(scenario.clusters), 1)
        by_duty = 2 * self.allowed_sending_s(scenario) / tasks * (scenario.radio.bandwidth_hz or 0)
        fitting = min(self._room(scenario), by_duty) / self.values_of(cluster)
        return self.conditions.link.data_symbols or max(2 * int(fitting / 2), 2)

    def _beacon(self, scenario: Scenario, tasks: Tasks) -> int:
        bandwidth_hz, uav_w = scenario.radio.bandwidth_hz or 1, watts_of(self.conditions.link.uav_power_dbm)
        needed = 2 * scenario.radio.noise_w / (uav_w * max(tasks.gain.min(initial=1), 1e-100) * _BEACON_VARIANCE)
        longest_s = min(
            scenario.mission.slot_s * _BEACON_SHARE, self.allowed_sending_s(scenario) / scenario.mission.slot_count
        )
        return max(int(min(max(needed, BEACON_S * bandwidth_hz), longest_s * bandwidth_hz)), 1)

    def _floor(self, cluster: Cluster) -> float:
        """Return the error of the gains and of dropouts, which no power and no symbols remove."""
        sending = 1 - self.conditions.hardware.dropout
        variance = math.expm1((self.conditions.link.gain_error_db * math.log(10) / 10) ** 2)
        bias = (1 - sending) ** 2 * float(cluster.covariance(self.conditions.data.correlation).silence)
        return float(bias + self._weight(cluster) * cluster.shares.sum() * sending * (variance + 1 - sending))

    @staticmethod
    def _weight(cluster: Cluster) -> int:
        """All of the error is in phase with real symbols, and there it counts twice."""
        return 2 if cluster.symbols and cluster.symbols.is_real else 1

    def _below_the_floor(self, scenario: Scenario, cluster: Cluster, symbols: int) -> NoPlanError:
        floor = self._floor(cluster) / cluster.norm
        beats = self._weight(cluster) * Values.of(cluster, self.conditions.data).beats * 2 / symbols / cluster.norm
        mend = "lower link.gain_error_db or hardware.dropout" if floor > beats else "send fewer link.values"
        return NoPlanError(
            f"at any power, non-coherent AirComp gives {cluster.name} an MSE of {floor + beats:.3g}, and its target is "
            f"{cluster.mse_target or 0:g}: {floor:.3g} from gains and dropouts, and {beats:.3g} from the beats "
            f"between devices on {symbols:,} symbols a value. Raise the target, or {mend}"
        )
