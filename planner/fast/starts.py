"""Stage 1, starts: first paths, on a coarse grid of slots. The search is local, so it needs several.

Most are tours in which each UAV patrols a *territory*, its share of the clusters. Where links can share a slot, every
second one flies through `formations` instead. On a site, routes through its best places come
first. All are drawn from one fixed seed.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.flight.energy import propulsion_power_w, thriftiest_speed_mps
from ...models.flight.paths import resample, steps, whole_paths
from ...models.support.points import as_complex, as_points, lengths, squared_distance
from ...models.support.types import Array
from .. import tuning
from ..problem.detours import Detours, rerouted
from ..problem.equal_power import pricing_for
from ..problem.placement import by_way_of_static_positions, static_positions
from ..problem.pricing import Pricing
from ..problem.problem import Problem
from ..problem.schemes import JOINT
from ..tools.linear_programs import cheapest_transport
from .formations import formation_tours
from .relaxation import Relaxation
from .site.routes import best_lap
from .steps.path_step import PathStep
from .tours import fly_through, open_order, tour

_GAINS_FOR_ALL_STARTS = 3e6
"""Only a guard. A large mission gets fewer starts, so that one round of them all takes about 0.1 s."""
_FEWEST_COARSE_SLOTS = 24
"""Fewer would take no less time."""
_IN_TRANSIT = 0.02
"""When a route is made flyable, a point at top speed has this weight beside one where the UAV hovers."""
_MOST_PERIODS = 8
"""Each period of a cluster adds a variable to the dual, and finer ones no longer change the path."""


def starting_paths(
    problem: Problem,
    bound: float,
    *,
    visits: Array | None = None,
    hint: Array | None = None,
    short_lap: bool = False,
    is_reached: bool = False,
) -> Iterator[Relaxation]:
    """Yield starts that come ``visits[cluster]`` times a lap to each cluster: once, or one larger number of times.

    A ``hint`` is a path that did well on a similar problem; it comes first, and takes the place of most others.
    A ``short_lap`` is one of many that are tried, so it gets fewer starts. If the bound ``is_reached`` already, the
    starts compete for the least cost.
    """
    pricing = pricing_for(problem).for_tasks(bound, exact=False)
    visits = np.ones(problem.clusters, dtype=int) if visits is None else visits
    slots = _coarse_slots(problem, int(visits.max()))
    count = _start_count(problem, slots, fewer=bool(short_lap or visits.max() > 1 or np.isfinite(problem.peak_w).any()))
    if hint is not None:
        count = min(count, tuning.STARTS_WITH_A_HINT * problem.links_per_slot) - 1
    has_routes = problem.path_is_free and not problem.channel.falls_with_distance
    has_routes &= problem.ends is None or visits.max() == 1
    routes = list(_over_the_site(problem, bound, int(visits.max()))) if has_routes else []
    hinted = [] if hint is None else [_from_bases(problem, resample(hint, slots, problem.ends))]
    if routes and problem.links_per_slot == 1 and (short_lap or visits.max() > 1):  # One of many that are tried.
        hinted, count = [], 0
    paths = itertools.chain(hinted, routes, itertools.islice(_tours(pricing, bound, slots, visits), count))
    if not problem.path_is_free:
        paths = itertools.chain([standing_path(problem)[: slots if problem.given_path_m is None else None]])

    # Costs are scaled up only where enough power is sure to give the bound's count. That is not so where links
    # interfere, where all devices must send alike, or on a short lap, which has little time to fly.
    budgets_decide = problem.links_per_slot == 1 and problem.scheme.controls_power and not short_lap
    ample_tasks = bound if is_reached or (budgets_decide and tuning.SCALES_AMPLE_BUDGETS) else np.inf
    periods = np.minimum(visits, min(_MOST_PERIODS, problem.slots))
    return (Relaxation(pricing, path, periods, ample_tasks) for path in paths)


def _coarse_slots(problem: Problem, visits: int) -> int:
    """Return enough slots for gains to change little across one, within limits for each stop that a UAV makes."""
    stops = problem.clusters * min(visits, _MOST_PERIODS) / problem.uavs
    least, most = tuning.COARSE_SLOTS_A_STOP
    for_flight = min(problem.slots * problem.step / tuning.COARSE_STEP, most * (stops + 1))
    return int(min(problem.slots, max(_FEWEST_COARSE_SLOTS, least * stops, for_flight)))


def _start_count(problem: Problem, slots: int, *, fewer: bool) -> int:
    if problem.links_per_slot > 1:  # Who shares a slot with whom makes for many local optima.
        wanted = (problem.uavs - 1) * tuning.STARTS_A_FURTHER_UAV[fewer]
    elif not problem.channel.falls_with_distance:  # These only back up the routes over the site.
        wanted = 1
    else:
        wanted = 1 + (problem.uavs > 1)
        wanted += tuning.STARTS_FOR_ZONES[fewer] if problem.zones else 0
    # A slot costs each cluster alone, and about three sets for each link, with a gain for each pair of links.
    gains_a_round = slots * problem.largest_cluster * (problem.clusters + 3 * problem.links_per_slot**3)
    return max(1, min(wanted, int(_GAINS_FOR_ALL_STARTS / gains_a_round)))


def _tours(pricing: Pricing, level: float, slots: int, visits: Array) -> Iterator[Array]:
    """Yield paths without end: through whole territories, formations, split territories, formations, and so on."""
    problem, rng = pricing.problem, np.random.default_rng(0)
    formations = formation_tours(pricing, level, rng)
    tasks = problem.counts.at(level)
    detours = [Detours(problem, uav) for uav in range(problem.uavs)] if problem.zones else []
    for draw in itertools.count():
        formation = next(formations, None) if draw % 2 else None
        if formation:
            stops = np.tile(formation.stops, (visits.max(), 1, 1))
            shares = np.tile(formation.shares, visits.max())
            path = fly_through(stops, shares, problem.step * problem.slots, slots, detours=detours)
        else:
            territories = _territories(problem, rng, split=draw % 4 != 0)
            patrols = [
                _patrol(problem, uav, own * tasks / tasks.max(), slots, visits, rng)
                for uav, own in enumerate(territories)
            ]
            path = np.concatenate(patrols, axis=1)
        yield rerouted(problem, _from_bases(problem, path) + loiter(problem, slots))


def _over_the_site(problem: Problem, bound: float, visits: int) -> Iterator[Array]:
    """Yield flyable paths on the mission's own slots, in which each UAV takes the best route over its territory."""
    rng, step = np.random.default_rng(0), PathStep(problem, problem.slots)
    one_round = replace(problem.one_of(visits), scheme=JOINT)
    slots, enough = problem.slots // visits, tuning.AT_THE_BOUND * bound / visits
    laps: dict[tuple[int, bytes], Array | None] = {}
    for draw in range(1 if problem.uavs == 1 else tuning.SITE_STARTS_FOR_A_FLEET):
        own_laps = []
        for uav, shares in enumerate(_territories(problem, rng, split=False)):
            key = (0 if problem.bases is None else uav), shares.tobytes()
            if key not in laps:
                laps[key] = best_lap(one_round, uav, np.flatnonzero(shares), slots, enough)
            lap = laps[key]
            if lap is not None:
                if draw and problem.bases is None:  # Another first slot or direction changes who shares a slot.
                    lap = np.roll(lap[:: rng.choice([1, -1])], rng.integers(slots), axis=0)
                own_laps.append(resample(np.tile(lap[:, None], (visits, 1, 1)), problem.slots))
        if len(own_laps) == problem.uavs:
            # Smoothing a route costs tasks on a rough site. Which way costs least varies, so two are tried.
            route, circles = np.concatenate(own_laps, axis=1), loiter(problem, problem.slots)
            paths = [step.repair(route + circles)]
            if problem.acceleration_mps2 and problem.ends is None:
                route = np.concatenate([_eased(problem, lap) for lap in own_laps], axis=1)
                slowness = np.maximum(1 - lengths(steps(route)) / max(problem.step, 1e-12), 0)
                paths.append(step.repair(route + circles, slowness**2 + _IN_TRANSIT))
            yield from (path for path in paths if path is not None)


def _eased(problem: Problem, lap: Array) -> Array:
    """Return a route ``[slot, 1, 2]`` with time to speed up and to brake. It keeps its shape, and hovers less."""
    ramp = problem.envelope.max_speed_mps / (problem.acceleration_mps2 or np.inf) / problem.slot_s
    half = min(int(ramp / 2), len(lap) // 2)
    whole = as_complex(whole_paths(lap)[0])
    flown = np.append(0, np.cumsum(np.abs(np.diff(whole))))
    around = np.concatenate([flown[:-1] - flown[-1], flown[:-1], flown[:-1] + flown[-1]])
    eased = np.convolve(around, np.ones(2 * half + 1) / (2 * half + 1), mode="same")[len(lap) : -len(lap)]
    return as_points(np.interp(eased % max(flown[-1], 1e-12), flown, whole))[:, None]


def standing_path(problem: Problem) -> Array:
    """Return the path that is given, or else that of the static scheme; for an open path, the straight way."""
    if problem.given_path_m is not None:
        return problem.from_metres(problem.given_path_m)
    if problem.bases is not None and problem.ends is not None:
        return rerouted(problem, np.linspace(problem.bases, problem.ends, problem.slots, endpoint=False))
    return np.tile(static_positions(problem), (problem.slots, 1, 1))


def loiter(problem: Problem, slots: int) -> Array:
    """Return offsets ``[slot, 1, 2]`` that add gentle circles to a path, if the battery cannot pay for hovering."""
    envelope, duration_s = problem.envelope, problem.duration_s
    if envelope.battery_j >= propulsion_power_w(0) * duration_s or slots < 2:
        return np.zeros((slots, 1, 2))
    speed_mps = thriftiest_speed_mps(envelope.max_speed_mps) * (1 - 1e-6)
    radians_a_second = min(0.4, (problem.acceleration_mps2 or np.inf) / max(speed_mps, 1e-9))
    circles = int(np.clip(radians_a_second * duration_s / (2 * np.pi), 1, max(1, slots // 6)))  # Six slots make one.
    angle = 2 * np.pi * circles * np.arange(slots) / slots
    radius_m = speed_mps * duration_s / slots / (2 * np.sin(np.pi * circles / slots))
    return as_points(radius_m / problem.unit_m * (np.exp(1j * angle) - 1))[:, None]


def _territories(problem: Problem, rng: np.random.Generator, *, split: bool) -> Array:
    """Return ``[uav, cluster]``: how many pieces of each cluster a UAV serves. All get about as many.

    It alternates the cheapest such sharing with moving each territory's centre. Only ``split`` cuts clusters.
    """
    if problem.uavs == 1:
        return np.ones((1, problem.clusters))
    pieces = problem.uavs if split or problem.uavs > problem.clusters else 1
    room = np.bincount(np.arange(max(problem.clusters * pieces, problem.uavs)) % problem.uavs)
    centres = problem.centroids[rng.choice(problem.clusters, problem.uavs, replace=problem.uavs > problem.clusters)]
    for _ in range(8):  # They settle within these.
        if problem.bases is not None:
            centres = (centres + (problem.bases if problem.ends is None else (problem.bases + problem.ends) / 2)) / 2
        shares = cheapest_transport(squared_distance(centres[:, None], problem.centroids), room, pieces)
        shares[~shares.any(axis=1), 0] = 1
        before, centres = centres, shares @ problem.centroids / shares.sum(axis=1, keepdims=True)
        if problem.bases is None and np.array_equal(before, centres):
            break
    return shares


def _patrol(problem: Problem, uav: int, shares: Array, slots: int, visits: Array, rng: np.random.Generator) -> Array:
    """Return one UAV's path ``[slot, 1, 2]`` round its territory, from a random place and either way round."""
    own, detours = np.flatnonzero(shares), Detours(problem, uav) if problem.zones else None
    own = own[tour(problem.centroids[own], int(rng.integers(len(own))))][:: rng.choice([1, -1])]

    # Each round of the lap takes in every cluster that is visited often, and its share of the others.
    is_frequent, rounds = visits[own] > 1, []
    for others in np.array_split(own[~is_frequent], visits.max()):
        clusters = np.concatenate([own[is_frequent], others])
        if len(others) and is_frequent.any():
            clusters = clusters[tour(problem.centroids[clusters])]
        rounds.append(clusters)
    order = np.concatenate(rounds)
    stops = problem.centroids[order]
    dwell = shares[order] / np.bincount(order)[order]
    phase = rng.random()

    if detours:  # A cluster under a zone is served from one side of it, and each start tries another.
        stops = stops + rng.normal(0, tuning.SIDESTEP_AMONG_ZONES, stops.shape)
    if problem.bases is not None and problem.ends is not None:
        stops, dwell = np.vstack([problem.bases[uav], problem.ends[uav], stops]), np.append([0, 0], dwell)
        in_turn = (
            np.array([0, *range(2, len(stops)), 1]) if visits.max() > 1 else open_order(lengths(stops[:, None] - stops))
        )
        stops, dwell, phase = stops[in_turn], dwell[in_turn], 0
    elif problem.bases is not None:  # Begin at the base, on the leg where it is least out of the way.
        base, before = problem.bases[uav], np.roll(stops, 1, axis=0)
        leg = (lengths(before - base) + lengths(stops - base) - lengths(stops - before)).argmin()
        stops = np.vstack([base, np.roll(stops, -leg, axis=0)])
        dwell = np.append(0, np.roll(dwell, -leg))
        phase = 0
    reach, is_open = problem.step * problem.slots, problem.ends is not None
    return fly_through(stops[:, None], dwell, reach, slots, phase, [detours] if detours else [], is_open)


def _from_bases(problem: Problem, path: Array) -> Array:
    """Return the same lap, begun in the slot where it is nearest to the bases."""
    if problem.bases is None or np.allclose(path[0], problem.bases):
        return path
    return np.roll(path, -int(lengths(path - problem.bases).sum(axis=1).argmin()), axis=0)


def as_static(problem: Problem) -> Problem:
    """Return the static scheme's problem. Between a base and an end, it keeps a path that hovers for all it can."""
    if problem.ends is None:
        return problem
    free = replace(problem, scheme=JOINT)
    path = rerouted(free, by_way_of_static_positions(free))
    flyable = PathStep(free, free.slots).repair(path)
    path_m = problem.to_metres(path if flyable is None else flyable)
    path_m[0] = problem.scenario.fleet.bases_m
    return replace(problem, given_path_m=path_m)
