"""Multi-start by successive halving: relax every start a little, and go on with the most promising."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence

from ..monitor import Monitor
from .path_step import PathStep
from .relaxation import Annealing, Relaxation

_STAGES = (Annealing(0.2, 0.08, 8), Annealing(0.08, 0.04, 14), Annealing(0.04, 0.02, 20))
"""Few rounds tell a poor start from a good one, and more are needed to tell two good ones apart."""
_SLOW_STAGES = (_STAGES[0], Annealing(0.08, 0.03, 24), Annealing(0.03, 0.005, 60))
"""Where flight is the limit, a few slots make a task, and a path settles slowly."""
_ONE_IN = 3
"""One start in this many goes on to the next stage, so every stage costs about the same or less."""
_AT_ONCE = 2
"""So many starts are drawn first, and then ever more at once; never by the number of cores, which changes nothing."""


class MultiStart:
    """Some starts, improved only as far as they are asked about. Once one has ``enough`` tasks, no more are drawn."""

    def __init__(self, starts: Iterator[Relaxation], enough: float, monitor: Monitor, *, slowly: bool = False) -> None:
        self._stages = _SLOW_STAGES if slowly else _STAGES
        left: list[Relaxation] = []
        self.has_enough = False
        while not self.has_enough and (drawn := list(itertools.islice(starts, _AT_ONCE + 2 * len(left)))):
            left = self._improved(drawn, 0, monitor, left)
            self.has_enough = left[0].tasks >= enough
            if monitor.must_stop():
                break
        self._after_first = left
        self._best: Relaxation | None = None
        self.first_path, self.promise = left[0].path, left[0].estimate
        """The best count after the first stage. The later ones add a few per cent."""

    def best(self, monitor: Monitor) -> Relaxation:
        """Improve the starts through the later stages, dropping the worst before each."""
        if self._best is None:
            left = self._after_first[:1] if self.has_enough else self._after_first
            for stage in range(1, len(_STAGES) - self.has_enough):
                left = self._improved(left[: math.ceil(len(left) / _ONE_IN)], stage, monitor)
            self._best = left[0]
        return self._best

    def _improved(
        self, starts: list[Relaxation], stage: int, monitor: Monitor, others: Sequence[Relaxation] = ()
    ) -> list[Relaxation]:
        monitor.report("Trying paths", stage, len(_STAGES))
        done = monitor.map(_relax, [(start, self._stages[stage], monitor) for start in starts])
        return sorted([*others, *done], key=lambda relaxation: -relaxation.tasks)


def _relax(start: Relaxation, annealing: Annealing, monitor: Monitor) -> Relaxation:
    relaxation = copy.copy(start)
    relaxation.improve(PathStep(start.pricing.problem, len(start.path)), annealing, monitor)
    return relaxation
