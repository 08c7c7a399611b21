"""The events of the first trial, as flat records."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...models.support.types import Array
from ..effects.base import Craft
from ..preparation import Batch, Setup
from ..world.tasks import Task
from ..world.traffic import ROUNDING, Requests
from ..world.trespass import Breaches

_MOST_EVENTS, _MOST_STEPS = 60_000, 10_000
"""Keeps the trace's file near 10 MB."""


def traced_laps(setup: Setup) -> int:
    """Return how many laps the trace covers: all of them, unless that would make it very long."""
    per_lap = setup.plan.positions_m.size // 2 + 2 * len(setup.plan.links)
    return max(1, min(setup.laps, _MOST_EVENTS // per_lap))


class Recorder:
    """Keeps the events of one batch. It does nothing for a batch that holds no traced lap."""

    def __init__(self, setup: Setup, batch: Batch) -> None:
        self.events: list[dict[str, Any]] = []
        laps = range(batch.laps.start, min(batch.laps.stop, traced_laps(setup)))
        laps = laps if batch.trials[0] == 0 and setup.is_measured else range(0)
        self._traced = [(lap, (lap - batch.laps[0]) * len(batch.trials)) for lap in laps]
        self._slot_s, self._steps = setup.plan.scenario.mission.slot_s, 0
        self._stepped: set[Task] = set()

    def requested(self, setup: Setup, requests: Sequence[Requests]) -> None:
        """Add the first trial's requests to laps that followed their plan, each before its first slot."""
        scenario, last_lap = setup.plan.scenario, traced_laps(setup) - 1
        for cluster, (trial, times) in enumerate(requests if self._traced else ()):
            for time in times[trial == 0][: _MOST_EVENTS // len(requests)].tolist():
                lap, slot = divmod(math.ceil(time - ROUNDING), scenario.period_slots)
                lap, slot = (lap, slot) if slot < scenario.mission.slot_count else (lap + 1, 0)
                if lap <= last_lap:
                    self._add("request", lap, slot, time * self._slot_s, uav=None, cluster=cluster)
        if requests:
            self.events.sort(key=lambda event: (event["lap"], event["slot"], event["event"] != "request"))

    def moved(self, craft: Craft) -> None:
        for lap, sample in self._traced:
            x_m, y_m = _at(craft.position_m.T, sample).tolist()
            event = self._add("move", lap, craft.slot, craft.time_s[sample], uav=craft.uav, x_m=x_m, y_m=y_m)
            event |= {"working": bool(_at(craft.working, sample)), "noise_w": float(_at(craft.noise_w, sample))}

    def sent(self, task: Task, time_s: Array, sent_w: Array, empty: Array) -> None:
        for lap, _, own in self._among(task):
            power_w = _at(sent_w, own)
            event = self._add("transmit", lap, task.slot, time_s[own], uav=task.listener.uav, cluster=task.cluster)
            event |= {
                "power_w": float(power_w.sum()),
                "silent": np.flatnonzero((power_w == 0) & (_at(task.power_w, own) > 0)).tolist(),
                "empty": int(_at(empty, own).sum()),
            }

    def takes_steps(self, task: Task) -> bool:
        """Say whether a task's steps are traced: those of the first lap are, until there are very many."""
        if self._steps < _MOST_STEPS and (0, 0, 0) in self._among(task):
            self._stepped.add(task)
        return task in self._stepped

    def stepped(self, task: Task, step: str, into_slot_s: float, duration_s: float, **details: Any) -> None:
        """Record a step of an exchange."""
        if self.takes_steps(task):
            time_s, ends = task.slot * self._slot_s + into_slot_s, {"uav": task.listener.uav, "cluster": task.cluster}
            self._add(step, 0, task.slot, time_s, **ends, **details, duration_s=round(duration_s, 9))
            self._steps += 1

    def heard(self, task: Task, craft: Craft, eta: Array, error: Array, given_channel: Array, on_target: Array) -> None:
        for lap, sample, own in self._among(task):
            kind = "receive" if _at(craft.working, sample) else "lost"
            event = self._add(kind, lap, task.slot, craft.time_s[sample], uav=task.listener.uav, cluster=task.cluster)
            if kind == "receive":
                event |= {
                    "eta": float(_at(eta, own)),
                    "squared_error": float(error[own]),
                    "mse_given_channel": float(_at(given_channel, own)),
                    "delivered": bool(_at(on_target, own)),
                }

    def _among(self, task: Task) -> Iterator[tuple[int, int, int]]:
        """Yield each traced lap that has the task, with its sample's place in the batch and among the task's."""
        for lap, sample in self._traced:
            own = int(task.samples.searchsorted(sample))
            if own < len(task.samples) and task.samples[own] == sample:
                yield lap, sample, own

    def passed(self, slot: int, time_s: Array, apart_m: Array, too_close: Array) -> None:
        for lap, sample in self._traced:
            for uav in np.flatnonzero(_at(too_close.T, sample)).tolist():
                self._add(
                    "too_close", lap, slot, time_s[sample], uav=uav, distance_m=float(_at(apart_m.T, sample)[uav])
                )

    def trespassed(self, breaches: Breaches, time_s: Array) -> None:
        for lap, sample in self._traced:
            for zone in np.flatnonzero(_at(breaches.inside, sample)).tolist():
                self._add("breach", lap, breaches.slot, time_s[sample], uav=breaches.uav, zone=zone)

    def note(self, kind: str, slot: int, time_s: float, **details: Any) -> None:
        """Record an event of a lap that is played on its own."""
        for lap, _ in self._traced:
            self._add(kind, lap, slot, time_s, **details)

    def _add(self, kind: str, lap: int, slot: int, time_s: float, **details: Any) -> dict[str, Any]:
        self.events.append({"event": kind, "time_s": round(float(time_s), 9), "lap": lap, "slot": slot, **details})
        return self.events[-1]


def _at(values: Array, sample: int) -> Array:
    return values[..., sample if values.shape[-1] > 1 else 0]
