"""The powers of tasks that no plan has foreseen: the least that meet their targets together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...models.channel.beams import best_beams
from ...models.channel.fading import mean_beam_gain
from ...models.conditions import Conditions
from ...models.radios.least_power import Alignment, least_power
from ...models.radios.mse import best_eta
from ...models.radios.slot_rules import peak_power_w
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..policies.base import Observation
from .aims import CLIPPED, HEADROOM, INSIDE, NEGLIGIBLE, ROUNDS, Aim, Demands, Powers, Shortfall
from .response import Response, Responses

_ByPair: TypeAlias = Mapping[tuple[int, int], Array]
"""By device, for the UAV whose cluster sends and the UAV that listens."""


class _Beams(NamedTuple):
    """Both are empty without an array."""

    weights: Mapping[int, Array]
    gain: _ByPair


class Allocator:
    """For one trial. `episodes.allocation` takes the same steps for many at once, which for one would be slower."""

    def __init__(self, scenario: Scenario, conditions: Conditions, coherences: Sequence[float]) -> None:
        self._channel, self.responses = scenario.channel, Responses(scenario, conditions)
        self._array, self._propagation = scenario.fleet.antenna_array, conditions.channel
        self.peaks_w = [peak_power_w(cluster, conditions.hardware) for cluster in scenario.clusters]
        allowed = [c.mse_target * c.size**2 * self.responses.aim * INSIDE for c in scenario.clusters]
        sizes = [cluster.size for cluster in scenario.clusters]
        self.demands = Demands(*map(np.array, (sizes, coherences, allowed, self.peaks_w)))

    def allocate(
        self, seen: Observation, tasks: Mapping[int, int], given_w: Mapping[int, Array]
    ) -> dict[int, Powers] | Shortfall:
        """Return the powers of the tasks ``{uav: cluster}``, of which some are given; or what stands in the way."""
        beams = self._beams(seen, tasks)
        found = self._with_beams(seen, tasks, given_w, beams)
        if isinstance(found, str) or not beams.weights:
            return found
        return {uav: powers._replace(beam=beams.weights[uav]) for uav, powers in found.items()}

    def _beams(self, seen: Observation, tasks: Mapping[int, int]) -> _Beams:
        """Give each task the beam that the planner would."""
        if not self._array or not tasks:
            return _Beams({}, {})
        uavs, clusters = list(tasks), np.array([list(tasks.values())])
        uav_m = seen.positions_m[None, None, uavs]
        senders = clusters[..., None]
        demands = self.demands.of(clusters)
        gain = self._channel.gain(uav_m, senders) / seen.noise_w[uavs, None]
        present = np.arange(gain.shape[-1]) < demands.size[..., None]
        best = best_beams(self._array, self._channel.directions(uav_m, senders), gain, present, demands.allowed)
        gains = {
            (sender, listener): best.gain[0, row, column, present[0, row]]
            for row, sender in enumerate(uavs)
            for column, listener in enumerate(uavs)
        }
        return _Beams(dict(zip(uavs, best.weights[0], strict=True)), gains)

    def _with_beams(
        self, seen: Observation, tasks: Mapping[int, int], given_w: Mapping[int, Array], beams: _Beams
    ) -> dict[int, Powers] | Shortfall:
        aims = {uav: self._aim(seen, uav, cluster, beams) for uav, cluster in tasks.items()}
        crossing = {
            (sender, listener): self._mean_gain(seen, listener, tasks[sender], beams.gain.get((sender, listener)))
            * aims[sender].spent
            for sender in tasks
            for listener in tasks
            if sender != listener
        }
        if not self.responses.answers_fades:
            return self._together(seen, tasks, aims, crossing, given_w)
        first = {uav: aim.allowed for uav, aim in aims.items()}
        for _ in range(ROUNDS):  # A device that cannot pay for a fade is silent, which adds 1 to the error.
            found = self._together(seen, tasks, aims, crossing, given_w)
            if isinstance(found, str):
                return found
            silent = {uav: self._silent(seen, uav, tasks[uav], found[uav]) for uav in tasks if uav not in given_w}
            if all(aims[uav].allowed + count <= first[uav] * NEGLIGIBLE for uav, count in silent.items()):
                return found
            aims |= {uav: aims[uav]._replace(allowed=first[uav] - HEADROOM * count) for uav, count in silent.items()}
        return "power_budget"

    def _silent(self, seen: Observation, uav: int, cluster: int, powers: Powers) -> float:
        most_w = np.minimum(seen.budgets_left_w[cluster], CLIPPED * self.peaks_w[cluster])
        sending = powers.power_w > 0
        squared_m2 = self._channel.ground_squared_m2(seen.positions_m[uav], cluster)[sending]
        return float(self.responses.unaffordable(squared_m2, most_w[sending] / powers.power_w[sending]).sum())

    def _together(
        self,
        seen: Observation,
        tasks: Mapping[int, int],
        aims: Mapping[int, Aim],
        crossing: _ByPair,
        given_w: Mapping[int, Array],
    ) -> dict[int, Powers] | Shortfall:
        def disturbance_w(listener: int, sent_w: Mapping[int, Array]) -> float:
            heard_w = (crossing[uav, listener] @ each for uav, each in sent_w.items() if uav != listener)
            return float(seen.noise_w[listener] + sum(heard_w))

        per_watt = {
            uav: least_power(aim.errors, aim.price, aim.allowed, 1.0) for uav, aim in aims.items() if uav not in given_w
        }
        if not all(found.possible for found in per_watt.values()):
            return "mse_target"
        # Each cluster's powers are proportional to its disturbance, so the disturbances solve a linear system.
        heard_w = np.array([disturbance_w(uav, given_w) for uav in per_watt])
        if len(per_watt) > 1:
            unit_w = {uav: aims[uav].power_w(found) for uav, found in per_watt.items()}
            coupling = np.array([[-(crossing[b, a] @ unit_w[b]) if a != b else 1 for b in per_watt] for a in per_watt])
            if np.linalg.det(coupling) <= 0:
                return "mse_target"
            heard_w = np.linalg.solve(coupling, heard_w)
            if heard_w.min() <= 0:
                return "mse_target"
        assumed_w = dict(zip(per_watt, heard_w.tolist(), strict=True))
        for _ in range(ROUNDS):
            chosen = {}
            for uav, found in per_watt.items():
                capped = _capped(aims[uav], found, assumed_w[uav])
                if not capped.possible:
                    if aims[uav].cap_w.min() == self.peaks_w[tasks[uav]]:
                        return "peak_power"
                    return "power_budget"
                chosen[uav] = capped
            sent_w = {**given_w, **{uav: aims[uav].power_w(found) for uav, found in chosen.items()}}
            real_w = {uav: disturbance_w(uav, sent_w) for uav in tasks}
            if all(real_w[uav] * INSIDE <= assumed_w[uav] for uav in chosen):
                return {uav: _powers(aims[uav], chosen.get(uav), sent_w[uav], real_w[uav]) for uav in tasks}
            assumed_w = {uav: real_w[uav] * HEADROOM for uav in chosen}
        return "power_budget"

    def _aim(self, seen: Observation, uav: int, cluster: int, beams: _Beams) -> Aim:
        gain, response = self._channel_from(seen, uav, cluster)
        gain = gain * beams.gain.get((uav, uav), 1.0)
        return Aim.of(self.demands.of(cluster), gain, response, seen.budgets_left_w[cluster], seen.devices_up[cluster])

    def _mean_gain(self, seen: Observation, uav: int, cluster: int, beam_gain: Array | None) -> Array:
        gain, response = self._channel_from(seen, uav, cluster)
        if beam_gain is not None:
            ground_m = self._channel.ground_m(seen.positions_m[uav], cluster)
            gain = gain * mean_beam_gain(self._propagation, self._channel.law.altitude_m, ground_m, beam_gain)
        return np.asarray(gain * response.fading)

    def _channel_from(self, seen: Observation, uav: int, cluster: int) -> tuple[Array, Response]:
        uav_m = seen.positions_m[uav]
        return self._channel.gain(uav_m, cluster), self.responses.at(self._channel, uav_m, cluster)


def _capped(aim: Aim, per_watt: Alignment, disturbance_w: float) -> Alignment:
    free = per_watt._replace(boost=per_watt.boost * disturbance_w)
    if (aim.power_w(free) <= aim.cap_w).all():
        return free
    found = aim.of_tasks(None).capped(Alignment(*(part[None] for part in free)), np.array([disturbance_w]))
    return Alignment(*(part[0] for part in found))


def _powers(aim: Aim, found: Alignment | None, power_w: Array, disturbance_w: float) -> Powers:
    if found:
        return Powers(found.boost**-0.5, power_w, power_w * aim.spent, aim, np.array(disturbance_w))
    eta = best_eta(np.sqrt(power_w * aim.gain), np.zeros(()), disturbance_w)
    return Powers(eta, power_w, power_w * aim.spent)
