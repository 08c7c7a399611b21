"""What is fixed for a whole simulation, and how its samples are cut into batches.

A *sample* is one lap of one trial. A *batch* is the samples that are played at once, and a *chunk* is the batches that
hold all the laps of some trials.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from ..models.access import Access, access_of, level_access_of
from ..models.causes import in_effect
from ..models.channel.base import Channel
from ..models.conditions import Conditions
from ..models.errors import InputError, require
from ..models.jammers import Jammers, note_unmapped_jammers
from ..models.plans.plan import Plan
from ..models.radios.demand import DemandStatistics, Outlook, outlooks, steered_array
from ..models.radios.energy import Lengths
from ..models.radios.frame import Frame
from ..models.scenario import Scenario
from ..models.support import limits
from ..models.support.schema import Count, Index, Number, Table
from ..models.support.types import Array
from .compatibility import check_compatible, check_steerable, check_true_map_covers
from .effects import effects_of
from .effects.base import Effect
from .policies.base import Policy
from .radios.allocation import Allocator
from .radios.levels import LevelAllocator
from .sites import Sites
from .streams import Streams
from .tracks import with_starts
from .trials import LEAST_TRIALS, default_trials, most_blocks, usual_trials
from .world.by_place import AsFlown, as_flown
from .world.sources import Measurements, Symbols, sources_of

_TRAFFIC_LAPS = 100
"""The default laps with traffic. They let queues at moderate loads forget their empty start."""
POLICY_SYMBOLS = 64
"""The symbols in a task under a policy, whose trials are slow and few. This many cost little more than one."""
_POLICY_TRAFFIC_LAPS, _LAPS_TO_RECOVER = 10, 3
"""Under a policy: the default laps with traffic, and the whole laps added after the last timed event begins or ends."""
_PLANS_KEPT = 16
_BURST_SYMBOLS = 65_536
"""A burst of about this size amortises Python's overhead, and still fits the processor's cache."""
_BATCH_CELLS = 8_000_000
"""Caps the memory of what a batch keeps for each sample."""
_PROCESS_WEIGHT, _BLOCKS_A_BURST, _ELEMENTS_A_BURST = 8, 16, 4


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
    """Some laps of some trials, played at once. Its samples are all the trials of the first lap, then of the next."""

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
    """The names of the effects that the user has added."""
    sources: list[Symbols]
    policy: Policy | None
    trials: int
    laps: int
    seed: int
    tolerance: float
    is_measured: bool = True
    """False where it only matters which tasks are delivered, as for an agent. Then no sum and no noise is sampled."""
    frames: Sequence[Frame] = ()
    """Each cluster's frame, or none if the radios use no frame."""
    as_flown: AsFlown | None = None
    """Where tasks come by place. Then `plan` is the lap as it is really flown."""
    looks: tuple[int, ...] = ()
    """The trials after which a run ends if it `may_stop`, and if its verdict is clear."""
    may_stop: bool = False

    @property
    def planned(self) -> Plan:
        return self.as_flown.planned if self.as_flown else self.plan

    @cached_property
    def access(self) -> Access:
        return access_of(self.conditions)

    @cached_property
    def wants_values(self) -> bool:
        """Whether errors are also wanted in the sensor's unit."""
        data = self.conditions.data
        is_asked = any(cluster.max_error or cluster.function for cluster in self.plan.scenario.clusters)
        return bool(is_asked or data.readings or data.unit or data.function != "mean" or not data.is_sent_as_a_mean)

    @cached_property
    def symbols(self) -> int:
        """The number of symbols that a device sends in one task of one sample."""
        if not self.access.adds_in_the_air:
            return 1
        if not self.is_measured:  # What devices pay depends on their data only where those are readings.
            return int(any(isinstance(source, Measurements) for source in self.sources))
        return max(POLICY_SYMBOLS if self.policy else 1, most_blocks(self.frames))

    @cached_property
    def steers(self) -> bool:
        """Whether each slot's beam is chosen for its channels."""
        return steered_array(self.plan.scenario, self.conditions) is not None

    @cached_property
    def jammers(self) -> Jammers:
        return Jammers(self.plan.scenario, self.conditions)

    @property
    def is_by_cluster(self) -> bool:
        """Whether the ledger has a row for each cluster, and not for each link, since the tasks are not the plan's."""
        return self.policy is not None or not self.access.adds_in_the_air

    @property
    def laps_err_together(self) -> bool:
        """Whether a trial has several laps on one draw of the shadows, so that only whole trials are independent."""
        return self.conditions.channel.has_shadows and self.laps > 1

    @cached_property
    def row_clusters(self) -> Array:
        """The cluster of each row of the ledger."""
        rows = range(len(self.sources)) if self.is_by_cluster else [link.cluster for link in self.plan.links]
        return np.array(rows, dtype=int)

    @cached_property
    def channel(self) -> Channel:
        return self.plan.scenario.channel

    @cached_property
    def lengths(self) -> list[Lengths]:
        """Each cluster's, if values are sent as energy."""
        plan, access = self.planned, access_of(self.conditions.believed())
        return access.lengths(
            plan.scenario, plan.positions_m, plan.links, at_most=bool(self.policy) or plan.seeks_accuracy
        )

    @cached_property
    def allocator(self) -> Allocator:
        coherences = [source.coherence for source in self.sources]
        if by_level := level_access_of(self.conditions.believed()):
            return LevelAllocator(self.plan, by_level, coherences)
        return Allocator(self.plan.scenario, self.conditions.believed(), coherences, self.frames)

    @cached_property
    def outlooks(self) -> Callable[[Plan], Sequence[Outlook | None]]:
        """A function that gives each link of a plan its `Outlook`, or None unless power control is adaptive."""
        scenario, conditions = self.plan.scenario, self.conditions.believed()
        if conditions.hardware.power_control != "adaptive":
            return lambda plan: [None] * len(plan.links)
        statistics = DemandStatistics(scenario, conditions)
        weights = [source.symbol_power for source in self.sources]
        return lru_cache(_PLANS_KEPT)(lambda plan: outlooks(plan, statistics, conditions.channel, weights))

    def sites(self, streams: Streams, trials: int, laps: int) -> Sites:
        return Sites(self.channel, self.conditions.channel, streams, trials, laps)

    @property
    def weight(self) -> int:
        """Roughly the memory that a device takes in one sample, as a multiple of that with the ideal exchange."""
        if not self.access.adds_in_the_air:
            return _PROCESS_WEIGHT
        elements = self.plan.scenario.fleet.elements if self.steers else 1
        return math.ceil(max(most_blocks(self.frames) / _BLOCKS_A_BURST, elements / _ELEMENTS_A_BURST))

    @property
    def batch_width(self) -> int:
        """How many samples are played at once."""
        scenario = self.plan.scenario
        sizes = [cluster.size for cluster in scenario.clusters]
        widest = max(len(self.plan.links), sum(sizes) * scenario.fleet.count, self.plan.positions_m.size // 2)
        return max(1, min(8192, _BURST_SYMBOLS // (max(sizes) * self.weight), _BATCH_CELLS // widest))

    def stages(self) -> list[range]:
        """Return the trials from each look to the next."""
        ends = [0, *(look for look in self.looks if look < self.trials), self.trials]
        return [range(*pair) for pair in itertools.pairwise(ends)]

    def chunks(self, stage: range, *, for_cores: bool = True) -> Iterator[list[Batch]]:
        """Yield lists of batches. A list holds all the laps of its trials, and is played in order.

        The cut decides which random numbers are drawn, so it ignores the cores, and all that comes after the stage.
        """
        width, size = self.batch_width, len(stage)
        count = math.ceil(size * min(self.laps, math.ceil(width / 4)) / width)
        count = min(size, count + count % 2 if for_cores and size * self.laps >= 512 else count)
        for chunk in range(count):
            trials = stage[chunk * size // count : (chunk + 1) * size // count]
            parts = min(self.laps, math.ceil(self.laps * len(trials) / width))
            yield [
                Batch((trials.start, part), trials, range(part * self.laps // parts, (part + 1) * self.laps // parts))
                for part in range(parts)
            ]


def sample_counts(
    scenario: Scenario, conditions: Conditions, sampling: Sampling, *, by_policy: bool = False
) -> tuple[int, int]:
    """Return the trials and the laps, with their defaults filled in. Raises `InputError` on a misfit."""
    laps = sampling.laps or _default_laps(conditions, scenario.period_s, by_policy)
    trials = sampling.trials or (LEAST_TRIALS if by_policy else usual_trials(laps))
    if trials * laps > limits.MAX_SAMPLES or laps > limits.MAX_LAPS:
        raise InputError(
            f"trials: {trials:,} trials of {laps:,} laps are past the limits of {limits.MAX_SAMPLES:,} laps in all "
            f"and {limits.MAX_LAPS:,} a trial; ask for fewer"
        )
    check_compatible(conditions, scenario, laps)
    return trials, laps


def prepare(
    plan: Plan, conditions: Conditions, sampling: Sampling, effects: Sequence[Effect], policy: Policy | None = None
) -> Setup:
    require(plan, Plan, "plan", "plan() or load_plan()")
    require(conditions, Conditions, "conditions", "load_conditions()")
    conditions = in_effect(conditions, plan.scenario)
    plan = plan.for_world(conditions)
    if policy:
        check_steerable(conditions)
    for effect in effects:
        require(effect, Effect, "effects", "an instance of your subclass")
    trials, laps = sample_counts(plan.scenario, conditions, sampling, by_policy=policy is not None)
    access = access_of(conditions)
    frames = access.frames(plan.scenario, plan.positions_m, plan.links)
    looks: tuple[int, ...] = ()
    if not policy:
        *early, most = default_trials(plan, conditions, frames, sampling.tolerance, laps, is_known=not effects)
        trials, looks = sampling.trials or most, tuple(early)
    conditions = with_starts(plan, conditions, laps)
    check_true_map_covers(plan, conditions)
    note_unmapped_jammers(plan.scenario, conditions)
    every = [*effects_of(conditions, plan.scenario), *effects]
    names = [effect.name for effect in every]
    if len(set(names)) < len(names):
        raise InputError(f"effects: two are named {max(names, key=names.count)!r}, and would draw alike; rename one")
    sources = sources_of(conditions.data, plan.scenario)
    own = [effect.name for effect in effects]
    counts = trials, laps, sampling.seed, sampling.tolerance
    flown = as_flown(plan, conditions.flight, laps)
    played = flown.played if flown else plan
    return Setup(
        played,
        conditions,
        every,
        own,
        sources,
        policy,
        *counts,
        frames=frames,
        as_flown=flown,
        looks=looks,
        may_stop=not sampling.trials,
    )


def _default_laps(conditions: Conditions, lap_s: float, by_policy: bool) -> int:
    traffic, laps = conditions.traffic, 1
    if conditions.flight.tracks and conditions.flight.tasks_by == "place":
        return 1
    if traffic and traffic.requests is not None:
        laps = int(max((request.time_s for request in traffic.requests), default=0) // lap_s) + 2
    elif traffic:
        laps = _POLICY_TRAFFIC_LAPS if by_policy else _TRAFFIC_LAPS
    if by_policy and conditions.events:
        last_s = max(event.end_s or event.start_s for event in conditions.events)
        laps = max(laps, min(math.ceil(last_s / lap_s) + _LAPS_TO_RECOVER, _TRAFFIC_LAPS))
    return laps
