"""The powers of one slot's tasks in many episodes, by the steps of `radios.allocation` and `world.staffing`.

Arrays run over ``[episode, uav]``, and devices are padded to the largest cluster.
"""

from typing import NamedTuple

import numpy as np

from ...models.radios.least_power import Alignment, least_power
from ...models.support.types import Array
from ..preparation import Setup
from ..radios.aims import CLIPPED, HEADROOM, INSIDE, NEGLIGIBLE, ROUNDS, Aim

IDLE = -1
REASONS = ("", "one_task", "mse_target", "peak_power", "power_budget")
"""Why an order was refused, by its code."""
_GRANTED, _ONE_TASK, _MSE_TARGET, _PEAK_POWER, _POWER_BUDGET = range(len(REASONS))


class Situation(NamedTuple):
    """What the powers of a slot depend on."""

    positions_m: Array
    noise_w: Array
    left_w: Array
    """``[episode, cluster, device]``, and 0 for padding."""
    up: Array
    """``[cluster, device]``."""


class Allocation(NamedTuple):
    clusters: Array
    """The cluster that each UAV serves, or `IDLE`."""
    eta: Array
    power_w: Array
    disturbance_w: Array
    aim: Aim
    refusals: Array
    """Codes of `REASONS`."""


class _Try(NamedTuple):
    """The outcome for some episodes' sets of tasks."""

    reason: Array
    """``[episode]``."""
    boost: Array
    power_w: Array
    disturbance_w: Array
    allowed: Array

    def take(self, episodes: Array, other: "_Try", chosen: Array) -> None:
        """Copy the ``chosen`` rows of a try that was made for these ``episodes``."""
        for ours, theirs in zip(self, other, strict=True):
            ours[episodes[chosen]] = theirs[chosen]


def allocate(setup: Setup, situation: Situation, wanted: Array) -> Allocation:
    """Return the tasks that can be served. Where not all can be served together, UAVs of lower index come first."""
    uavs = range(wanted.shape[1])
    repeats = np.stack([(wanted[:, :uav] == wanted[:, [uav]]).any(axis=1) for uav in uavs], axis=1)
    asked = (wanted != IDLE) & ~repeats
    refusals = np.where((wanted != IDLE) & repeats, _ONE_TASK, _GRANTED)
    slot = _Slot(setup, situation, np.maximum(wanted, 0))
    best = slot.powers(np.arange(len(wanted)), asked)
    failed, granted = best.reason != _GRANTED, asked.copy()
    reason_for_all, granted[failed] = best.reason.copy(), False

    def settle(uav: int, episodes: Array, tried: _Try) -> None:
        best.take(episodes, tried, tried.reason == _GRANTED)
        refusals[episodes, uav], granted[episodes, uav] = tried.reason, tried.reason == _GRANTED

    # A batch costs about the same whatever its size, so all tasks of the failed sets are tried alone in one.
    lone_episodes, lone_uavs = np.nonzero(asked & (failed & (asked.sum(axis=1) > 1))[:, None])
    alone = slot.powers(lone_episodes, lone_uavs[:, None] == uavs)
    for uav in uavs:
        tasks = granted.copy()
        tasks[:, uav] = True
        is_open, is_first = failed & asked[:, uav], ~granted.any(axis=1)
        is_known = is_open & (tasks == asked).all(axis=1)
        refusals[is_known, uav] = reason_for_all[is_known]
        rows = (lone_uavs == uav) & is_first[lone_episodes]
        settle(uav, lone_episodes[rows], _Try(*(values[rows] for values in alone)))
        episodes = np.flatnonzero(is_open & ~is_known & ~is_first)
        if len(episodes):
            settle(uav, episodes, slot.powers(episodes, tasks[episodes]))
    eta = np.where(granted, best.boost, np.inf) ** -0.5
    power_w = best.power_w * granted[..., None]
    aim = slot.aim._replace(allowed=best.allowed)
    return Allocation(np.where(granted, wanted, IDLE), eta, power_w, best.disturbance_w, aim, refusals)


class _Slot:
    """Holds what every set of tasks that is tried has in common."""

    def __init__(self, setup: Setup, situation: Situation, clusters: Array) -> None:
        channel, self._responses = setup.channel, setup.allocator.responses
        episodes, uavs = clusters.shape
        left_w = situation.left_w[np.arange(episodes)[:, None], clusters]
        response = self._responses.at(channel, situation.positions_m, clusters)
        gain = channel.gain(situation.positions_m, clusters)
        demands = setup.allocator.demands.of(clusters)
        self.aim = Aim.of(demands, gain, response, left_w, situation.up[clusters])
        self._noise_w = situation.noise_w
        self._most_w = np.minimum(left_w, CLIPPED * demands.peak_w[..., None])
        self._ground_m2 = channel.ground_squared_m2(situation.positions_m, clusters)
        self._is_padding = np.arange(gain.shape[-1]) >= demands.size[..., None]
        self._crossing = np.zeros((episodes, uavs, *gain.shape[1:]))
        """``[episode, listener, sender, device]``: the mean power that arrives for each nominal watt."""
        for shift in range(1, uavs):
            listeners = np.roll(np.arange(uavs), shift)
            heard_at_m = situation.positions_m[:, listeners]
            mean_gain = channel.gain(heard_at_m, clusters) * self._responses.at(channel, heard_at_m, clusters).fading
            self._crossing[:, listeners, np.arange(uavs)] = mean_gain * self.aim.spent

    def powers(self, episodes: Array, tasks: Array) -> _Try:
        """Return the powers for ``tasks[episode, uav]``. A device that cannot pay for a fade is silent, and adds 1."""
        first = self.aim.allowed[episodes]
        outcome = self._together(episodes, tasks, first)
        if not self._responses.answers_fades:
            return outcome
        rows = np.flatnonzero(outcome.reason == _GRANTED)
        for turn in range(1, ROUNDS + 1):
            silent = self._silent(episodes[rows], outcome.power_w[rows])
            is_short = (tasks[rows] & (outcome.allowed[rows] + silent > first[rows] * NEGLIGIBLE)).any(axis=1)
            rows, silent = rows[is_short], silent[is_short]
            if turn == ROUNDS or not len(rows):
                break
            again = self._together(episodes[rows], tasks[rows], first[rows] - HEADROOM * silent)
            outcome.take(rows, again, np.ones(len(rows), dtype=bool))
            rows = rows[again.reason == _GRANTED]
        outcome.reason[rows] = _POWER_BUDGET
        return outcome

    def _silent(self, episodes: Array, power_w: Array) -> Array:
        chance, sending = np.zeros(power_w.shape), power_w > 0
        headroom = self._most_w[episodes][sending] / power_w[sending]
        chance[sending] = self._responses.unaffordable(self._ground_m2[episodes][sending], headroom)
        return np.asarray(chance.sum(axis=-1))

    def _together(self, episodes: Array, tasks: Array, allowed: Array) -> _Try:
        aim = self.aim.of_tasks(episodes)._replace(allowed=allowed)
        crossing, noise_w = self._crossing[episodes], self._noise_w[episodes]
        per_watt = least_power(aim.errors, aim.price, allowed, 1.0)
        possible = (per_watt.possible | ~tasks).all(axis=1)
        per_watt = per_watt._replace(boost=per_watt.boost * tasks)

        # Each cluster's powers are proportional to its disturbance, so the disturbances solve a linear system.
        coupling = np.eye(tasks.shape[1]) - np.vecdot(crossing, aim.power_w(per_watt)[:, None])
        possible &= np.linalg.det(coupling) > 0
        assumed_w = noise_w.copy()
        assumed_w[possible] = np.linalg.solve(coupling[possible], noise_w[possible, :, None])[..., 0]
        possible &= ((assumed_w > 0) | ~tasks).all(axis=1)

        reason = np.where(possible, _POWER_BUDGET, _MSE_TARGET)
        outcome = _Try(reason, np.zeros(tasks.shape), np.zeros(aim.gain.shape), np.zeros(tasks.shape), allowed.copy())
        rows = np.flatnonzero(possible)
        for _ in range(ROUNDS):
            own = aim.of_tasks(rows)
            found = _capped(own, Alignment(*(part[rows] for part in per_watt)), assumed_w[rows])
            is_short = tasks[rows] & ~found.possible
            caps_w = np.where(self._is_padding[episodes[rows]], np.inf, own.cap_w)
            first_at_peak = (caps_w.min(axis=-1) == own.demands.peak_w)[np.arange(len(rows)), is_short.argmax(axis=1)]
            reason[rows[is_short.any(axis=1) & first_at_peak]] = _PEAK_POWER

            sent_w = own.power_w(found)
            real_w = noise_w[rows] + np.vecdot(crossing[rows], sent_w[:, None]).sum(axis=-1)
            holds = ((real_w * INSIDE <= assumed_w[rows]) | ~tasks[rows]).all(axis=1)
            granted = _Try(np.full(len(rows), _GRANTED), found.boost, sent_w, real_w, own.allowed)
            outcome.take(rows, granted, holds & ~is_short.any(axis=1))
            assumed_w[rows] = real_w * HEADROOM
            rows = rows[~holds & ~is_short.any(axis=1)]
            if not len(rows):
                break
        return outcome


def _capped(aim: Aim, per_watt: Alignment, disturbance_w: Array) -> Alignment:
    found = per_watt._replace(by_device=per_watt.by_device.copy(), boost=per_watt.boost * disturbance_w)
    past_a_cap = (aim.power_w(found) > aim.cap_w).any(axis=-1)
    if past_a_cap.any():
        free = Alignment(*(part[past_a_cap] for part in found))
        capped = aim.of_tasks(past_a_cap).capped(free, disturbance_w[past_a_cap])
        found.by_device[past_a_cap], found.boost[past_a_cap] = capped.by_device, capped.boost
    return found
