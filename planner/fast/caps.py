"""The most tasks under a cap on the longest gap between a cluster's tasks.

A looser cap must never give fewer tasks, which a local search under each cap on its own could not promise. So the caps
form a fixed binary tree. Each is solved only for counts between those of its two neighbours further up, and falls back
on the tighter one's solution. One cap takes a walk down that tree, and a frontier takes all of it.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import tuning
from ..context import Context
from ..problem import Problem
from .relaxation import Relaxation
from .rounding import Rounded, may_beat, round_to_most_tasks
from .shortening import gap_between, impossible_gap
from .visits import most_visits, relax_visits, screen_visits

Relaxations: TypeAlias = Mapping[int, Relaxation | None]
"""By number of visits. They do not depend on the cap, so a cap hands those that it made down the tree."""


class Span(NamedTuple):
    """The caps from ``short`` up to ``long`` slots, with the solutions under those two."""

    short: int
    long: int
    tight: Rounded | None
    loose: Rounded
    relaxations: Relaxations

    @property
    def is_open(self) -> bool:
        """Whether a cap in between might have a count of its own."""
        return self.long - self.short > 1 and _tasks(self.tight) < self.loose.tasks


class Capped(NamedTuple):
    best: Rounded | None
    relaxations: Relaxations


def under_cap(most: Rounded, problem: Problem, gap: float, bound: int, beaten: int, context: Context) -> Rounded | None:
    """Return the tree's solution for one cap, given the one without it; None if it has none above ``beaten``."""
    span: Span | None = Span(impossible_gap(problem), problem.slots, None, most, {})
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
    level, found = [_Branch(Span(impossible_gap(problem), problem.slots, None, most, {}), part, parts)], []
    while level:
        splitting = []
        for branch in level:
            is_wide = branch.span.long >= tuning.FRONTIER_RESOLUTION * branch.span.short
            if branch.span.is_open and is_wide and not context.deadline.has_passed():
                splitting.append(branch)
            else:
                found.append(branch.span.loose)
        split = partial(_halves, problem=problem, bound=bound, context=context)
        pairs = context.workers.map(split, [branch.span for branch in splitting])
        level = [half for branch, pair in zip(splitting, pairs, strict=True) for half in branch.own(pair)]
    return found


class _Branch(NamedTuple):
    """A span, of which one of so many parts is wanted. Even parts lie in its tighter half, and odd ones beyond."""

    span: Span
    part: int
    parts: int

    def own(self, halves: tuple[Span | None, Span]) -> Iterator["_Branch"]:
        for side, half in enumerate(halves):
            if half and (self.parts == 1 or self.part % 2 == side):
                yield _Branch(half, self.part // 2, max(1, (self.parts + 1 - side) // 2))


def _halves(span: Span, problem: Problem, bound: int, context: Context) -> tuple[Span | None, Span]:
    """Solve the cap in the middle of a span. If it has no solution, the tighter half is left out."""
    stride = 2 if span.long >= problem.slots / 6 else 1.25  # Under tight caps, each solution starts the next.
    middle = gap_between(span.short, span.long, stride)
    found: Rounded | None = span.loose
    relaxations = span.relaxations
    if span.loose.longest_gap > middle:
        found, relaxations = most_tasks_under(
            problem.capped(middle), bound, context, span.loose, span.tight, span.relaxations
        )
    tighter = found and Span(span.short, middle, span.tight, found, relaxations)
    return tighter, Span(middle, span.long, found, span.loose, relaxations)


def most_tasks_under(
    capped: Problem,
    bound: int,
    context: Context,
    looser: Rounded,
    tighter: Rounded | None = None,
    known: Relaxations | None = None,
) -> Capped:
    """Return the best solution found under a problem's caps, with a count between those of two other solutions.

    It rounds tours with enough visits, and then the paths of those two solutions, which it bends to this cap.
    """
    best, relaxations, most = tighter, dict(known or {}), looser.tasks
    laps = capped.slots / capped.max_gap.min()
    away = 1 - capped.links_per_slot / capped.clusters  # A visit lasts a while, so fewer than ``laps`` may do.
    usual, often, few = (
        int(np.clip(v, 1, most_visits(capped))) for v in (math.ceil(away * laps), math.ceil(laps), round(0.45 * laps))
    )

    def starts() -> Iterator[tuple[Relaxation | None, bool]]:
        def tour(visits: int) -> Relaxation | None:
            if visits not in relaxations:
                relaxations[visits] = relax_visits(
                    screen_visits(capped, visits, bound, looser.solution.path, context), context
                )
            return relaxations[visits]

        for visits in dict.fromkeys([usual, often]):
            yield tour(visits), True
        if tighter and capped.scheme != "static":
            yield tighter.relaxation, True
        if capped.scheme != "static" and (not tighter or capped.least_tasks <= 6):
            yield looser.relaxation, False
        if 1 < few < usual and tuning.FEW:
            yield tour(few), False

    for start, keeps in starts():
        beaten = _tasks(best)
        if start and (may_beat(start.tasks, beaten) or (tighter and start is tighter.relaxation)):
            relaxation = start.applied_to(capped)
            if not keeps and capped.least_tasks > 6 and tuning.BEND:
                bent = round_to_most_tasks(relaxation, 0, min(most, capped.least_tasks + 3), context, 0)
                relaxation = bent.relaxation if bent else relaxation
            best = round_to_most_tasks(relaxation, beaten, most, context, None if keeps else 0.6 * most) or best
        if best and (best.tasks >= most or context.deadline.has_passed()):
            break
    return Capped(best, relaxations)


def _tasks(solution: Rounded | None) -> int:
    return solution.tasks if solution else 0
