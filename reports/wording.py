"""The sentences that the terminal and the page share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..models.causes import causes_in, not_planned_for
from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.plans.plan import NOT_KNOWN, Plan, wide_gap

if TYPE_CHECKING:
    from ..simulator.results import Blame, Result, TrackFit

_VERDICTS = {"pass": "The {} passes", "fail": "The {} fails", "inconclusive": "The test is inconclusive"}
_REFUSALS = {
    "speed": "for too high a speed",
    "one_task": "for a cluster that another UAV was serving",
    "peak_power": "past the peak power",
    "power_budget": "past what was left of a budget",
    "mse_target": "whose target no power could meet",
}
_WORTH_SAYING = 0.97
"""A smaller gain from adaptive radios may be sampling noise."""
_ADAPT = "add --conditions adaptive"


def number(value: float | None, digits: int = 3) -> str:
    """Return a figure to so many digits, with no exponent if it is large; a dash if there is none."""
    if value is None:
        return "-"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def setting_line(plan: Plan) -> str:
    scenario = plan.scenario
    return (
        f"{plural(scenario.fleet.count, 'UAV')}, {plural(len(scenario.clusters), 'cluster')}, "
        f"{plural(sum(cluster.size for cluster in scenario.clusters), 'device')}, "
        f"a lap of {scenario.mission.duration_s:g} s in {plural(scenario.mission.slot_count, 'slot')}"
    )


def count_line(plan: Plan, result: Result | None = None, *, advise: bool = True) -> str:
    """Return "Each cluster gets 56 tasks; at most 58 possible; limited by ..."."""
    subject = "By the plan, each" if result and result.policy else "Each"
    clauses = [f"{subject} cluster gets {plural(min(plan.task_counts()), 'task')}"]
    if plan.upper_bound is not None:
        clauses.append(
            f"at most {plan.upper_bound:,} possible" + " on this path" * bool(plan.search and plan.search.kept_path)
        )
    limit = plan.search.limited_by if plan.search else ""
    if limit and limit != NOT_KNOWN:
        clauses.append(f"limited by {limit}")
    line = "; ".join(clauses) + "."
    if limit and plan.upper_bound and wide_gap(plan.tasks_per_cluster, plan.upper_bound):
        line += " The gap is wide, so the true limit is not known"
        line += "; `aircomp plan --what-helps` tries some changes." if advise else "."
    return line


def plan_notes(plan: Plan) -> list[str]:
    """Say what the plan was made for and what that cost, and whether its search was cut short."""
    needs, fleet, clusters, search = plan.made_for, plan.scenario.fleet, plan.scenario.clusters, plan.search
    ignored = not_planned_for(needs.world)
    asked = [
        needs.margin_db and f"a margin of {needs.margin_db:g} dB",
        needs.max_delay_s and f"waits of at most {needs.max_delay_s:g} s",
        needs.max_outage and f"an outage of at most {100 * needs.max_outage:g}%",
        any(cluster.max_delay_s for cluster in clusters) and "the clusters' delay caps",
        any(cluster.peak_power_w for cluster in clusters) and "a peak power",
        fleet.battery_wh and f"a battery of {fleet.battery_wh:g} Wh",
        fleet.max_acceleration_mps2 and "an acceleration limit",
        fleet.max_climb_mps and "a climb limit",
        fleet.bases_m and "fixed bases",
        plan.scenario.no_fly and plural(len(plan.scenario.no_fly), "no-fly zone"),
        *(cause.label for cause in causes_in(needs.world) if cause.keys[0] not in ignored),
    ]
    notes = []
    if named := [words for words in asked if isinstance(words, str)]:
        notes.append(f"Made for {_listed(named)}.")
        if search and search.plain_tasks is not None:
            cost = search.plain_tasks - plan.tasks_per_cluster
            notes[0] += f" That costs {cost or 'none'} of the {plural(search.plain_tasks, 'task')} of a plain plan."
    if ignored:
        notes.append(f"Not made for {' or '.join(ignored.values())}.")
    if search and search.hidden_device:
        notes.append(
            f"One hidden device sets the count: {search.hidden_device}. Move it, raise it, or give it more power."
        )
    if search and search.ceiling_tasks is not None:
        notes.append(
            f"The ceiling for these radios is about {plural(search.ceiling_tasks, 'task')}: an estimate, not a proof, "
            "for budgets that hold only on average."
        )
    if search and search.adaptive_tasks:
        notes.append(f"Radios that adapt would give an estimated {plural(search.adaptive_tasks, 'task')}: {_ADAPT}.")
    if search and search.stopped_early:
        notes.append("The search was stopped early; this is the best plan that it had found.")
    return notes


def digital_line(tasks: int) -> str:
    return (
        f"Sending values one by one would give at most {plural(tasks, 'task')}: at Shannon's rate, with a UAV at the "
        "best place for each device, and no flight, fading, interference or overhead."
    )


def sampling_line(plan: Plan, result: Result, conditions: Conditions) -> str:
    causes = [*(cause.label for cause in causes_in(conditions)), *result.own_effects]
    if plan.scenario.site_features:
        causes = ["the site's gains", *(causes or ["AWGN"])]
    world = f"with {_listed(causes)}" if causes else "with line of sight and AWGN"
    world += f", under the policy {result.policy.name}" if result.policy else ""
    return f"Simulated {plural(result.trials, 'trial')} of {plural(result.laps, 'lap')}, seed {result.seed}, {world}."


def verdict_line(result: Result) -> str:
    verdict = _VERDICTS[result.verdict].format("policy" if result.policy else "plan")
    return f"{verdict}: {result.reasons[0]}." if result.reasons else f"{verdict}."


def findings(result: Result, conditions: Conditions) -> list[str]:
    """Return the verdict's further reasons, its causes, and all else that a user must not miss."""
    lines = [f"{reason[0].upper()}{reason[1:]}." for reason in result.reasons[1:]]
    worst = max(result.clusters, key=lambda cluster: cluster.outage_rate)
    if any(cause.in_channel for cause in causes_in(conditions)) or (worst.tasks and worst.outage_rate):
        lines.insert(
            0,
            f"Outage: up to {worst.outage_rate:.1%} of a cluster's tasks ({worst.name}) miss the target in their own "
            "slot. The verdict is on the mean MSE" + ("; --max-outage sets a cap." if worst.outage_rate else "."),
        )
    if refused := [(count, key) for key, count in (result.policy.refused if result.policy else ()) if count]:
        lines.append(f"Orders refused in all trials: {_listed([f'{n:,} {_REFUSALS[key]}' for n, key in refused])}.")
    if diagnosis := result.diagnosis:
        rose = diagnosis.mse_ratio > diagnosis.ideal_ratio * 1.005
        if rose:
            lines.append(
                f"These conditions take the MSE of {diagnosis.cluster} from {diagnosis.ideal_ratio:.3g} to "
                f"{diagnosis.mse_ratio:.3g} times its target."
            )
        lines += [_blame_line(blame, result.tolerance) for blame in diagnosis.causes if rose or blame.lost_rate]
        if diagnosis.adaptive_ratio is not None and diagnosis.adaptive_ratio < _WORTH_SAYING * diagnosis.mse_ratio:
            lines.append(
                f"With radios that adapt, this same plan would be at {diagnosis.adaptive_ratio:.3g} times its target: "
                f"{_ADAPT}" + ("." if diagnosis.adaptive_ratio <= 1 else ", and plan for them with `aircomp run`.")
            )
    if unstable := [c.name for c in result.clusters if c.traffic and c.traffic.unstable]:
        lines.append(
            f"The queue is unstable at {_listed(unstable)}: requests come faster than tasks are delivered, "
            "so waits grow with the length of the run."
        )
    queues = [cluster.traffic for cluster in result.clusters if cluster.traffic and not cluster.traffic.unstable]
    if (left := max((1 - queue.served / queue.requests for queue in queues if queue.requests), default=0)) > 0.02:
        lines.append(
            f"Up to {left:.0%} of a cluster's requests were still waiting at the end, so the waits read too low; "
            "simulate more laps."
        )
    lines += [_track_line(index, uav.track) for index, uav in enumerate(result.uavs) if uav.track]
    if (late_s := max(uav.max_late_s for uav in result.uavs)) > 0.01:
        lines.append(f"The wind makes a UAV up to {number(late_s)} s late.")
    if (empty := max(cluster.energy.empty_rate for cluster in result.clusters)) > 0.001:
        lines.append(f"Up to {empty:.1%} of a cluster's devices use up their budget within a lap, and fall silent.")
    return lines


def _track_line(uav: int, fit: TrackFit) -> str:
    found = "the lap starts at" if fit.resembles_plan else "it resembles no part of the plan, and is played from"
    return (
        f"The track of UAV {uav}: {found} {round(fit.start_s, 2):g} s of its log. It is "
        f"{number(round(fit.rms_distance_m, 2))} m from the plan (rms), and {number(round(fit.max_distance_m, 2))} "
        f"m at most, at the {'logged heights' if fit.heights == 'logged' else 'planned altitude'}."
    )


def _blame_line(blame: Blame, tolerance: float) -> str:
    def amount(strength: float) -> str:
        return f"{strength:g} {blame.unit}".strip()

    line = blame.cause[0].upper() + blame.cause[1:] + ("" if blame.strength is None else f" ({amount(blame.strength)})")
    line += f": {blame.lost_rate:.1%} of tasks lost" if blame.lost_rate else f": {blame.share:.0%} of the excess"
    for limit, goal in ((blame.on_target_up_to, "on target"), (blame.in_tolerance_up_to, f"within {tolerance:.0%}")):
        if limit is not None:
            way = "down" if blame.key == "channel.rician_k_db" else "up"
            return f"{line}; with it alone, the plan holds {way} to {amount(limit)} ({goal})."
    return f"{line}."


def _listed(words: list[str]) -> str:
    words = words if len(words) <= 9 else [*words[:8], f"{len(words) - 8} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
