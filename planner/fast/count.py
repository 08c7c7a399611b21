"""From a draft to the largest whole task count at which it is valid."""

from typing import NamedTuple

import numpy as np

from ..control import Control
from ..pricing import EqualPowerPricing
from .exact import Layout, balance, reroute
from .path import PathStep
from .relaxed import Draft
from .repeats import laps_needed
from .schedule import choose_schedule
from .sets import build_menu
from .starts import loiter, standing_path

_FINAL = (0.02, 0.008, 6)
_TURNS = 6
_HOPE = 0.06
"""A count whose first schedule overspends by more than this is given up."""
_HOPE_WITH_CAPS = 0.5
"""A delay cap can force a few dear tasks on the first schedule, which the path then comes to meet."""


class Found(NamedTuple):
    tasks: int
    layout: Layout
    draft: Draft


def harden(draft: Draft, step: PathStep, beaten: int, bound: int, control: Control) -> Found | None:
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
            best, low, guess = Found(tasks, layout, draft), tasks, min(tasks + stride, (tasks + high + 1) // 2)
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
