"""The soft schedule: the Lagrangian dual of scheduling, smoothed by entropy.

Each slot takes its options with odds ``exp(value / temperature)``. The prices minimise the smooth
dual of "most tasks for the worst-served cluster", by Newton's method.
"""

from dataclasses import dataclass

import numpy as np

from ...models.support.types import Array
from ..problem import IDLE
from .candidates import Candidates

_NEWTON_STEPS, _COLD_NEWTON_STEPS = 12, 36
"""At most, from the last round's prices and from a guess."""
_TOLERANCE = 1e-5
"""Newton's method stops once it promises less than this share of the task count."""
_FIRST_COST = 0.3
"""At the first prices, the cheapest task costs this share of its reward, so that only near slots are taken."""
_BARRIER = 0.05
"""Keeps the prices of slack clusters above zero, so that they still pull on the path. In temperatures."""
_TO_BOUNDARY, _ARMIJO, _BACKTRACK = 0.9, 0.1, 3
"""The usual line search of an interior-point method: how near zero a price may step, the share of the promised
descent that must come true, and by what a refused step is divided."""
_LEAST_TASKS = 0.1
"""Keeps terms that scale with the count alive where a path allows next to none."""


@dataclass(frozen=True, eq=False)
class SoftSchedule:
    """The dual prices of a candidate set, and the fractional schedule that they give."""

    prices: Array
    """The reward of each quota, then the weight of each cluster's budget."""
    value: Array
    taken: Array
    """How many of the mission's slots take each option."""
    tasks: float
    load: float
    """The largest share of a budget that is spent."""


def solve_dual(
    candidates: Candidates,
    periods: Array,
    slots: int,
    stretch: float,
    temperature: float,
    start: SoftSchedule | None,
    price_step: float,
) -> SoftSchedule:
    """Find the prices for a candidate set over ``slots`` slots, each of which stands for ``stretch`` real ones.

    The lap is cut into ``periods[cluster]`` equal periods, each with its own quota of the cluster's tasks.
    With a finite ``price_step``, a price leaves its ``start`` by only about that many times its imbalance.
    """
    clusters, quotas = len(periods), int(periods.sum())
    option, uav = np.nonzero(candidates.sets != IDLE)
    cluster = candidates.sets[option, uav]
    effect = np.zeros((len(candidates.slot), quotas + clusters))
    effect[option, (np.cumsum(periods) - periods)[cluster] + candidates.slot[option] * periods[cluster] // slots] = 1
    effect[option, quotas + cluster] = -candidates.energy[option, uav]
    portion = np.concatenate([np.repeat(1 / periods, periods), np.zeros(clusters)])
    supply = (portion == 0).astype(float)
    firsts = np.flatnonzero(np.diff(candidates.slot, prepend=-1))
    group = np.cumsum(np.diff(candidates.slot, prepend=-1) > 0) - 1

    if start is None:
        cheapest = candidates.cheapest(clusters)
        tasks = min(stretch * slots / clusters, 1 / cheapest.max())
        prices = np.concatenate([np.ones(quotas), np.minimum(_FIRST_COST / cheapest, tasks)])
    else:
        prices, tasks = start.prices, start.tasks
    barrier = _BARRIER * temperature * max(tasks, _LEAST_TASKS) * (portion + supply)
    inertia = (portion * max(tasks, _LEAST_TASKS) + supply) / price_step
    barrier, supply = barrier + inertia * prices, supply + inertia

    def dual(prices: Array) -> tuple[float, Array]:
        value = effect @ prices / temperature
        top = np.maximum(np.maximum.reduceat(value, firsts), 0)
        odds = np.exp(np.maximum(value - top[group], -60))
        total = np.add.reduceat(odds, firsts) + np.exp(-np.minimum(top, 60))
        smooth = stretch * temperature * (top + np.log(total)).sum()
        return float(smooth + supply @ prices - barrier @ np.log(prices)), odds / total[group]

    height, chance = dual(prices)
    for _ in range(_COLD_NEWTON_STEPS if start is None else _NEWTON_STEPS):
        live = np.flatnonzero(chance > 1e-7)
        weighted = effect[live] * chance[live, None]
        means = np.add.reduceat(weighted, np.flatnonzero(np.diff(group[live], prepend=-1))) if len(live) else weighted
        gradient = stretch * means.sum(axis=0) + supply - barrier / prices
        hessian = stretch / temperature * (weighted.T @ effect[live] - means.T @ means) * np.outer(prices, prices)
        hessian[np.diag_indices_from(hessian)] += barrier + 1e-10 * hessian.diagonal()
        down, across = np.linalg.solve(hessian, np.stack([gradient, portion], axis=1) * prices[:, None]).T * prices
        move = across * (portion @ down) / (portion @ across) - down  # The mean reward stays at 1.
        if -gradient @ move < _TOLERANCE * max(tasks, _LEAST_TASKS):
            break
        size = min(1.0, _TO_BOUNDARY / max((-move / prices).max(), 1e-9))
        while (trial := dual(prices + size * move))[0] > height + _ARMIJO * size * (gradient @ move) and size > 1e-6:
            size /= _BACKTRACK
        prices, (height, chance) = prices + size * move, trial

    totals = stretch * chance @ effect
    counts = np.minimum.reduceat(totals[:quotas] / portion[:quotas], np.cumsum(periods) - periods)
    loads = -totals[quotas:]
    tasks = float((counts / np.maximum(loads, 1)).min())
    return SoftSchedule(prices, effect @ prices, stretch * chance, tasks, float(loads.max()))
