"""How many tasks each cluster is to get.

The search raises one number, the *level*: the paper's D. A cluster without a stated count is *free*, and gets that
many tasks, or more if its own delay cap takes more. The others get their counts at any level. If no cluster is free,
the level scales all the counts, and the *goal* is the level at which they are whole: the largest of them.
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...models.support.types import Array

_GIVE = 0.2
"""In a relaxation, a fixed count follows the level by this share. So even a path that cannot meet it has prices."""


class Limit(NamedTuple):
    """A proof that ``weights @ counts <= most``."""

    weights: Array
    most: float


@dataclass(frozen=True, eq=False)
class Counts:
    """Arrays are ``[cluster]``."""

    stated: Array
    """0 for a free cluster."""
    fewest: Array
    """What a free cluster gets at any level."""
    slots: Array | int = 1
    """How many links make one task. Those above are in tasks, and all *counts* are in links."""

    @classmethod
    def even(cls, clusters: int) -> Self:
        return cls(np.zeros(clusters), np.ones(clusters))

    @cached_property
    def is_even(self) -> bool:
        """Whether every cluster gets the level, as in the paper."""
        return not self.stated.any() and not np.ptp(self.fewest) and not np.any(self.slots != 1)

    @cached_property
    def goal(self) -> int | None:
        return round(self.stated.max()) if self.stated.all() else None

    def at(self, level: float) -> Array:
        """Return the counts, in fractions."""
        return np.asarray(self._tasks(level) * self.slots)

    def _tasks(self, level: float) -> Array:
        if self.is_even:
            return np.full(len(self.stated), float(level))
        if self.stated.all():
            return np.asarray(self.stated * (level / self.stated.max()))
        return np.asarray(np.where(self.stated, self.stated, np.maximum(level, self.fewest)))

    def whole(self, level: int) -> Array:
        return np.asarray(np.ceil(self._tasks(level) - 1e-9).astype(int) * self.slots)

    def most(self, fits: Callable[[Array], object], up_to: int, holds: int = 0) -> int:
        """Return the highest level whose counts fit, from one that ``holds`` ``up_to`` another, by bisection."""
        if up_to <= holds or fits(self.whole(up_to)):
            return up_to
        return holds + bisect.bisect_left(range(holds + 1, up_to), True, key=lambda level: not fits(self.whole(level)))

    def level_of(self, task_counts: Array) -> int:
        """Return the level that a schedule with these counts reaches."""
        return self.most(lambda counts: (counts <= task_counts).all(), self.goal or int(task_counts.max()))

    def level_of_tasks(self, tasks: Sequence[int]) -> int:
        """Return the level of a plan with these tasks, however many slots those take."""
        return self.level_of(np.array(tasks) * self.slots)

    def line(self, level: float) -> tuple[Array, Array]:
        """Return a base and a slope such that near this level, the counts are about ``base + slope * level``."""
        if self.is_even or self.stated.all():
            return np.zeros(len(self.stated)), self.at(1)
        level = max(level, self._lowest_level)
        counts = self.at(level)
        follows = (self.stated == 0) & (self._tasks(level) == level)
        slope = np.where(follows, self.slots, _GIVE * counts / level)
        return counts - slope * level, slope

    def reached(self, served: Array, near: float) -> float:
        """Return the level, in fractions, of clusters that are ``served`` so often. It should be ``near`` this one."""
        base, slope = self.line(near)
        level = float(((served - base) / slope).min())
        if not base.any() or level >= self._lowest_level:
            return level
        return self._lowest_level * min(1.0, float((served / self.at(self._lowest_level)).min()))

    @property
    def _lowest_level(self) -> float:
        return float(self.fewest[self.stated == 0].min())

    def over(self, laps: int) -> Self:
        """Return those of one of so many equal laps."""
        return type(self)(self.stated / laps, self.fewest / laps, self.slots)
