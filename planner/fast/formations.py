"""Starts from formations: hover spots for sets of clusters, chosen as if the UAVs could teleport."""

import itertools
import math
import operator
from collections.abc import Iterator

import numpy as np

from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from ..linear_programs import Program, dense_rows
from ..pricing import Detail, Pricing
from ..problem import IDLE, Problem
from .candidates import costs_of_sets

_MOST_SETS = 1500
"""Past this, listing the sets costs more than their starts gain."""
_ORDERING_TRIES = 250
"""Enough to order the dozen stops that a program's basic solution has."""
_COST_NOISE, _LEAST_HOVERING = 0.3, 0.7
"""Flight takes power and time that teleporting does not. Each draw varies costs by this deviation in their logarithm,
and the share of the lap spent hovering from this up to 1."""
_TIE_BREAK = 0.02
"""The weight of energy beside the task count, so that of equal counts the cheapest wins."""
_LEAST_STOP = 0.02
"""A formation that holds less of a cluster's tasks is not worth the flight."""
_OUTWARD, _DESCENT_STEPS, _DESCENT_RATE = 0.25, 6, 0.7
"""Spots start this many altitudes away from each other's interference, and take damped Newton steps from there."""
_REVERSE, _REDEAL, _REDEAL_ONE = 0.5, 0.6, 0.6
"""The chances that a try reverses a stretch, deals spots to the UAVs anew, and does so for one stop alone. Near a half,
every mix of moves comes up often."""


def formation_tours(pricing: Pricing, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Yield stops ``[stop, uav, 2]`` in flying order, and their shares of the lap. Each draw differs."""
    problem = pricing.problem
    sizes = range(1, problem.links_per_slot + 1)
    if not 1 < problem.uavs <= problem.clusters or sum(math.comb(problem.clusters, n) for n in sizes) > _MOST_SETS:
        return
    groups = [group for size in sizes for group in itertools.combinations(range(problem.clusters), size)]
    sets = np.array([[*group, *[IDLE] * (problem.uavs - len(group))] for group in groups])
    points, energy = _hover_spots(pricing, sets)
    usable = energy.max(axis=1) < 1
    sets, points, energy = sets[usable], points[usable], energy[usable]
    if not ((sets != IDLE).sum(axis=1) > 1).any():
        return
    holds = sets == np.arange(problem.clusters)[:, None, None]
    serves, spends = holds.sum(axis=2), (holds * energy).sum(axis=2)
    points[sets == IDLE] = np.nan
    for draw in itertools.count():
        blur = np.exp(rng.normal(0, _COST_NOISE if draw else 0, len(sets)))
        durations = Program(
            np.append(
                _TIE_BREAK * (spends * blur).sum(axis=0) / max(spends.max(axis=0).min(), 1e-100) / problem.clusters, -1
            ),
            rows=[
                dense_rows(np.column_stack([serves, -np.ones(problem.clusters)]), lower=0),
                dense_rows(np.column_stack([spends * blur, np.zeros(problem.clusters)]), upper=1),
                dense_rows(
                    np.append(np.ones(len(sets)), 0)[None], upper=problem.slots * rng.uniform(_LEAST_HOVERING, 1)
                ),
            ],
        ).solve()
        if durations is None or durations[-1] <= 0:
            return
        chosen = np.flatnonzero(durations[:-1] > _LEAST_STOP * durations[-1])
        order, stops = _order(points[chosen], rng)
        stops[0] = np.where(np.isnan(stops).all(axis=0), problem.centroids[: problem.uavs], stops[0])
        yield stops, durations[chosen][order]


def _hover_spots(pricing: Pricing, sets: Array) -> tuple[Array, Array]:
    """Return the cheapest positions for each set, and its links' energies there."""
    problem: Problem = pricing.problem
    busy = (sets != IDLE)[..., None]
    points = problem.centroids[sets]
    outward = points - (points * busy).sum(axis=1, keepdims=True) / busy.sum(axis=1, keepdims=True)
    points = points + _OUTWARD * outward / (lengths(outward)[..., None] + 1e-9)
    for _ in range(_DESCENT_STEPS):
        costs = costs_of_sets(pricing, sets, points, Detail.GRADIENT)
        points = points - _DESCENT_RATE * costs.slope / (costs.curvature[..., None] + 1e-200)
    return points, costs_of_sets(pricing, sets, points).cost


def _order(stops: Array, rng: np.random.Generator) -> tuple[list[int], Array]:
    """Order the stops, and deal each one's spots to the UAVs, for little flight. A local search.

    It works on lists of complex numbers, which for a dozen stops is several times faster than arrays.
    """

    def flight(stops: list[list[complex]]) -> float:
        taken = ([spot for spot in spots if spot == spot] for spots in zip(*stops, strict=True))
        own = sum(sum(map(abs, map(operator.sub, spots, spots[1:] + spots[:1]))) for spots in taken)
        legs = (map(abs, map(operator.sub, *pair)) for pair in zip(stops, stops[1:] + stops[:1], strict=True))
        return float(own / len(stops[0]) + sum(max(0, *moves) for moves in legs))  # A NaN is never the larger.

    order = rng.permutation(len(stops)).tolist()
    spots = as_complex(stops[order]).tolist()
    least = flight(spots)
    for _ in range(_ORDERING_TRIES):
        a, b = sorted(rng.integers(len(spots), size=2).tolist())
        shuffle = list(range(len(spots)))
        if rng.random() < _REVERSE:
            shuffle[a : b + 1] = shuffle[a : b + 1][::-1]
        trial = [spots[stop] for stop in shuffle]
        if rng.random() < _REDEAL:
            end, deal = a + 1 if rng.random() < _REDEAL_ONE else b + 1, rng.permutation(stops.shape[1]).tolist()
            trial[a:end] = [[stop[uav] for uav in deal] for stop in trial[a:end]]
        if (length := flight(trial)) <= least:
            least, spots, order = length, trial, [order[stop] for stop in shuffle]
    return order, as_points(spots)
