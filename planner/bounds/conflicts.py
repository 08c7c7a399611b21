"""The bound from interference: clusters that cannot share a slot, or only at a high cost in power."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from ...models.support.types import Array
from ..problem.problem import Problem
from ..tools.linear_programs import Program, Rows

_MOST_SETS = 2000
_MOST_DEVICE_PAIRS = 2e7
"""Past either, this bound would take longer than the search."""
_TANGENTS = (0.0, 0.4, 0.7, 1 / 0.7, 1 / 0.4)
"""Any weights give a proof; these, on one cluster of a set at a time, cover the splits of cost that occur."""
_LARGEST_LOOP_GAIN = 0.999
"""Keeps the program well scaled. A smaller gain only weakens the bound."""


def least_loop_gain(problem: Problem, first: int, second: int) -> float:
    """Return a bound under the round-trip gain of two clusters' interference, wherever their UAVs are.

    At 1 or more, no powers let the two share a slot.
    """
    coupling = problem.channel.least_gain_ratio(first, second) ** 2
    if not coupling.all():
        return 0.0
    theirs = np.exp(np.log(coupling).mean(axis=0))
    ours = (coupling / theirs).min(axis=1)
    there = problem.lone_cost(first, ours)
    back = problem.lone_cost(second, theirs)
    return float(there * back * problem.interference_weight**2)


def conflict_test(problem: Problem, costs: Array) -> Callable[[Array], float] | None:
    """Return the function that gives the largest multiple of some counts that any mix of sets of clusters allows.

    There is none where the sets are too many, or interference proves nothing.
    """
    clusters, sizes = range(problem.clusters), range(1, problem.links_per_slot + 1)
    too_many = sum(math.comb(problem.clusters, size) for size in sizes) > _MOST_SETS
    can_bear_any = problem.scenario.fleet.antenna_array is not None or not problem.has_target.all()
    if problem.links_per_slot == 1 or can_bear_any or too_many or problem.sizes.sum() ** 2 > _MOST_DEVICE_PAIRS:
        return None
    loop = {pair: least_loop_gain(problem, *pair) for pair in itertools.combinations(clusters, 2)}
    sets = [group for size in sizes for group in itertools.combinations(clusters, size)]
    roots = np.zeros((problem.clusters, problem.clusters))
    for (first, second), gain in loop.items():
        roots[first, second] = roots[second, first] = math.sqrt(gain)
    spectral = {group: np.linalg.eigvalsh(roots[np.ix_(group, group)])[-1] for group in sets}
    sets = [group for group in sets if spectral[group] < 1]

    # The variables: the multiple; each set's slots; and what each member spends in them, in lone tasks.
    slots = {group: 1 + number for number, group in enumerate(sets)}
    members = [(group, cluster) for group in sets for cluster in group]
    spent = {member: 1 + len(sets) + number for number, member in enumerate(members)}
    rows: list[tuple[dict[int, float], float]] = [(dict.fromkeys(slots.values(), 1.0), problem.slots)]
    own_sets = [[group for group in sets if cluster in group] for cluster in clusters]
    rows += [
        ({spent[group, cluster]: 1.0 for group in own}, 1 / costs[cluster]) for cluster, own in enumerate(own_sets)
    ]
    for group in sets:
        # With S the roots of the loop gains, sum t_i^2 cost_i >= t (1 - S)^-1 t, for any weights t >= 0.
        coupling = roots[np.ix_(group, group)] * min(1, math.sqrt(_LARGEST_LOOP_GAIN) / max(spectral[group], 1e-9))
        paths = np.linalg.inv(np.eye(len(group)) - coupling)
        for weights in _weights(len(group)):
            terms = {
                spent[group, cluster]: -(weight**2) for cluster, weight in zip(group, weights, strict=True) if weight
            }
            rows.append((terms | {slots[group]: float(weights @ paths @ weights)}, 0))

    @functools.cache
    def multiple_of(shares: tuple[float, ...]) -> float:
        served = [
            ({0: share} | {slots[group]: -1.0 for group in own}, 0.0)
            for share, own in zip(shares, own_sets, strict=True)
        ]
        row, column, value = np.array(
            [(r, c, v) for r, (terms, _) in enumerate(rows + served) for c, v in terms.items()]
        ).T
        upper = np.array([limit for _, limit in rows + served], dtype=float)
        cost = np.append(-1.0, np.zeros(len(sets) + len(members)))
        solution = Program(cost, rows=[Rows(row, column, value, np.full(len(upper), -np.inf), upper)]).solve()
        return np.inf if solution is None else float(solution[0])

    return lambda counts: multiple_of(tuple(counts / counts.max())) / counts.max()


def _weights(size: int) -> Array:
    one = np.eye(size)
    return np.unique(
        np.vstack([np.ones(size), one, *(1 + (tangent - 1) * one for tangent in _TANGENTS if size > 1)]), axis=0
    )
