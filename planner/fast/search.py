"""The fast method from end to end: race some starts, harden the best, and search on the task count."""

from dataclasses import replace

import numpy as np

from ..control import Control
from ..problem import Design, Problem
from .count import Found, harden
from .path import PathStep
from .polish import polish
from .race import quota_parts, race
from .relaxed import Draft
from .repeats import laps_needed, repeated, short_lap

_SLACK_LOAD, _SLACK_MSE = 0.6, 0.9
"""A plan this far inside its budgets, or with equal powers its targets, is worth a search for more margin."""
_SECOND_SEARCH_SIZE = 1e6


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
            draft = race(problem, rounds, bound, control, thrifty=alone)
        best = harden(draft, step, best.tasks if best else 0, bound, control) or best
        if draft.was_thrifty and not (best and (best.tasks == bound or control.must_stop())):  # Thrift cost a task.
            draft = race(problem, rounds, bound, control, thrifty=False)
            best = harden(draft, step, best.tasks if best else 0, bound, control) or best
    if best is None:
        return None
    slack = best.layout.load < (_SLACK_MSE if equal else _SLACK_LOAD)
    if slack and not best.draft.was_thrifty and problem.scheme != "static":
        best = _with_thrift(best, step, control)
    control.relaxed_tasks = best.draft.history
    control.report("Spending spare power", 0, 1)
    return polish(best.layout, best.draft.pricing, step, control)


def _repeat_short_lap(problem: Problem, laps: int, step: PathStep, bound: int, control: Control) -> Found | None:
    short, recorded = short_lap(problem, laps), len(control.history)
    draft = race(short, 1, bound // laps, control, thrifty=False, short=True)
    found = harden(draft, PathStep(short, short.slots), 0, bound // laps, control)
    del control.history[recorded:]  # Those counts are of one short lap.
    if found is None:
        return None
    tasks, layout = found.tasks * laps, repeated(found.layout, problem, laps, found.tasks)
    if not step.is_flyable(layout.path):  # A pause is too abrupt, or too dear for the battery.
        return None
    control.record(tasks, layout.load)
    pricing = replace(found.draft.pricing, problem=problem).for_tasks(tasks, exact=False)
    draft = Draft(pricing, layout.path, quota_parts(problem, laps), np.inf)
    draft.favourites = layout.schedule[:, None]
    return Found(tasks, layout, draft)


def _with_thrift(found: Found, step: PathStep, control: Control) -> Found:
    """Search again for the same count, now that it is known to leave power over, and keep the lighter load."""
    problem = found.draft.pricing.problem
    if control.must_stop() or problem.slots * problem.uavs**2 * problem.devices.shape[1] > _SECOND_SEARCH_SIZE:
        return found
    draft = race(problem, laps_needed(problem), found.tasks, control, thrifty=True)
    rival = harden(draft, step, found.tasks - 1, found.tasks, control)
    return rival if rival and rival.layout.load < found.layout.load else found
