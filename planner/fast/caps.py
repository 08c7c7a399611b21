"""The most tasks under a cap on the longest gap between a cluster's tasks. Caps and gaps are in slots.

A looser cap must never give fewer tasks, which a local search under each cap on its own could not promise. So the caps
form a fixed binary tree. The root spans all caps, and each span is split at a cap in its middle. That cap is solved
only for counts between those at the span's two ends, and falls back on the solution of the tighter end. One cap takes a
walk down the tree, and a frontier takes all of it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.support.parallel import Job, Workers
from .. import tuning
from ..job.context import Context
from ..problem.problem import Problem
from .relaxation import Relaxation
from .rounding import Rounded, may_beat, round_to_most_tasks, tasks_of
from .shortening import SLOW_STRIDE, gap_between, impossible_gap
from .visits import most_visits, relax_visits, screen_visits

_FRONTIER_RESOLUTION = 1.26
"""A frontier does not tell caps apart that are nearer each other than this factor."""
_LOOSE_CAP = 1 / 6
"""Of the lap. A looser cap is at most halved at a split. A tighter one shrinks slowly, and starts the next search."""
_FEW_MORE_TASKS = 3
"""A path is first reshaped for at most so many more tasks than its cap takes."""


class _Span(NamedTuple):
    """The caps from ``short`` up to ``long``, with the solutions under those two."""

    short: int
    long: int
    tight: Rounded | None
    loose: Rounded

    @property
    def is_open(self) -> bool:
        """Whether a cap in between might have a count of its own."""
        return self.long - self.short > 1 and tasks_of(self.tight) < self.loose.tasks


class _Split(NamedTuple):
    """The cap in the middle of a span, with its solution."""

    cap: int
    found: Rounded | None
    tours: dict[int, Relaxation | None]
    """Those that are known by now."""

    def halves(self, span: _Span) -> tuple[_Span | None, _Span]:
        """Without a solution, the tighter half is left out."""
        tighter = _Span(span.short, self.cap, span.tight, self.found) if self.found else None
        return tighter, _Span(self.cap, span.long, self.found, span.loose)


class _Start(NamedTuple):
    """A path to round under a cap."""

    relaxation: Relaxation
    visits_too_seldom: bool
    """Such a path is often the best. It has time to fly right up to each cluster, where tasks are cheap. Between its
    visits, it meets the cap with single, dearer tasks from a distance. Rounding must reshape it for those."""


@dataclass
class CapSearch:
    """The searches under caps for one problem, whose best solution without them is ``uncapped``."""

    problem: Problem
    uncapped: Rounded
    bound: int
    context: Context
    _tours: dict[int, Relaxation | None] = field(default_factory=dict)
    """By the number of visits. They do not depend on the cap, so each is found once."""

    def under(self, cap: float, beaten: int = 0) -> Rounded | None:
        """Return the tree's solution for one cap. It gives up once it cannot have over ``beaten`` tasks."""
        span: _Span | None = self._root()
        while span and span.loose.tasks > beaten and cap >= span.short:
            if span.loose.longest_gap <= cap:
                return span.loose
            if cap == span.short or not span.is_open:
                return span.tight
            tighter, looser = self._split(span).halves(span)
            span = looser if cap >= looser.short else tighter
        return None

    def trade_off(self, part: int, parts: int) -> list[Rounded]:
        """Return the solutions of all the tree's caps. Several machines may each take one of so many ``parts``."""
        leaves, spans = [], [(self._root(), part, parts)]
        splitting: dict[Job[_Split], tuple[_Span, int, int]] = {}
        with Workers(shared=self.problem.fixed_parts) as workers:
            while spans or splitting:
                spans.sort(key=lambda each: -each[0].short)  # Tight caps take longest, and so go first.
                while spans and workers.idle:
                    span, part, parts = spans.pop()
                    is_wide = span.long >= _FRONTIER_RESOLUTION * span.short
                    if span.is_open and is_wide and not self.context.deadline.has_passed():
                        splitting[workers.start(partial(self._split, span))] = span, part, parts
                    else:
                        leaves.append(span)
                workers.wait()
                for job in [job for job in splitting if job.is_done]:
                    span, part, parts = splitting.pop(job)
                    self._tours |= job.answer().tours
                    for side, half in enumerate(job.answer().halves(span)):
                        # The even parts share the tighter half, and the odd ones the looser. A lone part takes both.
                        sharing = range(side, parts, 2) if parts > 1 else range(1)
                        if half and part in sharing:
                            spans.append((half, sharing.index(part), len(sharing)))
        return [span.loose for span in sorted(leaves, key=lambda span: span.short)]

    def _root(self) -> _Span:
        return _Span(impossible_gap(self.problem), self.problem.period, None, self.uncapped)

    def _split(self, span: _Span) -> _Split:
        stride = 2 if span.long >= _LOOSE_CAP * self.problem.slots else SLOW_STRIDE
        middle = gap_between(span.short, span.long, stride)
        found: Rounded | None = span.loose
        if span.loose.longest_gap > middle:
            found = self.between(self.problem.capped(middle), span.tight, span.loose)
        return _Split(middle, found, self._tours)

    def between(self, capped: Problem, tight: Rounded | None, loose: Rounded) -> Rounded | None:
        """Return the best solution found under a problem's caps, given those under tighter and under looser ones."""
        best = tight
        for start in self._starts(capped, tight, loose):
            is_known_to_hold = tight is not None and start.relaxation is tight.relaxation
            if is_known_to_hold or may_beat(start.relaxation.tasks, tasks_of(best)):
                rounding = _round_while_reshaping if start.visits_too_seldom else round_to_most_tasks
                best = rounding(start.relaxation.applied_to(capped), tasks_of(best), loose.tasks, self.context) or best
            if best and (best.tasks >= loose.tasks or self.context.deadline.has_passed()):
                break
        return best

    def _starts(self, capped: Problem, tight: Rounded | None, loose: Rounded) -> Iterator[_Start]:
        """Yield up to five paths: new tours with as many visits as the cap suggests, and those of its neighbours."""
        windows = capped.slots / capped.max_gap.min()
        share_away = 1 - capped.links_per_slot / capped.clusters  # A visit lasts a while, so fewer visits may do.
        wanted = math.ceil(share_away * windows), math.ceil(windows), round(tuning.SHARE_OF_VISITS_IF_FEW * windows)
        just_enough, one_a_window, few = np.clip(wanted, 1, most_visits(capped)).tolist()

        for visits in sorted({just_enough, one_a_window}):
            if tour := self._tour(capped, visits):
                yield _Start(tour, visits_too_seldom=False)
        if not capped.path_is_free:
            return
        if tight:
            yield _Start(tight.relaxation, visits_too_seldom=False)
        if not tight or not _is_tight(capped):
            yield _Start(loose.relaxation, visits_too_seldom=True)
        if 1 < few < just_enough and (tour := self._tour(capped, few)):
            yield _Start(tour, visits_too_seldom=True)

    def _tour(self, capped: Problem, visits: int) -> Relaxation | None:
        if visits not in self._tours:
            screened = screen_visits(capped, visits, self.bound, self.uncapped.solution.path, self.context)
            self._tours[visits] = relax_visits(screened, self.context)
        return self._tours[visits]


def _is_tight(capped: Problem) -> bool:
    return int(capped.tasks_for_caps.max()) > tuning.TASKS_OF_A_TIGHT_CAP


def _round_while_reshaping(start: Relaxation, beaten: int, most: int, context: Context) -> Rounded | None:
    """Round a path that visits too seldom. Its own count says little, so the counts are climbed from below.

    Under a tight cap, the path is first reshaped to meet the cap with few tasks.
    """
    best, fewest = None, start.problem.least_tasks
    if _is_tight(start.problem):
        best = round_to_most_tasks(start, 0, min(most, fewest + _FEW_MORE_TASKS), context, first_try=fewest)
        start = best.relaxation if best else start
    first_try = int(tuning.FIRST_TRY_WHEN_RESHAPING * most) if best or not _is_tight(start.problem) else fewest
    best = round_to_most_tasks(start, max(beaten, tasks_of(best)), most, context, first_try) or best
    return best if tasks_of(best) > beaten else None
