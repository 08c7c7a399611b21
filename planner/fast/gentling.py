"""Stage 5, gentling: the same count on a path that a real vehicle can fly.

The count is settled before, with no limit on acceleration, so a gentle path never costs a task. The first of these that
is found is taken:

1. a path within `GENTLE_MPS2`, with about the same waits;
2. a brisk path with about the same waits, which an agile vehicle can still fly;
3. a path within `GENTLE_MPS2`, with longer waits;
4. the path that was found, eased if that costs no task.

Where short waits are not wanted, 3 comes before 2.
"""

import math
from dataclasses import replace

from ...models.flight.paths import GENTLE_MPS2
from ..job.context import Context
from ..job.deadline import Deadline
from .multistart import Screened, relax
from .rounding import Rounded, may_beat, round_to
from .shortening import shorten
from .steps.path_step import PathStep
from .steps.solution import Solution, balance_powers

ABOUT_THE_SAME = 1.08
"""A longest wait that grows by no more than this factor is as good as before."""
SMALL_LOSS = 1.003
"""A gentle path may raise the energy or the mean MSE, where one of those is preferred, by this factor."""
BRISK_MPS2, _HARSH_MPS2 = (6.0, 9.0, 12.0), 20.0
"""An agile multirotor can tilt far enough for the first three. The last is only better than no limit."""


def gentled(found: Rounded, starts: Screened | None, cap: float, context: Context, *, short_waits: bool) -> Rounded:
    """Return a valid solution with the same count, in which no gap between a cluster's tasks is over ``cap`` slots.

    If the found path cannot be eased, the search is taken up again from its ``starts``, where those are given.
    """
    free, deadline = found.solution.problem, context.deadline
    if not free.path_is_free or free.acceleration_mps2:
        return found
    context.report("Making the path gentle")
    same_waits = min(cap, math.floor(ABOUT_THE_SAME * found.longest_gap)) if short_waits else cap
    if gentle := eased(found, GENTLE_MPS2, same_waits, deadline):
        return gentle

    on_the_same_schedule = (eased(found, limit_mps2, None, deadline) for limit_mps2 in BRISK_MPS2[:-1])
    brisk = next(filter(None, on_the_same_schedule), None) or eased(found, BRISK_MPS2[-1], same_waits, deadline)
    if brisk and short_waits:
        return brisk
    anew = _from_the_starts(found, starts, cap, context) if starts else None
    if anew and short_waits:
        return shorten(anew, anew.solution.problem, anew.solution.path, context)
    return anew or brisk or eased(found, _HARSH_MPS2, None, deadline) or found


def eased(found: Rounded, limit_mps2: float, cap: float | None, deadline: Deadline) -> Rounded | None:
    """Return a valid solution near the found one, within a limit. Given a ``cap``, the schedule may change too."""
    moved = None if deadline.has_passed() else on_the_nearest_path(found.solution, limit_mps2)
    if moved is None:
        return None
    near: Rounded | None = found._replace(solution=moved)
    if cap is not None and moved.load > 1:
        start = replace(found.relaxation.applied_to(moved.problem.without_common_cap().capped(cap)), path=moved.path)
        near = round_to(start, found.tasks, deadline)
    return near._replace(history=found.history) if near and near.is_valid else None


def on_the_nearest_path(solution: Solution, limit_mps2: float) -> Solution | None:
    """Return the same schedule on the nearest path within a limit on acceleration, valid or not; or None."""
    problem = replace(solution.problem, gentle_mps2=limit_mps2)
    path = PathStep(problem, problem.slots).repair(solution.path)
    if path is None:
        return None
    return balance_powers(replace(solution, pricing=replace(solution.pricing, problem=problem), path=path))


def _from_the_starts(found: Rounded, starts: Screened, cap: float, context: Context) -> Rounded | None:
    """Stages 2 and 3 again, with the gentle limit and for the found count alone."""
    if context.deadline.has_passed():
        return None
    limited = [each.applied_to(replace(each.problem, gentle_mps2=GENTLE_MPS2)) for each in starts.relaxations]
    relaxation = relax(starts._replace(relaxations=limited), context)
    if relaxation is None or not may_beat(relaxation.tasks, found.tasks - 1):
        return None
    problem = replace(found.solution.problem.without_common_cap(), gentle_mps2=GENTLE_MPS2).capped(cap)
    anew = round_to(relaxation.applied_to(problem), found.tasks, context.deadline)
    return anew if anew and anew.is_valid else None
