"""The fast method from end to end: race some starts, harden the best, and search on the task count."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.types import Array
from ..control import Control
from ..pricing import EqualPowerPricing, hover_shares, pricing_for
from ..problem import Design, Problem
from .exact import Layout, balance, reroute
from .path import PathStep
from .polish import polish
from .relaxed import Draft
from .repeats import laps_needed, repeated, short_lap
from .schedule import choose_schedule
from .sets import build_menu
from .starts import first_paths, loiter, standing_path

_HEATS = ((0.2, 0.08, 8), (0.08, 0.04, 14), (0.04, 0.02, 20))
"""The first and last temperature, and the rounds, of each heat. A third of the drafts go on to the next."""
_FINAL = (0.02, 0.008, 6)
_TURNS = 6
_HOPE = 0.06
"""A count whose first schedule overspends by more than this is given up."""
_HOPE_WITH_CAPS = 0.5
"""A delay cap can force a few dear tasks on the first schedule, which the path then comes to meet."""
_SLACK_LOAD, _SLACK_MSE = 0.6, 0.9
"""A plan this far inside its budgets, or with equal powers its targets, is worth a search for more margin."""
_MOST_PARTS = 8
_RACE_WORK = 3e6
_SECOND_SEARCH_SIZE = 1e6


class _Found(NamedTuple):
    tasks: int
    layout: Layout
    draft: Draft


def search(problem: Problem, bound: int, control: Control) -> Design | None:
    """Return the best design found, with at most ``bound`` tasks a cluster, or None."""
    if problem.scheme != "equal-power":  # No more than this can be spent, and a nearer limit steers better.
        problem = replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * bound))
    equal = problem.scheme == "equal-power"
    alone = problem.links_per_slot == 1 and not equal  # Then ample power all but ensures the bound.
    step, laps = PathStep(problem, problem.slots), laps_needed(problem)
    best = _repeat_short_lap(problem, laps, step, bound, control) if 1 < laps <= bound else None
    # A visit lasts a while, so fewer visits than laps may meet a cap too.
    visits = [laps, laps_needed(problem, away=1 - problem.links_per_slot / problem.clusters)]
    for rounds in dict.fromkeys(visits[: 1 if problem.scheme == "static" else 2]):
        if best and (best.tasks == bound or control.must_stop()):
            break
        if best and rounds == laps and np.ptp(np.minimum(problem.max_gap, problem.slots)) == 0:
            draft = best.draft
        else:
            draft = _race(problem, rounds, bound, control, thrifty=alone)
        best = _harden(draft, step, best.tasks if best else 0, bound, control) or best
        if draft.was_thrifty and not (best and (best.tasks == bound or control.must_stop())):  # Thrift cost a task.
            draft = _race(problem, rounds, bound, control, thrifty=False)
            best = _harden(draft, step, best.tasks if best else 0, bound, control) or best
    if best is None:
        return None
    if (
        best.layout.load < (_SLACK_MSE if equal else _SLACK_LOAD)
        and not best.draft.was_thrifty
        and problem.scheme != "static"
    ):
        best = _with_thrift(best, step, control)
    control.relaxed_tasks = best.draft.history
    control.report("Spending spare power", 0, 1)
    return polish(best.layout, best.draft.pricing, step, control)


def _repeat_short_lap(problem: Problem, laps: int, step: PathStep, bound: int, control: Control) -> _Found | None:
    short, recorded = short_lap(problem, laps), len(control.history)
    draft = _race(short, 1, bound // laps, control, thrifty=False, short=True)
    found = _harden(draft, PathStep(short, short.slots), 0, bound // laps, control)
    del control.history[recorded:]  # Those counts are of one short lap.
    if found is None:
        return None
    tasks, layout = found.tasks * laps, repeated(found.layout, problem, laps, found.tasks)
    if not step.is_flyable(layout.path):  # A pause is too abrupt, or too dear for the battery.
        return None
    control.record(tasks, layout.load)
    pricing = replace(found.draft.pricing, problem=problem).for_tasks(tasks, exact=False)
    draft = Draft(pricing, layout.path, _parts(problem, laps), np.inf)
    draft.favourites = layout.schedule[:, None]
    return _Found(tasks, layout, draft)


def _with_thrift(found: _Found, step: PathStep, control: Control) -> _Found:
    """Search again for the same count, now that it is known to leave power over, and keep the lighter load."""
    problem = found.draft.pricing.problem
    if control.must_stop() or problem.slots * problem.uavs**2 * problem.devices.shape[1] > _SECOND_SEARCH_SIZE:
        return found
    draft = _race(problem, laps_needed(problem), found.tasks, control, thrifty=True)
    rival = _harden(draft, step, found.tasks - 1, found.tasks, control)
    return rival if rival and rival.layout.load < found.layout.load else found


def _parts(problem: Problem, rounds: int) -> Array:
    return np.where(np.isfinite(problem.max_gap), min(rounds, _MOST_PARTS, problem.slots), 1)


def _race(problem: Problem, rounds: int, bound: int, control: Control, *, thrifty: bool, short: bool = False) -> Draft:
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
    drafts = [Draft(pricing, path, _parts(problem, rounds), bound if thrifty else np.inf) for path in paths]
    for number, heat in enumerate(_HEATS):
        for place, draft in enumerate(drafts):
            if place and control.must_stop():
                break
            control.report("Trying paths", number + place / len(drafts), len(_HEATS))
            draft.improve(step, np.geomspace(*heat), control)
        drafts = sorted(drafts, key=lambda draft: -draft.tasks)[: math.ceil(len(drafts) / 3)]
    return drafts[0]


def _harden(draft: Draft, step: PathStep, beaten: int, bound: int, control: Control) -> _Found | None:
    """Refine a draft on all the slots, and find the largest count above ``beaten`` at which it is valid.

    The search is a bisection, in widening strides from the draft's own estimate.
    """
    problem = draft.pricing.problem
    draft.regrid(problem.slots)
    control.report("Refining the path", 0, 1)
    draft.improve(step, np.geomspace(*_FINAL), control)
    path = step.repair(draft.path)
    if path is None:
        path = step.repair(standing_path(problem) + loiter(problem, problem.slots))
    if path is None:
        return None
    draft.path = path

    guess = int(0.3 + (draft.pricing.tasks if isinstance(draft.pricing, EqualPowerPricing) else draft.tasks))
    low, high, stride, best = max(beaten, laps_needed(problem) - 1), bound + 1, 1, None
    while high - low > 1 and not ((best or beaten) and control.must_stop()):
        tasks = int(np.clip(guess, low + 1, high - 1))
        control.report(f"Trying {tasks} tasks", 0, 1)
        if layout := _attempt(draft, step, tasks, control):
            best, low, guess = _Found(tasks, layout, draft), tasks, min(tasks + stride, (tasks + high + 1) // 2)
        else:
            high, guess = tasks, max(tasks - stride, (low + tasks) // 2)
        stride *= 2
    return best


def _attempt(draft: Draft, step: PathStep, tasks: int, control: Control) -> Layout | None:
    """Alternate the schedule, the powers and the path at one task count, while they promise to get there."""
    problem = draft.pricing.problem
    pricing, path = draft.pricing.for_tasks(tasks, exact=True), draft.path
    favourites, before = draft.favourites, np.inf
    for turn in range(_TURNS):
        menu = build_menu(pricing, path, favourites, turn)
        if not len(menu.slot) or (schedule := choose_schedule(problem, menu, tasks)) is None:
            return None
        # The prices that balance the loads on a fixed path are too sharp to steer it, so the two are kept apart.
        steering = Layout(pricing, path, schedule)
        layout = balance(steering, 12)
        if 1 < layout.load < np.inf and problem.scheme != "static" and not control.must_stop():
            control.record(tasks, layout.load)
            for _ in range(3):
                steering = reroute(steering, step)
            layout = balance(steering, 12)
        control.record(tasks, layout.load)
        if layout.load <= 1:
            draft.pricing, draft.path = steering.pricing, steering.path
            return layout
        hope = 3 * (before - layout.load) if turn else _HOPE if laps_needed(problem) == 1 else _HOPE_WITH_CAPS
        if not layout.load - 1 < hope or control.must_stop():
            return None
        before, pricing, path = layout.load, steering.pricing, steering.path
        favourites = (
            schedule[:, None] if favourites is None else np.concatenate([schedule[:, None], favourites], axis=1)
        )
    return None
