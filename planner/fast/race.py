"""A race of starts, from which the most promising draft goes on."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ...models.types import Array
from ..control import Control
from ..pricing import hover_shares, pricing_for
from ..problem import Problem
from .path import PathStep
from .relaxed import Draft
from .starts import first_paths, standing_path

_HEATS = ((0.2, 0.08, 8), (0.08, 0.04, 14), (0.04, 0.02, 20))
"""The first and last temperature, and the rounds, of each heat. A third of the drafts go on to the next."""
_MOST_PARTS = 8
_RACE_WORK = 3e6


def quota_parts(problem: Problem, rounds: int) -> Array:
    """Return into how many periods the lap is cut for each cluster, each with its own quota of tasks."""
    return np.where(np.isfinite(problem.max_gap), min(rounds, _MOST_PARTS, problem.slots), 1)


def race(problem: Problem, rounds: int, bound: int, control: Control, *, thrifty: bool, short: bool = False) -> Draft:
    """Improve several starts on a coarse grid of slots, dropping the worst after each heat."""
    pricing = replace(pricing_for(problem), share=hover_shares(problem)).for_tasks(bound, exact=False)
    visits = problem.clusters * min(rounds, _MOST_PARTS) / problem.uavs
    slots = int(min(problem.slots, max(24, 4 * visits, min(problem.slots * problem.step / 0.6, 16 * visits + 16))))
    step = PathStep(problem, slots)
    if problem.scheme == "static":
        paths = [standing_path(problem)[:slots]]
    else:
        work = slots * problem.devices.shape[1] * (problem.clusters + 3 * problem.links_per_slot**3)
        wanted = 1 + (problem.uavs > 1) + (problem.clusters > 7)
        if problem.links_per_slot > 1:  # Delay caps take several races, and peaks make each round dearer.
            dear = short or rounds > 1 or np.isfinite(problem.peak_w).any()
            wanted = (problem.uavs - 1) * (6 if dear else 9)
        paths = list(itertools.islice(first_paths(pricing, slots, rounds), max(1, min(wanted, int(_RACE_WORK / work)))))
    drafts = [Draft(pricing, path, quota_parts(problem, rounds), bound if thrifty else np.inf) for path in paths]
    for number, heat in enumerate(_HEATS):
        for place, draft in enumerate(drafts):
            if place and control.must_stop():
                break
            control.report("Trying paths", number + place / len(drafts), len(_HEATS))
            draft.improve(step, np.geomspace(*heat), control)
        drafts = sorted(drafts, key=lambda draft: -draft.tasks)[: math.ceil(len(drafts) / 3)]
    return drafts[0]
