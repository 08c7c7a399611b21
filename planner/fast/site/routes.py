"""One UAV's lap over a site: a route through *anchors*, the places where it hovers, at top speed between them.

The slots that the route leaves are spare, and may be spent anywhere on it. The prices that are best for a route give
every place on the site a value. The next route then anchors where the last one hovered and at the most valuable places,
and flies between them by the ways that lose the least value.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....models.site.ground import slots_to_fly
from ....models.support.points import as_complex, as_points, lengths, squared_distance
from ....models.support.types import Array
from ... import tuning
from ...problem.pricing import Pricing
from ...problem.problem import Problem
from ..tours import open_order, shortest_order
from .lattice import Lattice, lattice_of
from .prices import Settled, lone_offers, settle_prices


class _Route(NamedTuple):
    points: Array
    """``[point, 2]``, at most a step apart."""
    settled: Settled
    hovering: Array
    """``[point]``: the spare slots that are spent there."""
    served: Array
    """``[point, cluster]``: all the tasks that are heard there."""


def best_lap(problem: Problem, uav: int, clusters: Array, slots: int, enough: float) -> Array | None:
    """Return ``[slots, 2]`` for a UAV that serves these clusters alone; None if it cannot reach them all."""
    lattice = lattice_of(problem)
    base = [_nearest(lattice, places[uav]) for places in (problem.bases, problem.ends) if places is not None]
    pricing = replace(Pricing.uniform(problem), share=lattice.shares)
    lost = np.ones(len(lattice.places))
    best, tried, without_gain = None, set[bytes](), 0
    anchor_lists = _first_anchors(problem, lattice, clusters)
    for _ in range(tuning.ROUTE_ROUNDS):
        routes = (_through(problem, lattice, [*base, *anchors], lost, slots) for anchors in anchor_lists)
        points = next((each for each in routes if each is not None and each.tobytes() not in tried), None)
        if points is None:
            break
        tried.add(points.tobytes())
        route = _priced(pricing, points, clusters, slots)
        without_gain += 1
        if best is None or route.settled.tasks > best.settled.tasks:
            best, without_gain = route, 0
        if best.settled.tasks >= enough or without_gain == tuning.ROUTES_WITHOUT_GAIN:
            break
        # The last route's prices show what it lacked, even if it was no better than the best.
        pricing = route.settled.pricing
        values = (_values(lattice, best.settled, clusters) + _values(lattice, route.settled, clusters)) / 2
        lost = _slots_lost(lattice, best, values)
        anchor_lists = _next_anchors(lattice, best, values)
    site = problem.scenario.site
    if best and site and site.buildings and not site.gain_map:
        best = _with_loops(problem, lattice, best, base, clusters, slots)
    return best and _flown(best, slots)


def _with_loops(
    problem: Problem, lattice: Lattice, route: _Route, base: list[int], clusters: Array, slots: int
) -> _Route:
    """Return the route with a loop round each cluster's busiest place, if that costs no task.

    Roofs tell badly where a shadow ends and what a blocked path loses, and the best places lie on shadows' edges. A
    path with more places on it gives a schedule for the real gains more to choose from.
    """
    busiest = route.points[route.served.argmax(axis=0)]
    compass = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    for radius in tuning.LOOP_RADII:
        around = [_nearest(lattice, point) for point in (busiest[:, None] + radius * compass).reshape(-1, 2)]
        points = _through(
            problem, lattice, [*base, *_own_anchors(lattice, route), *around], np.ones(len(lattice.places)), slots
        )
        if points is not None:
            looping = _priced(route.settled.pricing, points, clusters, slots)
            if looping.settled.tasks >= math.floor(route.settled.tasks):
                return looping
    return route


def _own_anchors(lattice: Lattice, route: _Route) -> list[int]:
    """Return where the route hovers, and where it hears each cluster most."""
    kept = np.union1d(route.served.argmax(axis=0), np.flatnonzero(route.hovering >= 1.5))
    return [_nearest(lattice, point) for point in route.points[kept]]


def _first_anchors(problem: Problem, lattice: Lattice, clusters: Array) -> Iterator[list[int]]:
    """Yield ever shorter choices: the clusters' best places, the best one of each, and then places further in."""
    for least_share in (0.1, 0.3):
        chosen = (lattice.best_places[cluster] for cluster in clusters)
        yield [int(place) for places, shares in chosen for place in places[shares >= min(least_share, shares.max())]]
    log_costs = np.log([lattice.costs_w(cluster, lattice.shares[cluster]) for cluster in clusters])
    away = lengths(lattice.places - problem.centroids[clusters].mean(axis=0))
    for pull in np.geomspace(0.05, 50, 16):
        yield (log_costs + pull * away).argmin(axis=1).tolist()


def _next_anchors(lattice: Lattice, route: _Route, values: Array) -> Iterator[list[int]]:
    """Yield the route's own anchors with the most valuable new place, with each cluster's, and then without any."""
    own = _own_anchors(lattice, route)
    gains = values.max(axis=1) - values[:, own].max(axis=1)
    for cluster in np.argsort(-gains)[:2]:
        if gains[cluster] > 0.02:
            yield [*own, int(values[cluster].argmax())]
    yield own
    yield [_nearest(lattice, point) for point in route.points[route.served.argmax(axis=0)]]


def _values(lattice: Lattice, settled: Settled, clusters: Array) -> Array:
    """Return ``[cluster, place]``: a task's reward less its cost."""
    pricing = settled.pricing
    watt_prices = pricing.weight / pricing.problem.budget_w
    return np.array([settled.rewards[c] - watt_prices[c] * lattice.costs_w(c, pricing.share[c]) for c in clusters])


def _slots_lost(lattice: Lattice, route: _Route, values: Array) -> Array:
    """Return what share of a spare slot's value is lost by flying through each place instead."""
    value = np.maximum(values.max(axis=0), 0)
    spare_value = max(value[_nearest(lattice, route.points[route.hovering.argmax()])], 1e-9)
    return np.asarray(np.maximum(1 - value / spare_value, 0) + tuning.WORTH_OF_A_SHORT_ROUTE)


def _through(problem: Problem, lattice: Lattice, anchors: list[int], lost: Array, slots: int) -> Array | None:
    """Return the points of a route through the anchors, from the first; None if that takes over ``slots``.

    An open route ends at the second.
    """
    from scipy.sparse.csgraph import dijkstra

    stops, (first, second) = np.array(list(dict.fromkeys(anchors))), lattice.edges
    is_open = problem.ends is not None and anchors[0] != anchors[1]
    if len(stops) == 1:
        return np.asarray(lattice.places[stops])
    if problem.step * slots < (2 - is_open) * lengths(lattice.places[stops] - lattice.places[stops[0]]).max():
        return None
    time = _slots_between(problem, lattice.places, first, second)
    graph = sparse.csr_matrix((time * (lost[first] + lost[second]), (first, second)), shape=(len(lost),) * 2)
    distance, before = dijkstra(graph, directed=False, indices=stops, return_predecessors=True)
    order, legs = (open_order if is_open else shortest_order)(distance[:, stops]), []
    for start, end in itertools.pairwise(order if is_open else np.append(order, order[0])):
        way = [stops[start]]
        while way[-1] != stops[end]:
            way.append(before[end, way[-1]])
        corners = np.arange(len(way))
        flown = np.append(0, np.cumsum(_slots_between(problem, lattice.places[way], corners[:-1], corners[1:])))
        times = np.linspace(0, flown[-1], math.ceil(flown[-1] - 1e-9), endpoint=False)
        legs.append(as_points(np.interp(times, flown, as_complex(lattice.places[way]))))
    points = np.concatenate(legs)
    return points if len(points) <= slots else None


def _slots_between(problem: Problem, places: Array, first: Array, second: Array) -> Array:
    scenario, places_m = problem.scenario, problem.to_metres(places)
    heights_m = scenario.ground.height_m(places_m)
    level_m = lengths(places_m[first] - places_m[second])
    climb_m = heights_m[first] - heights_m[second]
    return slots_to_fly(level_m, climb_m, problem.max_step_m, problem.max_climb_m)


def _priced(pricing: Pricing, points: Array, clusters: Array, slots: int) -> _Route:
    settled = settle_prices(pricing, lone_offers(points, clusters, slots - len(points)))
    in_flight, *in_spare_slots = settled.taken.reshape(-1, len(points), len(clusters))
    hovering = sum(in_spare_slots, np.zeros_like(in_flight))
    return _Route(points, settled, hovering.sum(axis=1), in_flight + hovering)


def _flown(route: _Route, slots: int) -> Array:
    """Return the lap, with all the spare slots shared among the points in proportion to their hovering."""
    hovered = np.cumsum(route.hovering + 1e-9 * route.served.sum(axis=1) + 1e-100)
    stays = np.diff(np.round(hovered / hovered[-1] * (slots - len(route.points))), prepend=0).astype(int)
    return route.points.repeat(1 + stays, axis=0)


def _nearest(lattice: Lattice, point: Array) -> int:
    return int(squared_distance(lattice.places, point).argmin())
