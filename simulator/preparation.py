"""What is fixed for a whole simulation, and how its samples are cut into batches."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ..models import limits
from ..models.air_to_ground import HEIGHTS_M
from ..models.conditions import Conditions, Traffic
from ..models.errors import InputError, InputWarning, require, suggest
from ..models.plan import Plan
from ..models.scenario import Scenario
from ..models.schema import Count, Index, Number, Table
from .effects import effects_of
from .effects.base import Effect
from .sources import Symbols, sources_of

_DEFAULT_SAMPLES = 10_000
_LEAST_DEFAULT_TRIALS = 20
_TRAFFIC_LAPS = 100
_LONG_TRACK = 20
_BURST_SYMBOLS = 65_536
"""A burst of about this size amortises Python's overhead, and still fits the processor's cache."""
_BATCH_CELLS = 8_000_000


class Sampling(Table):
    """How much to simulate, and how to judge it."""

    trials: Count | None = None
    laps: Annotated[Count, Field(le=limits.MAX_LAPS)] | None = None
    seed: Index = 0
    tolerance: Annotated[Number, Field(gt=0, le=100)] = 0.1
    threads: Annotated[Count, Field(le=1024)] | None = None


def sampling_of(trials: int | None, laps: int | None, seed: int, tolerance: float, threads: int | None) -> Sampling:
    values = (trials, laps, seed, tolerance, threads)
    return Sampling.from_dict(dict(zip(Sampling.model_fields, values, strict=True)))


@dataclass(frozen=True)
class Batch:
    """Some trials of some laps, played at once. Samples run trial by trial within lap by lap."""

    key: tuple[int, int]
    trials: range
    laps: range

    @property
    def samples(self) -> int:
        return len(self.trials) * len(self.laps)


@dataclass(frozen=True, eq=False)
class Setup:
    plan: Plan
    conditions: Conditions
    effects: list[Effect]
    own_effects: list[str]
    """The names of the user's."""
    sources: list[Symbols]
    trials: int
    laps: int
    seed: int
    tolerance: float

    @property
    def wants_values(self) -> bool:
        """Whether errors are also wanted in the sensor's unit."""
        data = self.conditions.data
        return bool(data.readings or data.unit or data.function != "mean")

    def chunks(self) -> Iterator[list[Batch]]:
        """Yield lists of batches. A list holds all the laps of its trials, and is played in order.

        The cut depends on neither the conditions nor the threads, since it decides which numbers are drawn.
        """
        scenario = self.plan.scenario
        sizes = [cluster.size for cluster in scenario.clusters]
        widest = max(len(self.plan.links), sum(sizes) * scenario.fleet.count, self.plan.positions_m.size // 2)
        width = max(1, min(8192, _BURST_SYMBOLS // max(sizes), _BATCH_CELLS // widest))
        count = math.ceil(self.trials * min(self.laps, math.ceil(width / 4)) / width)
        count = min(self.trials, count + count % 2 if self.trials * self.laps >= 512 else count)
        for chunk in range(count):
            trials = range(chunk * self.trials // count, (chunk + 1) * self.trials // count)
            parts = min(self.laps, math.ceil(self.laps * len(trials) / width))
            yield [
                Batch((chunk, part), trials, range(part * self.laps // parts, (part + 1) * self.laps // parts))
                for part in range(parts)
            ]


def sample_counts(scenario: Scenario, conditions: Conditions, sampling: Sampling) -> tuple[int, int]:
    """Return the trials and the laps, with their defaults filled in. Raises `InputError` on a misfit."""
    laps = sampling.laps or _default_laps(conditions.traffic, scenario.mission.duration_s)
    trials = sampling.trials or max(_LEAST_DEFAULT_TRIALS, math.ceil(_DEFAULT_SAMPLES / laps))
    if trials * laps > limits.MAX_SAMPLES or laps > limits.MAX_LAPS:
        raise InputError(
            f"trials: {trials:,} trials of {laps:,} laps are past the limits of {limits.MAX_SAMPLES:,} laps in all "
            f"and {limits.MAX_LAPS:,} a trial; ask for fewer"
        )
    _check_fit(conditions, scenario, laps)
    return trials, laps


def prepare(plan: Plan, conditions: Conditions, sampling: Sampling, effects: Sequence[Effect]) -> Setup:
    require(plan, Plan, "plan", "plan() or load_plan()")
    require(conditions, Conditions, "conditions", "load_conditions()")
    for effect in effects:
        require(effect, Effect, "effects", "an instance of your subclass")
    trials, laps = sample_counts(plan.scenario, conditions, sampling)
    every = [*effects_of(conditions, plan.scenario), *effects]
    names = [effect.name for effect in every]
    if len(set(names)) < len(names):
        raise InputError(f"effects: two are named {max(names, key=names.count)!r}, and would draw alike; rename one")
    sources = sources_of(conditions.data, plan.scenario)
    own = [effect.name for effect in effects]
    return Setup(plan, conditions, every, own, sources, trials, laps, sampling.seed, sampling.tolerance)


def _default_laps(traffic: Traffic | None, lap_s: float) -> int:
    if traffic is None:
        return 1
    if traffic.requests is None:
        return _TRAFFIC_LAPS
    return int(max((request.time_s for request in traffic.requests), default=0) // lap_s) + 2


def _check_fit(conditions: Conditions, scenario: Scenario, laps: int) -> None:
    fleet, mission, traffic = scenario.fleet, scenario.mission, conditions.traffic
    sizes = {cluster.name: cluster.size for cluster in scenario.clusters}
    end_s = laps * mission.duration_s

    def check_names(key: str, uav: int | None, cluster: str | None) -> None:
        if uav is not None and uav >= fleet.count:
            raise InputError(f"conditions: {key}.uav: {uav} is out of range; count from 0 to {fleet.count - 1}")
        if cluster is not None and cluster not in sizes:
            raise InputError(f"conditions: {key}.cluster: there is no {cluster!r}; {suggest(cluster, sizes)}")

    def warn_if_late(key: str, time_s: float) -> None:
        if time_s >= end_s:
            message = f"conditions: {key}: {time_s:g} s is past the end of the run at {end_s:g} s; simulate more laps"
            warnings.warn(message, InputWarning, stacklevel=2)

    for index, event in enumerate(conditions.events):
        check_names(f"events[{index}]", event.uav, event.cluster)
        warn_if_late(f"events[{index}].start_s", event.start_s)
        if event.cluster and max(event.devices or (0,)) >= (size := sizes[event.cluster]):
            raise InputError(f"conditions: events[{index}].devices: is out of range; count from 0 to {size - 1}")
    for index, track in enumerate(conditions.flight.tracks):
        check_names(f"flight.tracks[{index}]", track.uav, None)
        first_s, last_s = track.points[0][0], track.points[-1][0]
        gap_s = max(mission.slot_s, float(np.diff(np.array(track.points)[:, 0]).max())) * (1 + 1e-9)
        if first_s > gap_s or last_s < end_s - gap_s:
            raise InputError(
                f"conditions: flight.tracks[{index}]: runs from {first_s:g} to {last_s:g} s, and the mission from "
                f"0 to {end_s:g} s; give a track that covers it"
            )
        if last_s > _LONG_TRACK * end_s:
            message = f"conditions: flight.tracks[{index}]: runs to {last_s:g} s, and only {end_s:g} s are played"
            warnings.warn(f"{message}; check the unit of its times", InputWarning, stacklevel=2)
    if traffic:
        for index, request in enumerate(traffic.requests or ()):
            check_names(f"traffic.requests[{index}]", None, request.cluster)
        warn_if_late("traffic.requests", max((request.time_s for request in traffic.requests or ()), default=0))
        if traffic.interval_s and traffic.interval_s < (least_s := mission.slot_s / limits.MAX_REQUESTS_PER_SLOT):
            raise InputError(f"conditions: traffic.interval_s: is past the limit of one request every {least_s:g} s")
    if conditions.flight.wind_mps and conditions.flight.wind_mps >= fleet.max_speed_mps:
        raise InputError(
            f"conditions: flight.wind_mps: in {conditions.flight.wind_mps:g} m/s, a UAV with fleet.max_speed_mps = "
            f"{fleet.max_speed_mps:g} cannot even hover; lower the wind"
        )
    low_m, high_m = HEIGHTS_M.get(conditions.channel.model or "", (0, np.inf))
    if not low_m < fleet.altitude_m <= high_m:
        raise InputError(
            f"conditions: channel.model: {conditions.channel.model} holds above {low_m:g} m and up to {high_m:g} m, "
            f"and fleet.altitude_m is {fleet.altitude_m:g}; choose another model"
        )
