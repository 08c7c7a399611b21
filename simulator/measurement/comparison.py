"""Paired differences between two simulations that shared their draws."""

from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from ..results import Change, ClusterChange, Estimate, Result
from .delays import group_access_delays_s, group_ages_s, group_waits_s
from .statistics import ratio
from .totals import GROUPS, Totals


class Measured(NamedTuple):
    result: Result
    totals: Totals


class _Figure(NamedTuple):
    value: float | None
    by_group: Array


def paired_changes(before: Measured, after: Measured, slot_s: float) -> tuple[ClusterChange, ...]:
    changes = []
    for index, cluster in enumerate(after.result.clusters):
        mse, access, age, wait = map(_change, _figures(before, index, slot_s), _figures(after, index, slot_s))
        changes.append(
            ClusterChange(name=cluster.name, mse=mse, mean_access_delay_s=access, mean_age_s=age, mean_wait_s=wait)
        )
    return tuple(changes)


def _figures(run: Measured, index: int, slot_s: float) -> tuple[_Figure, ...]:
    cluster, sums = run.result.clusters[index], run.totals.laps.clusters
    access, freshness, queue = run.totals.services[index]
    waits = cluster.traffic.wait_s if cluster.traffic else None
    return (
        _Figure(cluster.mse, ratio(sums.group_errors[index], sums.group_tasks[index])),
        _Figure(cluster.access_delay_s.mean if cluster.access_delay_s else None, group_access_delays_s(access, slot_s)),
        _Figure(cluster.age_s.mean.value if cluster.age_s else None, group_ages_s(freshness, slot_s)),
        _Figure(waits.mean.value if waits else None, group_waits_s(queue, slot_s) if queue else np.zeros(GROUPS)),
    )


def _change(was: _Figure, now: _Figure) -> Change:
    if was.value is None or now.value is None:
        return Change(before=was.value, after=now.value, difference=None)
    difference = Estimate.around(now.value - was.value, now.by_group - was.by_group)
    return Change(before=was.value, after=now.value, difference=difference)
