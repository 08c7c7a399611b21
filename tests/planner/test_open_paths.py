"""Laps that end elsewhere than they begin: in plans, checks, the simulator, exports and figures."""

import csv
import functools
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

from aircomp.models import InputError, NoPlanError, Plan, check_plan
from aircomp.models.flight.energy import propulsion_power_w
from aircomp.planner import plan
from aircomp.planner.bounds.tours import out_of_reach
from aircomp.reports import export_plan
from aircomp.scenarios import load_plan
from aircomp.scenarios.path_file import load_path
from aircomp.simulator import simulate
from aircomp.studies import Replan, make_env
from helpers import WALL, assert_keeps_out, flown, needing, plain_mse, scenario_of, world

SHED, GATE = [-200, -100], [250, 50]


def sortie(**overrides):
    return scenario_of(**{"fleet__bases_m": [SHED], "fleet__ends_m": [GATE]} | overrides)


@functools.cache
def open_plan():
    return plan(sortie())


def straight(**overrides):
    return Plan(sortie(**overrides), 0, np.linspace([SHED], [GATE], 40, endpoint=False), ())


@pytest.mark.parametrize(
    ("overrides", "scheme"),
    [
        ({}, "joint"),
        ({"clusters__power_budget_w": 1}, "static"),
        ({"no_fly": [WALL]}, "joint"),
        ({"fleet__max_acceleration_mps2": 2, "fleet__battery_wh": 2.2}, "joint"),
        ({"fleet__count": 2, "fleet__bases_m": [SHED, GATE], "fleet__ends_m": [GATE, SHED]}, "joint"),
        ({"radio__device_antenna": "dipole"}, "equal-power"),
    ],
)
def test_a_plan_flies_from_the_base_to_the_end(overrides, scheme):
    made = plan(sortie(**overrides), scheme=scheme)
    scenario, fleet = made.scenario, made.scenario.fleet
    path_m = np.concatenate([made.positions_m, [fleet.ends_m]])
    speeds = np.linalg.norm(np.diff(path_m, axis=0), axis=-1)
    assert path_m[0].tolist() == list(map(list, fleet.bases_m)) and speeds.max() <= 30 * (1 + 1e-6)
    assert np.linalg.norm(np.diff(path_m, 2, axis=0), axis=-1).max() <= (fleet.max_acceleration_mps2 or 60) * 1.000001
    assert propulsion_power_w(speeds).sum(axis=0).max() <= 3600 * (fleet.battery_wh or np.inf)
    assert 1 <= made.tasks_per_cluster <= made.upper_bound
    if scenario.no_fly:
        assert_keeps_out(scenario, path_m)
    if not scenario.site_features:
        assert all(
            plain_mse(made, link) <= scenario.clusters[link.cluster].mse_target * 1.000001 for link in made.links
        )


def test_the_check_judges_the_step_to_the_end_and_no_step_back():
    check = check_plan(straight(fleet__max_acceleration_mps2=0.01))
    assert check.valid and check.max_acceleration_mps2 == pytest.approx(0, abs=1e-9)
    (broken,) = check_plan(straight(fleet__ends_m=[[250, 90]])).violations
    assert broken.constraint == "speed" and "after slot 39" in broken.message
    across_the_last_step = {"center_m": [244.4, 48.1], "radius_m": 2}
    assert [each.constraint for each in check_plan(straight(no_fly=[across_the_last_step])).violations] == [
        "no-fly zone"
    ]


def test_a_straight_path_can_be_kept():
    made = plan(needing(sortie(clusters__power_budget_w=1), 2), positions_m=straight().positions_m)
    assert np.array_equal(made.positions_m, straight().positions_m) and made.task_counts() == [2, 2, 2]


def test_ends_that_cannot_be_are_refused():
    with pytest.raises(InputError, match="ends_m needs bases_m"):
        scenario_of(fleet__ends_m=[GATE])
    with pytest.raises(NoPlanError, match=r"must fly 474\.342 m from its base, and covers only 400 m"):
        plan(sortie(fleet__max_speed_mps=10))


@pytest.mark.parametrize("acceleration", [None, 8])
@pytest.mark.parametrize("policy", ["on-demand", Replan()])
def test_under_a_policy_each_lap_is_a_sortie_from_the_base(policy, acceleration):
    made = plan(sortie(fleet__max_acceleration_mps2=acceleration))
    conditions = world(traffic__arrivals="poisson", traffic__interval_s=30)
    by_plan, by_policy = (simulate(made, conditions, trials=2, laps=3, policy=each) for each in ("plan", policy))
    assert flown(by_policy) == pytest.approx(flown(by_plan), abs=1e-3)
    assert by_policy.uavs[0].propulsion_j == pytest.approx(by_plan.uavs[0].propulsion_j)


def test_an_agent_begins_each_sortie_at_the_base():
    env = make_env(open_plan(), laps=2)
    first, _ = env.reset(seed=0)
    seen = [env.step(env.action_space.sample())[0] for _ in open_plan().positions_m]
    at_the_base = [np.array_equal(each["positions_m"], first["positions_m"]) for each in seen[-2:]]
    assert at_the_base == [False, True]


def test_the_reach_of_an_open_lap_is_that_of_the_way_round_a_disc():
    base, end, least = np.array([[-4.0, 0]]), np.array([[4.0, 0]]), 2 * 5
    answers = [out_of_reach(np.array([[0, 4.0]]), np.ones(1), 1, base, end, least * by) for by in (0.999, 1.001)]
    assert answers == [True, False]


def test_each_lap_is_one_sortie_also_in_wind():
    calm = simulate(straight(), trials=1, laps=2)
    assert calm.uavs[0].propulsion_j == pytest.approx(40 * propulsion_power_w(math.dist(SHED, GATE) / 40))
    along_the_way_deg = math.degrees(math.atan2(450, 150))
    headwind = world(flight__wind_mps=20, flight__wind_from_deg=along_the_way_deg)
    late = simulate(straight(), headwind, trials=1, laps=2)
    assert late.uavs[0].max_late_s == pytest.approx(math.dist(SHED, GATE) / 10 - 40, rel=1e-3)
    assert flown(late)[40].tolist() == [SHED]


def test_a_track_of_the_sortie_is_found_in_its_log():
    path_m = np.vstack([[SHED] * 7, open_plan().positions_m[:, 0], [GATE] * 9])
    track = {"uav": 0, "points": [[t, *place] for t, place in enumerate(path_m.tolist())], "start_s": "fit"}
    result = simulate(open_plan(), world(flight__tracks=[track]), trials=200)
    assert (result.uavs[0].track.start_s, result.uavs[0].track.max_distance_m) == pytest.approx((7, 0), abs=1e-6)


def test_exports_end_at_the_end(tmp_path):
    def exported(kind, name):
        return export_plan(open_plan(), kind, origin=(47.0, 8.0)).files[name]

    for kind, name in (("csv", "paths.csv"), ("setpoints", "uav-0.setpoints.csv")):
        *_, last = csv.DictReader(io.StringIO(exported(kind, name).decode("utf-8-sig")))
        assert [float(last[key]) for key in ("time_s", "x_m", "y_m")] == pytest.approx([40, *GATE])
    lon, lat = json.loads(exported("geojson", "plan.geojson"))["features"][0]["geometry"]["coordinates"][-1]
    landing = json.loads(exported("qgc", "uav-0.plan"))["mission"]["items"][-1]
    assert landing["command"] == 21 and landing["params"][4:] == pytest.approx([lat, lon, 0], abs=2e-5)
    (tmp_path / "plan.mat").write_bytes(exported("mat", "plan.mat"))
    assert load_plan(tmp_path / "plan.mat").scenario.fleet == open_plan().scenario.fleet


def test_the_flight_back_goes_round_a_zone():
    ends = {"fleet__bases_m": [[-300, 300]], "fleet__ends_m": [[300, 300]]}
    wall = {"polygon_m": [[-1, -100], [1, -100], [1, 700], [-1, 700]]}
    assert scenario_of(**ends).period_s == 40 + 600 / 30
    assert scenario_of(**ends, no_fly=[wall]).period_s == 40 + math.ceil(2 * math.hypot(300, 400) / 30)


def test_the_flight_back_meets_the_wind_in_the_plan_and_in_a_simulation():
    scenario = scenario_of([(0, 0)], [3], fleet__bases_m=[[-150, 0]], fleet__ends_m=[[150, 0]])
    in_still_air, headwind = plan(scenario, max_delay_s=14), world(flight__wind_mps=15, flight__wind_from_deg=270)
    assert simulate(in_still_air, trials=200).verdict != "fail"
    late = simulate(in_still_air, headwind, trials=200)
    assert late.verdict == "fail" and late.clusters[0].access_delay_s.max > 300 / (30 - 15)
    with pytest.raises(NoPlanError):
        plan(scenario, conditions=headwind, max_delay_s=14)
    assert plan(scenario, conditions=headwind, max_delay_s=24).scenario.period_s == 40 + 300 / (30 - 15)


def test_a_uav_that_a_headwind_keeps_from_its_end_fails_the_run():
    ends = {"fleet__bases_m": [[-150, 0]], "fleet__ends_m": [[150, 0]], "mission__duration_s": 16}
    made = plan(scenario_of([(-150, 0)], [3], clusters__tasks=1, clusters__power_budget_w=9, **ends), margin_db=6)
    assert simulate(made, world(flight__wind_mps=15, flight__wind_from_deg=270), trials=200).verdict == "pass"
    late = simulate(made, world(flight__wind_mps=15, flight__wind_from_deg=90), trials=200)
    assert late.verdict == "fail" and "from its end until" in late.reasons[0]


def test_an_agent_pays_for_the_requests_that_wait_during_the_flight_back():
    scenario = sortie()
    asked = world(traffic={"arrivals": "recorded", "requests": [{"time_s": 42, "cluster": "C1"}]})
    env, total, is_over = make_env(scenario, asked, laps=2), 0, False
    env.reset(seed=0)
    while not is_over:
        _, reward, _, is_over, _ = env.step({"velocity": np.zeros((1, 2)), "serve": [0]})
        total += reward
    assert total == pytest.approx(42 - 2 * scenario.period_s)


def test_an_exported_path_is_kept_to_the_last_digit():
    made = plan(sortie(origin={"lat": 46, "lon": 7}))
    Path("paths.csv").write_bytes(export_plan(made, "csv").files["paths.csv"])
    assert load_path("paths.csv", made.scenario) == pytest.approx(made.positions_m, abs=1e-9)
