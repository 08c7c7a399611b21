"""The task count as a function of the longest wait, which never falls as the wait grows.

A local search under each cap on its own could not promise that. So the caps form a fixed binary tree: each is solved
only for counts between those of its two neighbours further up, and falls back on the tighter one's solution.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.delay import gaps
from .rounding import Incumbent
from .visits import Visits

_FRONTIER_RESOLUTION, _WAIT_RESOLUTION = 1.12, 1.12
"""Caps nearer each other than these factors are not told apart: in a frontier, and in shortening one plan's wait."""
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
        found = visits.best(middle, span.tight.tasks if span.tight else 0, span.loose.tasks, span.loose) or span.tight
    return found and Span(span.low, middle, span.tight, found), Span(middle, span.high, found, span.loose)


def trade_off(visits: Visits, span: Span, part: int = 0, parts: int = 1) -> Iterator[Incumbent]:
    """Yield the solutions of a span's caps, or of one of its ``parts``, which between them yield the same."""
    if not span.is_open or span.high < _FRONTIER_RESOLUTION * span.low or visits.monitor.must_stop():
        yield span.loose
        return
    for side, half in enumerate(halves(visits, span)):
        if half and parts == 1:
            yield from trade_off(visits, half)
        elif half and part % 2 == side:
            yield from trade_off(visits, half, part // 2, (parts + 1 - side) // 2)


def shortest_wait(visits: Visits, best: Incumbent) -> Incumbent:
    """Return a solution of the same count with the shortest worst gap that a bisection finds."""
    low = whole_span(visits, best).low
    while (high := worst_gap(best)) > max(low + 1, _WAIT_RESOLUTION * low) and not visits.monitor.must_stop():
        middle = _middle(low, high, visits.problem.slots)
        if found := visits.best(middle, best.tasks - 1, best.tasks):
            best = found
        else:
            low = middle
    return best


def _middle(low: int, high: int, slots: int) -> int:
    stride = _STRIDES[high < _TIGHT * slots]
    return int(np.clip(round(max(math.sqrt(low * high), high / stride)), low + 1, high - 1))


def worst_gap(incumbent: Incumbent) -> int:
    schedule, clusters = incumbent.solution.schedule, incumbent.solution.pricing.problem.clusters
    return int(max(gaps(np.nonzero(schedule == cluster)[0], len(schedule)).max() for cluster in range(clusters)))
