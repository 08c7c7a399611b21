"""Non-coherent AirComp: a beacon, and then each value as energy on symbols of random phase.

A few of each value's symbols are sampled, and their scatter is scaled to that of them all. Arrays are
``[device, sample]``.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple, cast

import numpy as np

from ...models.access import NonCoherent
from ...models.access.levels import aim_of
from ...models.radios.energy import Energies, Values, paced_w
from ...models.radios.frame import TURNAROUND_US
from ...models.support.draws import complex_normal, normal, power
from ...models.support.types import Array
from ..radios.budget import Budget
from ..samples import by_symbol, pick
from ..streams import random_phasors
from ..world.clock import Inbox, Phase, Process
from ..world.signals import Reception
from ..world.sources import Measurements
from ..world.tasks import Task
from .base import Collection, Exchange, Wake

_SAMPLED, _SAMPLED_IF_NOT_LINEAR = 3, 12
"""Of each half's symbols. A function that is not linear feels the shape of the scatter, and not only its size."""


class _Listening(NamedTuple):
    sender: Inbox


class _Beacon(NamedTuple):
    aim_w: Array


class EnergyExchange(Exchange):
    plays = NonCoherent

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._access, self._scenario = cast(NonCoherent, self.setup.access), self.setup.plan.scenario
        self._values = [Values.of(cluster, self.setup.conditions.data) for cluster in self._scenario.clusters]
        self._most_w = [self._access.power_limits_w(self._scenario, each)[1] for each in self._scenario.clusters]
        self._planned_w = defaultdict(list)
        for link in self.setup.plan.links:
            self._planned_w[link.cluster].append((link.slot, link.power_w))

    def collect(self, task: Task) -> Collection:
        inbox, data_ends = Inbox(self.clock), self.clock.until(task.slot, Phase.LISTEN)
        self.clusters[task.cluster].put(Wake(task, inbox))
        devices: _Listening = yield inbox.next()
        aim_w = aim_of(pick(task.listener.eta, task.samples), self._mean_w(task) * self.medium.planned_gain(task))
        devices.sender.post(_Beacon(aim_w))
        yield data_ends
        return self._received(task, aim_w)

    def answer(self, wake: Wake, budget: Budget) -> Process:
        task, inbox, medium = wake.task, Inbox(self.clock), self.medium
        wake.caller.post(_Listening(inbox))
        beacon: _Beacon = yield inbox.next()
        draw, burst = medium.prepare(task, medium.fading(task))
        gain, planned_w = np.maximum(medium.planned_gain(task) * burst.estimate**2, 1e-100), self._mean_w(task)
        later_w = sum((power_w for slot, power_w in self._planned_w[task.cluster] if slot > task.slot), np.zeros(1))
        most_w = paced_w(planned_w, later_w[:, None], pick(budget.left_w(), task.samples))
        meant_w = np.minimum(beacon.aim_w / gain, np.minimum(most_w, self._most_w[task.cluster]))
        burst.level = np.sqrt(meant_w / np.maximum(planned_w, 1e-100)).astype(np.float32)
        medium.distort(task, burst)
        burst.level, sent_w = budget.pay(task.samples, planned_w, burst.level)

        variance = self._access.gain_variance(self._scenario, gain, self.setup.lengths[task.cluster].beacon)
        deviation, rng = np.sqrt(variance / 4).astype(np.float32), self._rng(task, "gain")
        burst.distortion = burst.distortion * np.exp(deviation * (normal(rng, burst.shape) - deviation))
        medium.send(task, draw, burst)
        self.ledger.trace.sent(task, burst.time_s, sent_w, pick(budget.empty, task.samples))
        self._note_airtime(task, sent_w)

    def _received(self, task: Task, aim_w: Array) -> Reception:
        cluster, values, source = (
            self._scenario.clusters[task.cluster],
            self._values[task.cluster],
            self.setup.sources[task.cluster],
        )
        signal, interference_w = self.medium.on_the_air(task)
        sent_w, level_w = self._mean_w(task) * power(signal.factor), aim_w * 2 / values.magnitude
        aligned = (sent_w * (self.medium.true_gain(task) / aim_w)).astype(np.float32)
        outside = [each_w / level_w for each_w in (interference_w, self.medium.noise_w(task))]
        peak_w = self._most_w[task.cluster] * values.reach
        ceiling = (peak_w / np.maximum(sent_w, 1e-30)).astype(np.float32) if peak_w < np.inf else np.array([[np.inf]])
        energies = Energies(self.setup.lengths[task.cluster].data, outside[0] + outside[1], ceiling)
        parts: tuple[Array, ...] = ()
        if self.setup.is_measured:
            parts = self._sampled(task, signal.draw.symbols, aligned, energies, outside)
        scatter = values.scatter(cluster.size, 1 - self.setup.conditions.hardware.dropout, energies.outside)
        disturbance = source.squared(np.sqrt(scatter * 2 / energies.symbols))
        return Reception(aim_w**-0.5, signal.draw, parts, aligned, disturbance, energies=energies)

    def _sampled(
        self, task: Task, symbols: Array, aligned: Array, energies: Energies, outside: list[Array]
    ) -> tuple[Array, ...]:
        """Return the sum as the devices alone would give it, and what interference and noise each add to that.

        A complex symbol of the paper stands for two real values of unit variance.
        """
        source = self.setup.sources[task.cluster]
        is_real = isinstance(source, Measurements)
        values = symbols.real if is_real else np.ascontiguousarray(symbols).view(np.float32) * np.float32(2**0.5)
        a_sample = values.shape[1] // len(task.samples)
        if np.isfinite(energies.ceiling).any():
            ceiling = by_symbol(energies.ceiling, a_sample)
            values = np.clip(values, -ceiling, ceiling)
        arriving = values * by_symbol(aligned, a_sample)
        sampled = min(energies.symbols // 2, _SAMPLED if source.aggregate.is_linear else _SAMPLED_IF_NOT_LINEAR)
        parts = energy_parts(
            arriving,
            [by_symbol(each, a_sample) for each in outside],
            sampled,
            energies.symbols,
            self._rng(task, "symbols"),
        )
        return tuple(part if is_real else (part * np.float32(0.5**0.5)).view(np.complex64) for part in parts)

    def _note_airtime(self, task: Task, sent_w: Array) -> None:
        lengths, symbol_s = self.setup.lengths[task.cluster], 1 / (self._scenario.radio.bandwidth_hz or 1)
        values = self._access.values_of(self._scenario.clusters[task.cluster])
        beacon_s, data_s, samples = lengths.beacon * symbol_s, values * lengths.data * symbol_s, len(task.samples)
        waiting_s, parts_s = beacon_s + TURNAROUND_US * 1e-6, {"beacon": beacon_s, "data": data_s}
        self.ledger.trace.stepped(task, "beacon", 0, beacon_s)
        self.ledger.trace.stepped(task, "data", waiting_s, data_s)
        self.ledger.radios.finished(task.cluster, samples, waiting_s + data_s, parts_s, float((sent_w == 0).mean()))
        self.ledger.radios.were_on(task.cluster, samples, 2 * sent_w, data_s / 2 * (sent_w > 0), waiting_s)
        self.ledger.radios.uav_sent(task.listener.uav, samples * beacon_s)

    def _mean_w(self, task: Task) -> Array:
        return np.asarray(task.power_w * self._scenario.clusters[task.cluster].shares[:, None])

    def _rng(self, task: Task, purpose: str) -> np.random.Generator:
        return self.medium.streams.of(task.samples)(f"energy.{purpose}", task.cluster)


def energy_parts(arriving: Array, outside: list[Array], sampled: int, symbols: int, rng: np.random.Generator) -> Array:
    """Return ``[part, value]``: the halves' difference in energy, and what each ``outside`` power of noise adds to it.

    ``arriving[device, value]`` are signed powers. Of each half's symbols, so many are ``sampled``.
    """
    amplitude = np.sqrt(np.abs(arriving))
    positive = amplitude * (arriving > 0)
    halves, found = (
        np.stack([positive, amplitude - positive]),
        np.zeros((1 + len(outside), arriving.shape[1]), dtype=np.float32),
    )
    for _ in range(sampled):
        phasors = random_phasors(rng, arriving.shape)
        heard = np.einsum("hkv,kv->hv", halves, phasors.real) + 1j * np.einsum("hkv,kv->hv", halves, phasors.imag)
        for part, noise in enumerate([np.zeros(1), *outside]):
            if noise.any():
                heard += np.sqrt(noise).astype(np.float32) * complex_normal(rng, heard.shape)
            energy = power(heard)
            found[part] += (energy[0] - energy[1]) / sampled
    mean = arriving.sum(axis=0)
    parts = np.diff(found, axis=0, prepend=mean[None]) * np.float32(math.sqrt(sampled / (symbols / 2)))
    parts[0] += mean
    return parts
