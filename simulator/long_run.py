"""On how many draws of the shadows a plan holds in the long run.

A draw stands for one site that the user may have. Its mean MSE is that over very many laps, since fast fading and the
hardware's flaws average out and its shadows do not. So the mission is flown again and again on each draw, and most
often on those that are too close to call.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from ..models.clusters import target_of
from ..models.support.types import Array, Progress
from .measurement.ledger import ROUNDING, Ledger
from .measurement.statistics import ratio
from .measurement.totals import Share
from .preparation import Batch, Setup
from .sites import Sites
from .streams import Streams
from .world.dispatch import FollowPlan
from .world.lap import Lap

_LONG_ENOUGH_LAPS = 32
"""A run with so many laps in a trial is its own long run."""
_FIRST_REPEATS, _MOST_REPEATS, _ROUNDS = 4, 1024, 4
_SIGMAS = 2.0
"""A cluster's mean is too close to call while it is within so many standard errors of its target."""
_DEVICE_TASKS_A_ROUND, _TASK_OVERHEAD = 5e6, 4
"""About half a second's work. A task takes as long as so many more devices would."""
_FEWEST_DRAWS = 400
"""They give a share of 95 % to within 2 points. A frame of many blocks, which takes long, gets fewer."""
_KEY = 1 << 32
"""Parts these streams from those of the run itself."""


def needs_a_long_run(setup: Setup) -> bool:
    """Say whether the run's own laps are too few to judge a draw. Policies and packets are too slow for more."""
    return setup.conditions.channel.is_by_place and not setup.is_by_cluster and setup.laps < _LONG_ENOUGH_LAPS


def holding_in_the_long_run(setup: Setup, progress: Progress) -> Share:
    """Return on how many fresh draws every cluster's long-run mean MSE meets its target."""
    work_a_lap = setup.weight * sum(link.power_w.size + _TASK_OVERHEAD for link in setup.plan.links)
    missions_a_round = _DEVICE_TASKS_A_ROUND / max(1, work_a_lap * setup.laps)
    affordable = int(missions_a_round / _FIRST_REPEATS)
    draws = min(setup.trials, max(affordable, math.ceil(_FEWEST_DRAWS / math.sqrt(setup.weight))))
    groups = math.ceil(draws / setup.batch_width)
    unmeasured, holding = replace(setup, is_measured=False), 0
    for group in range(groups):
        progress("Judging the long run", group, groups)
        size = (group + 1) * draws // groups - group * draws // groups
        holding += _holding(_Draws(unmeasured, group, size), max(missions_a_round / groups, _FIRST_REPEATS * size))
    return Share(holding, draws)


class _Draws:
    """Some draws of the shadows, and what the missions flown on each have measured. Arrays are ``[cluster, draw]``."""

    def __init__(self, setup: Setup, group: int, size: int) -> None:
        self._setup, self._group, self._parts = setup, group, count(1)
        self.targets = np.array([[target_of(cluster) * ROUNDING] for cluster in setup.plan.scenario.clusters])
        self.missions = np.zeros(size, dtype=int)
        self._errors, self._squares, self._tasks = np.zeros((3, len(self.targets), size))

    def fly(self, draws: Array) -> None:
        """Fly the mission once for each entry of ``draws``."""
        setup, size = self._setup, len(self.missions)
        for picks in np.array_split(draws, math.ceil(len(draws) / max(1, setup.batch_width // setup.laps))):
            batch = Batch((_KEY + self._group, next(self._parts)), range(len(picks)), range(setup.laps))
            shadows = Streams(setup.seed, (_KEY + self._group, 0))
            sites = Sites(setup.channel, setup.conditions.channel, shadows, size, setup.laps, picks)
            lap = Lap(
                setup, batch, FollowPlan(setup, batch), Streams(setup.seed, batch.key), sites, Ledger(setup, batch)
            )
            errors, tasks = lap.finish().by_trial()
            for sums, values in ((self._errors, errors), (self._squares, errors**2), (self._tasks, tasks)):
                sums += [np.bincount(picks, row, size) for row in values]
            self.missions += np.bincount(picks, minlength=size)

    @property
    def mse(self) -> Array:
        """NaN where no task was received."""
        return ratio(self._errors, self._tasks)

    def too_close_to_call(self) -> Array:
        """Return the draws on which no cluster clearly misses its target, and some cluster does not clearly meet it."""
        variance = np.maximum(self._squares - self._errors**2 / self.missions, 0) / (self.missions - 1)
        # A few missions may all have missed the rare deep fades, so no draw counts as steadier than the usual one.
        variance = np.maximum(variance, np.median(variance, axis=1, keepdims=True))
        doubt = _SIGMAS * ratio(np.sqrt(variance * self.missions), self._tasks)
        may_hold = (self.mse - doubt <= self.targets).all(axis=0)
        may_miss = (self.mse + doubt > self.targets).any(axis=0)
        return np.flatnonzero(may_hold & may_miss)


def _holding(draws: _Draws, missions_a_round: float) -> int:
    draws.fly(np.arange(len(draws.missions)).repeat(_FIRST_REPEATS))
    for _ in range(_ROUNDS - 1):
        close = draws.too_close_to_call()
        if not len(close):
            break
        draws.fly(close.repeat(min(int(missions_a_round / len(close)), 7 * draws.missions.max(), _MOST_REPEATS)))
    return int((draws.mse <= draws.targets).all(axis=0).sum())
