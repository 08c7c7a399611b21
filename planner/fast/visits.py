"""Relaxations whose paths visit the clusters several times a lap, which is what keeps waits short.

Where it can, such a path is one short lap that is flown again and again, and only that short lap is relaxed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from ..job.context import Context
from ..problem.problem import Problem
from .multistart import Screened, relax, screen
from .relaxation import Relaxation
from .starts import starting_paths
from .steps.path_step import PathStep


class Visiting(NamedTuple):
    """The screened starts for one number of visits."""

    problem: Problem
    visits: int
    repeats: int
    """How often the screened lap is flown in the problem's own: ``visits`` times, or once if it has them all."""
    screened: Screened

    @property
    def tasks(self) -> float:
        """About the count of the whole lap."""
        return self.screened.tasks * self.repeats


def most_visits(problem: Problem) -> int:
    """Return the most visits that are worth trying. A lap of under three slots has no path to speak of."""
    return max(1, problem.slots // max(3, problem.clusters)) if problem.path_is_free else 1


def screen_visits(
    problem: Problem, visits: int, bound: int, hint: Array | None, context: Context, *, to_all: bool = False
) -> Visiting:
    """Screen starts that come ``visits`` times to each cluster with a delay cap, or else ``to_all``.

    ``hint`` is a path that comes once to each.
    """
    frequent = np.isfinite(problem.max_gap) | to_all
    # With bases, the short laps could not be alike, since only one of them passes through the bases.
    if frequent.all() and problem.bases is None and problem.path_is_free:
        hint = hint if problem.uavs > 1 else None
        starts = starting_paths(problem.without_caps().one_of(visits), bound / visits, hint=hint, short_lap=visits > 1)
        return Visiting(problem, visits, visits, screen(starts, bound / visits, context))
    starts = starting_paths(problem, bound, visits=np.where(frequent, visits, 1))
    return Visiting(problem, visits, 1, screen(starts, bound, context))


def relax_visits(visiting: Visiting, context: Context) -> Relaxation | None:
    """Return the best relaxation on the whole lap; None if it cannot be made flyable."""
    problem, repeats, lap = visiting.problem, visiting.repeats, relax(visiting.screened, context)
    if lap is None or repeats == 1:
        return lap and lap.applied_to(problem)
    whole = Relaxation(
        replace(lap.pricing, problem=problem).for_tasks(lap.tasks * repeats, exact=False),
        np.tile(lap.path, (repeats, 1, 1)),
        lap.periods,
        tasks=lap.tasks * repeats,
        history=tuple(round(tasks * repeats, 3) for tasks in lap.history),
        shortlist=None if lap.shortlist is None else np.tile(lap.shortlist, (repeats, 1, 1)),
    ).regridded(problem.slots)
    path = PathStep(problem, problem.slots).repair(whole.path)
    return None if path is None else replace(whole, path=path)
