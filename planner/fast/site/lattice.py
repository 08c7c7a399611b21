"""A grid of places over the whole site, and the best of them for each cluster if a UAV could jump between them."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....models.channel.base import Channel
from ....models.flight.routing import CLEARANCE_M
from ....models.flight.zones import Zone, entered
from ....models.support.points import lengths
from ....models.support.types import Array
from ... import tuning
from ...problem.counts import Counts
from ...problem.pricing import Pricing
from ...problem.problem import Problem, SameLinks
from ...problem.schemes import JOINT
from .lobes import places_in_lobes_m
from .prices import Offers, settle_prices

_NEIGHBOURS = [(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (1, -2), (2, 1), (2, -1)]
"""In rows and columns, one of each opposite pair. A way by these is at most 3 % longer than a straight one."""
_FINER_ON_A_FITTED_MAP = 5
"""A fitted map's cautious gains peak along the lines that were flown, which a coarser grid steps over. After a survey
of Munich, this raises the worst of four seeds from 19 tasks to 22."""
_MOST_ROUNDS, _NEW_PLACES = 8, 12
"""Each round adds the places that are cheapest at the last prices. A few rounds are usual."""


@dataclass(frozen=True, eq=False)
class _Paths:
    """From one cluster's devices to the places of a lattice. Arrays are ``[place, device]``."""

    channel: Channel
    places_m: Array
    cluster: int

    @functools.cached_property
    def losses(self) -> Array:
        return 1 / np.maximum(self.channel.gain(self.places_m, self.cluster), 1e-35).astype(np.float32)

    @functools.cached_property
    def blocked(self) -> Array:
        return self.channel.blocked(self.places_m, self.cluster)


class Lattice:
    """It depends on a problem's channel, targets and zones, and not on its lap, its budgets or its caps."""

    def __init__(self, problem: Problem) -> None:
        ones, counts = np.ones(problem.clusters), Counts.even(problem.clusters)
        self._problem = replace(problem, budget_w=ones, peak_w=ones * np.inf, scheme=JOINT, counts=counts)
        x_m, y_m = _axes_m(problem)
        places_m = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
        zones = tuple(zone.model_copy(update={"margin_m": zone.margin_m + 1.5 * CLEARANCE_M}) for zone in problem.zones)
        first, second = _edges(places_m, len(y_m), len(x_m), zones)
        places_m, first, second = _joined(places_m, first, second, places_in_lobes_m(problem), zones)
        kept = _reachable(problem, places_m, first, second)
        number, is_kept = np.cumsum(kept) - 1, kept[first] & kept[second]

        self.places = problem.from_metres(places_m[kept])
        """``[place, 2]``: those that UAVs can reach."""
        self.edges = number[first[is_kept]], number[second[is_kept]]
        """The pairs of neighbouring places between which a UAV can fly straight."""
        self.paths = _paths_from(problem.channel, places_m[kept].tobytes())
        self._losses = [self._losses_to(cluster) for cluster in range(problem.clusters)]
        pricing = Pricing.uniform(self._problem)
        self.best_places: list[tuple[Array, Array]] = []
        """For each cluster: the places from which it is best served, and the share of its tasks at each."""
        for cluster in range(problem.clusters):
            pricing, places, shares = self._best_for(cluster, pricing)
            self.best_places.append((places, shares))
        self.shares = pricing.share
        """The devices' prices there."""

    def costs_w(self, cluster: int, share: Array) -> Array:
        """Return the priced power of a lone task at each place."""
        losses = self._losses[cluster]
        return self._problem.lone_cost(cluster, share[: losses.shape[1]].astype(np.float32) * losses)

    def _losses_to(self, cluster: int) -> Array:
        paths, cost = self.paths[cluster], self._problem.offset_cost
        losses = paths.losses / np.float64(self._problem.gain_scale)
        if cost and cost.hides_some:
            cost = replace(cost, hides_some=lambda *_: np.asarray(paths.blocked.any(axis=1)))
        if cost:
            losses *= cost.at(np.full(len(losses), cluster), self.places)[0][:, None]
        return np.clip(losses, 1e-15, 1e15).astype(np.float32)

    def _best_for(self, cluster: int, pricing: Pricing) -> tuple[Pricing, Array, Array]:
        """Column generation: settle the prices on a few places, and add those that are cheapest at these prices."""
        costs_w = self.costs_w(cluster, pricing.share[cluster])
        # A budget of a hundred such tasks, and slots for ten times as many, make the budget the only limit.
        budget_w = np.full(self._problem.clusters, 100 * float(costs_w.min()))
        pricing = replace(pricing, problem=replace(self._problem, budget_w=budget_w))
        places = np.zeros(0, dtype=int)
        for _ in range(_MOST_ROUNDS):
            places = np.union1d(places, np.argsort(costs_w)[:_NEW_PLACES])
            sets = np.full((len(places), 1), cluster)
            offers = Offers(sets, self.places[places, None], np.zeros(len(places), dtype=int), np.array([1000.0]))
            pricing, _, taken, _ = settle_prices(pricing, offers)
            costs_w = self.costs_w(cluster, pricing.share[cluster])
            if costs_w.min() > 0.995 * costs_w[places].min():
                break
        return pricing, places, taken / max(taken.sum(), 1e-100)


@functools.lru_cache(maxsize=1)
def _paths_from(channel: Channel, places_m: bytes) -> list[_Paths]:
    """They take seconds in a large city, and are the same whatever the margins."""
    return [_Paths(channel, np.frombuffer(places_m).reshape(-1, 2), n) for n in range(len(channel.clusters_m))]


def lattice_of(problem: Problem) -> Lattice:
    return _lattice(SameLinks.of(problem))


@functools.lru_cache(maxsize=3)
def _lattice(links: SameLinks) -> Lattice:
    return Lattice(links.problem)


def _axes_m(problem: Problem) -> list[Array]:
    """Return the grid's lines. On a gain map they are the map's own, since that is where its gains peak."""
    site, area_m = problem.scenario.site, problem.scenario.surroundings_m(2 * problem.unit_m)
    if site and site.area_m is not None:
        area_m = site.area_m if site.gain_map else np.clip(area_m, *site.area_m)
    area_m2 = np.ptp(area_m, axis=0).prod()
    places = tuning.LATTICE_PLACES * np.clip(math.sqrt(area_m2) / 1000, 1, 4)
    places *= _FINER_ON_A_FITTED_MAP if site and site.is_fitted else 1
    spacing_m = max(math.sqrt(area_m2 / places), np.ptp(area_m, axis=0).max() / places)
    axes_m = [np.linspace(low, high, max(int((high - low) / spacing_m), 8) + 1) for low, high in area_m.T]
    if site and site.gain_map:
        for index, nodes_m in enumerate(map(np.array, (site.gain_map.x_m, site.gain_map.y_m))):
            nodes_a_line = spacing_m / np.diff(nodes_m).mean()
            if nodes_a_line > 0.5:
                axes_m[index] = nodes_m[:: max(1, round(nodes_a_line))]
            else:
                lines = np.arange(0, len(nodes_m) - 1 + 1e-9, 1 / round(1 / nodes_a_line))
                axes_m[index] = np.interp(lines, np.arange(len(nodes_m)), nodes_m)
    return axes_m


def _edges(places_m: Array, rows: int, columns: int, zones: tuple[Zone, ...]) -> tuple[Array, Array]:
    """Return the two ends of each straight flight between neighbours that keeps out of the zones."""
    row, column = np.divmod(np.arange(len(places_m)), columns)
    pairs = []
    for up, right in _NEIGHBOURS:
        first = np.flatnonzero((row + up < rows) & (column + right >= 0) & (column + right < columns))
        pairs.append((first, first + up * columns + right))
    first, second = np.concatenate(pairs, axis=1)
    longest_m = lengths(places_m[first] - places_m[second]).max()
    for zone in zones:  # Only the flights from places near a zone need the exact test.
        inside = zone.entered(places_m, places_m)
        near = zone.model_copy(update={"margin_m": zone.margin_m + longest_m}).entered(places_m, places_m)
        enters = inside[first] | inside[second]
        doubtful = near[first] & ~enters
        enters[doubtful] = zone.entered(places_m[first[doubtful]], places_m[second[doubtful]])
        first, second = first[~enters], second[~enters]
    return first, second


def _joined(
    places_m: Array, first: Array, second: Array, more_m: Array, zones: tuple[Zone, ...]
) -> tuple[Array, Array, Array]:
    """Return the places and the edges with more places, each joined to the four nearest that it can fly to."""
    nearest = lengths(more_m[:, None] - places_m).argsort(axis=1)[:, :4].ravel()
    new = len(places_m) + np.arange(len(more_m)).repeat(4)
    places_m = np.concatenate([places_m, more_m])
    is_free = ~entered(zones, places_m[nearest], places_m[new]).any(axis=0)
    return places_m, np.append(first, nearest[is_free]), np.append(second, new[is_free])


def _reachable(problem: Problem, places_m: Array, first: Array, second: Array) -> Array:
    """Say which places are joined to the first base; or without bases, to the largest part that the zones leave."""
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), shape=(len(places_m),) * 2)
    part = connected_components(graph, directed=False)[1]
    sizes, bases_m = np.bincount(part), problem.scenario.fleet.bases_m
    if not bases_m:
        return np.asarray(part == sizes.argmax())
    away_m = np.where(sizes[part] > 1, lengths(places_m - bases_m[0]), np.inf)
    return np.asarray(part == part[away_m.argmin()])
