"""The whole-numbered schedule that gives every cluster its tasks at the least worst load."""

import numpy as np

from ...models.support.types import Array
from ..linear_programs import Program, Rows
from ..problem import IDLE, Problem
from .candidates import Candidates

_MEAN_LOAD_WEIGHT = 0.05
"""The weight of the mean load beside the worst one, so that slack clusters also get their best slots."""
_SPARE_OPTIONS = (60, 600)
"""How many options beyond the linear program's own the integer program gets: first few, for speed, and then many."""
_CUT_ROUNDS = 30
"""Only a guard: the windows that bind are found in a few."""
_MOST_CUT_ENTRIES = 200_000
"""For a cluster in one round. On a fine grid, neighbouring windows say much the same, and all would take a gigabyte."""
_INTEGER_GAP = 4e-3
"""The path steps that follow change the load by more than this."""
_OVERLOAD_COST, _DEAREST = 0.2, 10
"""In budgets: the extra cost of an option past its own limits, and a cap that keeps the program well scaled."""
_CHEAP_QUANTILE = 0.05
"""Costs are scaled so that a schedule of links as cheap as this has a load of 1."""


def choose_schedule(problem: Problem, candidates: Candidates, tasks: int, most_load: float = np.inf) -> Array | None:
    """Return ``[slot, uav]`` with exactly ``tasks`` links a cluster and no gap past its cap, or None.

    It gives up as soon as the worst cluster's priced cost is known to exceed ``most_load``.
    """
    relaxed, unit = _program(problem, candidates, tasks)
    for _ in range(_CUT_ROUNDS):  # Of the many windows that a delay cap needs, only a few ever bind.
        if (shares := relaxed.solve()) is None or shares[-1] * unit > most_load:
            return None
        if (windows := _windows(problem, candidates, shares[:-1], _MOST_CUT_ENTRIES)) is None:
            break
        relaxed.add(windows)
    assert shares is not None
    shares, regret = shares[:-1], relaxed.reduced_costs()[:-1]
    if windows is None and np.allclose(shares, np.round(shares), atol=1e-6):
        return _as_schedule(problem, candidates.only(shares > 0.5))

    # Few slots are split. Open those, and the options that nearly made it, to an integer program.
    regret = np.where(shares > 1e-6, -1, np.abs(regret))
    used = int((shares > 1e-6).sum())
    for spare in _SPARE_OPTIONS:
        short = candidates.only(np.sort(np.argsort(regret, kind="stable")[: used + spare]))
        whole, _ = _program(problem, short, tasks)
        if (windows := _windows(problem, short, np.zeros(len(short.slot)))) is not None:
            whole.add(windows)
        if (picks := whole.solve_whole(len(short.slot), gap=_INTEGER_GAP)) is not None:
            return _as_schedule(problem, short.only(picks[:-1] > 0.5))
    return None


def _program(problem: Problem, candidates: Candidates, tasks: int) -> tuple[Program, float]:
    """The variables are each option's share of its slot, and last the worst load, whose unit is also returned."""
    count, clusters = len(candidates.slot), np.arange(problem.clusters)
    option, uav = np.nonzero(candidates.sets != IDLE)
    cluster = candidates.sets[option, uav]
    # An option past its own limits is a last resort, which the path step may yet mend.
    energy = np.minimum(candidates.energy + _OVERLOAD_COST * (candidates.link_load > 1), _DEAREST)
    energy = energy / (unit := max(float(np.quantile(energy[option, uav], _CHEAP_QUANTILE)) * tasks, 1e-4))
    wanted, no_floor = np.full(problem.clusters, float(tasks)), np.full(problem.clusters, -np.inf)
    return Program(
        np.append(_MEAN_LOAD_WEIGHT * energy.sum(axis=1) / problem.clusters, 1),
        np.append(np.ones(count), np.inf),
        [
            Rows(candidates.slot, np.arange(count), 1, np.full(problem.slots, -np.inf), np.ones(problem.slots)),
            Rows(cluster, option, 1, wanted, wanted),
            Rows(
                np.append(cluster, clusters),
                np.append(option, np.full(problem.clusters, count)),
                np.append(energy[option, uav], -np.ones(problem.clusters)),
                no_floor,
                np.zeros(problem.clusters),
            ),
        ],
    ), unit


def _windows(problem: Problem, candidates: Candidates, shares: Array, most_entries: float = np.inf) -> Rows | None:
    """Return "serve the cluster within its cap after this slot" for windows that ``shares`` leave short."""
    members: list[Array] = []
    sizes: list[int] = []
    for cluster in np.flatnonzero(np.isfinite(problem.max_gap)):
        own = np.flatnonzero((candidates.sets == cluster).any(axis=1))
        twice = np.concatenate([candidates.slot[own], candidates.slot[own] + problem.slots])
        after = np.unique(candidates.slot[own])
        first, last = (np.searchsorted(twice, edge, side="right") for edge in (after, after + problem.max_gap[cluster]))
        served = np.concatenate([[0], np.cumsum(np.tile(shares[own], 2))])
        short = served[last] - served[first] < 1 - 1e-6
        short[:-1] &= last[:-1] != last[1:]  # Otherwise the next window lies inside this one.
        taken = np.flatnonzero(short)[:: 1 + int((last - first)[short].sum() / most_entries)]
        size = last[taken] - first[taken]
        members.append(own[(np.arange(size.sum()) + np.repeat(last[taken] - np.cumsum(size), size)) % len(own)])
        sizes += size.tolist()
    if not sizes:
        return None
    rows = np.repeat(np.arange(len(sizes)), sizes)
    return Rows(rows, np.concatenate(members), 1, np.ones(len(sizes)), np.full(len(sizes), np.inf))


def _as_schedule(problem: Problem, chosen: Candidates) -> Array:
    schedule = np.full((problem.slots, problem.uavs), IDLE)
    schedule[chosen.slot] = chosen.sets
    return schedule
