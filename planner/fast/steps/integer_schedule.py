"""The schedule step of the rounding: the whole-numbered schedule that gives every cluster its tasks at the least load.

It is a linear program in each candidate's share of its slot, which is nearly always whole. Where it is not, a small
integer program settles the few slots that are split.
"""

import numpy as np

from ....models.support.types import Array
from ... import tuning
from ...problem.design import IDLE
from ...problem.problem import Problem
from ...tools.linear_programs import Program, Rows
from .candidates import Candidates

_MOST_WINDOW_ROUNDS = 30
"""Only a guard: the windows that bind are found in a few."""
_MOST_WINDOW_ENTRIES = 200_000
"""For a cluster in one round. On a fine grid, neighbouring windows say much the same, and all would take a gigabyte."""
_SPARE_CANDIDATES = (60, 600)
"""How many candidates the integer program gets beyond the linear program's own; and how many if those allow none."""
_INTEGER_GAP = 4e-3
"""The path steps that follow change the load by more than this."""


def choose_schedule(problem: Problem, candidates: Candidates, tasks: Array, most_load: float = np.inf) -> Array | None:
    """Return ``[slot, uav]`` with exactly ``tasks[cluster]`` links and no gap past its cap, or None.

    It gives up as soon as the worst cluster's cost is known to exceed ``most_load``.
    """
    program, load_unit = _program(problem, candidates, tasks)
    for _ in range(_MOST_WINDOW_ROUNDS):  # A delay cap needs many windows, but only those that are broken are added.
        solution = program.solve(most_cost=(1 + tuning.MEAN_LOAD_WEIGHT) * most_load / load_unit)
        if solution is None or solution[-1] * load_unit > most_load:
            return None
        shares = solution[:-1]
        broken = _broken_windows(problem, candidates, shares, _MOST_WINDOW_ENTRIES)
        if broken is None:
            break
        program.add(broken)
    if broken is None and np.allclose(shares, np.round(shares), atol=1e-6):
        return _as_schedule(problem, candidates.only(shares > 0.5))

    # The integer program gets the candidates that were used, and those that came nearest to being used.
    is_used = shares > 1e-6
    by_merit = np.argsort(np.where(is_used, -1, np.abs(program.reduced_costs()[:-1])), kind="stable")
    for spare in _SPARE_CANDIDATES:
        few = candidates.only(np.sort(by_merit[: is_used.sum() + spare]))
        program, _ = _program(problem, few, tasks)
        every_window = _broken_windows(problem, few, np.zeros(len(few.slot)))
        if every_window:
            program.add(every_window)
        solution = program.solve_whole(len(few.slot), gap=_INTEGER_GAP)
        if solution is not None:
            return _as_schedule(problem, few.only(solution[:-1] > 0.5))
    return None


def _program(problem: Problem, candidates: Candidates, tasks: Array) -> tuple[Program, float]:
    """Return the program whose variables are each candidate's share and last the worst load; and that load's unit."""
    count, devices = len(candidates.slot), candidates.spent.shape[-1]
    candidate, uav = np.nonzero(candidates.sets != IDLE)
    cluster = candidates.sets[candidate, uav]
    # A link that breaks a limit of its slot is a last resort, which the path step may yet mend.
    last_resort = 0.2 * (candidates.link_load > 1)
    # For the solver's sake, no link costs over ten budgets, and a schedule of cheap links has a load of about 1.
    cost = np.minimum(candidates.cost + last_resort, 10)
    spent = np.minimum(candidates.spent + last_resort[..., None], 10)
    load_unit = max(float(np.quantile(cost[candidate, uav], 0.05)) * tasks.max(), 1e-4)
    cost = cost / load_unit
    spent = spent / load_unit
    budgets = problem.clusters * devices

    counts = tasks.astype(float)
    one_set_a_slot = Rows(candidates.slot, np.arange(count), 1, np.full(problem.slots, -np.inf), np.ones(problem.slots))
    all_tasks_served = Rows(cluster, candidate, 1, counts, counts)
    within_the_worst_load = Rows(
        row=np.append(cluster[:, None] * devices + np.arange(devices), np.arange(budgets)),
        column=np.append(candidate.repeat(devices), np.full(budgets, count)),
        value=np.append(spent[candidate, uav], -np.ones(budgets)),
        lower=np.full(budgets, -np.inf),
        upper=np.zeros(budgets),
    )
    objective = np.append(tuning.MEAN_LOAD_WEIGHT * cost.sum(axis=1) / problem.clusters, 1)
    upper = np.append(np.ones(count), np.inf)
    return Program(objective, upper, [one_set_a_slot, all_tasks_served, within_the_worst_load]), load_unit


def _broken_windows(
    problem: Problem, candidates: Candidates, shares: Array, most_entries: float = np.inf
) -> Rows | None:
    """Return the constraints of the windows that these ``shares`` leave without a whole task, if there are any.

    A *window* is the slots that follow one of a cluster's candidates within its delay cap. It must hold a task.
    """
    members: list[Array] = []
    sizes: list[int] = []
    for cluster in np.flatnonzero(np.isfinite(problem.max_gap)):
        own = np.flatnonzero((candidates.sets == cluster).any(axis=1))
        # The cluster's candidates are listed for two laps, since a window may wrap round. Each is a slice of that list.
        slots = np.concatenate([candidates.slot[own], candidates.slot[own] + problem.period])
        opens_after = np.unique(candidates.slot[own])
        start = np.searchsorted(slots, opens_after, side="right")
        stop = np.searchsorted(slots, opens_after + problem.max_gap[cluster], side="right")
        served_before = np.concatenate([[0], np.cumsum(np.tile(shares[own], 2))])
        is_broken = served_before[stop] - served_before[start] < 1 - 1e-6
        is_broken[:-1] &= stop[:-1] != stop[1:]  # Otherwise the next window lies inside this one, and says more.
        every_nth = 1 + int((stop - start)[is_broken].sum() / most_entries)
        taken = np.flatnonzero(is_broken)[::every_nth]
        size = stop[taken] - start[taken]
        members.append(own[_joined_ranges(start[taken], size) % len(own)])
        sizes += size.tolist()
    if not sizes:
        return None
    rows = np.repeat(np.arange(len(sizes)), sizes)
    return Rows(rows, np.concatenate(members), 1, np.ones(len(sizes)), np.full(len(sizes), np.inf))


def _joined_ranges(starts: Array, sizes: Array) -> Array:
    """Return ``range(start, start + size)`` for each pair, one after another in one array."""
    place_in_range = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.asarray(np.repeat(starts, sizes) + place_in_range)


def _as_schedule(problem: Problem, chosen: Candidates) -> Array:
    schedule = np.full((problem.slots, problem.uavs), IDLE)
    schedule[chosen.slot] = chosen.sets
    return schedule
