"""Starts from formations, for UAVs whose links can share a slot.

A *formation* is a set of clusters that are served at once, with a spot for each one's UAV to hover at. A linear program
chooses formations as if the UAVs could jump between them, and a local search then orders them into a tour.
"""

import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from .. import tuning
from ..problem.design import IDLE
from ..problem.pricing import Detail, Pricing
from ..problem.problem import Problem
from ..tools.linear_programs import Program, dense_rows
from .steps.candidates import costs_of_sets

_MOST_FORMATIONS = 1500
"""Past this, listing them takes longer than the rest of the search."""


class FormationTour(NamedTuple):
    stops: Array
    """``[stop, uav, 2]``, in flying order. NaN for a UAV that is idle at a stop."""
    shares: Array
    """``[stop]``: how long each is held."""


def formation_tours(pricing: Pricing, level: float, rng: np.random.Generator) -> Iterator[FormationTour]:
    """Yield different tours without end; or none, if no two clusters can share a slot."""
    problem = pricing.problem
    sizes = range(1, problem.links_per_slot + 1)
    count = sum(math.comb(problem.clusters, size) for size in sizes)
    if not 1 < problem.uavs <= problem.clusters or count > _MOST_FORMATIONS or not tuning.STARTS_FROM_FORMATIONS:
        return
    counts = problem.counts.at(level) / level
    groups = [group for size in sizes for group in itertools.combinations(range(problem.clusters), size)]
    sets = np.array([[*group, *[IDLE] * (problem.uavs - len(group))] for group in groups])
    spots, cost = _hover_spots(pricing, sets)
    affordable = cost.max(axis=1) < 1
    sets = sets[affordable]
    spots = spots[affordable]
    cost = cost[affordable]
    if not ((sets != IDLE).sum(axis=1) > 1).any():
        return
    spots[sets == IDLE] = np.nan

    for draw in itertools.count():
        # Flight takes power and time that jumping does not. Each draw guesses anew how much.
        dearer = np.exp(rng.normal(0, tuning.FORMATION_COST_NOISE if draw else 0, len(sets)))
        slots = _slots_in_each(problem, counts, sets, cost * dearer[:, None], problem.slots * rng.uniform(0.7, 1))
        if not slots.any():
            return
        order, stops = _in_flying_order(spots[slots > 0], rng)
        never_needed = np.isnan(stops).all(axis=0)
        stops[0] = np.where(never_needed, problem.centroids[: problem.uavs], stops[0])
        yield FormationTour(stops, slots[slots > 0][order])


def _hover_spots(pricing: Pricing, sets: Array) -> tuple[Array, Array]:
    """Return the cheapest spots ``[set, uav, 2]``, and the links' costs there."""
    busy, spots = (sets != IDLE)[..., None], pricing.problem.centroids[sets]
    # Each begins a quarter of an altitude out from its cluster, away from the others' interference.
    outward = spots - (spots * busy).sum(axis=1, keepdims=True) / busy.sum(axis=1, keepdims=True)
    spots = spots + 0.25 * outward / (lengths(outward)[..., None] + 1e-9)
    for _ in range(tuning.HOVER_SPOT_STEPS):
        costs = costs_of_sets(pricing, sets, spots, Detail.GRADIENT)
        spots = spots - 0.7 * costs.slope / (costs.curvature[..., None] + 1e-200)
    return spots, costs_of_sets(pricing, sets, spots).cost


def _slots_in_each(problem: Problem, counts: Array, sets: Array, cost: Array, hovering_slots: float) -> Array:
    """Return how many slots to spend in each formation, for the largest multiple of the counts at the least cost."""
    has_cluster = sets == np.arange(problem.clusters)[:, None, None]
    serves, spends = has_cluster.sum(axis=2), (has_cluster * cost).sum(axis=2)
    tie_break = 0.02 * spends.mean(axis=0) / max(spends.max(axis=0).min(), 1e-100)
    # The variables are those slots, and last the task count.
    rows = [
        dense_rows(np.column_stack([serves, -counts]), lower=0),
        dense_rows(np.column_stack([spends, np.zeros(problem.clusters)]), upper=1),
        dense_rows(np.append(np.ones(len(sets)), 0)[None], upper=hovering_slots),
    ]
    solution = Program(np.append(tie_break, -1), rows=rows).solve()
    if solution is None or solution[-1] <= 0:
        return np.zeros(len(sets))
    slots, tasks = solution[:-1], solution[-1]
    return np.where(slots > 0.02 * tasks * counts.min(), slots, 0)  # A shorter stop is not worth the flight.


def _in_flying_order(stops: Array, rng: np.random.Generator) -> tuple[list[int], Array]:
    """Order the stops, and give each stop's spots to the UAVs, for little flight. Returns the order and those stops.

    Random changes are kept if they shorten the flight. For a dozen stops, lists are several times faster than arrays.
    """
    order = rng.permutation(len(stops)).tolist()
    spots = as_complex(stops[order]).tolist()
    least = _flight(spots)
    for _ in range(tuning.FORMATION_ORDER_TRIES):
        first, last = sorted(rng.integers(len(spots), size=2).tolist())
        shuffle = list(range(len(spots)))
        if rng.random() < 0.5:  # Fly a stretch the other way round.
            shuffle[first : last + 1] = reversed(shuffle[first : last + 1])
        trial = [spots[stop] for stop in shuffle]
        if rng.random() < 0.6:  # Let the UAVs trade spots, at one stop or along the stretch.
            traded = slice(first, first + 1 if rng.random() < 0.6 else last + 1)
            uavs = rng.permutation(stops.shape[1]).tolist()
            trial[traded] = [[stop[uav] for uav in uavs] for stop in trial[traded]]
        length = _flight(trial)
        if length <= least:
            least, spots, order = length, trial, [order[stop] for stop in shuffle]
    return order, as_points(spots)


def _flight(stops: list[list[complex]]) -> float:
    """Return the mean length of the UAVs' own tours, plus the longest move from each stop to the next."""
    own_tours = 0.0
    for spots in zip(*stops, strict=True):
        needed = [spot for spot in spots if spot == spot]  # A NaN differs from itself.
        own_tours += sum(_distances(needed, needed[1:] + needed[:1]))
    legs = zip(stops, stops[1:] + stops[:1], strict=True)
    return own_tours / len(stops[0]) + sum(max(0, *_distances(*leg)) for leg in legs)  # A NaN is never the larger.


def _distances(starts: list[complex], ends: list[complex]) -> Iterator[float]:
    return map(abs, map(operator.sub, starts, ends))
