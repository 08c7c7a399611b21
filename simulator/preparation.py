"""What is fixed for a whole simulation, and how its samples are cut into batches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from ..models import limits
from ..models.conditions import Conditions, Traffic
from ..models.demand import DemandStatistics, Outlook, outlooks
from ..models.errors import InputError, require
from ..models.plan import Plan
from ..models.scenario import Scenario
from ..models.schema import Count, Index, Number, Table
from .compatibility import check_compatible
from .effects import effects_of
from .effects.base import Effect
from .world.sources import Symbols, sources_of

_DEFAULT_SAMPLES = 10_000
"""Measures a link's MSE to 1 %, which decides the verdict at the default tolerance."""
_LEAST_DEFAULT_TRIALS = 20
"""One for each of the groups whose spread gives an interval."""
_TRAFFIC_LAPS = 100
"""Lets queues at moderate loads forget their empty start."""
_BURST_SYMBOLS = 65_536
"""A burst of about this size amortises Python's overhead, and still fits the processor's cache."""
_BATCH_CELLS = 8_000_000
"""Caps the memory of what a batch keeps for each sample."""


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
    outlooks: list[Outlook]
    """By link, for adaptive power control."""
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
    check_compatible(conditions, scenario, laps)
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
    ahead = []
    if conditions.hardware.power_control == "adaptive":
        weights = [source.symbol_power for source in sources]
        ahead = outlooks(plan, DemandStatistics(plan.scenario, conditions), conditions.channel, weights)
    return Setup(plan, conditions, every, own, sources, ahead, trials, laps, sampling.seed, sampling.tolerance)


def _default_laps(traffic: Traffic | None, lap_s: float) -> int:
    if traffic is None:
        return 1
    if traffic.requests is None:
        return _TRAFFIC_LAPS
    return int(max((request.time_s for request in traffic.requests), default=0) // lap_s) + 2
