"""Stage 2, relaxation: from many starting paths to one good path on the mission's own slots.

The descent is local, so every start is improved a little, and only the best go on.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from .. import tuning
from ..job.context import Context
from ..problem.detours import rerouted
from .relaxation import Relaxation, anneal
from .starts import loiter, standing_path
from .steps.path_step import PathStep


class Screened(NamedTuple):
    """The starts after their first few rounds."""

    relaxations: list[Relaxation]
    """The best first."""
    at_the_bound: bool
    """Whether the best already has as many tasks as any plan can."""

    @property
    def tasks(self) -> float:
        """The best count so far. The later rounds add a few per cent."""
        return self.relaxations[0].tasks


def screen(starts: Iterable[Relaxation], bound: float, context: Context) -> Screened:
    """Improve each start a little, and the promising ones more. Once one reaches the ``bound``, the rest are left."""
    context.report("Trying paths")
    tried, best_glimpse = [], 0.0
    for relaxation in _annealed(starts, tuning.GLIMPSING, context):
        best_glimpse = max(best_glimpse, relaxation.tasks)
        if relaxation.tasks >= tuning.PROMISING_SHARE * best_glimpse:
            relaxation = anneal(relaxation, tuning.SCREENING, context.deadline)
        if relaxation.tasks >= tuning.AT_THE_BOUND * bound:
            return Screened([relaxation], at_the_bound=True)
        tried.append(relaxation)
        if context.deadline.has_passed():
            break
    return Screened(_best_first(tried), at_the_bound=False)


def relax(screened: Screened, context: Context) -> Relaxation | None:
    """Return the best of the starts, fully improved and on the mission's slots; None if it cannot be made flyable."""
    survivors = screened.relaxations[: math.ceil(len(screened.relaxations) * tuning.SURVIVING_SHARE)]
    best = _best_first(_annealed(survivors, tuning.DECIDING, context))[0]

    context.report("Refining the path")
    problem = best.problem
    fine = best.regridded(problem.slots)
    if len(best.path) < problem.slots:
        fine = replace(fine, path=rerouted(problem, fine.path), tasks=0.0, is_final=False)
    fine = anneal(fine, tuning.REFINING, context.deadline)
    step = PathStep(problem, problem.slots)
    path = step.repair(rerouted(problem, fine.path))
    if path is None:  # Standing still, or circling to spare the battery, is flyable if anything is.
        path = step.repair(standing_path(problem) + loiter(problem, problem.slots))
        fine = replace(fine, tasks=0.0, shortlist=None)
    return None if path is None else replace(fine, path=path)


def _annealed(starts: Iterable[Relaxation], annealing: tuning.Annealing, context: Context) -> Iterator[Relaxation]:
    return (anneal(start, annealing, context.deadline) for start in starts)


def _best_first(relaxations: Iterable[Relaxation]) -> list[Relaxation]:
    return sorted(relaxations, key=lambda relaxation: -relaxation.tasks)
