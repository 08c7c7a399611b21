"""What must not be flown. A map or a table of any plan may be exported, but nothing that an autopilot would load."""

import itertools
from collections.abc import Sequence

from ...models.errors import InputError
from ...models.flight.energy import battery_j
from ...models.plans.check import BETWEEN_SLOTS, Constraint, check_plan
from ...models.plans.missions import Mission, densely, distances_to_way_m
from ...models.plans.plan import Plan
from ...models.support.units import JOULES_PER_WH


def refuse_collisions(plan: Plan) -> None:
    for broken in check_plan(plan).violations:
        if broken.constraint == Constraint.SEPARATION:
            raise InputError(f"separation: {broken.message}. Such a plan is not exported for flight; plan it again")


def refuse_unsafe_missions(plan: Plan, missions: Sequence[Mission]) -> None:
    """Each autopilot flies on its own clock, so two UAVs may be at any two places of their laps at once."""
    fleet = plan.scenario.fleet
    for (first, one), (second, other) in itertools.combinations(enumerate(missions), 2):
        planned_m = distances_to_way_m(densely(one.path), other.path).min()
        flown_m = distances_to_way_m(densely(one.flown.places), other.flown.places).min()
        if planned_m + 0.01 < fleet.min_separation_m or flown_m < BETWEEN_SLOTS * fleet.min_separation_m:
            raise InputError(
                f"separation: the paths of UAVs {first} and {second} come within {min(planned_m, flown_m):.0f} m, and "
                f"fleet.min_separation_m is {fleet.min_separation_m:g}. Waypoint missions do not keep UAVs in step, so "
                "a lag could bring them that near; export --format setpoints, which does"
            )
    capacity_j = battery_j(fleet, plan.made_for.world.flight)
    for uav, mission in enumerate(missions):
        if mission.energy_j > capacity_j:
            raise InputError(
                f"battery_wh: on waypoints, UAV {uav} takes up to {mission.at_worst.times_s[-1]:.0f} s and "
                f"{mission.energy_j / JOULES_PER_WH:.3g} Wh, which outlasts its battery of "
                f"{capacity_j / JOULES_PER_WH:g} Wh; export --format setpoints, or plan a shorter lap"
            )
