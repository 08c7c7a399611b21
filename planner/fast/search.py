"""The fast method from end to end: race some starts, harden the best, and search on the task count."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..control import Control
from ..pricing import EqualPowerPricing, hover_shares, pricing_for
from ..problem import Design, Problem
from .exact import Layout, balance, reroute
from .path import PathStep
from .polish import polish
from .relaxed import Draft
from .schedule import choose_schedule
from .sets import build_menu
from .starts import first_paths, loiter, standing_path

_HEATS = ((0.2, 0.08, 8), (0.08, 0.04, 14), (0.04, 0.02, 20))
"""The first and last temperature, and the rounds, of each heat. A third of the drafts go on to the next."""
_FINAL = (0.02, 0.008, 6)
_TURNS = 6
_HOPE = 0.06
"""A count whose first schedule overspends by more than this is given up."""
_MOST_PARTS = 8
_RACE_WORK = 3e6


def search(problem: Problem, bound: int, control: Control) -> Design | None:
    """Return the best design found, with at most ``bound`` tasks a cluster, or None."""
    if problem.scheme != "equal-power":  # No more than this can be spent, and a nearer limit steers better.
        problem = replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * bound))
    step = PathStep(problem, problem.slots)
    best: Layout | None = None
    tasks = 0
    for rounds in _visiting_rounds(problem):
        if best and (tasks == bound or control.must_stop()):
            break
        draft = _race(problem, rounds, bound, control)
        draft.regrid(problem.slots)
        control.report("Refining the path", 0, 1)
        draft.improve(step, np.geomspace(*_FINAL), control)
        found, layout = _most_tasks(draft, step, tasks, bound, control)
        if layout:
            best, tasks, steering = layout, found, draft.pricing
    control.report("Spending spare power", 0, 1)
    return None if best is None else polish(best, steering, step, control)


def _visiting_rounds(problem: Problem) -> list[int]:
    """Return how often to visit clusters with a delay cap. A visit lasts a while, so fewer may do."""
    rounds = math.ceil(problem.slots / min(problem.max_gap.min(), problem.slots))
    fewer = max(1, min(rounds - 1, round(0.75 * rounds)))
    return [rounds] if problem.scheme == "static" or fewer == rounds else [rounds, fewer]


def _race(problem: Problem, rounds: int, bound: int, control: Control) -> Draft:
    """Improve several starts on a coarse grid of slots, dropping the worst after each heat."""
    pricing = replace(pricing_for(problem), share=hover_shares(problem)).for_tasks(bound, exact=False)
    parts = np.where(np.isfinite(problem.max_gap), min(rounds, _MOST_PARTS, problem.slots), 1)
    visits = problem.clusters * min(rounds, _MOST_PARTS) / problem.uavs
    slots = int(min(problem.slots, max(24, 4 * visits, min(problem.slots * problem.step / 0.6, 16 * visits + 16))))
    step = PathStep(problem, slots)
    if problem.scheme == "static":
        paths = [standing_path(problem)[:slots]]
    else:
        work = slots * problem.devices.shape[1] * (problem.clusters + 3 * problem.links_per_slot**3)
        wanted = (
            9 * (problem.uavs - 1) if problem.links_per_slot > 1 else 1 + (problem.uavs > 1) + (problem.clusters > 7)
        )
        paths = list(itertools.islice(first_paths(pricing, slots, rounds), max(1, min(wanted, int(_RACE_WORK / work)))))
    drafts = [Draft(pricing, path, parts) for path in paths]
    for number, heat in enumerate(_HEATS):
        for place, draft in enumerate(drafts):
            if place and control.must_stop():
                break
            control.report("Trying paths", number + place / len(drafts), len(_HEATS))
            draft.improve(step, np.geomspace(*heat), control)
        drafts = sorted(drafts, key=lambda draft: -draft.tasks)[: math.ceil(len(drafts) / 3)]
    return drafts[0]


def _most_tasks(draft: Draft, step: PathStep, beaten: int, bound: int, control: Control) -> tuple[int, Layout | None]:
    """Find the largest count above ``beaten`` at which the draft gives a valid layout."""
    problem = draft.pricing.problem
    path = step.repair(draft.path)
    if path is None:
        path = step.repair(standing_path(problem) + loiter(problem, problem.slots))
    if path is None:
        return beaten, None
    draft.path = path
    estimate = draft.pricing.tasks if isinstance(draft.pricing, EqualPowerPricing) else draft.tasks
    least = max(beaten, math.ceil(problem.slots / problem.max_gap.min()) - 1)
    return _gallop(lambda tasks: _attempt(draft, step, tasks, control), least, bound + 1, int(estimate + 0.3), control)


def _gallop(
    attempt: Callable[[int], Layout | None], low: int, high: int, guess: int, control: Control
) -> tuple[int, Layout | None]:
    """Bisect between ``low`` and ``high``, neither of them tried, in widening strides from a guess."""
    best, stride = None, 1
    while high - low > 1 and not (best and control.must_stop()):
        tasks = int(np.clip(guess, low + 1, high - 1))
        control.report(f"Trying {tasks} tasks", 0, 1)
        if layout := attempt(tasks):
            best, low, guess = layout, tasks, min(tasks + stride, (tasks + high + 1) // 2)
        else:
            high, guess = tasks, max(tasks - stride, (low + tasks) // 2)
        stride *= 2
    return low, best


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
        hope = _HOPE if turn == 0 else 3 * (before - layout.load)
        if (
            not layout.load - 1 < hope * (8 if turn == 0 and np.isfinite(problem.max_gap).any() else 1)
            or control.must_stop()
        ):
            return None
        before, pricing, path = layout.load, steering.pricing, steering.path
        favourites = (
            schedule[:, None] if favourites is None else np.concatenate([schedule[:, None], favourites], axis=1)
        )
    return None
