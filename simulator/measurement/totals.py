"""The running totals of a simulation. Their size does not grow with the number of samples."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np

from ...models.support.types import Array

GROUPS = 20
"""Trials are dealt into this many groups, whose spread gives the intervals of waits and of differences."""
_LARGEST, _LEAST = {"combine": np.maximum}, {"combine": np.minimum}


def by_group(trials: Array, values: Array | None = None) -> Array:
    """Return the sum of ``values`` in each group, or the count of entries."""
    return np.bincount(trials % GROUPS, values, GROUPS).astype(float)


@dataclass(frozen=True)
class _Tally:
    """Totals of some samples. ``a + b`` gives those of both: each field adds up, or keeps its extreme."""

    def __add__(self, other: Self) -> Self:
        pairs = ((f.metadata.get("combine"), getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*(combine(ours, theirs) if combine else ours + theirs for combine, ours, theirs in pairs))


@dataclass(frozen=True)
class Sums(_Tally):
    """All that a mean and a variance need."""

    count: Array
    total: Array
    squares: Array


@dataclass(frozen=True)
class Spread(_Tally):
    """How a mean error varies between independent units, such as laps or trials.

    With e a unit's summed squared errors and n its received tasks, these are the sums of e^2, e n and n^2.
    """

    error_squares: Array
    errors_by_tasks: Array
    task_squares: Array

    @classmethod
    def of(cls, errors: Array, tasks: Array) -> Self:
        """Both are ``[row, unit]``."""
        return cls((errors**2).sum(axis=1), (errors * tasks).sum(axis=1), (tasks**2).sum(axis=1))

    def around(self, mse: Array) -> Array:
        """Return the sum of ``(e - mse n)^2``."""
        return np.asarray(self.error_squares - 2 * mse * self.errors_by_tasks + mse**2 * self.task_squares)


@dataclass(frozen=True)
class SiteSums(_Tally):
    """``[row, trial]``, over the laps so far of one chunk. It is empty unless shadows belong to places."""

    errors: Array
    given_channel: Array
    """The MSE of each task given its slot's channel."""
    received: Array


@dataclass(frozen=True)
class Share(_Tally):
    """On how many draws of the shadows a plan holds."""

    holding: int
    draws: int


@dataclass(frozen=True)
class SiteTotals(_Tally):
    """Of whole trials, where each has its own draw of the shadows."""

    spread: Spread
    """By row."""
    passing: Share


@dataclass(frozen=True)
class LinkTotals(_Tally):
    """By row of the ledger: by link, or by cluster."""

    errors: Sums
    """The squared errors of the tasks that were received."""
    errors_in_events: Sums
    parts: Array
    """``[link, 3]``: misalignment, interference and noise."""
    played: Array
    delivered: Array


@dataclass(frozen=True)
class ValueTotals(_Tally):
    """Errors in the sensor's unit, ``[cluster, group]``."""

    count: Array
    errors: Array
    squares: Array
    alarms: Array
    """``[cluster, whether one was due, whether one was raised]``."""


@dataclass(frozen=True)
class ClusterTotals(_Tally):
    """By cluster. Its links may err together, so its interval is taken over whole laps."""

    by_lap: Spread
    group_errors: Array
    group_tasks: Array
    """``[cluster, group]``, as the one before."""
    values: ValueTotals
    spent_w: Array
    empty: Array
    """The share of the devices that ran out."""
    most_spent_w: Array = field(metadata=_LARGEST)


@dataclass(frozen=True)
class UavTotals(_Tally):
    """By UAV."""

    propulsion_j: Array
    too_close_slots: Array
    nearest_m: Array = field(metadata=_LEAST)
    nearest_on_the_way_m: Array = field(metadata=_LEAST)
    late_s: Array = field(metadata=_LARGEST)
    ran_out: Array = field(metadata=_LARGEST)
    breaches: Array
    """``[uav, zone]``, in slots."""
    strayed_m: Array = field(metadata=_LARGEST)
    """Among zones: the furthest from its planned lap."""


@dataclass(frozen=True)
class RadioTotals(_Tally):
    """By cluster, with real radios."""

    parts_s: Array
    """``[cluster, part]``."""
    charge_c: Array
    """``[cluster, device]``."""
    sent_s: Array
    """For how long each device has sent."""
    uav_sent_s: Array
    """``[uav]``."""
    tasks: Array
    airtime_s: Array
    missed: Array
    """The shares of the devices that the tasks lacked."""
    phases: Array
    phase_squares: Array
    """Of so many phase errors."""


@dataclass(frozen=True)
class LapTotals(_Tally):
    """What needs no memory from lap to lap."""

    links: LinkTotals
    clusters: ClusterTotals
    uavs: UavTotals
    radios: RadioTotals
    refusals: Counter[str]
    """Of a policy's orders, by reason."""


@dataclass(frozen=True)
class GapTotals(_Tally):
    """The gaps between one cluster's tasks, in slots. Arrays are by group of trials."""

    trials: Array
    first: Array
    mean_wait: Array
    served: int
    """The trials that had any task."""
    longest: float = field(metadata=_LARGEST)


@dataclass(frozen=True)
class QueueTotals(_Tally):
    """One cluster's requests. Waits are in slots."""

    requests: int
    judged: Array
    """``[group]``, as the next: those whose deadline fell within the run."""
    missed: Array
    wait_counts: Array
    wait_sums: Array
    """``[group, bin]``, as the one before."""
    longest_wait: float = field(metadata=_LARGEST)


class ServiceTotals(NamedTuple):
    """What one cluster's users saw over whole trials."""

    access: GapTotals
    """Between the tasks that were received."""
    freshness: GapTotals
    """Between those that were delivered."""
    queue: QueueTotals | None


class Totals(NamedTuple):
    laps: LapTotals
    services: tuple[ServiceTotals, ...]
    """By cluster."""
    sites: SiteTotals

    def merged(self, other: "Totals") -> "Totals":
        services = (
            ServiceTotals(a.access + b.access, a.freshness + b.freshness, a.queue and b.queue and a.queue + b.queue)
            for a, b in zip(self.services, other.services, strict=True)
        )
        return Totals(self.laps + other.laps, tuple(services), self.sites + other.sites)
