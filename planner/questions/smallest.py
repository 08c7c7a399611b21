"""The shortest lap, or the smallest fleet, in which every cluster gets its stated tasks."""

import bisect
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.radios.mse import IDEAL
from ...models.scenario import Scenario
from ...models.support.points import lengths
from ..bounds import rules_out
from ..bounds.impossible import refuse_impossible_needs
from ..job.job import Goal, Job
from ..job.limitations import without_extras
from ..problem.design import noting
from ..problem.problem import Problem, build_problem
from ..problem.schemes import SCHEMES, Scheme
from ..tools.bracket import Bracket
from .best import best_or_none, with_fleet
from .no_plan import best_or_why_not

_FIRST_STRIDE = 0.01
"""Of the shortest lap that is not ruled out. The next laps that are tried are twice as much longer each time."""
_MOST_CHOICES, _CHOICES_SEARCHED = 64, 4
"""Of the ways to pick some of the UAVs' bases: how many are bounded at most, and for how many a plan is sought."""


def smallest(job: Job, scenario: Scenario, needs: Needs, caution: float) -> Plan:
    """Return the plan with the shortest lap or the fewest UAVs, whichever is preferred, and the bound under that.

    If no smaller one will do, the scenario's own gives the plan, or else the cause.
    """
    refuse_impossible_needs(without_extras(scenario), needs, needs.moments_on(scenario) or IDEAL)
    goal = Goal("polish", at_least=max(cluster.tasks or 1 for cluster in scenario.clusters), caution=caution)
    found, least = (_shortest_lap if job.options.prefer == "lap" else _fewest_uavs)(job, scenario, needs, goal)
    found = found or best_or_why_not(job, scenario, needs, goal._replace(at_least=1))
    return noting(found, lower_bound=least, stopped_early=job.context.deadline.stopped)


def _fewest_uavs(job: Job, scenario: Scenario, needs: Needs, goal: Goal) -> tuple[Plan | None, float]:
    """Return a plan for fewer UAVs than the scenario has, if one is found; and the fewest that are not ruled out."""
    fleet, scheme, least = scenario.fleet, SCHEMES[job.options.scheme], scenario.fleet.count

    def may_do(smaller: Scenario) -> bool:
        problem = _problem(smaller, needs, scheme)
        return not rules_out(problem, problem.counts.goal or 1)

    for count in range(1, fleet.count):
        if not may_do(with_fleet(scenario, count=count, **dict.fromkeys(fleet.given_places_m))):
            continue  # Not even from the best bases.
        choices = list(_choices_of_bases(scenario, count, scheme))
        if len(choices) > _MOST_CHOICES:
            least = min(least, count)
        for smaller in itertools.islice(filter(may_do, choices), _CHOICES_SEARCHED):
            least = min(least, count)
            if found := best_or_none(job, smaller, needs, goal):
                return found, least
    return None, least


def _choices_of_bases(scenario: Scenario, count: int, scheme: Scheme) -> Iterator[Scenario]:
    """Yield the scenario with so many of its UAVs, first those nearest to the clusters; at most one past the limit."""
    given = scenario.fleet.given_places_m
    homes_m = given.get("bases_m", None if scheme.flies else given.get("static_positions_m"))
    choices = [tuple(range(count))]
    if homes_m is not None:
        away_m = lengths(homes_m[:, None] - [cluster.xy_m.mean(axis=0) for cluster in scenario.clusters])
        by_nearness = itertools.combinations(away_m.min(axis=1).argsort().tolist(), count)
        choices = list(itertools.islice(by_nearness, _MOST_CHOICES + 1))
        choices.sort(key=lambda uavs: away_m[list(uavs)].min(axis=0).sum())
    for uavs in map(sorted, choices):
        yield with_fleet(scenario, count=count, **{k: tuple(map(tuple, v[uavs].tolist())) for k, v in given.items()})


def _shortest_lap(job: Job, scenario: Scenario, needs: Needs, goal: Goal) -> tuple[Plan | None, float]:
    """Return a plan for a shorter lap than the scenario's, if one is found; and the shortest that is not ruled out.

    The search is local, so a lap that fails is no proof against a shorter one.
    """
    best, least = None, _fewest_slots(scenario, needs, SCHEMES[job.options.scheme])
    for slots in (laps := Bracket(scenario.mission.slot_count, least - 1, least, math.ceil(_FIRST_STRIDE * least))):
        if job.context.deadline.has_passed():
            break
        found = best_or_none(job, _with_slots(scenario, slots), needs, goal)
        laps.note(slots, held=found is not None)
        best = found or best
    return best, _with_slots(scenario, least).mission.duration_s


def _fewest_slots(scenario: Scenario, needs: Needs, scheme: Scheme) -> int:
    """A battery and a delay cap may favour a short lap, so the proofs omit them, and hold for shorter ones too."""
    clusters = tuple(cluster.model_copy(update={"max_delay_s": None}) for cluster in scenario.clusters)
    eased = with_fleet(scenario, battery_wh=None).model_copy(update={"clusters": clusters})
    problem = _problem(eased, needs.model_copy(update={"max_delay_s": None}), scheme)
    goal = problem.counts.goal or 1
    counts, least = problem.counts.whole(goal), 1
    if problem.bases is not None and problem.ends is not None and problem.step:
        least = math.ceil(lengths(problem.ends - problem.bases).max() / problem.step * (1 - 1e-5))
    least = min(max(least, int(np.ceil(counts.sum() / problem.links_per_slot)), int(counts.max())), problem.slots)

    def may_do(slots: int) -> bool:
        return not rules_out(replace(problem, scenario=_with_slots(eased, slots)), goal)

    return least if may_do(least) else least + bisect.bisect_left(range(least, problem.slots), True, key=may_do)


def _problem(scenario: Scenario, needs: Needs, scheme: Scheme) -> Problem:
    """The static scheme's places may depend on the size, so it takes the joint scheme's bounds."""
    return build_problem(scenario, scheme.name if scheme.flies else "joint", needs)


def _with_slots(scenario: Scenario, slots: int) -> Scenario:
    mission = scenario.mission.model_copy(update={"duration_s": round(slots * scenario.mission.slot_s, 9)})
    return scenario.model_copy(update={"mission": mission})
