"""The answer to a simulation in words: the verdict, its main cause, and what else was found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ..models.access import level_access_of
from ..models.causes import causes_in
from ..models.clusters import target_of
from ..models.conditions import Conditions
from ..models.plans.check import (
    CONSEQUENCES,
    SENSOR_ERROR,
    SHARE_OF_SITES,
    Check,
    Constraint,
    Violation,
    check_plan,
    roots_first,
)
from ..models.plans.links import SLACK, with_best_etas
from ..models.plans.plan import Plan, link_targets, predict_mse
from .wording import ADAPT, flight_line, listed, number, sentence, times_its_target

if TYPE_CHECKING:
    from ..simulator.results import Blame, Diagnosis, Result, TrackFit

IDEAL_WORLD = "in the ideal world of line of sight and noise alone"
_REFUSALS = {
    "speed": "for too high a speed",
    "one_task": "for a cluster that another UAV was serving",
    "peak_power": "past the peak power",
    "power_budget": "past what was left of a budget",
    "mse_target": "whose target no power could meet",
}
_MUCH_OUTAGE, _MOST_SITES = 0.05, 0.9
"""A pass is qualified from this outage up, and below this share of sites."""
_MANY_EMPTY = 0.01
"""From this share of devices up, their running out or missing is told as part of the cause."""
_FALL_SILENT = "use up their power budget for the lap, and fall silent"
_SHOWN_AS_ZERO, _CLEARLY_TIGHTER = 0.0005, 0.9
_WORTH_SAYING = 0.97
"""A smaller gain from adaptive radios may be sampling noise."""


def world_words(plan: Plan, result: Result, conditions: Conditions, names: Sequence[str] = ()) -> str:
    """Return what a verdict is for, by the ``names`` of its files and presets if those are known."""
    causes = [*(cause.label for cause in causes_in(conditions)), *result.own_effects]
    on_site = "on the site, " if plan.scenario.site_features else ""
    if not causes and not (names and conditions.traffic):
        world = "on the site, with noise alone" if on_site else IDEAL_WORLD
        return f"{world}, serving requests" if conditions.traffic else world
    if not names:
        return f"{on_site}under {listed(causes, 5)}"
    flown = ", along the flown track" if conditions.flight.tracks else ""
    return f"{on_site}under the conditions {' + '.join(names)}{flown}"


def verdict_line(
    plan: Plan, result: Result, conditions: Conditions, names: Sequence[str] = (), preface: str = ""
) -> str:
    """Return the verdict and what it is for. A ``preface`` begins the sentence."""
    subject = f"the policy {result.policy.name}" if result.policy else "the plan"
    world, drawbacks = world_words(plan, result, conditions, names), reservations(plan, result)
    if result.verdict == "fail":
        words = f"{subject} fails {world}"
    elif result.verdict == "pass" and drawbacks:
        words = f"{subject} passes on its mean MSE {world}, but {listed(drawbacks)}"
    elif result.verdict == "pass":
        words = f"{subject} passes {world}"
    else:
        words = f"the test is inconclusive {world}"
        words += f", with {subject}" if result.policy else ""
        words += f"; and {listed(drawbacks)}" if drawbacks else ""
    return sentence(preface + words)


def reservations(plan: Plan, result: Result) -> list[str]:
    """Return what a verdict on the mean MSE would hide."""
    found, worst = [], max(result.clusters, key=lambda cluster: cluster.outage_rate)
    if worst.outage_rate >= _MUCH_OUTAGE:
        found.append(f"up to {worst.outage_rate:.0%} of a cluster's tasks miss the target in their own slot (outage)")
    if holds_on_few_sites(result):
        found.append(f"it would hold on only {result.sites_passing:.0%} of sites like this")
    if unstable_queues(result):
        found.append("it cannot keep up with the requests")
    return found


def holds_on_few_sites(result: Result) -> bool:
    return result.sites_passing is not None and result.sites_passing < _MOST_SITES


def unstable_queues(result: Result) -> list[str]:
    return [cluster.name for cluster in result.clusters if cluster.traffic and cluster.traffic.unstable]


def faults_on_paper(plan: Plan, result: Result) -> list[Violation]:
    """Return what the plan breaks in any world, roots first. A policy does not fly the plan."""
    if result.policy or not result.violations:
        return []
    return roots_first(check_plan(plan).violations)


def main_cause(plan: Plan, result: Result) -> str:
    """Return the root of a failure; or for another verdict, what it rests on. The user's own limit comes first."""
    off = next((each.message for each in result.violations if each.constraint == SENSOR_ERROR), None)
    cause = _other_data(plan, result) or _root(plan, result)
    return cause if off is None or off in cause else f"{off}. {sentence(cause.removesuffix('.'))}"


def _other_data(plan: Plan, result: Result) -> str | None:
    for own, played in zip(plan.scenario.clusters, result.clusters, strict=True):
        if result.verdict == "fail" and (played.mse or 0) > target_of(played) < _CLEARLY_TIGHTER * target_of(own):
            needs = f"these data need an MSE of {target_of(played):.3g} in {own.name}"
            return f"{needs}, and the plan was made for data that need {target_of(own):.3g}."
    return None


def _root(plan: Plan, result: Result) -> str:
    diagnosis = result.diagnosis
    if faults_on_paper(plan, result):
        return first_fault(plan, check_plan(plan))
    if blamed := _blamed(result):
        assert diagnosis is not None
        cause = f"{_named(blamed)} ({blamed.key}), with {blamed.share:.0%} of the added MSE. "
        empty = _most_empty(result)
        if empty >= _MANY_EMPTY:
            cause += f"Up to {empty:.0%} of a cluster's devices {_FALL_SILENT}. "
        worst = max(result.clusters, key=lambda cluster: (cluster.mse or 0) / target_of(cluster))
        ratio = (worst.mse or 0) / target_of(worst)
        if ratio > 1:
            return f"{cause}The MSE of {worst.name} is {times_its_target(ratio)}."
        return cause + sentence(result.reasons[0])
    if diagnosis and diagnosis.causes and diagnosis.causes[0].lost_rate:
        losing = diagnosis.causes[0]
        name = "a UAV is down during a timed event" if losing.key == "events" else f"{losing.cause} ({losing.key})"
        return f"{name}. {sentence(result.reasons[0])}"
    missed = max((cluster.link.missed_rate or 0 for cluster in result.clusters if cluster.link), default=0)
    if result.verdict == "fail" and missed >= _MANY_EMPTY and not result.links:
        return f"up to {missed:.0%} of a cluster's devices do not get through. {sentence(result.reasons[0])}"
    if result.verdict == "pass" and unstable_queues(result):
        return f"{_queue_words(result)}."
    return f"{result.reasons[0]}." if result.reasons else "the stored result gives none."


def first_fault(plan: Plan, check: Check) -> str:
    """Return the root of what a plan breaks on paper."""
    fault = roots_first(check.violations)[0]
    words = f"the plan itself breaks its {fault.constraint}: {fault.message}"
    if fault.constraint == Constraint.POWER_BUDGET:
        words += f", which is {number(100 * (check.worst_power_load - 1), 2)}% too much"
    if fault.constraint == Constraint.MSE_TARGET and _best_eta_would_do(plan):
        words += ". With the best eta for these powers, every link would meet its target"
    if fault.constraint in CONSEQUENCES:
        return f"{words}. In flight, {CONSEQUENCES[fault.constraint]}."
    return f"{words}."


def _best_eta_would_do(plan: Plan) -> bool:
    if level_access_of(plan.made_for.world):
        return False
    rescaled = replace(plan, links=tuple(with_best_etas(plan.scenario, plan.positions_m, plan.links)))
    return bool((predict_mse(rescaled).total <= link_targets(plan) * SLACK).all())


def _blamed(result: Result) -> Blame | None:
    """Return the cause that adds most to the MSE, unless tasks are lost, or the conditions add nothing."""
    diagnosis = result.diagnosis
    if not diagnosis or not diagnosis.causes or diagnosis.causes[0].lost_rate or not _rose(diagnosis):
        return None
    return diagnosis.causes[0]


def _rose(diagnosis: Diagnosis) -> bool:
    return diagnosis.mse_ratio > diagnosis.ideal_ratio * 1.005


def adaptive_radios_help(diagnosis: Diagnosis | None) -> bool:
    if diagnosis is None or diagnosis.adaptive_ratio is None:
        return False
    return diagnosis.adaptive_ratio < _WORTH_SAYING * diagnosis.mse_ratio


def cautions(plan: Plan, result: Result) -> list[str]:
    """Return what a reader of the short summary must not miss, beside the main cause."""
    told = main_cause(plan, result)
    lines = [] if result.sites_passing is None else [_sites_line(result.sites_passing, result.sites_passing_ci95)]
    others = [each for each in roots_first(result.violations) if each.message not in told]
    others = [each for each in others if each.constraint != SHARE_OF_SITES]
    if others:
        lines.append(f"The {others[0].constraint} is broken too: {others[0].message}.")
    if unstable_queues(result) and result.verdict != "pass":
        lines.append(sentence(_queue_words(result)))
    queues = [cluster.traffic for cluster in result.clusters if cluster.traffic]
    left = max((1 - queue.served / queue.requests for queue in queues if queue.requests), default=0)
    if left > 0.02:
        mend = "" if unstable_queues(result) else "; simulate more laps"
        lines.append(
            f"Up to {left:.0%} of a cluster's requests were still waiting at the end, so the waits read too low{mend}."
        )
    distances_m = [uav.min_separation_between_slots_m for uav in result.uavs]
    least_m = min((each for each in distances_m if each is not None), default=None)
    if flight := flight_line(None if result.policy else plan, least_m):
        lines.append(flight)
    return lines + [_track_line(index, uav.track) for index, uav in enumerate(result.uavs) if uav.track]


def details(plan: Plan, result: Result) -> Iterator[str]:
    """Yield the lesser findings. None repeats the main cause."""
    diagnosis, empty = result.diagnosis, _most_empty(result)
    if diagnosis and diagnosis.cannot_tell:
        yield f"The diagnosis {diagnosis.cannot_tell}."
    elif diagnosis and _rose(diagnosis):
        yield f"Without these conditions, the MSE would be {diagnosis.ideal_ratio:.2f} times its target."
    if diagnosis and adaptive_radios_help(diagnosis):
        ratio = number(diagnosis.adaptive_ratio)
        yield f"With radios that adapt, this same plan would be at {ratio} times its target: {ADAPT}."
    if empty > 0.001 and _FALL_SILENT not in main_cause(plan, result):
        yield f"Up to {empty:.1%} of a cluster's devices {_FALL_SILENT}."
    worst = max(result.clusters, key=lambda cluster: cluster.outage_rate)
    if worst.tasks and worst.outage_rate >= _SHOWN_AS_ZERO:
        yield (
            f"Outage: up to {worst.outage_rate:.1%} of a cluster's tasks miss the target in their own slot. "
            "The verdict is on the mean MSE; --max-outage sets a cap."
        )
    refused = [(count, key) for key, count in (result.policy.refused if result.policy else ()) if count]
    if refused:
        yield f"Orders refused in all trials: {listed([f'{n:,} {_REFUSALS[key]}' for n, key in refused])}."
    late_s = max(uav.max_late_s for uav in result.uavs)
    if late_s > 0.01:
        yield f"A UAV is up to {number(late_s)} s late."


def _sites_line(passing: float, interval: tuple[float, float] | None) -> str:
    bounds = f" (95 % interval: {interval[0]:.1%} to {interval[1]:.1%})" if interval else ""
    return f"It holds on {passing:.1%} of sites like this{bounds}: there, every cluster's mean MSE is on target."


class CauseWords(NamedTuple):
    name: str
    effect: str
    limit: str
    """How strong it could be if it were the only cause; empty if that is not known."""
    goal: str
    """What the MSE would then still be."""


def causes_in_words(result: Result) -> list[CauseWords]:
    diagnosis, found = result.diagnosis, []
    blames = [blame for blame in diagnosis.causes if _rose(diagnosis) or blame.lost_rate] if diagnosis else []
    blames = [blame for blame in blames if round(blame.share, 2) or blame.lost_rate]
    # The whole list has one measure. A plan with no margin bears nothing on target, so then that is the tolerance.
    on_target = all(blame.on_target_up_to is not None for blame in blames if blame.in_tolerance_up_to is not None)
    goal = "on target" if on_target else f"within {result.tolerance:.0%} of its target"
    for blame in blames:
        effect = f"{blame.lost_rate:.1%} of tasks lost" if blame.lost_rate else f"{blame.share:.0%} of the excess"
        strength = blame.on_target_up_to if on_target else blame.in_tolerance_up_to
        way = "down" if blame.key == "channel.rician_k_db" else "up"
        limit = "" if strength is None else f"{way} to {_amount(strength, blame)}"
        found.append(CauseWords(_named(blame), effect, limit, goal))
    return found


def cause_lines(result: Result) -> Iterator[str]:
    for name, effect, limit, goal in causes_in_words(result):
        yield sentence(
            f"{name}: {effect}" + (limit and f". If it were the only cause, the MSE would be {goal} {limit}")
        )


def _named(blame: Blame) -> str:
    name = "the path-loss model and its shadows" if blame.key == "channel.model" else blame.cause
    return name if blame.strength is None else f"{name} of {_amount(blame.strength, blame)}"


def _amount(strength: float, blame: Blame) -> str:
    return f"{strength:g} {blame.unit}".strip()


def _most_empty(result: Result) -> float:
    return max(cluster.energy.empty_rate for cluster in result.clusters)


def _queue_words(result: Result) -> str:
    return (
        f"the queue is unstable at {listed(unstable_queues(result))}: requests come faster than tasks are delivered, "
        "so waits grow with the length of the run"
    )


def _track_line(uav: int, fit: TrackFit) -> str:
    found = "the lap starts at" if fit.resembles_plan else "it resembles no part of the plan, and is played from"
    found = "it follows the path but not the clock, and is played from" if fit.is_off_the_clock else found
    heights = "the logged heights" if fit.heights == "logged" else "the planned altitude"
    if abs(fit.too_high_m) >= 1:
        heights += f", which are {abs(fit.too_high_m):.0f} m too {'high' if fit.too_high_m > 0 else 'low'} on average"
    return (
        f"The track of UAV {uav}: {found} {round(fit.start_s, 2):g} s of its log. It is "
        f"{number(round(fit.rms_distance_m, 2))} m from the plan (rms), and {number(round(fit.max_distance_m, 2))} "
        f"m at most, at {heights}."
    )
