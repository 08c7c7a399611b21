"""Multi-start by successive halving: relax every start a little, and go on with the most promising."""

import math

from ..monitor import Monitor
from .path_step import PathStep
from .relaxation import Annealing, Relaxation

_STAGES = (Annealing(0.2, 0.08, 8), Annealing(0.08, 0.04, 14), Annealing(0.04, 0.02, 20))
"""Few rounds tell a poor start from a good one, and more are needed to tell two good ones apart."""
_ONE_IN = 3
"""One start in this many goes on to the next stage, so every stage costs about the same or less."""


def best_relaxation(starts: list[Relaxation], monitor: Monitor) -> Relaxation:
    """Improve the starts in stages, dropping the worst after each, and return the one with the most tasks."""
    step = PathStep(starts[0].pricing.problem, len(starts[0].path))
    for stage, annealing in enumerate(_STAGES):
        for place, relaxation in enumerate(starts):
            if place and monitor.must_stop():
                break
            monitor.report("Trying paths", stage + place / len(starts), len(_STAGES))
            relaxation.improve(step, annealing, monitor)
        starts = sorted(starts, key=lambda relaxation: -relaxation.tasks)[: math.ceil(len(starts) / _ONE_IN)]
    return starts[0]
