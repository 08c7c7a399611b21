"""First paths. The search only improves a path locally, so it begins from several."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.flight.energy import propulsion_power_w, thriftiest_speed_mps
from ...models.flight.paths import steps
from ...models.support.points import lengths, squared_distance
from ...models.support.types import Array
from ...models.support.units import JOULES_PER_WH
from ..detours import Detours, rerouted
from ..equal_power import pricing_for
from ..hovering import hover_shares
from ..linear_programs import cheapest_transport
from ..placement import static_positions
from ..pricing import Pricing
from ..problem import Problem
from .formations import formation_tours
from .path_step import resample
from .relaxation import MOST_PERIODS, Relaxation, quota_periods
from .tours import fly_through, tour

_LEAST_SLOTS, _SLOTS_A_VISIT = 24, (4, 16)
"""The coarse grid has at least so many slots, and for each visit to a cluster, between these."""
_LONGEST_STEP = 0.6
"""In altitudes. Within those limits, a coarse slot's flight is no longer, so that gains change little across it."""
_STARTS_A_UAV, _STARTS_A_UAV_IF_SLOW = 9, 6
"""For each UAV past the first, where links share slots: who shares with whom makes for many local optima."""
_STARTS_AGAIN, _MOSTLY_FLYING = 4, 0.9
"""The least starts of a second search; which is worth its time where a tour would take this share of all flight."""
_STARTS_WITH_A_HINT = 2
"""For each link of a slot, the hint included."""
_STARTS_FOR_ZONES, _SIDESTEP = 2, 0.1
"""Zones add so many starts, or half where each is slow. Stops move at random by this deviation, in altitudes."""
_ONE_TOUR_CLUSTERS = 7
"""With up to so many clusters, the first tour is all but always the shortest."""
_MOST_WORK = 3e6
"""Gains priced in one round of all starts; about 0.1 s."""
_TERRITORY_ROUNDS = 8
"""Territories settle within these."""
_TURN_RATE, _SLOTS_A_TURN = 0.4, 6
"""A loiter turns at most so fast, in rad/s, and in at least so many slots, so that it is a gentle circle."""


def starting_paths(
    problem: Problem,
    visits: int,
    bound: float,
    *,
    of_many: bool = False,
    hint: Array | None = None,
    again: bool = False,
) -> Iterator[Relaxation]:
    """Yield starts that call ``visits`` times a lap at each cluster with a delay cap.

    ``of_many`` says that this is one of several searches, which then takes fewer starts. A ``hint`` is a path that
    did well on a like problem; it comes first, and takes the place of most others. ``again`` asks for other starts.
    """
    pricing = replace(pricing_for(problem), share=hover_shares(problem)).for_tasks(bound, exact=False)
    slots = _coarse_slots(problem, visits)
    if problem.scheme == "static":
        paths: Iterator[Array] = iter([standing_path(problem)[:slots]])
    else:
        count = _start_count(problem, slots, slow=of_many or visits > 1 or bool(np.isfinite(problem.peak_w).any()))
        hints = [] if hint is None else [_from_bases(problem, resample(hint, slots))]
        count = min(count, _STARTS_WITH_A_HINT * problem.links_per_slot) if hints else count
        paths = itertools.islice(
            itertools.chain(hints, _tours(pricing, slots, visits, seed=again)), max(count, _STARTS_AGAIN * again)
        )
    # For lone links with free powers, ample budgets all but ensure the bound, so the search may look past it.
    # A short lap is limited by flight, where that would cost tasks.
    enough = bound if problem.links_per_slot == 1 and problem.scheme != "equal-power" and not of_many else np.inf
    return (Relaxation(pricing, path, quota_periods(problem, visits), enough) for path in paths)


def short_of_time(problem: Problem) -> bool:
    """Say whether flying over every cluster would take most of the UAVs' time, in a problem that is small."""
    if problem.scheme == "static" or problem.slots * problem.present.size * problem.links_per_slot > _MOST_WORK / 10:
        return False
    legs = np.sort(lengths(steps(problem.centroids[tour(problem.centroids)])))
    needed = legs.sum() if problem.uavs == 1 else 2 * legs[: -problem.uavs].sum()
    return bool(needed > _MOSTLY_FLYING * problem.uavs * problem.slots * problem.step)


def _coarse_slots(problem: Problem, visits: int) -> int:
    calls, (least, most) = problem.clusters * min(visits, MOST_PERIODS) / problem.uavs, _SLOTS_A_VISIT
    for_flight = min(problem.slots * problem.step / _LONGEST_STEP, most * (calls + 1))
    return int(min(problem.slots, max(_LEAST_SLOTS, least * calls, for_flight)))


def _start_count(problem: Problem, slots: int, *, slow: bool) -> int:
    wanted = 1 + (problem.uavs > 1) + (problem.clusters > _ONE_TOUR_CLUSTERS)
    wanted += _STARTS_FOR_ZONES // (1 + slow) if problem.zones else 0
    if problem.links_per_slot > 1:
        wanted = (problem.uavs - 1) * (_STARTS_A_UAV_IF_SLOW if slow else _STARTS_A_UAV)
    # A slot prices each cluster alone, and about three changes for each link to a set with a gain for each pair.
    work = slots * problem.largest_cluster * (problem.clusters + 3 * problem.links_per_slot**3)
    return max(1, min(wanted, int(_MOST_WORK / work)))


def _tours(pricing: Pricing, slots: int, rounds: int, seed: int) -> Iterator[Array]:
    """Yield paths without end: in turn through territories, whole or split, and through formations."""
    problem, rng = pricing.problem, np.random.default_rng(int(seed))
    reach = problem.step * problem.slots
    formations = formation_tours(pricing, rng)
    detours = [Detours(problem, uav) for uav in range(problem.uavs)] if problem.zones else []
    for draw in itertools.count():
        if draw % 2 and (formation := next(formations, None)):
            stops, shares = np.tile(formation[0], (rounds, 1, 1)), np.tile(formation[1], rounds)
            path = fly_through(stops, shares, reach, slots, detours=detours)
        else:
            routes = enumerate(_territories(problem, rng, whole=draw % 4 == 0))
            path = np.concatenate([_patrol(problem, uav, own, slots, rounds, rng) for uav, own in routes], axis=1)
        yield rerouted(problem, _from_bases(problem, path) + loiter(problem, slots))


def standing_path(problem: Problem) -> Array:
    """Return the static scheme's path."""
    return np.tile(static_positions(problem), (problem.slots, 1, 1))


def loiter(problem: Problem, slots: int) -> Array:
    """Return circling offsets ``[slot, 1, 2]`` from the origin if the battery cannot pay for hovering."""
    fleet, duration_s = problem.scenario.fleet, problem.scenario.mission.duration_s
    if (fleet.battery_wh or np.inf) * JOULES_PER_WH >= propulsion_power_w(0) * duration_s or slots < 2:
        return np.zeros((slots, 1, 2))
    speed = thriftiest_speed_mps(fleet.max_speed_mps) * (1 - 1e-6)
    turn_rate = min(_TURN_RATE, (fleet.max_acceleration_mps2 or np.inf) / max(speed, 1e-9))
    turns = int(np.clip(turn_rate * duration_s / (2 * np.pi), 1, max(1, slots // _SLOTS_A_TURN)))
    angle = 2 * np.pi * turns * np.arange(slots) / slots
    radius = speed * duration_s / slots / (2 * np.sin(np.pi * turns / slots)) / problem.unit_m
    return np.asarray(radius * np.stack([np.cos(angle) - 1, np.sin(angle)], axis=-1)[:, None])


def _territories(problem: Problem, rng: np.random.Generator, *, whole: bool) -> Array:
    """Return each UAV's share of each cluster, by k-means with equal loads, which no library of ours has.

    ``whole`` splits no cluster.
    """
    if problem.uavs == 1:
        return np.ones((1, problem.clusters))
    pieces = 1 if whole and problem.uavs <= problem.clusters else problem.uavs
    seats = np.bincount(np.arange(max(problem.clusters * pieces, problem.uavs)) % problem.uavs)
    centres = problem.centroids[rng.choice(problem.clusters, problem.uavs, replace=problem.uavs > problem.clusters)]
    for _ in range(_TERRITORY_ROUNDS):
        if problem.bases is not None:
            centres = (centres + problem.bases) / 2
        shares = cheapest_transport(squared_distance(centres[:, None], problem.centroids), seats, pieces)
        shares[~shares.any(axis=1), 0] = 1
        before, centres = centres, shares @ problem.centroids / shares.sum(axis=1, keepdims=True)
        if problem.bases is None and np.array_equal(before, centres):
            break
    return shares


def _patrol(problem: Problem, uav: int, shares: Array, slots: int, rounds: int, rng: np.random.Generator) -> Array:
    """Return one UAV's path ``[slot, 1, 2]`` around its territory, from a random place, either way round."""
    own, detours = np.flatnonzero(shares), Detours(problem, uav) if problem.zones else None
    own = own[tour(problem.centroids[own], int(rng.integers(len(own))), detours)][:: rng.choice([1, -1])]
    urgent = np.isfinite(problem.max_gap[own])
    visits = []
    for patient in np.array_split(own[~urgent], rounds):
        stops = np.concatenate([own[urgent], patient])
        visits.append(stops[tour(problem.centroids[stops], 0, detours)] if len(patient) and urgent.any() else stops)
    order = np.concatenate(visits)
    stops, time = problem.centroids[order], (shares / np.maximum(np.bincount(order, minlength=len(shares)), 1))[order]
    phase = rng.random()
    if detours:  # A cluster under a zone is served from one side of it, and each start tries another.
        stops = stops + rng.normal(0, _SIDESTEP, stops.shape)
    if problem.bases is not None:  # Call at the base on the leg where it is least out of the way.
        base, before = problem.bases[uav], np.roll(stops, 1, axis=0)
        leg = (lengths(before - base) + lengths(stops - base) - lengths(stops - before)).argmin()
        stops, time, phase = np.vstack([base, np.roll(stops, -leg, axis=0)]), np.append(0, np.roll(time, -leg)), 0
    return fly_through(stops[:, None], time, problem.step * problem.slots, slots, phase, [detours] if detours else [])


def _from_bases(problem: Problem, path: Array) -> Array:
    if problem.bases is None:
        return path
    return np.roll(path, -int(lengths(path - problem.bases).sum(axis=1).argmin()), axis=0)
