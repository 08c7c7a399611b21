"""The powers of tasks that no plan has foreseen: the least that meet their targets together."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...models.conditions import Conditions
from ...models.radios.least_power import BOOSTS_TRIED, Alignment, Errors, least_power, within_caps
from ...models.radios.mse import best_eta
from ...models.radios.slot_rules import peak_power_w
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..policies.base import Observation
from .response import Response, Responses

Shortfall: TypeAlias = Literal["mse_target", "peak_power", "power_budget"]

_ROUNDS, _HEADROOM = 4, 1.05
"""Where powers change what they must overcome, each try allows for this much more of it than the last gave."""
_NEGLIGIBLE, _CLIPPED = 1.01, 2
"""Deep fades may add so much error unanswered. A device that needs so many times its peak counts as silent."""
_INSIDE = 1 - 1e-6
"""Keeps rounding from putting a task over its target."""


class Aim(NamedTuple):
    """One task's problem, in the terms of `least_power`."""

    errors: Errors
    gain: Array
    price: Array
    allowed: float
    spent: Array | float
    cap_w: Array


class Powers(NamedTuple):
    eta: float
    power_w: Array
    expected_w: Array
    """What the devices will really send, on average."""
    aim: Aim | None = None
    disturbance_w: float = 0.0


class Allocator:
    """Prices each device's power by the inverse of what it has left, which spares those that are nearly empty."""

    def __init__(self, scenario: Scenario, conditions: Conditions, coherences: Sequence[float]) -> None:
        self._scenario, self._coherences, self._responses = scenario, coherences, Responses(scenario, conditions)
        self._channel = scenario.channel
        self.peaks_w = [peak_power_w(cluster, conditions.hardware) for cluster in scenario.clusters]

    def allocate(
        self, seen: Observation, tasks: Mapping[int, int], given_w: Mapping[int, Array]
    ) -> dict[int, Powers] | Shortfall:
        """Return the powers of the tasks ``{uav: cluster}``, of which some are given; or what stands in the way."""
        aims = {uav: self._aim(seen, uav, cluster) for uav, cluster in tasks.items()}
        if not self._responses.answers_fades:
            return self._together(seen, tasks, aims, given_w)
        first = {uav: aim.allowed for uav, aim in aims.items()}
        for _ in range(_ROUNDS):  # A device that cannot pay for a fade is silent, which adds 1 to the error.
            if isinstance(found := self._together(seen, tasks, aims, given_w), str):
                return found
            silent = {uav: self._silent(seen, uav, tasks[uav], found[uav]) for uav in tasks if uav not in given_w}
            if all(aims[uav].allowed + count <= first[uav] * _NEGLIGIBLE for uav, count in silent.items()):
                return found
            aims |= {uav: aims[uav]._replace(allowed=first[uav] - _HEADROOM * count) for uav, count in silent.items()}
        return "power_budget"

    def _silent(self, seen: Observation, uav: int, cluster: int, powers: Powers) -> float:
        most_w = np.minimum(seen.budgets_left_w[cluster], _CLIPPED * self.peaks_w[cluster])
        sending = powers.power_w > 0
        squared_m2 = self._channel.ground_squared_m2(seen.positions_m[uav], cluster)[sending]
        return self._responses.unaffordable(squared_m2, most_w[sending] / powers.power_w[sending])

    def _together(
        self, seen: Observation, tasks: Mapping[int, int], aims: Mapping[int, Aim], given_w: Mapping[int, Array]
    ) -> dict[int, Powers] | Shortfall:
        crossing = {
            (sender, listener): self._mean_gain(seen, listener, tasks[sender]) * aims[sender].spent
            for sender in tasks
            for listener in tasks
            if sender != listener
        }

        def disturbance_w(listener: int, sent_w: Mapping[int, Array]) -> float:
            heard_w = (crossing[uav, listener] @ each for uav, each in sent_w.items() if uav != listener)
            return float(seen.noise_w[listener] + sum(heard_w))

        free = {
            uav: least_power(aim.errors, aim.price, aim.allowed, 1.0) for uav, aim in aims.items() if uav not in given_w
        }
        per_watt = {uav: found for uav, found in free.items() if found}
        if len(per_watt) < len(free):
            return "mse_target"
        # Each cluster's powers are proportional to its disturbance, so the disturbances solve a linear system.
        heard_w = np.array([disturbance_w(uav, given_w) for uav in per_watt])
        if len(per_watt) > 1:
            unit_w = {uav: _power_w(aims[uav], found) for uav, found in per_watt.items()}
            coupling = np.array([[-(crossing[b, a] @ unit_w[b]) if a != b else 1 for b in per_watt] for a in per_watt])
            if np.linalg.det(coupling) <= 0 or (heard_w := np.linalg.solve(coupling, heard_w)).min() <= 0:
                return "mse_target"
        assumed_w = dict(zip(per_watt, heard_w.tolist(), strict=True))
        for _ in range(_ROUNDS):
            chosen = {}
            for uav, found in per_watt.items():
                if not (capped := _capped(aims[uav], found, assumed_w[uav])):
                    return "peak_power" if aims[uav].cap_w.min() == self.peaks_w[tasks[uav]] else "power_budget"
                chosen[uav] = capped
            sent_w = {**given_w, **{uav: _power_w(aims[uav], found) for uav, found in chosen.items()}}
            real_w = {uav: disturbance_w(uav, sent_w) for uav in tasks}
            if all(real_w[uav] * _INSIDE <= assumed_w[uav] for uav in chosen):
                return {uav: _powers(aims[uav], chosen.get(uav), sent_w[uav], real_w[uav]) for uav in tasks}
            assumed_w = {uav: real_w[uav] * _HEADROOM for uav in chosen}
        return "power_budget"

    def _aim(self, seen: Observation, uav: int, index: int) -> Aim:
        cluster, coherence, left_w = self._scenario.clusters[index], self._coherences[index], seen.budgets_left_w[index]
        gain, (mean, power, spent, _) = self._channel_from(seen, uav, index)
        able = seen.devices_up[index] & (left_w > 0)
        errors = Errors.of(mean, power, able, coherence)
        allowed = cluster.mse_target * cluster.size**2 * self._responses.aim * _INSIDE
        price = spent / (gain * np.maximum(left_w, 1e-30))
        return Aim(errors, gain, price, allowed, spent, np.minimum(left_w / spent, self.peaks_w[index]))

    def _mean_gain(self, seen: Observation, uav: int, cluster: int) -> Array:
        gain, response = self._channel_from(seen, uav, cluster)
        return np.asarray(gain * response.fading)

    def _channel_from(self, seen: Observation, uav: int, cluster: int) -> tuple[Array, Response]:
        uav_m = seen.positions_m[uav]
        return self._channel.gain(uav_m, cluster), self._responses.at(self._channel, uav_m, cluster)


def _power_w(aim: Aim, found: Alignment) -> Array:
    return np.asarray(found.by_device**2 * found.boost / aim.gain)


def _capped(aim: Aim, per_watt: Alignment, disturbance_w: float) -> Alignment | None:
    free = Alignment(per_watt.by_device, per_watt.boost * disturbance_w, per_watt.trade_off)
    if (_power_w(aim, free) <= aim.cap_w).all():
        return free
    cap = aim.cap_w * aim.gain * _INSIDE
    return within_caps(
        aim.errors, aim.price, aim.allowed, disturbance_w, cap, free.boost * BOOSTS_TRIED, free.trade_off
    )


def _powers(aim: Aim, found: Alignment | None, power_w: Array, disturbance_w: float) -> Powers:
    if found:
        return Powers(found.boost**-0.5, power_w, power_w * aim.spent, aim, disturbance_w)
    eta = best_eta(np.sqrt(power_w * aim.gain), np.zeros(()), disturbance_w)
    return Powers(float(eta), power_w, power_w * aim.spent)
