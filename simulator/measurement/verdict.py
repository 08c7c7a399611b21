"""The test over all links, or over all clusters, and the reasons given for its outcome."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...models.conditions import Flight
from ...models.errors import plural
from ...models.plans.check import BETWEEN_SLOTS, CONSEQUENCES, SHARE_OF_SITES, Constraint, Violation, roots_first
from ...models.plans.links import SLACK
from ...models.plans.plan import Plan
from ...models.support.types import Array
from ..results import ClusterResult, UavResult, Verdict
from ..world.lateness import blown_uavs, reached, slots_needed
from .statistics import Samples, gamma_bounds, rare_event_bound, share_bounds
from .totals import Share

FALSE_ALARM = 0.01
AT_THE_END, AT_A_LOOK = 0.009, 0.0005
"""The shares of that rate: for the test of the rows when a run ends, and for each of at most two looks before."""
_UNDECIDED = 0.02
"""The chance that is put up with, that the trials which should decide leave some row undecided."""
_ROWS_NAMED = 3


class Judged(NamedTuple):
    """The rows of the ledger, each tested against its target."""

    noun: str
    """What a row is."""
    describe: Callable[[int], str]
    verdicts: list[Verdict]
    ratios: Array
    """Of MSE to target; during timed events, where that alone fails the row."""
    by_events: Array
    lost_a_lap: Array


def scatter(samples: Samples, symbols: int) -> Array:
    """Return variance over squared mean, taken as at least that of Gaussian errors, which keeps few samples honest."""
    return np.asarray(np.fmax(samples.variance / np.maximum(samples.mean**2, 1e-300), 1 / symbols))


def judge(
    targets: Array,
    overall: Samples,
    in_events: Samples,
    lost: Array,
    tolerance: float,
    symbols: int,
    largest: Array | None = None,
    false_alarm: float = AT_THE_END,
) -> tuple[list[Verdict], Array]:
    """Return each row's verdict, and whether its MSE during timed events fails it.

    Each test has a Bonferroni share of the false alarm rate. The laps that an event touches get a test of
    their own, so that many quiet laps cannot average it away. Where errors are rare events,
    ``largest`` is about the worst that one can be.
    """
    partly = (in_events.size > 0) & (in_events.size < overall.size)
    tail = false_alarm / max(len(lost) + partly.sum(), 1)
    (low, high), (low_in_events, _) = (
        gamma_bounds(each.mean, each.size / scatter(each, symbols), tail) for each in (overall, in_events)
    )
    if largest is not None:
        high = np.fmin(high, rare_event_bound(overall, largest, tail))
    by_events = partly & (low_in_events > targets)
    failed, shown = lost | (low > targets) | by_events, high <= targets * (1 + tolerance)
    verdicts: list[Verdict] = np.select([failed, shown], ["fail", "pass"], "inconclusive").tolist()
    return verdicts, by_events


def trials_to_decide(ratios: Array, scatter_a_trial: Array, trials: int, tolerance: float) -> int:
    """Return the trials at which rows with these true ratios of MSE to target would very likely all be decided."""
    logs = np.log(np.maximum(ratios, 1e-9))
    room = np.maximum(math.log1p(tolerance) - logs, logs) / np.sqrt(scatter_a_trial)
    needed, limit = 1.5 * trials, -ndtri(AT_THE_END / len(ratios))
    while ndtr(limit - room * math.sqrt(needed)).sum() > _UNDECIDED:
        needed *= 1.05
    unit = 10 ** max(0, int(math.log10(needed)) - 1)
    return int(math.ceil(needed / unit) * unit)


def outage_violations(plan: Plan, clusters: list[ClusterResult], samples: int) -> list[Violation]:
    """Return a violation if some cluster's outage is significantly above the cap that the plan was made for."""
    cap = plan.made_for.max_outage
    if cap is None:
        return []
    # At worst all tasks of a lap miss together, and then a lap is one sample.
    chance = -ndtri(FALSE_ALARM / len(clusters)) * math.sqrt(cap * (1 - cap) / samples)
    over = [cluster for cluster in clusters if cluster.outage_rate > cap + chance]
    if not over:
        return []
    worst = max(over, key=lambda cluster: cluster.outage_rate)
    message = f"{worst.outage_rate:.1%} of the tasks of {worst.name} miss their target, and the cap is {100 * cap:g}%"
    return [Violation(constraint="outage", message=message, count=len(over))]


def site_violations(least: float, passing: Share) -> list[Violation]:
    """Return a violation if the plan holds on significantly fewer sites than the ``least`` share."""
    if not passing.draws or share_bounds(passing, FALSE_ALARM)[1] >= least:
        return []
    message = f"the plan holds on {passing.holding / passing.draws:.1%} of sites, and must on {100 * least:g}%"
    return [Violation(constraint=SHARE_OF_SITES, message=message, count=1)]


def unmet_needs(plan: Plan, clusters: list[ClusterResult]) -> Iterator[Violation]:
    """Yield the stated counts and the delay caps that are broken because tasks outlast their slots, or come late."""
    caps_s = plan.made_for.delay_caps_s(plan.scenario)
    rows = list(zip(plan.scenario.clusters, clusters, caps_s, strict=True))
    few = [
        f"{c.name} finishes {c.tasks} of the {own.tasks} it needs" for own, c, _ in rows if c.tasks < (own.tasks or 0)
    ]
    late = [
        f"{c.name} waits up to {c.access_delay_s.max:g} s, and the cap is {cap_s:g} s"
        for _, c, cap_s in rows
        if c.access_delay_s and c.access_delay_s.max > cap_s * SLACK
    ]
    for constraint, messages in ((Constraint.NEEDED_TASKS, few), (Constraint.ACCESS_DELAY, late)):
        if messages:
            yield Violation(constraint=constraint.value, message=messages[0], count=len(messages))


def unfinished_sorties(plan: Plan, flight: Flight) -> Iterator[Violation]:
    """By the clock, each sortie starts on time. That is untrue of a UAV that the wind keeps from its end."""
    fleet, slot_s = plan.scenario.fleet, plan.scenario.mission.slot_s
    blown = blown_uavs(plan, flight) if fleet.ends_m else ()
    late = {uav: reached(slots_needed(plan, uav, flight), 0, 1, 0.0)[1][-1] - len(plan.positions_m) for uav in blown}
    if late := {uav: slots for uav, slots in late.items() if slots > 1}:
        uav = max(late, key=late.__getitem__)
        message = f"the wind keeps UAV {uav} from its end until {late[uav] * slot_s:.3g} s after the lap is over"
        yield Violation(constraint="end of the lap", message=message, count=len(late))


def flight_violations(
    plan: Plan, uavs: list[UavResult], breaches: Array, known: tuple[Violation, ...]
) -> list[Violation]:
    """Return what broke in flight, beyond what the plan already breaks on paper."""
    found, fleet = [], plan.scenario.fleet
    close = [
        (least_m, index)
        for index, uav in enumerate(uavs)
        if (least_m := uav.min_separation_between_slots_m) is not None
        and (uav.too_close_slots or least_m < BETWEEN_SLOTS * fleet.min_separation_m)
    ]
    if close:
        distance_m, uav = min(close)
        message = f"UAV {uav} came within {distance_m:.4g} m of another; the limit is {fleet.min_separation_m:g} m"
        found.append(Violation(constraint=Constraint.SEPARATION.value, message=message, count=len(close)))
    if flat := [index for index, uav in enumerate(uavs) if uav.battery_ran_out]:
        message = f"the battery of UAV {flat[0]} ran out before the end of a lap"
        found.append(Violation(constraint=Constraint.BATTERY.value, message=message, count=len(flat)))
    if breaches.any():
        uav, zone = divmod(int(breaches.argmax()), breaches.shape[1])
        message = f"UAV {uav} entered {plan.scenario.zones[zone].label}; all breaches come to "
        message += f"{sum(each.zone_breaches for each in uavs):.3g} slots a lap"
        if enough_m := max(each.enough_margin_m or 0 for each in uavs):
            message += f". A margin_m of {enough_m:g} would have been enough"
        else:
            message += (
                ". Plan for these conditions, or raise its margin_m; a policy of your own must keep out by itself"
            )
        found.append(
            Violation(constraint=Constraint.NO_FLY.value, message=message, count=int(np.count_nonzero(breaches)))
        )
    return [violation for violation in found if all(violation.constraint != other.constraint for other in known)]


def _broken(violation: Violation) -> str:
    reason = f"{violation.constraint} is broken: {violation.message}"
    if violation.constraint in CONSEQUENCES:
        return f"{reason}; {CONSEQUENCES[violation.constraint]}"
    return reason


def conclude(
    rows: Judged,
    tasks_a_lap: float,
    unserved: list[str],
    violations: list[Violation],
    on_paper: tuple[Violation, ...],
    tolerance: float,
) -> tuple[Verdict, list[str]]:
    """Return the verdict and its reasons, roots first. Of the ``violations``, those ``on_paper`` are the plan's own."""
    reasons, count, noun = [], len(rows.verdicts), rows.noun
    if lost := np.flatnonzero(rows.lost_a_lap).tolist():
        first = f"the first is {'' if noun == 'link' else 'of '}{rows.describe(lost[0])}"
        reasons.append(f"tasks are lost, {rows.lost_a_lap.sum():.3g} of {round(tasks_a_lap, 1):g} a lap; {first}")
    over = [
        (rows.ratios[row], row) for row, verdict in enumerate(rows.verdicts) if verdict == "fail" and row not in lost
    ]
    if over:
        named = [
            f"{rows.describe(row)} at {ratio:.3g} times" for ratio, row in sorted(over, reverse=True)[:_ROWS_NAMED]
        ]
        worst = named[0] if len(over) > _ROWS_NAMED else ", ".join(named)
        worst += " during a timed event" if rows.by_events[max(over)[1]] else ""
        place = 0 if len(over) > len(lost) else len(reasons)
        reasons.insert(place, f"the MSE is above target on {len(over):,} of {plural(count, noun)}, worst on {worst}")
    roots = [each for each in roots_first(violations) if each in on_paper or each.constraint in CONSEQUENCES]
    reasons = [*map(_broken, roots), *reasons, *(_broken(each) for each in violations if each not in roots)]
    reasons += unserved
    if reasons:
        return "fail", reasons
    if undecided := rows.verdicts.count("inconclusive"):
        return "inconclusive", [
            f"no {noun}'s MSE is measurably above its target, but on {undecided:,} of {count:,} "
            f"{noun}s the samples are too few to show that it is under {1 + tolerance:g} times the target"
        ]
    if not count:
        return "inconclusive", ["no request arrived, and no task was played"]
    return "pass", [f"no {noun}'s MSE is measurably above its target, and each is under {1 + tolerance:g} times it"]
