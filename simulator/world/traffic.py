"""When requests arrive. Times here are in slots from the start of the mission."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.conditions import Traffic
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..preparation import Setup
from ..streams import Streams

ROUNDING = 1e-9
"""A margin, in slots, so that a request that arrives just as a slot starts is in time for it."""


class Requests(NamedTuple):
    """The requests of one cluster, in some laps of some trials. Arrays are ``[request]``."""

    trial: Array
    time: Array

    def between(self, start: int, end: int) -> "Requests":
        """Return the requests from slot ``start`` to just before slot ``end``. The requests must be sorted by time."""
        inside = slice(*self.time.searchsorted([start, end]))
        return Requests(self.trial[inside], self.time[inside])

    @classmethod
    def joined(cls, parts: Sequence["Requests"]) -> "Requests":
        """Return the requests of all the ``parts``, sorted by time."""
        trial, time = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        order = time.argsort(kind="stable")
        return cls(trial[order], time[order])


class Arrivals:
    """Draws one cluster's requests in a number of trials, one stretch of laps after another."""

    def __init__(self, scenario: Scenario, traffic: Traffic, cluster: int, trials: int) -> None:
        mission, name = scenario.mission, scenario.clusters[cluster].name
        self._kind, self._cluster, self._trials, self._lap_slots = (
            traffic.arrivals,
            cluster,
            trials,
            scenario.period_slots,
        )
        self._interval = (traffic.interval_s or np.inf) / mission.slot_s
        recorded_s = [request.time_s for request in traffic.requests or () if request.cluster in (None, name)]
        self._recorded = np.sort(recorded_s) / mission.slot_s
        self._phase: Array | None = None

    def draw(self, laps: range, streams: Streams) -> Requests:
        start = laps.start * self._lap_slots
        end = laps.stop * self._lap_slots
        trials = self._trials
        rng = streams("traffic", self._cluster)
        if self._kind == "recorded":
            times = self._recorded[(self._recorded >= start) & (self._recorded < end)]
            return Requests(np.repeat(np.arange(trials), len(times)), np.tile(times, trials))
        if self._kind == "poisson":
            trial = np.repeat(np.arange(trials), rng.poisson((end - start) / self._interval, trials))
            return Requests(trial, rng.uniform(start, end, len(trial)))
        if self._phase is None:
            self._phase = rng.random(trials)
        beats = np.arange(start // self._interval, end // self._interval + 1)
        times = (beats + self._phase[:, None]) * self._interval
        inside = (times >= start) & (times < end)
        return Requests(np.nonzero(inside)[0], times[inside])


def arrivals_of(setup: Setup, trials: int) -> list[Arrivals]:
    """Return the `Arrivals` of each cluster, or an empty list if there is no traffic."""
    scenario, traffic = setup.plan.scenario, setup.conditions.traffic
    return [Arrivals(scenario, traffic, index, trials) for index in range(len(scenario.clusters))] if traffic else []


def requests_of(setup: Setup, trials: range) -> list[Requests]:
    """Return each cluster's requests in all the laps of some trials: the same that a run by the plan would meet."""
    parts: dict[int, list[Requests]] = defaultdict(list)
    for batches in (chunk for stage in setup.stages() for chunk in setup.chunks(stage)):
        chunk = batches[0].trials
        if chunk.start < trials.stop and trials.start < chunk.stop:
            for (cluster, arrivals), batch in itertools.product(enumerate(arrivals_of(setup, len(chunk))), batches):
                trial, time = arrivals.draw(batch.laps, Streams(setup.seed, batch.key))
                trial = trial + chunk.start - trials.start
                is_ours = (trial >= 0) & (trial < len(trials))
                parts[cluster].append(Requests(trial[is_ours], time[is_ours]))
    return [Requests.joined(own) for own in parts.values()]
