"""Counting the draws of the shadows on which a plan holds in the long run.

A draw is one random realisation of the shadows, and stands for one site that the user may have. Over very many laps,
fast fading and the hardware's flaws average out, but the shadows do not. So the mission is flown again and again on
each draw, and most often on the draws that are too close to call.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from ..models.clusters import target_of
from ..models.support.types import Array
from .measurement.ledger import ROUNDING, Ledger
from .measurement.statistics import ratio
from .measurement.totals import Share
from .preparation import Batch, Setup
from .sites import Sites
from .streams import Streams
from .world.dispatch import FollowPlan
from .world.lap import Lap

_LONG_ENOUGH_LAPS = 32
"""A run with at least this many laps in a trial needs no separate long run."""
_REPEATS = (3, 21, 168, 1024)
"""For each round, the most missions that are flown on one draw."""
_MISSIONS_A_DRAW = 1.5
"""A later round may fly at least so many missions for each draw, and spends them all on the close calls."""
_SIGMAS = 2.5
"""A cluster's mean MSE is too close to call while it is within this many standard errors of its target."""
_DEVICE_TASKS_A_ROUND, _TASK_OVERHEAD = 2e6, 4
"""The least work of a round, in devices summed over tasks; and a task's fixed cost, in devices."""
_FEWEST_DRAWS = 400
"""This many draws measure a share of 95 % to within 2 points. A frame of many blocks is slow, and gets fewer."""
_KEY = 1 << 32
"""An offset that keeps the keys of the long run's streams apart from those of the run itself."""


def is_a_long_run(setup: Setup) -> bool:
    """Say whether the run's own laps are enough to judge a draw."""
    return setup.laps >= _LONG_ENOUGH_LAPS


def long_run_jobs(setup: Setup) -> list[Callable[[], Share]]:
    """Return jobs that each count on how many fresh draws every cluster's long-run mean MSE meets its target.

    There are none if the run's own laps are enough to judge a draw. Policies and packets are too slow for more, and a
    user's effect may count on being played once, with symbols.
    """
    if setup.is_by_cluster or setup.own_effects or is_a_long_run(setup) or not setup.conditions.channel.has_shadows:
        return []
    work_a_lap = setup.weight * sum(link.power_w.size + _TASK_OVERHEAD for link in setup.plan.links)
    missions_a_round = _DEVICE_TASKS_A_ROUND / max(1, work_a_lap * setup.laps)
    affordable = int(missions_a_round / _REPEATS[0])
    draws = min(len(setup.stages()[0]), max(affordable, math.ceil(_FEWEST_DRAWS / math.sqrt(setup.weight))))
    groups = math.ceil(draws / setup.batch_width)
    unmeasured, sizes = replace(setup, is_measured=False), np.diff(np.arange(groups + 1) * draws // groups).tolist()
    return [
        partial(_holding, _Draws(unmeasured, group, size), max(missions_a_round / groups, _MISSIONS_A_DRAW * size))
        for group, size in enumerate(sizes)
    ]


class _Draws:
    """Some draws of the shadows, and what each mission that was flown on one of them has measured."""

    def __init__(self, setup: Setup, group: int, size: int) -> None:
        self._setup, self._key, self._parts, self.size = setup, _KEY + group, count(1), size
        self._targets = np.array([[target_of(cluster) * ROUNDING] for cluster in setup.plan.scenario.clusters])
        self._draw_of = np.zeros(0, dtype=int)
        """``[mission]``: the draw on which each mission was flown."""
        self._measured = np.zeros((3, len(self._targets), 0))
        """The summed errors, the tasks received and the devices' summed flaws, each ``[cluster, mission]``."""

    def fly(self, draws: Array) -> None:
        """Fly the mission once for each entry of ``draws``."""
        setup = self._setup
        for picks in np.array_split(draws, math.ceil(len(draws) / max(1, setup.batch_width // setup.laps))):
            batch = Batch((self._key, next(self._parts)), range(len(picks)), range(setup.laps))
            shadows, streams = Streams(setup.seed, (self._key, 0)), Streams(setup.seed, batch.key)
            sites = Sites(setup.channel, setup.conditions.channel, shadows, self.size, setup.laps, picks)
            ledger = Lap(setup, batch, FollowPlan(setup, batch), streams, sites, Ledger(setup, batch)).finish()
            self._measured = np.concatenate([self._measured, ledger.by_trial()], axis=-1)
        self._draw_of = np.append(self._draw_of, draws)

    def holding(self) -> int:
        return int((self._mse()[0] <= self._targets).all(axis=0).sum())

    def too_close_to_call(self) -> Array:
        """Return the draws on which no cluster clearly misses its target, and some cluster does not clearly meet it."""
        mse, standard_error = self._mse()
        may_hold = (mse - _SIGMAS * standard_error <= self._targets).all(axis=0)
        may_miss = (mse + _SIGMAS * standard_error > self._targets).any(axis=0)
        return np.flatnonzero(may_hold & may_miss)

    def _mse(self) -> tuple[Array, Array]:
        """Return the MSE and its standard error, each ``[cluster, draw]``; NaN where no task was received.

        The devices' flaws, such as dropouts, are equally likely on every draw, so they serve as a control variate: each
        mission's error is corrected by the part that is explained by its having more or fewer flaws than average.
        """
        (errors, tasks, flaws), missions = self._measured, np.bincount(self._draw_of)
        own_errors, own_flaws = self._about_their_mean(errors), self._about_their_mean(flaws)
        slope = (own_errors * own_flaws).sum(axis=1) / np.maximum((own_flaws**2).sum(axis=1), 1e-30)
        errors = errors - slope[:, None] * (flaws - flaws.mean(axis=1, keepdims=True))
        variance = self._by_draw(self._about_their_mean(errors) ** 2) / (missions - 1)
        # A few missions may all have missed the rare deep fades, so no draw counts as steadier than is usual.
        received = self._by_draw(tasks)
        squared = np.maximum(self._by_draw(errors), self._targets * received) ** 2 / missions**2
        usual_share = np.mean(variance / np.maximum(squared, 1e-300), axis=1, keepdims=True)
        variance = np.maximum(variance, usual_share * squared)
        return ratio(self._by_draw(errors), received), ratio(np.sqrt(variance * missions), received)

    def _by_draw(self, values: Array) -> Array:
        return np.array([np.bincount(self._draw_of, row) for row in values])

    def _about_their_mean(self, values: Array) -> Array:
        """Return each mission's values less the mean of those on its draw."""
        return np.asarray(values - (self._by_draw(values) / np.bincount(self._draw_of))[:, self._draw_of])


def _holding(draws: _Draws, missions_a_round: float) -> Share:
    draws.fly(np.arange(draws.size).repeat(_REPEATS[0]))
    for most in _REPEATS[1:]:
        close = draws.too_close_to_call()
        if not len(close):
            break
        draws.fly(close.repeat(min(int(missions_a_round / len(close)), most)))
    return Share(draws.holding(), draws.size)
