"""The soft schedule: rewards for tasks and weights on budgets at which demand meets supply.

Each slot takes its options with odds ``exp(value / temperature)``. The prices minimise the smooth
dual of "most tasks for the worst-served cluster", by Newton's method.
"""

from dataclasses import dataclass

import numpy as np

from ...models.types import Array
from ..problem import IDLE
from .sets import Menu

_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Market:
    """The prices that clear a menu, and the fractional schedule that they give."""

    prices: Array
    """The reward of each quota, then the weight of each cluster's budget."""
    value: Array
    taken: Array
    """How many of the mission's slots take each option."""
    tasks: float
    load: float
    """The largest share of a budget that is spent."""


def clear_market(
    menu: Menu,
    parts: Array,
    slots: int,
    stretch: float,
    temperature: float,
    start: Market | None,
    agility: float = np.inf,
) -> Market:
    """Find the prices for a menu over ``slots`` slots, each of which stands for ``stretch`` real ones.

    The lap is cut into ``parts[cluster]`` equal periods, each with its own quota of the cluster's tasks.
    With a finite ``agility``, a price leaves its ``start`` by only about that many times its imbalance.
    Prices that clear one path exactly would swing the next path from cluster to cluster.
    """
    clusters, quotas = len(parts), int(parts.sum())
    option, uav = np.nonzero(menu.sets != IDLE)
    cluster = menu.sets[option, uav]
    effect = np.zeros((len(menu.slot), quotas + clusters))
    effect[option, (np.cumsum(parts) - parts)[cluster] + menu.slot[option] * parts[cluster] // slots] = 1
    effect[option, quotas + cluster] = -menu.energy[option, uav]
    portion = np.concatenate([np.repeat(1 / parts, parts), np.zeros(clusters)])
    supply = (portion == 0).astype(float)
    firsts = np.flatnonzero(np.diff(menu.slot, prepend=-1))
    group = np.cumsum(np.diff(menu.slot, prepend=-1) > 0) - 1

    if start is None:
        cheapest = menu.cheapest(clusters)
        tasks = min(stretch * slots / clusters, 1 / cheapest.max())
        prices = np.concatenate([np.ones(quotas), np.minimum(0.3 / cheapest, tasks)])
    else:
        prices, tasks = start.prices, start.tasks
    # A barrier keeps the prices of slack clusters above zero, so that they still pull on the path.
    barrier = 0.05 * temperature * max(tasks, 0.1) * (portion + supply)
    inertia = (portion * max(tasks, 0.1) + supply) / agility
    barrier, supply = barrier + inertia * prices, supply + inertia

    def dual(prices: Array) -> tuple[float, Array]:
        value = effect @ prices / temperature
        top = np.maximum(np.maximum.reduceat(value, firsts), 0)
        odds = np.exp(np.maximum(value - top[group], -60))
        total = np.add.reduceat(odds, firsts) + np.exp(-np.minimum(top, 60))
        smooth = stretch * temperature * (top + np.log(total)).sum()
        return float(smooth + supply @ prices - barrier @ np.log(prices)), odds / total[group]

    height, chance = dual(prices)
    for _ in range(_NEWTON_STEPS * (3 if start is None else 1)):
        live = np.flatnonzero(chance > 1e-7)
        weighted = effect[live] * chance[live, None]
        means = np.add.reduceat(weighted, np.flatnonzero(np.diff(group[live], prepend=-1))) if len(live) else weighted
        gradient = stretch * means.sum(axis=0) + supply - barrier / prices
        hessian = stretch / temperature * (weighted.T @ effect[live] - means.T @ means) * np.outer(prices, prices)
        hessian[np.diag_indices_from(hessian)] += barrier + 1e-10 * hessian.diagonal()
        down, across = np.linalg.solve(hessian, np.stack([gradient, portion], axis=1) * prices[:, None]).T * prices
        move = across * (portion @ down) / (portion @ across) - down  # The mean reward stays at 1.
        if -gradient @ move < 1e-5 * max(tasks, 0.1):
            break
        size = min(1.0, 0.9 / max((-move / prices).max(), 1e-9))
        while (trial := dual(prices + size * move))[0] > height + 0.1 * size * (gradient @ move) and size > 1e-6:
            size /= 3
        prices, (height, chance) = prices + size * move, trial

    totals = stretch * chance @ effect
    counts = np.minimum.reduceat(totals[:quotas] / portion[:quotas], np.cumsum(parts) - parts)
    loads = -totals[quotas:]
    tasks = float((counts / np.maximum(loads, 1)).min())
    return Market(prices, effect @ prices, stretch * chance, tasks, float(loads.max()))
