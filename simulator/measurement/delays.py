"""From a cluster's totals to its access delay, its age of information and the waits of its requests."""

import numpy as np

from ...models.support.types import Array
from ..preparation import Setup
from ..results import AccessDelay, Age, Estimate, Interval, TrafficResult, Waits
from .statistics import binned_quantiles, ratio
from .totals import GapTotals, QueueTotals
from .waits import BIN_WIDTH

_BACKLOG = 3
"""Under a policy, a queue is unstable if it ends with a lap's requests waiting, and at least so many."""
_SLOTS_IN_FLIGHT = 1
"""An aggregate is measured at the start of its slot, and arrives at the end."""


def access_delay(gaps: GapTotals, slot_s: float) -> AccessDelay | None:
    first, mean = (total.sum() / gaps.trials.sum() * slot_s for total in (gaps.first, gaps.mean_wait))
    if gaps.served:
        return AccessDelay(first=first, mean=mean, max=float(gaps.longest) * slot_s)
    return None


def group_access_delays_s(gaps: GapTotals, slot_s: float) -> Array:
    return ratio(gaps.mean_wait, gaps.trials) * slot_s


def age(gaps: GapTotals, slot_s: float) -> Age | None:
    mean_s = (gaps.mean_wait.sum() / gaps.trials.sum() + _SLOTS_IN_FLIGHT) * slot_s
    if not gaps.served:
        return None
    return Age(mean=Estimate.around(mean_s, group_ages_s(gaps, slot_s)), max=(gaps.longest + _SLOTS_IN_FLIGHT) * slot_s)


def group_ages_s(gaps: GapTotals, slot_s: float) -> Array:
    return np.asarray((ratio(gaps.mean_wait, gaps.trials) + _SLOTS_IN_FLIGHT) * slot_s)


def traffic(setup: Setup, queue: QueueTotals | None, delivered: float) -> TrafficResult | None:
    mission, arriving = setup.plan.scenario.mission, setup.conditions.traffic
    if queue is None or arriving is None:
        return None
    served, offered = queue.wait_counts.sum(), float(queue.requests)
    if arriving.interval_s:
        offered = setup.trials * setup.laps * setup.plan.scenario.period_s / arriving.interval_s
    load: float | None = offered / delivered if delivered else None
    # At a load of exactly 1, a queue of random arrivals grows without end, and one of regular arrivals does not.
    unstable = offered > delivered * (1 + (-1e-9 if arriving.arrivals == "poisson" else 1e-9))
    if setup.policy:  # It delivers what is asked for, so only a backlog shows that it cannot keep up.
        load = None
        unstable = queue.requests - served >= max(queue.requests / setup.laps, _BACKLOG * setup.trials)
    miss_rate, miss_interval = _misses(queue) if arriving.deadline_s else (None, None)
    return TrafficResult(
        requests=queue.requests / setup.trials,
        served=served / setup.trials,
        load=load,
        unstable=bool(unstable),
        deadline_miss_rate=miss_rate,
        deadline_miss_ci95=miss_interval,
        wait_s=_waits(queue, mission.slot_s) if served else None,
    )


def _misses(queue: QueueTotals) -> tuple[float | None, Interval | None]:
    """Return the share of deadlines that were missed. With no miss at all, the groups' spread gives no interval."""
    if not queue.judged.any():
        return None, None
    rate = Estimate.around(queue.missed.sum() / queue.judged.sum(), ratio(queue.missed, queue.judged))
    if rate.ci95 is None or not rate.value:
        return rate.value, None
    return rate.value, (max(rate.ci95[0], 0), min(rate.ci95[1], 1))


def group_waits_s(queue: QueueTotals, slot_s: float) -> Array:
    return ratio(queue.wait_sums.sum(axis=1), queue.wait_counts.sum(axis=1)) * slot_s


def _waits(queue: QueueTotals, slot_s: float) -> Waits:
    counts, sums, levels = queue.wait_counts, queue.wait_sums, np.array([0.5, 0.95, 0.99])
    percentiles = binned_quantiles(counts.sum(axis=0), sums.sum(axis=0), np.arange(101) / 100) * slot_s
    percentiles[-1] = queue.longest_wait * slot_s
    by_group = np.array([binned_quantiles(*group, levels) for group in zip(counts, sums, strict=True)]) * slot_s
    median, p95, p99 = (
        Estimate.around(percentiles[round(100 * level)], by_group[:, i], BIN_WIDTH) for i, level in enumerate(levels)
    )
    mean = Estimate.around(sums.sum() / counts.sum() * slot_s, group_waits_s(queue, slot_s))
    return Waits(mean=mean, median=median, p95=p95, p99=p99, worst=percentiles[-1], percentiles=percentiles.tolist())
