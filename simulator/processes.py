"""One lap as SimPy processes: one for each UAV, one for each cluster, and a watch over the airspace."""

from collections import defaultdict
from collections.abc import Generator
from typing import Any, TypeAlias

import numpy as np
import simpy

from ..models.check import SLACK
from ..models.flight import nearest_other
from ..models.plan import Link
from ..models.types import Array
from .effects.base import Burst, Craft
from .effects.mission import during
from .ledger import Ledger
from .medium import Medium, Signal
from .preparation import Batch, Setup
from .routes import fly_routes
from .sources import Draw
from .streams import Streams, power
from .trace import Recorder

Story: TypeAlias = Generator[simpy.Event, Any, None]

MOVE, SEND, LISTEN, END = range(4)
TICKS_PER_SLOT = 4
"""Time is in whole ticks, so the order of a slot's steps never rests on rounding."""
_ROUNDING = 1 + 1e-4
"""A link planned exactly on its target must not count as an outage through single precision."""


class Lap:
    """Plays a batch. Its laps share the clock, as its trials do: lap j is j durations later in the mission."""

    def __init__(self, setup: Setup, batch: Batch, streams: Streams, recorder: Recorder) -> None:
        self._setup, self._plan, self._scenario = setup, setup.plan, setup.plan.scenario
        self._batch, self._streams, self._recorder = batch, streams, recorder
        self._env = simpy.Environment()
        self._medium = Medium(setup.plan, setup.effects, streams)
        self._routes = fly_routes(setup.plan, setup.conditions.flight, batch.laps)
        self._lap_start_s = np.repeat(batch.laps, len(batch.trials)) * self._scenario.mission.duration_s
        self._ledger = Ledger(setup, batch, self._routes)

    def play(self) -> Ledger:
        by_uav: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        by_cluster = defaultdict(list)
        for index, link in sorted(enumerate(self._plan.links), key=lambda numbered: numbered[1].slot):
            by_uav[link.uav][link.slot].append(index)
            by_cluster[link.cluster].append(index)
        for uav in range(self._scenario.fleet.count):
            self._env.process(self._uav(uav, by_uav[uav]))
        for cluster in range(len(self._scenario.clusters)):
            self._env.process(self._cluster(cluster, by_cluster[cluster]))
        self._env.process(self._airspace())
        self._env.run()
        return self._ledger

    def _uav(self, uav: int, links_in: dict[int, list[int]]) -> Story:
        """Fly to each slot's place; and where the plan has a task, listen and form the estimate."""
        for slot in range(self._scenario.mission.slot_count):
            yield self._until(slot, MOVE)
            position_m, charged = (
                self._by_sample(a[:, slot, uav]) for a in (self._routes.position_m, self._routes.charged)
            )
            craft = Craft(uav, slot, self._time_s(), position_m, charged, np.array([self._scenario.radio.noise_w]))
            self._medium.enter(craft)
            self._recorder.moved(craft)
            for index in links_in.get(slot, ()):
                yield self._until(slot, LISTEN)
                self._estimate(index, craft)

    def _cluster(self, cluster: int, links: list[int]) -> Story:
        """In each of the cluster's slots: measure, precode, pay for the power, and send."""
        needs = self._scenario.clusters[cluster]
        peak_w = min(needs.peak_power_w or np.inf, self._setup.conditions.hardware.peak_power_w or np.inf)
        spent_w, empty = np.zeros((needs.size, 1)), np.zeros((needs.size, 1), dtype=bool)
        for index in links:
            link = self._plan.links[index]
            yield self._until(link.slot, SEND)
            draw = self._setup.sources[cluster].draw(self._streams, self._batch.samples)
            planned_w = link.power_w[:, None]
            burst = Burst(cluster, self._time_s(), planned_w, draw.symbols, self._medium.fading(cluster, link.uav))
            self._medium.shape(burst)

            level, needed_w = burst.level, planned_w if draw.power is None else planned_w * draw.power
            if peak_w < np.inf:
                level = np.minimum(level, np.sqrt(peak_w * SLACK / np.maximum(needed_w, 1e-30)).astype(np.float32))
            sent_w = needed_w * level**2
            total_w = spent_w + sent_w
            if empty.any() or total_w.max() > needs.power_budget_w * SLACK:
                empty = empty | (total_w > needs.power_budget_w * SLACK)
                level, total_w = level * ~empty, np.where(empty, spent_w, total_w)
            self._recorder.sent(link, burst.time_s, total_w, spent_w, empty)
            spent_w = total_w
            self._medium.signals[index] = _on_air(link, draw, burst, level)
        self._ledger.spent(cluster, spent_w, empty)

    def _airspace(self) -> Story:
        """At the end of each slot: see whether UAVs were too close, and let the air fall silent."""
        for slot in range(self._scenario.mission.slot_count):
            yield self._until(slot, END)
            if self._scenario.fleet.count > 1:
                places = np.broadcast_arrays(*(craft.position_m for _, craft in sorted(self._medium.crafts.items())))
                apart_m = nearest_other(np.stack(places, axis=1))
                too_close = apart_m * SLACK < self._scenario.fleet.min_separation_m
                self._ledger.passed(apart_m, too_close)
                self._recorder.passed(slot, self._time_s(), apart_m, too_close)
            self._medium.clear()

    def _estimate(self, index: int, craft: Craft) -> None:
        link, heard, draw = self._plan.links[index], self._medium.receive(index), self._medium.signals[index].draw
        cluster, source = self._scenario.clusters[link.cluster], self._setup.sources[link.cluster]
        truth, total = draw.symbols.sum(axis=0), heard.wanted + heard.interference + heard.noise
        errors = power(np.stack([total - truth, heard.wanted - truth, heard.interference, heard.noise]))
        errors = errors.astype(float) / cluster.size**2
        given_channel = (source.bias_power(heard.alignment - 1) + heard.disturbance) / cluster.size**2
        on_target = given_channel <= cluster.mse_target * _ROUNDING
        self._ledger.heard(index, self._slot(), errors, craft.working, on_target)
        if events := self._setup.conditions.events:
            troubled = np.any([during(event, craft.time_s) for event in events], axis=0)
            self._ledger.heard_in_event(index, errors[0][troubled & craft.working])
        if self._setup.wants_values:
            self._ledger.valued(link.cluster, source.value_error(draw, total) * craft.working)
        self._recorder.heard(link, craft, errors[0], given_channel, on_target)

    def _until(self, slot: int, step: int) -> simpy.Event:
        return self._env.timeout(slot * TICKS_PER_SLOT + step - self._env.now)

    def _slot(self) -> int:
        return int(self._env.now) // TICKS_PER_SLOT

    def _time_s(self) -> Array:
        return np.asarray(self._lap_start_s + self._slot() * self._scenario.mission.slot_s)

    def _by_sample(self, by_lap: Array) -> Array:
        return by_lap if len(by_lap) == 1 else np.repeat(by_lap, len(self._batch.trials), axis=0)


def _on_air(link: Link, draw: Draw, burst: Burst, level: Array) -> Signal:
    factor = level * burst.distortion
    samples = burst.symbols if factor.shape == (1, 1) and factor == 1 else factor * burst.symbols
    if burst.leak is None or burst.stray is None:
        return Signal(link, draw, samples, factor, None)
    leak = level * burst.leak * (1 if draw.power is None else np.sqrt(draw.power))
    return Signal(link, draw, samples + leak * burst.stray, factor, leak)
