"""The shortest lap, or the smallest fleet, in which every cluster gets its stated tasks."""

import bisect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...models.plans.needs import Needs
from ...models.plans.plan import Plan
from ...models.radios.mse import IDEAL
from ...models.scenario import Scenario
from ...models.support.points import lengths
from ..bounds import rules_out
from ..job.deadline import Deadline
from ..problem.problem import Problem, build_problem
from ..problem.schemes import Scheme
from ..tools.bracket import Bracket

Trial: TypeAlias = Callable[[Scenario], Plan | None]
"""Returns a plan with all the tasks that are needed, if it finds one."""
_FIRST_STRIDE = 0.01
"""Of the shortest lap that is not ruled out. The next laps that are tried are twice as much longer each time."""


def fewest_uavs(scenario: Scenario, needs: Needs, scheme: Scheme, trial: Trial) -> tuple[Plan | None, int]:
    """Return a plan for fewer UAVs than the scenario has, if one is found; and the fewest that are not ruled out."""
    not_ruled_out = []
    for count in range(1, scenario.fleet.count):
        places = {
            key: tuple(map(tuple, given[:count].tolist())) for key, given in scenario.fleet.given_places_m.items()
        }
        smaller = with_fleet(scenario, count=count, **places)
        problem = _problem(smaller, needs, scheme)
        if not rules_out(problem, problem.counts.goal or 1):
            not_ruled_out.append(count)
            if found := trial(smaller):
                return found, not_ruled_out[0]
    return None, min(not_ruled_out, default=scenario.fleet.count)


def shortest_lap(
    scenario: Scenario, needs: Needs, scheme: Scheme, trial: Trial, deadline: Deadline
) -> tuple[Plan | None, float]:
    """Return a plan for a shorter lap than the scenario's, if one is found; and the shortest that is not ruled out.

    The search is local, so a lap that fails is no proof against a shorter one.
    """
    slots, least = scenario.mission.slot_count, _fewest_slots(scenario, needs, scheme)
    best = None
    for tried in (laps := Bracket(slots, least - 1, least, math.ceil(_FIRST_STRIDE * least))):
        if deadline.has_passed():
            break
        found = trial(_with_slots(scenario, tried))
        laps.note(tried, held=found is not None)
        best = found or best
    return best, _with_slots(scenario, least).mission.duration_s


def _fewest_slots(scenario: Scenario, needs: Needs, scheme: Scheme) -> int:
    """A battery and a delay cap may favour a short lap, so the proofs omit them, and hold for shorter ones too."""
    clusters = tuple(cluster.model_copy(update={"max_delay_s": None}) for cluster in scenario.clusters)
    eased = with_fleet(scenario, battery_wh=None).model_copy(update={"clusters": clusters})
    problem = _problem(eased, needs.model_copy(update={"max_delay_s": None}), scheme)
    counts, least = problem.counts.stated, 1
    if problem.bases is not None and problem.ends is not None and problem.step:
        least = math.ceil(lengths(problem.ends - problem.bases).max() / problem.step * (1 - 1e-5))
    least = min(max(least, int(np.ceil(counts.sum() / problem.links_per_slot)), int(counts.max())), problem.slots)

    def may_do(slots: int) -> bool:
        return not rules_out(replace(problem, scenario=_with_slots(eased, slots)), int(counts.max()))

    return least if may_do(least) else least + bisect.bisect_left(range(least, problem.slots), True, key=may_do)


def _problem(scenario: Scenario, needs: Needs, scheme: Scheme) -> Problem:
    """The static scheme's places may depend on the size, so it takes the joint scheme's bounds."""
    return build_problem(scenario, scheme.name if scheme.flies else "joint", needs, needs.moments_on(scenario) or IDEAL)


def _with_slots(scenario: Scenario, slots: int) -> Scenario:
    mission = scenario.mission.model_copy(update={"duration_s": round(slots * scenario.mission.slot_s, 9)})
    return scenario.model_copy(update={"mission": mission})


def with_fleet(scenario: Scenario, **keys: object) -> Scenario:
    return scenario.model_copy(update={"fleet": scenario.fleet.model_copy(update=keys)})
