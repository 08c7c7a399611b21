"""How the built-in policies fly: to a point or onto a lap, apart, and round the zones. Points are complex."""

import cmath
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from ...models.conditions import Flight
from ...models.flight.paths import GENTLE_MPS2, accelerations_mps2, nearest_offset
from ...models.flight.routing import router_of
from ...models.flight.steering import Agility
from ...models.flight.zones import Zone
from ...models.plans.links import SLACK
from ...models.plans.plan import Plan, flown_paths_m
from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from .base import Observation

_TURNS = [cmath.rect(1, math.radians(degrees)) for degrees in (0, -30, -60, -90, 30, 60, 90, -120, 120)]
"""A UAV whose way is barred tries these. All try their right first, so two that meet head-on pass each other."""
_SAME_PLACE_M = 1e-6
_DEVIATIONS = 5 * math.sqrt(2)
"""UAVs keep this many position errors further apart: five deviations of the error between two."""
_BEARINGS = 24
_LONGEST_APPROACH = 2000
"""In slots. It binds only for a UAV that can hardly move, which then just heads for the lap."""


def laps_of(plan: Plan) -> Array:
    """Return ``[uav, slot]``: the places to follow. A sortie leads on past its end, and never back to its base."""
    if not plan.scenario.fleet.ends_m:
        return as_complex(plan.positions_m).T
    sorties = as_complex(flown_paths_m(plan))
    onward = 2 * sorties[:, -1:] - sorties[:, -2:-1]
    return np.hstack([sorties, onward.repeat(len(plan.positions_m), axis=1)])


class Navigator:
    """Turns goals into next places that the UAVs can reach. `look` comes first in each slot."""

    def __init__(self, plan: Plan, flight: Flight) -> None:
        """It keeps to the planner's limit on acceleration, unless a plan from elsewhere already needs more."""
        scenario, fleet, self._slot_s = plan.scenario, plan.scenario.fleet, plan.scenario.mission.slot_s
        needed_mps2 = accelerations_mps2(plan.positions_m, self._slot_s, fleet.ends_m).max()
        limit_mps2 = fleet.max_acceleration_mps2 or max(GENTLE_MPS2, float(needed_mps2))
        self._agility = Agility.of(scenario, flight)._replace(change_m=limit_mps2 * self._slot_s**2)
        self._least_m = scenario.fleet.min_separation_m
        self.apart_m = self._least_m and self._least_m * SLACK + _DEVIATIONS * flight.position_error_m
        self._zones = scenario.zones
        self._wide = tuple(zone.for_position_error(flight.position_error_m) for zone in self._zones)
        self._router = router_of(self._zones, _DEVIATIONS * flight.position_error_m) if self._zones else None
        self._ways: dict[int, tuple[complex, list[complex]]] = {}
        self.braking_m = abs(self._agility.stopping_places(0, self._agility.step_m)[-1])
        self.places: list[complex] = []
        self._steps: list[complex] = []
        self._approaches: dict[int, tuple[tuple[complex, complex], ...]] = {}

    def look(self, seen: Observation) -> None:
        self.places = [complex(*point_m) for point_m in seen.positions_m.tolist()]
        self._steps = [complex(*velocity_mps) * self._slot_s for velocity_mps in seen.velocities_mps.tolist()]

    def toward(self, uav: int, goal: complex) -> complex:
        """Return the next place on the shortest way to a goal, or to the nearest place outside the zones."""
        place = self.places[uav]
        if self._router:
            kept_goal, way = self._ways.get(uav, (None, []))
            way = way[1:] if len(way) > 1 and abs(way[0] - place) <= _SAME_PLACE_M else way
            if goal != kept_goal or not self._keeps_out([place, way[0]]):
                way = as_complex(self._router.way(as_points(place), as_points(goal))).tolist()
                way = [corner for corner in way[:-1] if abs(corner - place) > _SAME_PLACE_M] + way[-1:]
                if len(way) > 1 and self._keeps_out([place, way[1]]) and abs(way[0] - place) < self._agility.step_m:
                    way = way[1:]
            self._ways[uav], goal = (goal, way), way[0]
        return self._agility.steer(place, self._steps[uav], goal)

    def outside(self, point: complex) -> complex:
        """Return the nearest place outside the zones."""
        return complex(*self._router.outside(as_points(point))) if self._router else point

    def clear_of(self, place: complex, taken: Array, room_m: float) -> complex:
        """Return a place near this one, outside the zones, with so much room from every point that is ``taken``."""
        bearings = np.exp(2j * np.pi * np.arange(_BEARINGS) / _BEARINGS)
        for ring in itertools.count():
            places = np.array([self.outside(each) for each in place + ring * room_m / 2 * bearings])
            rooms_m = np.abs(places[:, None] - taken).min(axis=1, initial=np.inf)
            if rooms_m.max() >= room_m:
                break
        return complex(places[rooms_m.argmax()])

    def _keeps_out(self, places: Sequence[complex], *, as_planned: bool = False) -> bool:
        """Say whether a way leaves room for position errors; but for a zone where it starts with less, or a plan's."""
        if not self._zones:
            return True
        points_m = as_points(places)

        def enters(zone: Zone) -> bool:
            return bool(zone.entered(points_m[:-1], points_m[1:]).any())

        return not any(
            enters(wide) and (enters(zone) or not (as_planned or wide.entered(points_m[:1], points_m[:1])[0]))
            for zone, wide in zip(self._zones, self._wide, strict=True)
        )

    def along(self, laps: Array, slot: int) -> list[tuple[float, float]]:
        """Return the next places of UAVs that fly a plan's laps ``[uav, slot]``, or make for them."""
        wanted = [self._onto(uav, lap, slot) for uav, lap in enumerate(laps)]
        due = laps[:, (slot + 1) % laps.shape[1]].tolist()
        return self.kept_apart(wanted, [uav for uav, place in enumerate(wanted) if place == due[uav]])

    def _onto(self, uav: int, lap: Array, slot: int) -> complex:
        """Return the next place on the quickest way to fly the lap ``[slot]``, on its schedule."""
        agility = self._agility
        place = self.places[uav]
        due = complex(lap[(slot + 1) % len(lap)])
        onward = complex(lap[(slot + 2) % len(lap)]) - due
        stays_on = agility.reaches(onward, due - place)
        in_reach = agility.reaches(due - place, self._steps[uav])
        if in_reach and stays_on and self._keeps_out([place, due], as_planned=True):
            self._approaches.pop(uav, None)
            return due
        approach = self._approaches.get(uav, ())
        if len(approach) < 2 and not self._keeps_out([place, due]):
            return self.toward(uav, due)
        if len(approach) < 2 or approach[0][1] != due or abs(approach[0][0] - place) > _SAME_PLACE_M:
            approach = self._approach(place, self._steps[uav], np.roll(lap, -slot - 1))
        self._approaches[uav] = approach[1:]
        return approach[1][0]

    def _approach(self, place: complex, step: complex, ahead: Array) -> tuple[tuple[complex, complex], ...]:
        """Return a way onto a lap: fly to a spot, wait there, and take a run-up from it.

        Each entry is a slot's place, and the lap's next one. The run-up is a stop, flown backwards.
        """
        agility, lap = self._agility, itertools.cycle(ahead.tolist())
        dues = [next(lap)]
        for meeting in range(1, _LONGEST_APPROACH):
            dues.append(next(lap))
            run_up = agility.stopping_places(dues[-2], dues[-2] - dues[-1])[::-1]
            slots = meeting + 1 - len(run_up)
            if abs(run_up[0] - place) <= slots * agility.step_m and slots > 0:
                way = [place - step, place]
                for _ in range(slots):
                    way.append(agility.steer(way[-1], way[-1] - way[-2], run_up[0]))
                way += [*run_up[1:], dues[-1]]
                there = slots + 1
                step_in, step_out = way[there] - way[there - 1], way[there + 1] - way[there]
                if way[there] == run_up[0] and agility.reaches(step_out, step_in) and self._keeps_out(way):
                    return tuple(zip(way[1:], dues, strict=False))
        return (place, dues[0]), (agility.steer(place, step, dues[0]), dues[1])

    def kept_apart(self, wanted: Sequence[complex], on_one_plan: Collection[int] = ()) -> list[tuple[float, float]]:
        """Return the next places: those wanted, or else a turn aside, or a stop.

        Each UAV leaves the others room to stop. UAVs that fly one plan are trusted to keep apart, as was checked;
        they, and those on a checked approach to it, need no room to stop short of a zone.
        """
        if len(wanted) == 1 and not self._zones:
            return [(wanted[0].real, wanted[0].imag)]
        uavs = range(len(wanted))
        pairs = [pair for pair in itertools.combinations(uavs, 2) if not self._is_trusted(*pair, wanted, on_one_plan)]
        places = list(wanted)
        if (pairs and self.apart_m) or self._zones:
            claims = [self._claim(uav, wanted[uav]) for uav in uavs]
            on_course = {*on_one_plan, *(uav for uav, way in self._approaches.items() if len(way) > 1)}
            roaming = ([self.places[uav], *claims[uav]] for uav in uavs if uav not in on_course)
            too_close = any(self._between(a, claims[a], b, claims[b]) < self.apart_m for a, b in pairs)
            if too_close or not all(map(self._keeps_out, roaming)):
                places = self._one_by_one(wanted, on_course)
        return [(place.real, place.imag) for place in places]

    def _one_by_one(self, wanted: Sequence[complex], on_course: Collection[int]) -> list[complex]:
        claims = [
            self._claim(uav, self._agility.braked(*state))
            for uav, state in enumerate(zip(self.places, self._steps, strict=True))
        ]
        for uav, place in enumerate(self.places):
            others = [
                (other, claim, min(self.apart_m, self._between(uav, claims[uav], other, claim)))
                for other, claim in enumerate(claims)
                if other != uav
            ]
            for turn in _TURNS:
                to = self._agility.stepped(place, self._steps[uav], (wanted[uav] - place) * turn)
                own = self._claim(uav, to)
                outside = (uav in on_course and turn == 1) or self._keeps_out([place, *own])
                keeps_apart = (self._between(uav, own, other, claim) >= least_m for other, claim, least_m in others)
                if outside and all(keeps_apart):
                    claims[uav] = own
                    if turn != 1:  # Two UAVs that each made for their old corner again could bar each other for good.
                        self._ways.pop(uav, None)
                    break
        return [claim[0] for claim in claims]

    def _is_trusted(self, first: int, second: int, wanted: Sequence[complex], on_one_plan: Collection[int]) -> bool:
        """Another optimizer's plan may be valid, and still lose its separation between two slots."""
        if first not in on_one_plan or second not in on_one_plan:
            return False
        offsets = self.places[first] - self.places[second], wanted[first] - wanted[second]
        is_far = abs(offsets[0]) > self._least_m + 2 * self._agility.step_m
        return is_far or _nearest(offsets) * SLACK >= self._least_m

    def _between(self, first: int, claim: list[complex], second: int, other: list[complex]) -> float:
        """Return the least distance between two UAVs' claims: of any two of their places, and on the way."""
        of_places = min(abs(a - b) for a in claim for b in other)
        if of_places > self.apart_m + 2 * self._agility.step_m:  # Then no step is long enough to bring them near.
            return of_places
        later = (
            claim[min(n, len(claim) - 1)] - other[min(n, len(other) - 1)] for n in range(max(len(claim), len(other)))
        )
        offsets = [self.places[first] - self.places[second], *later]
        return min(of_places, _nearest(offsets))

    def _claim(self, uav: int, to: complex) -> list[complex]:
        return self._agility.stopping_places(to, to - self.places[uav])


def _nearest(offsets: Sequence[complex]) -> float:
    """Return the least distance of two UAVs that fly straight from each of these offsets to the next."""
    points = as_points(offsets)
    return float(lengths(nearest_offset(points[:-1], points[1:])).min())
