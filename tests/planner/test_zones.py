import json
import subprocess
import sys

import numpy as np
import pytest

from aircomp.models import InputError, NoPlanError, Scenario, check_plan
from aircomp.models.flight.routing import router_of
from aircomp.models.plans.delay import access_delays_s
from aircomp.planner import plan
from aircomp.scenarios import load_conditions, save_plan
from aircomp.simulator import simulate
from aircomp.studies import run
from helpers import WALL, assert_feasible, assert_keeps_out, case, outside, scenario_of
from random_scenarios import with_random_zones

THIN = {"name": "fence", "polygon_m": [[-310, 330], [-310, -40], [-309.5, -40], [-309.5, 330]]}
CONCAVE = {
    "name": "yard",
    "polygon_m": [[60, 200], [150, 120], [260, 120], [260, 140], [160, 140], [80, 215], [80, 330], [60, 330]],
}


def zoned(scenario, *zones):
    return Scenario.from_dict(scenario.to_dict() | {"no_fly": zones})


def test_with_time_to_spare_walls_across_the_tour_cost_next_to_nothing():
    free, scenario = plan(case("one-uav-360s")), zoned(case("one-uav-360s"), THIN, CONCAVE)
    crossed = check_plan(free.__class__(scenario, free.tasks_per_cluster, free.positions_m, free.links)).violations
    assert [violation.message.split()[-1] for violation in crossed] == ["'fence'", "'yard'"]
    made = plan(scenario)
    assert_feasible(made)
    assert_keeps_out(made.scenario, made.positions_m)
    assert made.tasks_per_cluster >= 56


@pytest.mark.parametrize("offset_m", [(40, 25), (-15, 60)])
def test_a_cluster_under_a_circle_is_served_as_well_as_from_the_best_place_outside(offset_m):
    keys = {"mission__duration_s": 120, "clusters__power_budget_w": 0.6}
    circle = {"name": "mast", "center_m": list(offset_m), "radius_m": 120}
    made = plan(scenario_of([(0, 0), (300, 100)], no_fly=[circle], **keys))
    rim = offset_m + 120.001 * np.column_stack([f(np.radians(range(0, 360, 10))) for f in (np.cos, np.sin)])
    standing = (scenario_of([(0, 0)], fleet__static_positions_m=[place], **keys) for place in rim.tolist())
    brute = max(plan(each, scheme="static", prefer="margin").tasks_per_cluster for each in standing)
    assert_keeps_out(made.scenario, made.positions_m)
    assert abs(made.tasks_per_cluster - brute) <= 1
    assert made.tasks_per_cluster <= made.upper_bound <= brute + 2 < made.search.plain_tasks
    assert made.search.limited_by == "the power budget of C1, from outside the no-fly zone 'mast'"


@pytest.mark.parametrize("seed", range(6))
def test_random_zones_pass_a_check_that_shares_no_code(seed):
    rng = np.random.default_rng(seed)
    keys = {"fleet__count": 1 + seed % 2, "clusters__power_budget_w": 0.5}
    made = plan(with_random_zones(scenario_of(rng.uniform(-250, 250, (3, 2)), **keys), seed, 3))
    assert_feasible(made)
    assert_keeps_out(made.scenario, made.positions_m)
    save_plan(made, "plan.json")
    done = subprocess.run([sys.executable, outside("tools/check_plan.py"), "plan.json"], capture_output=True)
    assert json.loads(done.stdout)["broken"] == []


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"fleet__bases_m": [[-30, -50]]}, {}),
        ({"fleet__max_acceleration_mps2": 3, "fleet__battery_wh": 2.2}, {}),
        ({"clusters__peak_power_w": 0.05}, {"max_delay_s": 20}),
        ({"fleet__count": 2}, {"scheme": "orthogonal"}),
        ({"fleet__count": 2}, {"scheme": "static"}),
        ({"fleet__static_positions_m": "best"}, {"scheme": "static"}),
        ({}, {"scheme": "equal-power"}),
    ],
)
def test_zones_combine_with_other_limits_and_schemes(keys, options):
    made = plan(scenario_of(no_fly=[WALL | {"margin_m": 8}], **keys), **options)
    assert check_plan(made).valid
    assert_keeps_out(made.scenario, made.positions_m, margins=True)
    assert access_delays_s(made).longest.max() <= options.get("max_delay_s", 40)


def test_a_plan_for_position_errors_and_wind_leaves_room_for_them():
    conditions = load_conditions(["rural", "adaptive"], {"flight.position_error_m": 4, "flight.wind_mps": 5})
    done = run(scenario_of(no_fly=[WALL], clusters__power_budget_w=0.1), conditions, trials=500)
    assert (done.result.verdict != "fail", done.result.uavs[0].zone_breaches) == (True, 0)
    assert simulate(plan(done.plan.scenario), conditions, trials=500).uavs[0].zone_breaches > 0


def test_the_way_round_a_wall_has_its_closed_form_and_a_ring_cuts_off_its_inside():
    def length(zones, start, end):
        way = router_of(scenario_of(no_fly=zones).no_fly).way(np.array(start), np.array(end))
        return np.linalg.norm(np.diff(way, axis=0), axis=1).sum()

    wall = {"polygon_m": [[0, -300], [1, -300], [1, 400], [0, 400]]}
    assert length([wall], [-400, 0], [401, 0]) == pytest.approx(2 * 500 + 1, rel=0.005)
    round_a_circle = 2 * 400 + 300 * (np.pi - 2 * np.arccos(0.6))
    assert length([{"center_m": [0, 0], "radius_m": 300}], [-500, 0], [500, 0]) == pytest.approx(
        round_a_circle, rel=0.02
    )
    ring = [{"center_m": [100 * np.cos(a), 100 * np.sin(a)], "radius_m": 40} for a in np.radians(range(0, 360, 30))]
    way = router_of(scenario_of(no_fly=ring).no_fly).way(np.array([300, 0]), np.zeros(2))
    assert np.linalg.norm(way, axis=1).min() > 120


@pytest.mark.parametrize(
    ("keys", "options", "error", "words"),
    [
        ({"fleet__bases_m": [[0, 0]]}, {}, InputError, r"bases_m\[0\]: is in the no-fly zone 'wall'"),
        ({}, {"method": "paper"}, InputError, "cannot honour no_fly zones"),
        (
            {"no_fly": [{"name": "bow", "polygon_m": [[0, 0], [9, 9], [9, 0], [0, 9]]}]},
            {},
            InputError,
            "'bow' crosses itself",
        ),
        ({"no_fly": [{"radius_m": 5}]}, {}, InputError, "'zone 1' needs either"),
        ({"no_fly": [WALL] * 201}, {}, InputError, "the limit is 200"),
        (
            {"no_fly": [{"name": "lake", "center_m": [-700, 0], "radius_m": 1200}]},
            {},
            NoPlanError,
            "C1, from outside the no-fly zone 'lake'",
        ),
    ],
)
def test_what_cannot_be_planned_names_the_zone(keys, options, error, words):
    with pytest.raises(error, match=words):
        plan(scenario_of(**{"no_fly": [WALL]} | keys), **options)


@pytest.mark.parametrize(("seed", "least"), [(1, 38), (3, 48)])
def test_a_coarse_path_that_slips_through_a_thin_wall_is_laid_round_it(seed, least):
    assert plan(with_random_zones(case("one-uav-200s"), seed, 10), prefer="margin").tasks_per_cluster >= least
