"""The distributions of waits, as the percentiles that the figures and the page draw."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from ..models.plans.plan import Plan
from ..models.support.types import Array

if TYPE_CHECKING:
    from ..simulator.results import Result

SPREAD_LEVELS = (5, 25, 50, 75, 95, 100)
"""The percentiles by which a distribution of waits is drawn."""


def access_spreads_s(plan: Plan, result: Result, *, on_target: bool = False) -> list[list[float] | None]:
    """Return each cluster's traced delay from a random instant to any task, or to one ``on_target``."""
    served_s = defaultdict(list)
    for event in result.trace:
        if event["event"] == "receive" and (event["delivered"] or not on_target):
            served_s[event["cluster"]].append(event["time_s"])
    horizon_s = max((event["lap"] + 1 for event in result.trace), default=0) * plan.scenario.period_s
    by_cluster = (served_s[cluster] for cluster in range(len(result.clusters)))
    return [
        _wait_percentiles(np.diff(times_s, append=times_s[0] + horizon_s)) if times_s else None
        for times_s in by_cluster
    ]


def request_spreads_s(result: Result) -> list[list[float] | None]:
    """Return each cluster's waits of requests at `SPREAD_LEVELS`."""
    waits = [cluster.traffic.wait_s if cluster.traffic else None for cluster in result.clusters]
    return [[wait.percentiles[level] for level in SPREAD_LEVELS] if wait else None for wait in waits]


def _wait_percentiles(gaps_s: Array) -> list[float]:
    """The share of instants that wait at most w is the sum over the gaps of min(gap, w), over their total."""
    waits_s = np.sort(np.append(gaps_s, 0))
    covered_s = np.cumsum(waits_s) + waits_s * np.arange(len(waits_s))[::-1]
    return list(np.interp(np.array(SPREAD_LEVELS) / 100, covered_s / covered_s[-1], waits_s).tolist())
