"""The test over all links, and the reasons given for its outcome."""

import math

import numpy as np
from scipy.special import ndtri

from ...models.check import Constraint, Violation
from ...models.errors import plural
from ...models.plan import Plan, describe_link, link_targets
from ...models.types import Array
from ..results import ClusterResult, LinkResult, UavResult, Verdict
from .statistics import Samples, gamma_bounds

FALSE_ALARM = 0.01
_LINKS_NAMED = 3


def _scatter(mean: Array, variance: Array) -> Array:
    """Return variance over squared mean, taken as at least an exponential's, which keeps few samples honest."""
    return np.asarray(np.fmax(variance / np.maximum(mean**2, 1e-300), 1))


def judge_links(
    plan: Plan, overall: Samples, in_events: Samples, lost: Array, tolerance: float
) -> tuple[list[Verdict], Array]:
    """Return each link's verdict; and its MSE during timed events, where that alone fails it, or else NaN.

    Each test has a Bonferroni share of the false alarm rate. The laps that an event touches get a test of
    their own, so that many quiet laps cannot average it away.
    """
    partly = (in_events.size > 0) & (in_events.size < overall.size)
    tail, targets = FALSE_ALARM / max(len(lost) + partly.sum(), 1), link_targets(plan)
    (low, high), (low_in_events, _) = (
        gamma_bounds(each.mean, each.size / _scatter(each.mean, each.variance), tail) for each in (overall, in_events)
    )
    by_events = partly & (low_in_events > targets)
    failed, shown = lost | (low > targets) | by_events, high <= targets * (1 + tolerance)
    verdicts: list[Verdict] = [
        "fail" if bad else "pass" if good else "inconclusive" for bad, good in zip(failed, shown, strict=True)
    ]
    return verdicts, np.where(by_events, in_events.mean, np.nan)


def trials_to_decide(ratios: Array, mean: Array, variance: Array, trials: int, laps: int, tolerance: float) -> int:
    """Return the trials at which links with these true ratios of MSE to target would very likely all be decided."""
    sigmas = -ndtri(FALSE_ALARM / len(ratios)) - ndtri(0.05 / len(ratios))
    logs = np.log(np.maximum(ratios, 1e-9))
    room = np.maximum(math.log1p(tolerance) - logs, logs)
    needed = max(float((sigmas**2 * _scatter(mean, variance) / room**2).max()) / laps, 1.5 * trials)
    unit = 10 ** max(0, int(math.log10(needed)) - 1)
    return int(math.ceil(needed / unit) * unit)


def outage_violations(plan: Plan, clusters: list[ClusterResult], samples: int) -> list[Violation]:
    """Return a violation if some cluster's outage is significantly above the cap that the plan was made for."""
    if (cap := plan.made_for.max_outage) is None:
        return []
    # At worst all tasks of a lap miss together, and then a lap is one sample.
    chance = -ndtri(FALSE_ALARM / len(clusters)) * math.sqrt(cap * (1 - cap) / samples)
    if not (over := [cluster for cluster in clusters if cluster.outage_rate > cap + chance]):
        return []
    worst = max(over, key=lambda cluster: cluster.outage_rate)
    message = f"{worst.outage_rate:.1%} of the tasks of {worst.name} miss their target, and the cap is {100 * cap:g}%"
    return [Violation(constraint="outage", message=message, count=len(over))]


def flight_violations(plan: Plan, uavs: list[UavResult], known: tuple[Violation, ...]) -> list[Violation]:
    """Return what broke in flight, beyond what the plan already breaks on paper."""
    found, fleet = [], plan.scenario.fleet
    if close := [(uav.min_separation_m or 0, index) for index, uav in enumerate(uavs) if uav.too_close_slots]:
        distance_m, uav = min(close)
        message = f"UAV {uav} came within {distance_m:.4g} m of another; the limit is {fleet.min_separation_m:g} m"
        found.append(Violation(constraint=Constraint.SEPARATION.value, message=message, count=len(close)))
    if flat := [index for index, uav in enumerate(uavs) if uav.battery_ran_out]:
        message = f"the battery of UAV {flat[0]} ran out before the end of a lap"
        found.append(Violation(constraint=Constraint.BATTERY.value, message=message, count=len(flat)))
    return [violation for violation in found if all(violation.constraint != other.constraint for other in known)]


def conclude(
    plan: Plan,
    links: list[LinkResult],
    event_mse: Array,
    clusters: list[ClusterResult],
    violations: list[Violation],
    tolerance: float,
) -> tuple[Verdict, list[str]]:
    """Return the verdict and its reasons, the weightiest first."""
    reasons = []
    if lost := [index for index, link in enumerate(links) if link.lost_rate]:
        a_lap = sum(link.lost_rate for link in links)
        reasons.append(
            f"tasks are lost, {a_lap:.3g} of {len(links)} a lap; the first is {describe_link(plan, lost[0])}"
        )
    over = [
        (float(np.fmax(link.mse, event_mse[index])) / link.mse_target, index)
        for index, link in enumerate(links)
        if link.verdict == "fail" and link.mse and not link.lost_rate
    ]
    if over:
        named = [f"{describe_link(plan, i)} at {r:.3g} times" for r, i in sorted(over, reverse=True)[:_LINKS_NAMED]]
        worst = named[0] if len(over) > _LINKS_NAMED else ", ".join(named)
        worst += " during a timed event" if np.isfinite(event_mse[max(over)[1]]) else ""
        place = 0 if len(over) > len(lost) else len(reasons)
        reasons.insert(
            place, f"the MSE is above target on {len(over):,} of {plural(len(links), 'link')}, worst on {worst}"
        )
    reasons += [f"{violation.constraint} is broken: {violation.message}" for violation in violations]
    reasons += [f"{cluster.name} is never served" for cluster in clusters if not cluster.tasks]
    if reasons:
        return "fail", reasons
    if undecided := sum(link.verdict == "inconclusive" for link in links):
        return "inconclusive", [
            f"no link is shown to be above its target, but {undecided:,} of {len(links):,} are not yet "
            f"shown to be within {tolerance:.0%} of it"
        ]
    return "pass", [
        f"no link is above its MSE target, and all {len(links):,} are shown to be within {tolerance:.0%} of it or below"
    ]
