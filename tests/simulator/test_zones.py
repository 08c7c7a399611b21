import dataclasses
import functools
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from scipy.stats import norm

from aircomp.models import Plan, check_plan
from aircomp.models.support.points import as_complex, as_points
from aircomp.planner import plan
from aircomp.simulator import Order, Policy, simulate
from aircomp.simulator.policies.navigation import Navigator
from aircomp.studies import Replan
from helpers import WALL, assert_flown_within_limits, assert_keeps_out, flown, hovering_plan, scenario_of, world

HALF_PLANE = {"name": "east", "polygon_m": [[10, -900], [900, -900], [900, 900], [10, 900]]}


@functools.cache
def walled_plan(**keys):
    return plan(scenario_of(no_fly=[WALL, {"center_m": [0, 200], "radius_m": 45}], **keys), prefer="margin")


def test_the_check_names_the_zone_and_the_slot_also_between_slots_and_within_a_margin():
    made = hovering_plan(
        [0], 4, no_fly=[{"name": "wire", "polygon_m": [[12, -9], [12.1, -9], [12.1, 9], [12, 9]], "margin_m": 5}]
    )
    for east_m, words in (
        (25, "slot 1 or on its way to the next, UAV 0 enters 'wire'"),
        (8, "margin of 5 m round 'wire'"),
    ):
        moved = dataclasses.replace(made, positions_m=[[[0, 0]], [[0, 0]], [[east_m, 0]], [[0, 0]]])
        (violation,) = check_plan(moved).violations
        assert (violation.constraint, words in violation.message, violation.count) == ("no-fly zone", True, 2)
    assert check_plan(dataclasses.replace(made, positions_m=[[[0, 0]], [[0, 0]], [[7, 0]], [[0, 0]]])).valid


def test_breaches_by_position_error_match_their_closed_form_and_the_named_margin_is_enough():
    conditions = world(flight={"position_error_m": 5, "position_error_time_s": 1e9})
    result = simulate(hovering_plan([0], 6, no_fly=[HALF_PLANE]), conditions, trials=20_000)
    assert result.uavs[0].zone_breaches == pytest.approx(6 * norm.sf(2), rel=0.15)
    enough_m = result.uavs[0].enough_margin_m
    assert result.verdict == "fail" and 15 < enough_m < 30
    assert "entered 'east'" in result.reasons[-1] and f"margin_m of {enough_m:g} would" in result.reasons[-1]
    further = dataclasses.replace(
        hovering_plan([0], 6, no_fly=[HALF_PLANE]), positions_m=np.tile([10 - enough_m, 0], (6, 1, 1))
    )
    assert simulate(further, conditions, trials=20_000).uavs[0].zone_breaches == 0


@pytest.mark.filterwarnings("ignore:the track of UAV")
def test_a_track_or_a_policy_that_crosses_a_zone_fails():
    class East(Policy):
        def decide(self, seen):
            return Order([25, 0] if seen.slot == 1 else [0, 0], 0)

    made = hovering_plan([0], 4, no_fly=[{"polygon_m": [[12, -9], [12.1, -9], [12.1, 9], [12, 9]]}])
    track = {"uav": 0, "points": [[0, 0, 0], [1, 0, 0], [2, 25, 0], [3, 0, 0], [4, 0, 0]]}
    by_track, by_policy = simulate(made, world(flight__tracks=[track]), trials=9), simulate(made, policy=East())
    for result in (by_track, by_policy):
        assert (result.verdict, result.uavs[0].zone_breaches) == ("fail", 2)
        assert [(event["slot"], event["time_s"]) for event in result.trace if event["event"] == "breach"] == [
            (1, 1),
            (2, 2),
        ]
    assert (by_track.uavs[0].enough_margin_m, by_policy.uavs[0].enough_margin_m) == (25, None)


@pytest.mark.parametrize("keys", [{}, {"fleet__count": 2}, {"fleet__count": 2, "fleet__max_acceleration_mps2": 5}])
def test_the_built_in_policies_keep_out(keys):
    made = walled_plan(**keys)
    conditions = world(traffic={"arrivals": "poisson", "interval_s": 40 / made.tasks_per_cluster / 0.4})
    results = [simulate(made, conditions, trials=2, policy="on-demand")]
    assert all(c.traffic.served > 0.8 * c.traffic.requests for c in results[0].clusters)
    if keys:
        fault = world(events=[{"kind": "uav_down", "uav": 0, "start_s": 10, "end_s": 150}])
        results.append(simulate(made, fault, trials=1, policy=(policy := Replan())))
        for lap, plan_in_force in ((2, policy.plans[0]), (6, made)):
            delivered = [e for e in results[1].trace if e["lap"] == lap and e.get("delivered")]
            assert len(delivered) >= 0.9 * len(plan_in_force.links)
    for result in results:
        assert not result.violations
        assert_keeps_out(made.scenario, flown(result))
        assert_flown_within_limits(made, result)


@pytest.mark.parametrize("turn", range(6))
def test_a_uav_that_cuts_a_corner_or_turns_aside_leaves_room_for_its_position_error(turn):
    """Two UAVs swap places round a shed again and again, and meet beside it."""
    shed = {"polygon_m": [[-30, -10], [30, -10], [30, 10], [-30, 10]]}
    scenario = scenario_of(no_fly=[shed], fleet__count=2, fleet__min_separation_m=30, fleet__max_acceleration_mps2=99)
    navigator = Navigator(Plan(scenario, 0, np.zeros((40, 2, 2)), ()), world(flight__position_error_m=3).flight)
    goals = 90 * np.exp(0.5j * turn) * np.array([1, -1])
    places, swaps = [-goals], 0
    for _ in range(150):
        navigator.look(SimpleNamespace(positions_m=as_points(places[-1]), velocities_mps=np.zeros((2, 2))))
        wanted = [navigator.toward(uav, complex(goal)) for uav, goal in enumerate(goals)]
        places.append(as_complex(np.array(navigator.kept_apart(wanted))))
        goals, swaps = (-goals, swaps + 1) if np.allclose(places[-1], goals) else (goals, swaps)
    paths = [shapely.LineString(as_points(path)) for path in np.array(places).T]
    assert swaps >= 2 and shapely.distance(paths, shapely.Polygon(shed["polygon_m"])).min() > 5.49 * 3
