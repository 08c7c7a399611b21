"""What the figures and the page derive from a result, and the colours that they give it."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from ..models.plan import Plan
from ..models.types import Array

if TYPE_CHECKING:
    from ..simulator.results import LinkResult, Result

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
PART_COLOURS = {"misalignment": "#0072b2", "interference": "#e69f00", "noise": "#b8c2cc"}
STATE_COLOURS = {
    "under target": "#56b4e9",
    "on target": "#0072b2",
    "undecided": "#9aa4ad",
    "over target": "#d55e00",
    "lost": "#111111",
}
SPREAD_LEVELS = (5, 25, 50, 75, 95, 100)
"""The percentiles by which a distribution of waits is drawn."""


def link_state(link: LinkResult, tolerance: float) -> str:
    """Return a key of `STATE_COLOURS`."""
    if link.mse is None or link.lost_rate:
        return "lost"
    if link.verdict == "pass":
        return "under target" if link.mse * (1 + tolerance) < link.mse_target else "on target"
    return "over target" if link.verdict == "fail" else "undecided"


def access_spreads_s(plan: Plan, result: Result) -> list[list[float] | None]:
    """Return each cluster's access delay from a random instant at `SPREAD_LEVELS`, by the traced events."""
    served_s = defaultdict(list)
    for event in result.trace:
        if event["event"] == "receive":
            served_s[event["cluster"]].append(event["time_s"])
    horizon_s = max((event["lap"] + 1 for event in result.trace), default=0) * plan.scenario.mission.duration_s
    return [
        _wait_percentiles(np.diff(times_s, append=times_s[0] + horizon_s)) if (times_s := served_s[cluster]) else None
        for cluster in range(len(result.clusters))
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
