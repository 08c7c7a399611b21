"""What the terminal and the page say of a plan, and how they write figures and lists."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..models.access import level_access_of
from ..models.causes import causes_in, in_effect, not_planned_for
from ..models.conditions import Conditions
from ..models.errors import plural
from ..models.flight.paths import GENTLE_MPS2, accelerations_mps2
from ..models.plans.figures import figure_of, mse_units
from ..models.plans.links import SLACK
from ..models.plans.plan import NOT_KNOWN, Plan, flown_paths_m, shared_tasks, wide_gap

if TYPE_CHECKING:
    from ..simulator.results import Result

ADAPT = "add --conditions adaptive"
_MOST_NAMED = 6
_STANDING_M = 1.0


def number(value: float | None, digits: int = 3) -> str:
    """Return a figure to so many digits, with no exponent if it is large; a dash if there is none."""
    if value is None:
        return "-"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def share(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def times_its_target(ratio: float) -> str:
    return f"{ratio:.2f} times its target" if 0.1 <= ratio < 10 else f"{number(ratio)} times its target"


def answer_line(plan: Plan) -> str | None:
    """Return the preferred figure beside its proved bound, if the plan was made for energy, MSE, a lap or a fleet."""
    if not plan.search or plan.search.prefer not in ("energy", "mse", "lap", "uavs"):
        return None
    scenario, prefer, least = plan.scenario, plan.search.prefer, plan.search.lower_bound
    figure, scope = figure_of(plan, prefer), _scope(plan)
    usually = "" if plan.search.forecast is None else ", on average"
    if prefer == "uavs":
        return _fleet_line(scenario.fleet.count, int(least or 1), scope)
    if prefer == "lap":
        proof = "none shorter" if least == figure else f"none under {least or 0:g} s"
        return f"A lap of {figure:g} s is enough, and it is proved that {proof} can do{scope}."
    if prefer == "mse":
        unit = "" if (mse_units(scenario) == 1).all() else " of the target"
        found, bound = f"The planned mean MSE is {figure:.4g}{unit}", f"{least or 0:.4g}"
    elif any(cluster.power_budget_w for cluster in scenario.clusters):
        found, bound = (
            f"No device spends over {number(100 * figure)}% of its budget{usually}",
            f"{number(100 * (least or 0))}%",
        )
    else:
        found, bound = f"No device's powers add up to over {figure:.3g} W in a lap{usually}", f"{least or 0:.3g} W"
    return f"{found}, and under {bound} is proved impossible{scope}." if least else f"{found}."


def _fleet_line(count: int, least: int, scope: str) -> str:
    enough = "1 UAV is enough" if count == 1 else f"{count} UAVs are enough"
    if count == 1:
        return f"{enough}."
    if least == count:
        return f"{enough}, and {count - 1} {'is' if count == 2 else 'are'} proved too few{scope}."
    proof = f"only {least - 1} or fewer are proved too few{scope}" if least > 1 else "none is proved impossible"
    return f"{enough}. With fewer no plan was found, but {proof}."


def _scope(plan: Plan) -> str:
    """Return the words for the plans that a bound holds for."""
    search = plan.search
    on_path = " on this path" if search and search.kept_path else ""
    return on_path + (f" in the {search.scheme} scheme" if search and search.scheme != "joint" else "")


def need_not_move(plan: Plan) -> bool:
    """Say whether UAVs that stand still are known to do the plan's tasks."""
    return bool(np.ptp(flown_paths_m(plan), axis=1).max() < _STANDING_M or (plan.search and plan.search.may_hover))


def hovering_line(plan: Plan) -> str | None:
    """Say if the tasks take no flight."""
    search, subject = plan.search, "The UAV" if plan.scenario.fleet.count == 1 else "The UAVs"
    if not search or search.scheme == "static" or search.kept_path or not plan.scenario.fleet.max_speed_mps:
        return None
    is_for_power = search.prefer in ("margin", "energy", "mse")  # Then it moves for that figure.
    if np.ptp(flown_paths_m(plan), axis=1).max() < _STANDING_M:
        return f"{subject} need not move: this plan hovers throughout."
    return (
        f"{subject} need not move: --scheme static gives these tasks too."
        if search.may_hover and not is_for_power
        else None
    )


def count_line(plan: Plan, result: Result | None = None, *, advise: bool = True) -> str:
    """Return "Each cluster gets 56 tasks; at most 58 possible; limited by ..."."""
    falls_short = result and (not result.links or any(cluster.outage_rate for cluster in result.clusters))
    gets, tasks = _who_gets_what(plan), shared_tasks(plan) or 0
    clauses = [f"By the plan, {gets}" if falls_short else re.sub("^(each|the) ", lambda word: word[0].title(), gets)]
    if plan.upper_bound is not None:
        clauses.append(f"at most {plan.upper_bound:,} possible{_scope(plan)}")
    limit = plan.search.limited_by if plan.search else ""
    is_wide = bool(limit and plan.upper_bound and wide_gap(tasks, plan.upper_bound))
    needs = (
        plan.made_for.under(plan.made_for.world.without_link())
        if level_access_of(plan.made_for.world)
        else plan.made_for
    )
    is_for_other_world = not needs.moments_on(plan.scenario) and plan.upper_bound != tasks
    if is_for_other_world and plan.upper_bound is not None:  # The bound knows nothing of sampled conditions.
        return "; ".join(clauses) + " without the conditions that it was made for."
    if limit and limit != NOT_KNOWN and not is_wide:
        clauses.append(f"limited by {limit}")
    line = "; ".join(clauses) + "."
    if is_wide:
        line += " The gap is wide, so the true limit is not known"
        line += "; `aircomp plan --what-helps` tries some changes." if advise else "."
    return line


def _who_gets_what(plan: Plan) -> str:
    """Name the clusters that have a count of their own, stated or taken by a delay cap, and end with the others."""
    counts, shared = list(zip(plan.scenario.clusters, plan.task_counts(), strict=True)), shared_tasks(plan)
    usual = Counter(plan.task_counts()).most_common(1)[0][0] if shared is None else shared
    special = [(each.name, count) for each, count in counts if count != usual and (each.tasks or each.max_delay_s)]
    if not special:
        return f"each cluster gets {plural(usual, 'task')}"
    words = [f"{name} {count:,}" for name, count in special]
    words[0] = f"{special[0][0]} gets {plural(special[0][1], 'task')}"
    others = [each.name for each, count in counts if count == usual]
    if len(words) > _MOST_NAMED:
        return f"the clusters get from {min(plan.task_counts()):,} to {max(plan.task_counts()):,} tasks"
    return f"{', '.join(words)}, and {others[0] if len(others) == 1 else 'each of the others'} {usual:,}"


def plan_notes(plan: Plan) -> list[str]:
    """Say what the plan was made for and what that cost, and whether its search was cut short."""
    needs, fleet, clusters, search = plan.made_for, plan.scenario.fleet, plan.scenario.clusters, plan.search
    ignored = not_planned_for(needs.world)
    asked = [
        needs.margin_db and f"a margin of {needs.margin_db:g} dB",
        needs.max_delay_s and f"waits of at most {needs.max_delay_s:g} s",
        needs.max_outage and f"an outage of at most {100 * needs.max_outage:g}%",
        needs.min_sites and f"{100 * needs.min_sites:g}% of sites",
        any(cluster.max_delay_s for cluster in clusters) and "the clusters' delay caps",
        any(cluster.peak_power_w for cluster in clusters) and "a peak power",
        fleet.battery_wh and f"a battery of {fleet.battery_wh:g} Wh",
        fleet.max_acceleration_mps2 and "an acceleration limit",
        fleet.max_climb_mps and "a climb limit",
        fleet.bases_m and ("a start and an end" if fleet.ends_m else "fixed bases"),
        plan.scenario.no_fly and plural(len(plan.scenario.no_fly), "no-fly zone"),
        *(cause.label for cause in causes_in(needs.world) if cause.keys[0] not in ignored),
    ]
    notes = []
    if named := [words for words in asked if isinstance(words, str)]:
        notes.append(f"Made for {listed(named)}.")
        if search and search.plain_tasks is not None:
            cost = search.plain_tasks - plan.tasks_per_cluster
            notes[0] += f" That costs {cost or 'none'} of the {plural(search.plain_tasks, 'task')} of a plain plan."
    if ignored:
        notes.append(f"Not made for {' or '.join(ignored.values())}.")
    notes += filter(None, [hovering_line(plan)])
    if search and search.hidden_device:
        notes.append(hidden_device_line(search.hidden_device))
    if search and search.ceiling_tasks is not None:
        notes.append(
            f"The ceiling for these radios is about {plural(search.ceiling_tasks, 'task')}: an estimate, not a proof, "
            "for budgets that hold only on average."
        )
    if search and search.adaptive_tasks:
        notes.append(f"Radios that adapt would give an estimated {plural(search.adaptive_tasks, 'task')}: {ADAPT}.")
    if search and search.stopped_early:
        notes.append("The search was stopped early; this is the best plan that it had found.")
    return notes


def hidden_device_line(device: str) -> str:
    return f"One hidden device sets the count: {device}. Move it, raise it, or give it more power."


def flight_line(plan: Plan | None, least_apart_m: float | None) -> str | None:
    """Say how near the UAVs come, and what a plan asks of a vehicle where its scenario sets no limit."""
    sentences = []
    if least_apart_m is not None:
        sentences.append(f"The UAVs' least distance, between slots too, is {number(least_apart_m, 4)} m.")
    if plan and not plan.scenario.fleet.max_acceleration_mps2:
        needed_mps2 = accelerations_mps2(
            plan.positions_m, plan.scenario.mission.slot_s, plan.scenario.fleet.ends_m
        ).max()
        if needed_mps2 > GENTLE_MPS2 * SLACK:
            sentences.append(
                f"The path needs {number(needed_mps2)} m/s^2 of acceleration. An ordinary multirotor follows "
                f"about {GENTLE_MPS2:g}, to which the fast method keeps."
            )
    if plan and not plan.scenario.ground.is_flat and not plan.scenario.fleet.max_climb_mps:
        sentences.append(climb_line(plan))
    return " ".join(sentences) or None


def climb_line(plan: Plan) -> str:
    climbs_mps = (
        plan.scenario.ground.climbs_m(plan.positions_m, plan.scenario.fleet.ends_m) / plan.scenario.mission.slot_s
    )
    up, down = number(climbs_mps.max(), 2), number(abs(climbs_mps.min()), 2)
    return f"It climbs at up to {up} m/s and sinks at {down}; to allow less, set fleet.max_climb_mps."


def digital_line(tasks: int) -> str:
    return (
        f"If values filled every symbol of a slot, sending them one by one would give at most {plural(tasks, 'task')}, "
        "at Shannon's rate. With few values for a task, packets do far better: `aircomp compare --packets` tries them."
    )


def sampling_line(plan: Plan, result: Result, conditions: Conditions, others: Iterable[Result] = ()) -> str:
    """The ``others`` were played alike, though each may have stopped after its own number of trials."""
    causes = [*(cause.label for cause in causes_in(in_effect(conditions, plan.scenario))), *result.own_effects]
    if plan.scenario.site_features:
        causes = ["the site's gains", *(causes or ["AWGN"])]
    world = f"with {listed(causes)}" if causes else "with line of sight and AWGN"
    world += f", under the policy {result.policy.name}" if result.policy else ""
    fewest, *_, most = sorted(each.trials for each in (result, result, *others))
    trials = f"{fewest:,} to " * (fewest < most) + plural(most, "trial")
    return f"Simulated {trials} of {plural(result.laps, 'lap')}, seed {result.seed}, {world}."


def listed(words: Sequence[str], most: int = 9) -> str:
    """Return "a, b and c", with a count in place of the words past the ``most``."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."
