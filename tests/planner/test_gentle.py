"""Paths that a vehicle can fly, and separation along whole steps."""

import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputWarning, Plan, check_plan
from aircomp.models.flight.paths import least_separation
from aircomp.models.plans.needs import Needs
from aircomp.planner import plan
from aircomp.planner.fast.steps.path_step import PathStep
from aircomp.planner.problem.problem import build_problem
from aircomp.reports import export_plan
from aircomp.scenarios import save_plan
from aircomp.simulator import simulate
from helpers import aircomp, case, flown, scenario_of, small_plan, world


def nearest_by_sampling(path_m, closed=True):
    ends_m = (path_m, np.roll(path_m, -1, axis=0)) if closed else (path_m[:-1], path_m[1:])
    points = np.linspace(*ends_m, 400)
    uavs = range(path_m.shape[1])
    return min(np.linalg.norm(points[..., a, :] - points[..., b, :], axis=-1).min() for a in uavs for b in range(a))


@settings(max_examples=25)
@given(st.integers(0, 1000))
def test_the_least_separation_is_that_of_fine_sampling(seed):
    path_m = np.random.default_rng(seed).normal(0, 10, (4, 3, 2))
    assert least_separation(path_m) == pytest.approx(nearest_by_sampling(path_m), abs=0.06)


@pytest.mark.parametrize(("name", "tasks", "wait_s"), [("one-uav-80s", 26, 48), ("relaxed-two-uavs-80s", 53, 27.5)])
def test_a_default_plan_is_gentle_at_no_cost(name, tasks, wait_s):
    made = plan(case(name))
    closed_m = np.concatenate([made.positions_m, made.positions_m[:2]])
    assert np.linalg.norm(np.diff(closed_m, 2, axis=0), axis=-1).max() <= 4 * 0.5**2
    assert made.tasks_per_cluster == tasks
    assert max(cluster.access_delay_s.max for cluster in simulate(made, trials=1).clusters) <= 1.1 * wait_s


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_our_plans_keep_apart_between_slots(method):
    crowded = scenario_of(
        [(-20, 0), (20, 0), (0, 35)], fleet__count=2, fleet__min_separation_m=70, mission__duration_s=8
    )
    assert nearest_by_sampling(plan(crowded, method=method).positions_m) >= 70 * (1 - 1e-9)


def swapping():
    scenario = scenario_of(fleet__count=2, fleet__max_speed_mps=80, mission__duration_s=4)
    return Plan(scenario, 0, [[[-30 * side, 0], [30 * side, 0]] for side in (1, -1, 1, -1)], ())


def test_between_slots_a_tenth_of_the_separation_may_be_lost_with_a_warning_and_no_more():
    assert [broken.constraint for broken in check_plan(swapping()).violations] == ["separation"]
    grazing = replace(swapping(), positions_m=swapping().positions_m + np.array([[0, 0], [0, 46]]))
    assert (check_plan(grazing).valid, check_plan(grazing).min_separation_between_slots_m) == (True, 46)
    with pytest.warns(InputWarning, match="between two slots, UAVs come within 46 m"):
        assert not simulate(grazing, trials=2).violations
    save_plan(grazing, "graze.json")
    assert "between two slots" in aircomp("check", "graze.json").stderr


@pytest.mark.parametrize("acceleration", [None, 30])
def test_policies_keep_apart_between_slots(acceleration):
    fleet = {"fleet__count": 3, "fleet__max_speed_mps": 80, "fleet__max_acceleration_mps2": acceleration}
    made = replace(small_plan(3), scenario=scenario_of(**fleet))
    conditions = world(traffic__arrivals="poisson", traffic__interval_s=12)
    result = simulate(made, conditions, trials=6, laps=3, policy="on-demand")
    assert min(uav.min_separation_between_slots_m for uav in result.uavs) >= 50
    assert nearest_by_sampling(flown(result), closed=False) >= 50
    safe = simulate(
        swapping(), world(traffic=conditions.traffic.to_dict(), flight__battery_wh=99), trials=1, policy="on-demand"
    )
    assert safe.uavs[0].min_separation_between_slots_m >= 50


def test_setpoints_pass_through_the_slots_and_their_derivatives_agree():
    made = small_plan(2)
    for uav, content in enumerate(export_plan(made, "setpoints").files.values()):
        time_s, *rest = np.split(np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1), [1, 4, 7], axis=1)
        position, velocity, acceleration = rest
        assert time_s.ravel() == pytest.approx(np.arange(401) / 10)
        assert position[:-1:10] == pytest.approx(np.insert(made.positions_m[:, uav], 2, 100, axis=1), abs=1e-6)
        for value, rate in ((position, velocity), (velocity, acceleration)):
            assert np.diff(value, axis=0) * 10 == pytest.approx((rate[1:] + rate[:-1]) / 2, abs=0.03)
            assert value[-1] == pytest.approx(value[0], abs=1e-5)


def test_a_limit_on_acceleration_is_met_in_short_slots():
    scenario = scenario_of(mission__duration_s=60, mission__slot_s=0.05, fleet__max_acceleration_mps2=4)
    problem = build_problem(scenario, "joint", Needs())
    angle = 2 * np.pi * np.arange(problem.slots) / problem.slots
    square_m = 600 + np.clip(150 * np.stack([np.cos(angle), np.sin(angle)], axis=-1), -100, 100)[:, None]
    path_m = problem.to_metres(PathStep(problem, problem.slots).repair(problem.from_metres(square_m)))
    assert 3.9 < np.linalg.norm(np.diff(path_m, 2, axis=0), axis=-1).max() / 0.05**2 <= 4
