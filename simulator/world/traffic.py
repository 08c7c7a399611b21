"""When requests arrive. Times here are in slots from the start of the mission."""

from typing import NamedTuple

import numpy as np

from ...models.conditions import Traffic
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..streams import Streams

ROUNDING = 1e-9
"""A request that arrives as a slot starts is in time for it."""


class Requests(NamedTuple):
    """Those of one cluster, in some laps of some trials."""

    trial: Array
    time: Array


class Arrivals:
    """Draws one cluster's requests for so many trials, one stretch of laps after another."""

    def __init__(self, scenario: Scenario, traffic: Traffic, cluster: int, trials: int) -> None:
        mission, name = scenario.mission, scenario.clusters[cluster].name
        self._kind, self._cluster, self._trials, self._lap_slots = traffic.arrivals, cluster, trials, mission.slot_count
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


def arrivals_of(scenario: Scenario, traffic: Traffic | None, trials: int) -> list[Arrivals]:
    """Return each cluster's; none without traffic."""
    if traffic:
        return [Arrivals(scenario, traffic, index, trials) for index in range(len(scenario.clusters))]
    return []
