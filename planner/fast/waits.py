"""The task count as a function of the longest wait, which never falls as the wait grows.

A local search under each cap on its own could not promise that. So the caps form a fixed binary tree: each is solved
only for counts between those of its two neighbours further up, and falls back on the tighter one's solution.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.plans.delay import gaps
from .rounding import Incumbent
from .visits import Visits

_FRONTIER_RESOLUTION, _WAIT_RESOLUTION = 1.26, 1.12
"""Caps nearer each other than these factors are not told apart: in a frontier, and in shortening one plan's wait."""
_PROMISING, _TOURS_TRIED = 0.985, 3
"""A tour is rounded if its first estimate is within a task of this share of the count; if that fails, slower ones
are, up to so many in all."""
_REACH_OF_A_TOUR = 1.5
"""Visits last a while, so a tour's worst gap may be this many times shorter than its lap."""
_STRIDES, _TIGHT = (2, 1.25), 1 / 6
"""The most that a cap shrinks in one step: above this share of the lap, and below, where each solve takes longest."""


class Span(NamedTuple):
    """The caps from ``low`` up to ``high`` slots, with the solutions of those two."""

    low: int
    high: int
    tight: Incumbent | None
    loose: Incumbent

    @property
    def is_open(self) -> bool:
        """Whether a cap in between might have a count of its own."""
        return self.high - self.low > 1 and (self.tight.tasks if self.tight else 0) < self.loose.tasks


def whole_span(visits: Visits, uncapped: Incumbent) -> Span:
    problem = visits.problem
    return Span(math.ceil(problem.clusters / problem.links_per_slot) - 1, problem.slots, None, uncapped)


def under_cap(visits: Visits, uncapped: Incumbent, gap: float, beaten: int = 0) -> Incumbent | None:
    """Return the tree's solution for one cap; or None if it has none, or none above ``beaten``."""
    span: Span | None = whole_span(visits, uncapped)
    while span and span.loose.tasks > beaten:
        if worst_gap(span.loose) <= gap:
            return span.loose
        if gap <= span.low or not span.is_open:
            return span.tight if gap >= span.low else None
        tighter, looser = halves(visits, span)
        span = looser if gap >= looser.low else tighter
    return None


def halves(visits: Visits, span: Span) -> tuple[Span | None, Span]:
    """Solve the cap in the middle of a span. If it has no solution, the tighter half is left out."""
    middle = _middle(span.low, span.high, visits.problem.slots)
    found: Incumbent | None = span.loose
    if worst_gap(span.loose) > middle:
        found = (
            visits.best(middle, span.tight.tasks if span.tight else 0, span.loose.tasks, span.loose, span.tight)
            or span.tight
        )
    return found and Span(span.low, middle, span.tight, found), Span(middle, span.high, found, span.loose)


def trade_off(visits: Visits, whole: Span, part: int = 0, parts: int = 1) -> list[Incumbent]:
    """Return the solutions of a span's caps, or of one of its ``parts``, which between them give the same."""
    level, found = [(whole, part, parts)], []
    while level:
        splitting = []
        for span, part, parts in sorted(level, key=lambda each: each[0].low):
            if span.is_open and span.high >= _FRONTIER_RESOLUTION * span.low and not visits.monitor.must_stop():
                splitting.append((span, part, parts))
            else:
                found.append(span.loose)
        pairs = visits.monitor.map(halves, [(visits, span) for span, _, _ in splitting])
        level = [
            (half, part // 2, max(1, (parts + 1 - side) // 2))
            for (_, part, parts), pair in zip(splitting, pairs, strict=True)
            for side, half in enumerate(pair)
            if half and (parts == 1 or part % 2 == side)
        ]
    return found


def shortest_wait(visits: Visits, tasks: int, longest: float = math.inf) -> Incumbent | None:
    """Return a solution of this count whose worst gap is as short as is found, and below ``longest``; or None."""
    for laps in promising_laps(visits, tasks)[:_TOURS_TRIED]:
        if visits.problem.slots / laps >= _REACH_OF_A_TOUR * longest or visits.monitor.must_stop():
            break
        if found := visits.with_visits(laps, tasks):
            found = tightened(visits, found)
            return found if worst_gap(found) < longest else None
    return None


def promising_laps(visits: Visits, tasks: int, *, equal: bool = False) -> list[int]:
    """Return how often a tour might call at every cluster and still give this count, from the most down to twice.

    ``equal`` keeps to numbers of laps that divide both the tasks and the slots.
    """
    ladder = _ladder(visits, tasks, equal=equal)
    low, high = 0, len(ladder)
    while high > low + 1 and not visits.monitor.must_stop():
        rung = _next_rung(low, high)
        if high > rung + 1:
            visits.expect(ladder[_next_rung(rung, high)])
        low, high = (rung, high) if visits.promise(ladder[rung]) + 1 >= tasks * _PROMISING else (low, rung)
    return ladder[low:0:-1]


def expect_shortening(visits: Visits) -> None:
    """Let an idle core begin on the tours that `promising_laps` asks about first."""
    ladder = _ladder(visits, visits.bound)
    for rung in dict.fromkeys([1, _next_rung(1, len(ladder))]):
        if rung < len(ladder):
            visits.expect(ladder[rung])


def _ladder(visits: Visits, tasks: int, *, equal: bool = False) -> list[int]:
    ladder = [1]
    for laps in range(2, min(visits.most, tasks) + 1):
        if laps >= _WAIT_RESOLUTION * ladder[-1] and not (equal and math.gcd(tasks, visits.problem.slots) % laps):
            ladder.append(laps)
    return ladder


def _next_rung(low: int, high: int) -> int:
    """Bisect, in strides that widen from the bottom, since few laps are the likeliest."""
    return min(2 * low + 1, (low + high + 1) // 2)


def tightened(visits: Visits, best: Incumbent) -> Incumbent:
    """Bisect on the worst gap, with other schedules on the same path."""
    low = whole_span(visits, best).low
    while (high := worst_gap(best)) > max(low + 1, _WAIT_RESOLUTION * low) and not visits.monitor.must_stop():
        middle = int(np.clip(round(max(math.sqrt(low * high), high / _STRIDES[1])), low + 1, high - 1))
        best, low = (found, low) if (found := visits.rescheduled(best, middle)) else (best, middle)
    return best


def _middle(low: int, high: int, slots: int) -> int:
    stride = _STRIDES[high < _TIGHT * slots]
    return int(np.clip(round(max(math.sqrt(low * high), high / stride)), low + 1, high - 1))


def worst_gap(incumbent: Incumbent) -> int:
    schedule, clusters = incumbent.solution.schedule, incumbent.solution.pricing.problem.clusters
    return int(max(gaps(np.nonzero(schedule == cluster)[0], len(schedule)).max() for cluster in range(clusters)))
