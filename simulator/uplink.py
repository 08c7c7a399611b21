"""Users' own vectors over the mission.

Each lap is played by the simulator, which settles every task's channel, powers and interference. A vector's symbols
then pass through what their task found, each with noise of its own.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..models.access import level_access_of
from ..models.aggregates import Aggregate, Mean, Sum
from ..models.causes import in_effect
from ..models.conditions import Conditions, Track
from ..models.errors import InputError, require
from ..models.plans.plan import Plan
from ..models.quantities import checked, encoded, weights_of
from ..models.radios.energy import Energies
from ..models.radios.quantising import quantised
from ..models.support import limits
from ..models.support.draws import complex_normal
from ..models.support.types import Array
from .compatibility import check_compatible
from .effects.base import Craft, Effect
from .measurement.ledger import Ledger
from .preparation import Batch, Sampling, Setup, prepare
from .streams import Streams
from .tracks import with_starts
from .world.lap import play_lap
from .world.orders import cluster_index
from .world.signals import Reception
from .world.tasks import Task

_BLOCK = 1 << 14
"""Symbols at a time, so that the work stays in the processor's cache and takes no more memory than the input."""
_DEVIATIONS = 3
"""A device's power may exceed the others' by so many deviations of a sample's, and still count as the same."""
_LAPS_KEPT = 64
"""A cluster that lags further behind the others has its laps played again, with the same draws."""


@dataclass(frozen=True, eq=False)
class Aggregated:
    """What `Uplink.aggregate` returns."""

    value: Array
    """``[n]``: the cluster's function of each entry, as the UAV estimates it."""
    time_s: float
    """The end of the last slot that was used, from the start of the mission."""
    delivered: bool
    """Whether every task that was used met its target in its slot."""


class _Channel(NamedTuple):
    """One task of one lap, after the receiver's scaling. Nothing arrives at a UAV that is down."""

    slot: int
    alignment: Array
    """``[device, block]``."""
    disturbance: float
    delivered: bool
    energies: Energies | None


class _Carrying(NamedTuple):
    """A task, by its lap and its place in that, with the entries of a vector that it carries."""

    when: tuple[int, int]
    channel: _Channel
    entries: range


class _Channels(Ledger):
    def __init__(self, setup: Setup, batch: Batch) -> None:
        super().__init__(setup, batch)
        self.by_cluster: list[list[_Channel]] = [[] for _ in setup.sources]

    def heard(self, task: Task, craft: Craft, heard: Reception) -> None:
        super().heard(task, craft, heard)
        slot, cluster, received, delivered = self.outcomes[-1]
        alignment = heard.alignment * received
        disturbance = heard.disturbance * received
        self.by_cluster[cluster].append(
            _Channel(slot, alignment, float(disturbance[0]), bool(delivered[0]), heard.energies)
        )


class Uplink:
    """Carries each device's vector over a plan's tasks, lap after lap, and returns their function as the UAV finds it.

    The same seed gives the same values, in whatever order the clusters are called.
    """

    def __init__(
        self,
        plan: Plan,
        conditions: Conditions | None = None,
        *,
        seed: int = 0,
        effects: Sequence[Effect] = (),
        aggregate: Aggregate | None = None,
    ) -> None:
        require(plan, Plan, "plan", "plan() or load_plan()")
        conditions = plan.made_for.world if conditions is None else conditions
        require(conditions, Conditions, "conditions", "load_conditions()")
        conditions = in_effect(conditions.with_aggregate(aggregate), plan.scenario)
        if conditions.flight.tracks and conditions.flight.tasks_by == "place":
            raise InputError("conditions: flight.tasks_by: a track gives one lap by place, and an Uplink needs many")
        found = with_starts(plan, conditions, 1).flight.tracks
        tracks = [
            t.model_copy(update={"start_s": f.start_s}) for t, f in zip(conditions.flight.tracks, found, strict=True)
        ]

        def flown(tracks: list[Track]) -> Conditions:
            return conditions.model_copy(
                update={"traffic": None, "flight": conditions.flight.model_copy(update={"tracks": tuple(tracks)})}
            )

        check_compatible(flown(tracks), plan.scenario, limits.MAX_LAPS)
        endless = Sampling.from_dict({"trials": 1, "laps": limits.MAX_LAPS, "seed": seed})
        self._setup = replace(prepare(plan, flown([]), endless, effects), conditions=flown(tracks), is_measured=False)
        self._lap = functools.lru_cache(_LAPS_KEPT)(self._play)
        self._tasks_a_lap = plan.task_counts()
        self._next = [(0, 0)] * len(plan.scenario.clusters)
        """For each cluster: the lap of its next task, and its place in that lap."""

    def aggregate(
        self,
        cluster: int | str,
        values: npt.ArrayLike,
        *,
        devices: Sequence[int] | None = None,
        weights: npt.ArrayLike | None = None,
    ) -> Aggregated:
        """Send ``values[device, n]`` in the cluster's next task or tasks. A call that raises uses up none.

        With ``devices``, only those send, and ``values`` has a row for each of them. So have ``weights``, by which a
        mean is weighted, and which multiply the terms of a sum.
        """
        scenario, data = self._setup.plan.scenario, self._setup.conditions.data
        index = cluster_index(scenario, cluster, "cluster")
        own = scenario.clusters[index]
        if not self._tasks_a_lap[index]:
            raise InputError(f"cluster: the plan never serves {own.name}")
        senders = _senders(devices, own.size)
        rows, function = _checked(values, len(senders), own.name), data.aggregate_for(own.function)
        if function.needs_positive_readings and rows.min() <= 0:
            raise InputError(f"values: a {function.name.replace('-', ' ')} needs positive values")
        function = function.over(float(rows.min()), float(rows.max()), own.max_error or math.inf)
        factors = _weights(weights, weights_of(data, own)[senders], function)
        if not self._setup.access.adds_in_the_air:
            return self._by_packets(index, senders, rows, function, factors)
        sent = rows[None] if function.is_linear else encoded(function, rows)
        centres, scales = np.zeros((len(sent), 1)), np.ones((len(sent), 1))
        is_weighted = (factors != 1).any()
        # Each value may have its own unit, and a weight would turn the mean that all share into a difference.
        if function.is_centred and (len(sent) > 1 or is_weighted):
            centres, scales = sent.mean(axis=(1, 2))[:, None], sent.std(axis=(1, 2))[:, None]
            sent = (sent - centres[..., None]) / np.where(scales > 0, scales, 1)[..., None]
        sent = sent * factors[:, None] if is_weighted else sent
        mean = self._mean_of(index, senders, sent.swapaxes(0, 1).reshape(len(senders), -1), function.is_centred)
        if isinstance(function, Mean) and not is_weighted:
            return mean
        sums = factors.sum() * centres + len(senders) * scales * mean.value.reshape(len(sent), -1)
        value = function.decode(sums, len(senders))
        return replace(mean, value=checked(value, rows.shape[1:], "decode"))

    def _mean_of(self, index: int, senders: Array, rows: Array, is_centred: bool) -> Aggregated:
        conditions = self._setup.conditions
        each = 2 if level_access_of(conditions) else conditions.data.values_a_symbol  # Energies go in pairs.
        code = _Code(rows, self._setup.plan.scenario.clusters[index].shares[senders], each, is_centred=is_centred)
        value, tasks = np.empty(rows.shape[1]), self._tasks_for(index, rows.shape[1])
        for (lap, place), channel, carried in tasks:
            rng, alignment = Streams(self._setup.seed, (lap, 0))("vector", index, place), channel.alignment[senders]
            for start in carried[:: 2 * _BLOCK]:
                entries = slice(start, min(start + 2 * _BLOCK, carried.stop))
                sent = code.symbols(rows[:, entries])
                if energies := channel.energies:
                    energies = energies._replace(
                        ceiling=np.broadcast_to(energies.ceiling, channel.alignment.shape)[senders]
                    )
                    heard = (energies.sums(sent.view(float) * 2**0.5, alignment, rng) / 2**0.5).view(complex)
                else:
                    heard = _superposed(alignment, sent, (start - carried.start) // each, -(-len(carried) // each))
                    heard += math.sqrt(channel.disturbance) * complex_normal(rng, heard.shape)
                value[entries] = code.values(heard / len(rows))[: len(value[entries])]
        return self._used_up(index, tasks, value)

    def _by_packets(self, index: int, senders: Array, rows: Array, function: Aggregate, factors: Array) -> Aggregated:
        """The UAV takes the function of the values that arrive, rounded. With none, it guesses the middle."""
        middle, reach = rows.min() / 2 + rows.max() / 2, rows.max() / 2 - rows.min() / 2
        value, tasks = np.empty(rows.shape[1]), self._tasks_for(index, rows.shape[1])
        for _, channel, carried in tasks:
            is_heard = channel.alignment[senders, 0] != 0
            own = rows[:, carried.start : carried.stop].astype(float)
            arrived = (
                middle + quantised(own - middle, self._setup.conditions.link.value_bits, reach) * is_heard[:, None]
            )
            weights = factors * is_heard if (factors * is_heard).any() else factors
            if function.needs_max_error:
                found = function.exact(arrived[weights > 0])
            else:
                sums = np.tensordot(weights * factors.sum() / weights.sum(), encoded(function, arrived), (0, 1))
                found = function.decode(sums, len(senders))
            value[carried.start : carried.stop] = checked(found, (len(carried),), "decode")
        return self._used_up(index, tasks, value)

    def _tasks_for(self, index: int, values: int) -> list[_Carrying]:
        """Return the cluster's next tasks, as many as carry so many values."""
        a_task = self._setup.access.values_a_task(self._setup.plan.scenario) or values
        firsts, coming = range(0, values, a_task), self._coming(index)
        return [_Carrying(*next(coming), range(first, min(first + a_task, values))) for first in firsts]

    def _coming(self, index: int) -> Iterator[tuple[tuple[int, int], _Channel]]:
        (lap, first), last_served = self._next[index], self._next[index][0]
        while lap - last_served <= _LAPS_KEPT:
            for place, channel in enumerate(self._lap(lap)[index][first:], start=first):
                last_served = lap
                yield (lap, place), channel
            lap, first = lap + 1, 0
        name = self._setup.plan.scenario.clusters[index].name
        raise InputError(
            f"conditions: link.values: no task of {name} ends within a lap; send fewer, or plan for these conditions"
        )

    def _used_up(self, index: int, tasks: list[_Carrying], value: Array) -> Aggregated:
        scenario, ((lap, place), last, _) = self._setup.plan.scenario, tasks[-1]
        self._next[index] = lap, place + 1
        time_s = lap * scenario.period_s + (last.slot + 1) * scenario.mission.slot_s
        return Aggregated(value, time_s, all(task.channel.delivered for task in tasks))

    def _play(self, lap: int) -> list[list[_Channel]]:
        with_starts(self._setup.plan, self._setup.conditions, lap + 1)  # A track must last that long.
        batch = Batch((lap, 0), range(1, 2), range(lap, lap + 1))  # The first trial would be traced.
        channels = _Channels(self._setup, batch)
        play_lap(self._setup, batch, channels)
        return channels.by_cluster


def _superposed(alignment: Array, sent: Array, first: int, a_task: int) -> Array:
    """Add up the symbols of a task from its ``first`` on. They are dealt evenly over its blocks."""
    blocks = alignment.shape[1]
    if blocks == 1:
        return np.asarray(np.einsum("k,ks->s", alignment[:, 0], sent))
    return np.asarray(np.einsum("ks,ks->s", alignment[:, (first + np.arange(sent.shape[1])) * blocks // a_task], sent))


def _senders(devices: Sequence[int] | None, size: int) -> Array:
    senders = np.arange(size) if devices is None else np.asarray(devices)
    is_a_list = senders.ndim == 1 and senders.size and senders.dtype.kind in "iu"
    if not (is_a_list and len(np.intersect1d(senders, np.arange(size))) == len(senders)):
        raise InputError(
            f"devices: should be a list of numbers from 0 to {size - 1}, each once, but is {devices!r:.60}"
        )
    return senders


def _weights(given: npt.ArrayLike | None, usual: Array, function: Aggregate) -> Array:
    """Return the factors on what the devices send. For a mean, their own mean is 1."""
    weights = usual if given is None else np.asarray(given)
    is_usable = weights.shape == usual.shape and weights.dtype.kind in "fiu" and np.isfinite(weights).all()
    if not (is_usable and weights.min() >= 0 and weights.any()):
        raise InputError(f"weights: should be {len(usual)} numbers, none below 0 and not all 0, but is {given!r:.60}")
    if given is not None and function.needs_max_error:
        raise InputError(f"weights: mean nothing to a {function.name}; leave them out")
    return np.asarray(weights if isinstance(function, Sum) else weights / weights.mean())


def _checked(values: npt.ArrayLike, devices: int, name: str) -> Array:
    try:
        rows = np.asarray(values)
        if rows.dtype.kind == "c" or np.ma.is_masked(values):
            raise TypeError("they are complex, or some are masked")
        rows = rows if rows.dtype.kind in "fiub" else rows.astype(float)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"values: are no array of real numbers ({error!s:.150}); give one row a device") from None
    if rows.ndim != 2 or len(rows) != devices or not rows.size:
        raise InputError(f"values: have the shape {list(rows.shape)}; {name} needs [{devices}, n], one row a device")
    if not np.isfinite([float(rows.min()), float(rows.max())]).all():
        device, entry = np.argwhere(~np.isfinite(rows.astype(float)))[0]
        raise InputError(f"values[{device}, {entry}]: is {rows[device, entry]}; give finite numbers")
    return rows


class _Code:
    """One or two values to a symbol of unit power, by a mean and a scale that the devices and the UAV share.

    The scale is the deviation of all the values; or more, so that no device sends clearly more than its planned power.
    """

    def __init__(self, rows: Array, shares: Array, values_a_symbol: int, *, is_centred: bool) -> None:
        self._is_real = values_a_symbol == 1
        low, high = float(rows.min()), float(rows.max())
        low, high = (low, high) if is_centred else (-max(-low, high), max(-low, high))
        # Within this span, no square overflows or vanishes.
        self._middle, self._span = low if low == high else low / 2 + high / 2, high / 2 - low / 2
        sums, squares = np.zeros((2, len(rows)))
        for start in range(0, rows.shape[1], 2 * _BLOCK):
            block = self._within_one(rows[:, start : start + 2 * _BLOCK])
            sums = sums + block.sum(axis=1)
            squares = squares + np.einsum("ks,ks->k", block, block)
        self._mean = is_centred * sums.sum() / rows.size
        powers = np.maximum((squares - 2 * self._mean * sums) / rows.shape[1] + self._mean**2, 0) / shares
        by_chance = 1 + _DEVIATIONS * math.sqrt(2 / rows.shape[1])
        self._scale = math.sqrt(values_a_symbol * max(powers.mean(), powers.max() / by_chance))

    def symbols(self, rows: Array) -> Array:
        scaled = (self._within_one(rows) - self._mean) / (self._scale or 1)
        if self._is_real:
            return np.asarray(scaled, dtype=complex)
        return np.ascontiguousarray(np.pad(scaled, ((0, 0), (0, 1))) if rows.shape[1] % 2 else scaled).view(complex)

    def values(self, symbols: Array) -> Array:
        scaled = symbols.real if self._is_real else symbols.view(float)
        return np.asarray(self._middle + self._span * (self._mean + self._scale * scaled))

    def _within_one(self, rows: Array) -> Array:
        return np.asarray(np.subtract(rows, self._middle, dtype=float) / (self._span or 1))
