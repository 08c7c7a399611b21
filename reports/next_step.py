"""The one thing to do next, as a command that can be pasted.

Each output's name ends in +, so the command numbers it if it is taken by then, and replaces nothing.
"""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..models.access import Packets, access_of, level_access_of
from ..models.causes import causes_in, in_effect, not_planned_for
from ..models.clusters import target_of
from ..models.conditions import Conditions
from ..models.plans.check import Constraint, Violation
from ..models.plans.needs import USUAL_SITES, Needs
from ..models.plans.plan import Plan, link_targets, predict_mse, shared_tasks
from ..models.support.units import from_db
from .verdict import adaptive_radios_help, faults_on_paper, holds_on_few_sites, reservations, unstable_queues
from .wording import number

if TYPE_CHECKING:
    from ..simulator.results import Result

_NOT_OF_THE_PATH = {
    Constraint.ONE_CLUSTER,
    Constraint.ONE_UAV,
    Constraint.CLAIMED_COUNT,
    Constraint.NEEDED_TASKS,
    Constraint.MSE_TARGET,
    Constraint.MSE_AS_MADE_FOR,
    Constraint.POWER_BUDGET,
    Constraint.PEAK_POWER,
}
"""The constraints that a new schedule and new powers can mend."""
_SPENDING = ("margin", "energy", "mse")
"""The preferences that say how power is to be spent."""
_FAR_LESS_POWER = 10


class Sources(NamedTuple):
    """How the user names what was played."""

    plan: str
    conditions: Sequence[str] = ()
    """Files and presets."""
    settings: Sequence[str] = ()
    """The arguments of ``--set`` that change them."""
    stored: bool = False
    """Whether those are a run folder's own file, whose name tells a reader nothing."""
    unused_run: str | None = None
    """A run folder whose stored conditions were left out."""
    replayed: Sequence[str] = ()
    """The arguments of a replay along flown tracks."""

    @property
    def names(self) -> Sequence[str]:
        return () if self.stored else [*self.conditions, *self.settings]

    @property
    def options(self) -> list[str]:
        """Those that give a command these conditions."""
        files = [word for name in self.conditions for word in ("--conditions", name)]
        return files + [word for setting in self.settings for word in ("--set", setting)]


class Step(NamedTuple):
    purpose: str
    arguments: Sequence[object]

    @property
    def command(self) -> str:
        return shlex.join(["aircomp", *map(str, self.arguments)])

    def for_a_page(self, sources: Sources) -> Step:
        """Return the step for one who reads a page: it says where to run it, and a simulation makes a new page."""
        arguments, purpose = list(self.arguments), self.purpose
        if arguments[0] in ("simulate", "replay") and "-o" not in arguments:
            arguments += ["-o", "next+"]
        if sources.plan == ".":
            purpose += ", in a terminal in this page's folder"
        if arguments[0] in ("simulate", "replay", "run"):
            purpose += " (then open the page that it names)"
        return Step(purpose, arguments)

    def __str__(self) -> str:
        return f"Next, {self.purpose}: {self.command}"


def after_init(scenario: str) -> Step:
    return Step("once you have edited it", ["run", scenario, "-o", f"{Path(scenario).stem}+"])


def after_check(plan: Plan, faults: Sequence[Violation], sources: Sources) -> Step:
    if not (faults or plan.links):  # It is a survey.
        return exporting("it", plan, sources.plan)
    if not faults:
        return Step("to test it with sampled signals", ["simulate", sources.plan])
    world = sources.options
    if not world and plan.made_for.conditions:
        world = ["--conditions", sources.plan]
    mending = ["plan", sources.plan, *world, *_needs(plan), "-o", "mended+.json"]
    is_static = plan.search is not None and plan.search.scheme == "static"
    if not is_static and all(fault.constraint in _NOT_OF_THE_PATH for fault in faults):
        return Step("to keep its path and mend the rest", [*mending, "--path", sources.plan])
    return Step("to plan its scenario anew", mending)


def saving_line(plan: Plan, sources: Sources) -> str | None:
    """Say if the targets are met with far less power, which is so where noise is a small part of what they allow."""
    moments, clusters = plan.made_for.moments_on(plan.scenario), plan.scenario.clusters
    if not (
        moments
        and plan.made_for.has_closed_form(plan.scenario)
        and plan.search
        and all(cluster.mse_target for cluster in clusters)
    ):
        return None
    if plan.search.prefer in _SPENDING or plan.search.method == "paper":
        return None
    parts, targets = predict_mse(plan, moments), link_targets(plan) / from_db(plan.made_for.margin_db)
    times = ((targets - parts.misalignment - parts.interference) / np.maximum(parts.noise, 1e-300)).min()
    if times < _FAR_LESS_POWER:
        return None
    world = ["--conditions", sources.plan] if plan.made_for.conditions else []
    saving = Step("", ["plan", sources.plan, *world, *_needs(plan), "--prefer", "energy", "-o", "thrifty+.json"])
    return f"The targets are met with {number(float(f'{times:.2g}'))} times less power. To save it: {saving.command}"


def exporting(what: str, plan: Plan, source: object) -> Step:
    """A mission needs a place on Earth. With several UAVs it may be refused, so they get tables."""
    is_a_mission = plan.scenario.origin and plan.scenario.fleet.count == 1 and not plan.scenario.fleet.battery_wh
    arguments = ["--format", "qgc" if is_a_mission else "csv", "-o", "mission+"]
    return Step(f"to export {what}", ["export", source, *arguments])


def after_mismatch(sources: Sources) -> Step:
    return Step(
        "to store what it gives now, and compare the two folders",
        ["replay", sources.plan, "-o", "again+"],
    )


def after_simulation(plan: Plan, result: Result, conditions: Conditions, sources: Sources) -> Step:
    world = sources.options
    policy = ["--policy", result.policy.name] if result.policy else []
    again = ["simulate", sources.plan, *world]

    def planning(purpose: str, *more: object, extra_margin_db: float = 0.0) -> Step:
        options = [*world, *more, *_needs(plan, extra_margin_db), *policy]
        purpose += "" if plan.search else " (by our planner, in place of this plan)"
        return Step(purpose, ["run", sources.plan, *options, "-o", "replanned+"])

    if faults := faults_on_paper(plan, result):
        return after_check(plan, faults, sources)
    if result.verdict != "pass" and not policy and any(uav.track and uav.track.is_off_the_clock for uav in result.uavs):
        by_place = "--set", "flight.tasks_by=place"
        arguments = ["replay", *sources.replayed] if sources.replayed else again
        return Step("to do each task where the UAV reaches its place, however late", [*arguments, *by_place])
    if sources.unused_run:
        return Step("to play it in its stored conditions", ["replay", sources.unused_run])
    if result.verdict != "fail" and unstable_queues(result):
        helping = ["plan", sources.plan, *world, *_needs(plan), "--what-helps", "-o", "plan+.json"]
        return Step("to see what would give more tasks", helping)
    if result.verdict == "inconclusive":
        trials = result.trials_to_decide or 10 * result.trials
        laps = [] if result.laps == 1 else ["--laps", result.laps]
        tolerance = [] if result.tolerance == 0.1 else ["--tolerance", result.tolerance]
        return Step("to decide", [*again, *policy, "--trials", trials, *laps, *tolerance])
    access = access_of(conditions)
    is_for_others = _plannable(plan.made_for.world) != _plannable(in_effect(conditions, plan.scenario))
    if level_access_of(conditions) and result.verdict == "fail" and is_for_others:
        return planning(f"to plan for {access.label}")
    if isinstance(access, Packets):
        return _after_packets(plan, result, access, sources)
    if result.verdict == "pass":
        if holds_on_few_sites(result) and not plan.made_for.min_sites:
            plan = plan.for_sites(USUAL_SITES)
            return planning("to plan for your one site")
        if reservations(plan, result) and shared_tasks(plan):
            return planning("to trade tasks for more margin", extra_margin_db=1)
        if access.airtime_parts and not policy:
            return _weigh_packets(sources)
        if not causes_in(conditions):
            return Step("to try it on a fading channel", [*again, *policy, "--conditions", "rural"])
        return exporting("it", plan, sources.plan)

    root = result.diagnosis.causes[0].key if result.diagnosis and result.diagnosis.causes else "events"
    if root == "events" and root in not_planned_for(conditions):
        if policy == ["--policy", "replan"]:
            return Step("to see all that replanning could not mend", [*again, *policy, "--verbose"])
        if conditions.flight.tasks_by == "place":  # A policy goes by the clock.
            settings = [*(each for each in sources.settings if "tasks_by=" not in each), "flight.tasks_by=clock"]
            again = ["simulate", sources.plan, *sources._replace(settings=settings).options]
        return Step("to let the UAVs plan anew after each fault", [*again, "--policy", "replan"])
    if adaptive_radios_help(result.diagnosis) and any(cause.in_channel for cause in causes_in(conditions)):
        return planning("to plan for these conditions, with radios that adapt", "--conditions", "adaptive")
    if root != "flight.tracks" and is_for_others:
        return planning("to plan for these conditions")
    worst = max((row.mse or 0) / target_of(row) for row in (*result.clusters, *result.links))
    return planning("to plan with more margin", extra_margin_db=math.ceil(10 * math.log10(max(worst, 1.1))))


def _after_packets(plan: Plan, result: Result, access: Packets, sources: Sources) -> Step:
    if result.verdict == "fail" and any(cluster.link and cluster.link.missed_rate for cluster in result.clusters):
        power_w = max(access.powers_w(plan.scenario, plan.links))
        now_dbm = {"uav": access.conditions.link.uav_power_dbm, "packet": 10 * math.log10(1e3 * power_w)}
        louder = {f"link.{side}_power_dbm": min(round(dbm) + 10, 60) for side, dbm in now_dbm.items()}
        kept = sources._replace(settings=[each for each in sources.settings if "_power_dbm=" not in each])
        settings = [word for key, dbm in louder.items() for word in ("--set", f"{key}={dbm:g}")]
        return Step("to try louder radios", ["simulate", sources.plan, *kept.options, *settings])
    # The preset goes first, so that the user's own carrier and oscillator win over it.
    settings = [each for each in sources.settings if not each.startswith("link.access=")]
    return _weigh_packets(
        sources._replace(conditions=["real-radio", *sources.conditions], settings=[*settings, "link.access=aircomp"])
    )


def _weigh_packets(sources: Sources) -> Step:
    arguments = ["compare", sources.plan, *sources.options, "--packets", "-o", "radios+"]
    return Step("to weigh AirComp against packet radios", arguments)


def _plannable(conditions: Conditions) -> Conditions:
    """Return the conditions without the true gains, the flown tracks and the traffic, which change no plan."""
    flight = conditions.flight.model_copy(update={"tracks": (), "tasks_by": "clock"})
    conditions = access_of(conditions).planned_for
    return conditions.believed().with_channel(map_errors=None).model_copy(update={"flight": flight, "traffic": None})


def _needs(plan: Plan, extra_margin_db: float = 0.0) -> list[object]:
    """Return the options that ask for what the plan was made for, beside its conditions."""
    needs, scheme = plan.made_for, plan.search.scheme if plan.search else "joint"
    limits = needs.limits | {"margin_db": needs.margin_db + extra_margin_db}
    limits |= {"min_sites": None} if needs.min_sites == USUAL_SITES else {}
    words: list[object] = []
    for key, value in limits.items():
        words += [f"--{key.replace('_', '-')}", f"{value:g}"] if value != Needs.model_fields[key].default else []
    words += ["--prefer", plan.search.prefer] if plan.search and plan.search.prefer in _SPENDING else []
    return words if scheme == "joint" else [*words, "--scheme", scheme]
