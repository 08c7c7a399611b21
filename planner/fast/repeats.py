"""A short lap flown several times, which meets a delay cap by construction."""

import math
from dataclasses import replace

import numpy as np

from ..problem import IDLE, Problem
from .exact import Layout


def laps_needed(problem: Problem, away: float = 1.0) -> int:
    """Return into how many laps the mission must be cut for the share ``away`` of each to fit every delay cap."""
    return max(1, math.ceil(away * problem.slots / problem.max_gap.min()))


def short_lap(problem: Problem, laps: int) -> Problem:
    """Return the problem of one of those laps, with its share of the budgets and of the battery."""
    scenario, slots = problem.scenario, problem.slots // laps
    battery_wh = scenario.fleet.battery_wh
    parts = {
        "mission": scenario.mission.model_copy(update={"duration_s": slots * scenario.mission.slot_s}),
        "fleet": scenario.fleet.model_copy(update={"battery_wh": battery_wh and battery_wh * slots / problem.slots}),
    }
    return replace(
        problem,
        scenario=scenario.model_copy(update=parts),
        budget_w=problem.budget_w / laps,
        max_gap=np.full(problem.clusters, np.inf),
    )


def repeated(layout: Layout, problem: Problem, laps: int, tasks: int) -> Layout:
    """Return a short lap's layout flown ``laps`` times. The slots left over are pauses, at most one a lap."""
    slots = len(layout.path)
    pauses = np.arange(problem.slots % laps) * slots
    source = np.insert(np.tile(np.arange(slots), laps), pauses, 0)
    schedule = layout.schedule[source]
    schedule[pauses + np.arange(len(pauses))] = IDLE
    pricing = replace(layout.pricing, problem=problem).for_tasks(tasks * laps, exact=True)
    return Layout(pricing, layout.path[source], schedule)
