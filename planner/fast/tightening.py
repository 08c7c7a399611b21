"""The same counts with the least energy, or with the most margin.

Either is the least factor, on all budgets or on all targets, with which a solution is still valid. So the search for
the most tasks serves here too: it is run on the problem that is tightened by the best factor so far.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...models.plans.figures import energy_units_w
from ..job.context import Context
from ..problem.problem import Problem
from ..tools.bracket import Bracket
from .multistart import relax, screen
from .relaxation import Relaxation
from .rounding import Rounded, round_to
from .starts import starting_paths
from .steps.solution import balance_powers

LITTLE_TO_GAIN = 0.9
"""Above this factor, the path that gave the most tasks is already about the best."""
_MOST_SEARCHES = 3
_STRIDES, _MOST_STRIDES = (0.95, 0.99), 4
"""Rounding aims at the best factor times each of these, again and again while that gains."""
_PRECISION, _STRIDE = 1.001, 32
"""Factors are tried in steps of this ratio, at first so many steps at a time."""


class Tightening(NamedTuple):
    """What a factor does to a problem. At the ``loosest`` it changes nothing."""

    by: Callable[[float], Problem]
    tightest: float
    loosest: float


Tight: TypeAlias = tuple[float, Rounded]
"""A factor, and a solution that is valid with it."""


def of_budgets(problem: Problem) -> Tightening:
    units_w = energy_units_w(problem.scenario)

    def by(factor: float) -> Problem:
        return replace(problem, budget_w=np.minimum(problem.budget_w, factor * units_w))

    loosest = float((problem.budget_w / units_w).max())
    return Tightening(by, 1e-15 * loosest, loosest)


def of_targets(problem: Problem) -> Tightening:
    """Below the tightest factor, the cone would lose its precision."""
    return Tightening(problem.with_room, 1e-6, 1.0)


def as_it_is(found: Rounded, tightening: Tightening) -> Tight:
    """Return the least factor for a valid solution's own path and schedule."""
    return _fitted(found, tightening, tightening.loosest) or (tightening.loosest, found)


def tightest(best: Tight, tightening: Tightening, context: Context) -> Tight:
    """Return the least factor that is found, with other paths and schedules too."""
    level, history = best[1].tasks, best[1].history

    def rounded(relaxation: Relaxation | None, aim: float) -> Tight:
        """Return the better of the best so far, and of what this relaxation gives."""
        found = relaxation and round_to(relaxation.applied_to(tightening.by(aim)), level, context.deadline)
        fitted = found and _fitted(found, tightening, aim)
        return fitted if fitted and fitted[0] < best[0] else best

    before = tightening.loosest
    for _ in range(_MOST_SEARCHES):
        if best[0] > LITTLE_TO_GAIN * before or context.deadline.has_passed():
            break
        before, problem = best[0], tightening.by(best[0]).without_caps()
        starts = starting_paths(problem, level, hint=best[1].solution.path, is_reached=True)
        best = rounded(relax(screen(starts, math.inf, context), context), before)
    for stride in _STRIDES:
        for _ in range(_MOST_STRIDES):
            if context.deadline.has_passed():
                break
            before, best = best[0], rounded(best[1].relaxation, stride * best[0])
            if best[0] * _PRECISION > before:
                break
    return best[0], best[1]._replace(history=history)


def with_factor(found: Rounded, tightening: Tightening, factor: float) -> Rounded:
    """Return the same path and schedule with the best powers for a factor, valid or not."""
    problem = tightening.by(min(factor, tightening.loosest))
    solution = balance_powers(replace(found.solution, pricing=replace(found.solution.pricing, problem=problem)))
    return found._replace(solution=solution, relaxation=found.relaxation.applied_to(problem))


def _fitted(found: Rounded, tightening: Tightening, factor: float) -> Tight | None:
    """Return the least factor for a path and a schedule, sought from this one; None if not even the loosest will do."""
    best: Tight | None = None

    def steps_to(other: float) -> int:
        return math.ceil(math.log(other / factor, _PRECISION))

    for steps in (ladder := Bracket(steps_to(tightening.loosest) + 1, steps_to(tightening.tightest) - 1, 0, _STRIDE)):
        tried_factor = min(factor * _PRECISION**steps, tightening.loosest)
        tried = with_factor(best[1] if best else found, tightening, tried_factor)
        ladder.note(steps, held=tried.is_valid)
        best = (tried_factor, tried) if tried.is_valid else best
    return best
