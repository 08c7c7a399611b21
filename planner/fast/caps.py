"""The most tasks under a cap on the longest gap between a cluster's tasks.

A looser cap must never give fewer tasks, which a local search under each cap on its own could not promise. So the caps
form a fixed binary tree. Each is solved only for counts between those of its two neighbours further up, and falls back
on the tighter one's solution. One cap takes a walk down that tree, and a frontier takes all of it.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from .. import tuning
from ..context import Context
from ..problem import Problem
from .relaxation import Relaxation
from .rounding import Rounded, may_beat, round_to_most_tasks
from .shortening import gap_between, impossible_gap
from .visits import most_visits, relax_visits, screen_visits

_FRONTIER_RESOLUTION = 1.26
"""A frontier does not tell caps apart that are nearer each other than this factor."""


class Tours(NamedTuple):
    """The tours with several visits that are known. They do not depend on the cap, so they pass down the tree."""

    hint: Array
    """The path of the solution without a cap, from which each new one starts."""
    by_visits: Mapping[int, Relaxation | None]


class Span(NamedTuple):
    """The caps from ``short`` up to ``long`` slots, with the solutions under those two."""

    short: int
    long: int
    tight: Rounded | None
    loose: Rounded
    tours: Tours

    @property
    def is_open(self) -> bool:
        """Whether a cap in between might have a count of its own."""
        return self.long - self.short > 1 and _tasks(self.tight) < self.loose.tasks


class Capped(NamedTuple):
    best: Rounded | None
    tours: Tours


def under_cap(most: Rounded, problem: Problem, gap: float, bound: int, beaten: int, context: Context) -> Rounded | None:
    """Return the tree's solution for one cap, given the one without it. It gives up at ``beaten`` tasks."""
    span: Span | None = _root(most, problem)
    while span and span.loose.tasks > beaten and gap >= span.short:
        if span.loose.longest_gap <= gap:
            return span.loose
        if gap == span.short or not span.is_open:
            return span.tight
        tighter, looser = _halves(span, problem, bound, context)
        span = looser if gap >= looser.short else tighter
    return None


def trade_off(most: Rounded, problem: Problem, bound: int, context: Context, part: int, parts: int) -> list[Rounded]:
    """Return the solutions of all the tree's caps, or of one of so many ``parts``, which between them give the same."""
    level, found = [_Branch(_root(most, problem), part, parts)], []
    while level:
        splitting = []
        for branch in level:
            is_wide = branch.span.long >= _FRONTIER_RESOLUTION * branch.span.short
            if branch.span.is_open and is_wide and not context.deadline.has_passed():
                splitting.append(branch)
            else:
                found.append(branch.span.loose)
        split = partial(_halves, problem=problem, bound=bound, context=context)
        pairs = map(split, [branch.span for branch in splitting])
        level = [half for branch, pair in zip(splitting, pairs, strict=True) for half in branch.own(pair)]
    return found


class _Branch(NamedTuple):
    """A span, and which share of it is wanted. A frontier is cut into parts so that several machines can solve it."""

    span: Span
    part: int
    parts: int

    def own(self, halves: tuple[Span | None, Span]) -> Iterator["_Branch"]:
        """Yield the halves that this part covers. The even parts share the tighter half, and the odd ones the other."""
        for side, half in enumerate(halves):
            sharing = range(side, self.parts, 2)
            if half and self.parts == 1:
                yield _Branch(half, 0, 1)
            elif half and self.part in sharing:
                yield _Branch(half, sharing.index(self.part), len(sharing))


def _root(most: Rounded, problem: Problem) -> Span:
    return Span(impossible_gap(problem), problem.slots, None, most, Tours(most.solution.path, {}))


def _halves(span: Span, problem: Problem, bound: int, context: Context) -> tuple[Span | None, Span]:
    """Solve the cap in the middle of a span. If it has no solution, the tighter half is left out."""
    stride = 2 if span.long >= problem.slots / 6 else 1.25  # Under tight caps, each solution starts the next.
    middle = gap_between(span.short, span.long, stride)
    found: Rounded | None = span.loose
    tours = span.tours
    if span.loose.longest_gap > middle:
        found, tours = most_tasks_under(problem.capped(middle), bound, context, tours, span.loose, span.tight)
    tighter = found and Span(span.short, middle, span.tight, found, tours)
    return tighter, Span(middle, span.long, found, span.loose, tours)


def most_tasks_under(
    capped: Problem,
    bound: int,
    context: Context,
    tours: Tours,
    looser: Rounded,
    tighter: Rounded | None = None,
) -> Capped:
    """Return the best solution found under a problem's caps, with a count between those of two other solutions.

    It rounds up to five paths in turn, and skips those that cannot beat what it has.
    """
    best, most, relaxations = tighter, looser.tasks, dict(tours.by_visits)
    for source, visits_too_seldom in _paths_to_try(capped, looser, tighter):
        if isinstance(source, int) and source not in relaxations:
            screened = screen_visits(capped, source, bound, tours.hint, context)
            relaxations[source] = relax_visits(screened, context)
        start = relaxations[source] if isinstance(source, int) else source.relaxation
        if start and (source is tighter or may_beat(start.tasks, _tasks(best))):
            rounding = _round_while_reshaping if visits_too_seldom else round_to_most_tasks
            best = rounding(start.applied_to(capped), _tasks(best), most, context) or best
        if best and (best.tasks >= most or context.deadline.has_passed()):
            break
    return Capped(best, Tours(tours.hint, relaxations))


def _paths_to_try(capped: Problem, looser: Rounded, tighter: Rounded | None) -> Iterator[tuple[int | Rounded, bool]]:
    """Yield numbers of visits for new tours, and solutions whose paths may do; each with whether it visits too seldom.

    A path that visits too seldom is often the best. It has time to fly right up to each cluster, where tasks are cheap,
    and between visits it meets the cap with single, dearer tasks from a distance. Rounding must reshape it for those.
    """
    windows = capped.slots / capped.max_gap.min()
    share_away = 1 - capped.links_per_slot / capped.clusters  # A visit lasts a while, so fewer visits may do.
    wanted = math.ceil(share_away * windows), math.ceil(windows), round(tuning.SHARE_OF_VISITS_IF_FEW * windows)
    just_enough, one_a_window, few = np.clip(wanted, 1, most_visits(capped)).tolist()
    for visits in sorted({just_enough, one_a_window}):
        yield visits, False
    if not capped.path_is_free:
        return
    if tighter:
        yield tighter, False
    if not tighter or capped.least_tasks <= tuning.TASKS_OF_A_TIGHT_CAP:
        yield looser, True
    if 1 < few < just_enough:
        yield few, True


def _round_while_reshaping(start: Relaxation, beaten: int, most: int, context: Context) -> Rounded | None:
    """The start's own count says little here, so the counts are climbed from below, and the path adapts on the way."""
    cap_tasks, first = start.problem.least_tasks, None
    if cap_tasks > tuning.TASKS_OF_A_TIGHT_CAP:
        first = round_to_most_tasks(start, 0, min(most, cap_tasks + 3), context, guess=0)
    if first is None:
        return round_to_most_tasks(start, beaten, most, context, guess=0.6 * most)
    more = round_to_most_tasks(first.relaxation, max(beaten, first.tasks), most, context, guess=0.6 * most)
    return more or (first if first.tasks > beaten else None)


def _tasks(solution: Rounded | None) -> int:
    return solution.tasks if solution else 0
