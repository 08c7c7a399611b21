"""The fast method from end to end, in the steps of docs/planner.md."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...models.support.types import Array
from ..monitor import Monitor
from ..problem import Design, Problem
from .multistart import MultiStart
from .polish import polish
from .rounding import Incumbent
from .starts import starting_paths
from .visits import AT_THE_BOUND, Visits, may_reach
from .waits import (
    expect_shortening,
    promising_laps,
    shortest_wait,
    tightened,
    trade_off,
    under_cap,
    whole_span,
    worst_gap,
)

_EQUAL_POWER_ROUNDS_TO = 0.97
"""Its relaxation lets links go a little past their targets, so it promises 2 to 10 % more than it rounds to."""
_LARGE = 300_000
"""Gains in all slots. Past this, choosing a schedule for the whole lap takes longer than all else."""


def search(
    problem: Problem,
    bound: int,
    monitor: Monitor,
    *,
    short_waits: bool = False,
    beaten: int = 0,
    hint: Array | None = None,
) -> Design | None:
    """Find the most tasks for the worst-served cluster, above ``beaten``; return their design, or None.

    ``bound`` is the most that the problem allows without the delay cap that all its clusters share, and ``hint`` a
    path that did well on a like problem.
    """
    visits, cap = visits_of(problem, bound, monitor, hint), problem.common_gap
    # 1. Start from tours of the clusters.
    # 2. Relax: share slots in fractions; improve the schedule, the dual prices of the budgets, and the path in turn.
    if short_waits and visits.promise(1) >= bound * AT_THE_BOUND and (design := _at_the_bound(visits, cap)):
        return design
    if short_waits:
        expect_shortening(visits)
    # 3. Round: bisect on the task count, with a whole schedule and exact powers at each.
    if (most := visits.best(gap=np.inf, beaten=0, most=bound)) is None or most.tasks <= beaten:
        return None
    # 4. Shorten: repeat steps 1 to 3 on tours that call at each cluster more often, for as long as the count holds.
    best: Incumbent | None = _shortened(visits, most) if short_waits else most
    # 5. Cap: if that is not enough for the delay cap, bisect down to it, giving up tasks.
    if best and worst_gap(best) > cap:
        best = under_cap(visits, most, cap, beaten)
        best = best and (_shortened(visits, best) if short_waits else best)
    # 6. Polish: smooth the path, move tasks into long gaps, and turn the power that is left into MSE margin.
    return best and polish(best, monitor, spreading=short_waits)


def _shortened(visits: Visits, found: Incumbent) -> Incumbent:
    return shortest_wait(visits, found.tasks, worst_gap(found)) or tightened(visits, found)


def _at_the_bound(visits: Visits, cap: float) -> Design | None:
    """Where the bound is in reach, go straight to the shortest wait. Of a large mission, one short lap is enough."""
    problem, tasks = visits.problem, visits.bound
    alike = problem.bases is None and np.isinf(problem.max_gap).all() and problem.scheme != "equal-power"
    if alike and problem.slots * problem.links_per_slot**2 * problem.largest_cluster > _LARGE:
        for laps in promising_laps(visits, tasks, equal=True):
            if lap := visits.one_of(laps).with_visits(1, tasks // laps):
                design = polish(lap, visits.monitor, spreading=True)
                return design.repeated(laps) if worst_gap(lap) <= cap else None
    found = shortest_wait(visits, tasks)
    return polish(found, visits.monitor, spreading=True) if found and worst_gap(found) <= cap else None


def frontier(problem: Problem, bound: int, monitor: Monitor, part: int, parts: int) -> list[Design]:
    """Return designs from the shortest waits to the most tasks, for one of so many ``parts`` of the tree of caps."""
    monitor.crew.start()
    visits = visits_of(problem, bound, monitor)
    if not (uncapped := visits.best(np.inf, 0, bound)):
        return []
    most = [monitor.ahead(_shortened, visits, uncapped)] if part == parts - 1 else []
    capped = trade_off(visits, whole_span(visits, uncapped), part, parts)
    solutions = [job.result() for job in most] + capped
    # Polish may shorten a wait, so even of two with the same count, either may turn out the better.
    distinct = {(each.solution.schedule.tobytes(), each.solution.path.tobytes()): each for each in solutions}
    return monitor.map(partial(polish, spreading=True), [(found, monitor) for found in distinct.values()])


def may_beat(problem: Problem, tasks: int, path: Array, monitor: Monitor) -> bool:
    """Say whether a narrower scheme, relaxed on the ``path`` of a wider one, comes near enough to its count to try."""
    start = next(starting_paths(problem.uncapped(), 1, tasks + 1, hint=path))
    estimate = MultiStart(iter([start]), 0, monitor).best(monitor).estimate
    return may_reach(estimate * (_EQUAL_POWER_ROUNDS_TO if problem.scheme == "equal-power" else 1), tasks)


def visits_of(problem: Problem, bound: int, monitor: Monitor, hint: Array | None = None) -> Visits:
    problem = problem.uncapped()
    if problem.scheme != "equal-power":  # There the budget sets the powers.
        # No device can spend more than its peak in every task, and a budget that can bind steers the prices better.
        problem = replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * bound))
    return Visits(problem, bound, monitor, hint)
