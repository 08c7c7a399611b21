import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from aircomp.models import InputError, InputWarning, Plan, check_plan
from aircomp.planner import plan
from aircomp.reports import render_report
from aircomp.scenarios import load_plan, load_scenario, save_plan
from aircomp.simulator import Uplink, simulate
from aircomp.studies import replay, run, save_run, sweep
from helpers import SMALL_TOML, aircomp, aircomp_json, case, hill, on_site, outside, scenario_of, world, write_raster


def law(uav_m, devices_m):
    return 1e-5 / ((uav_m[:, None] - devices_m) ** 2).sum(axis=-1)


def mse_under(made, link, gains):
    """Of a link that is alone in its slot, with noise of -80 dBm."""
    aligned = link.eta * np.sqrt(link.power_w * gains)
    return (((aligned - 1) ** 2).sum() + link.eta**2 * 1e-11) / len(gains) ** 2


@pytest.mark.parametrize(("city", "traced", "bound", "from_roofs"), [("munich", 37, 45, 17), ("etoile", 55, 60, 40)])
def test_traced_cities(city, traced, bound, from_roofs):
    scenario = load_scenario(outside(f"sites/{city}-traced.toml"))
    made = plan(scenario)
    assert traced <= made.tasks_per_cluster <= made.upper_bound <= bound
    assert simulate(made).verdict == "pass"
    path_m = plan(load_scenario(outside(f"sites/{city}-roofs.toml"), {"site.blocked_loss_db": 10})).positions_m
    assert from_roofs <= plan(scenario, positions_m=path_m).tasks_per_cluster


def test_a_track_is_kept_and_bounded():
    made = aircomp_json("plan", outside("sites/munich-traced.toml"), "--path", outside("sites/munich-path.csv"))
    assert 33 <= made["tasks_per_cluster"] <= made["upper_bound"] <= 35


def test_the_ridge_holds_by_a_geometry_of_its_own():
    import pyproj
    import rasterio
    from scipy.ndimage import map_coordinates

    made = plan(scenario := load_scenario(outside("sites/ridge.toml")))
    degrees = pyproj.Proj(proj="aeqd", lat_0=scenario.origin.lat, lon_0=scenario.origin.lon, datum="WGS84")
    with rasterio.open(outside("sites/ridge.tif")) as raster:
        heights_m, to_cells = raster.read(1).astype(float), ~raster.transform

    def ground_m(points_m):
        lon, lat = degrees(points_m[..., 0], points_m[..., 1], inverse=True)
        columns, rows = to_cells.a * lon + to_cells.c, to_cells.e * lat + to_cells.f
        return map_coordinates(heights_m, [rows - 0.5, columns - 0.5], order=1)

    assert made.tasks_per_cluster >= 35
    for link in made.links:
        cluster, uav_m = scenario.clusters[link.cluster], made.positions_m[link.slot]
        uav_m = np.append(uav_m, ground_m(uav_m) + scenario.fleet.altitude_m)
        devices_m = np.column_stack([cluster.xy_m, ground_m(cluster.xy_m) + scenario.site.device_height_m])
        rays_m = np.linspace(devices_m, uav_m, 100)[1:]
        is_blocked = (rays_m[..., 2] < ground_m(rays_m)).any(axis=0)
        slant_m = np.linalg.norm(uav_m - devices_m, axis=1)
        gains = 10 ** (scenario.radio.reference_gain_db / 10 - is_blocked) / slant_m**scenario.radio.path_loss_exponent
        assert mse_under(made, link, gains) <= 1.03 * cluster.mse_target


def test_with_dipoles_the_uav_stands_off():
    made = plan(case("one-uav-200s", radio__uav_antenna="dipole", radio__device_antenna="dipole"), prefer="margin")
    assert 19 <= made.tasks_per_cluster <= made.upper_bound <= 22
    for link in made.links:
        cluster = made.scenario.clusters[link.cluster]
        ground_m = np.linalg.norm(made.positions_m[link.slot] - cluster.xy_m, axis=1)
        elevation = np.arctan2(100, ground_m)
        dipole = 1.64 * (np.cos(np.pi / 2 * np.sin(elevation)) / np.cos(elevation)) ** 2
        assert mse_under(made, link, dipole**2 * 1e-5 / (ground_m**2 + 100**2)) <= cluster.mse_target * 1.0001


@pytest.mark.parametrize(("name", "tasks"), [("one-uav-200s", 56), ("two-uavs-80s", 28)])
def test_a_map_of_the_law_gives_the_plain_count(name, tasks):
    made = plan(case(name).with_gain(law), prefer="margin")
    assert abs(made.tasks_per_cluster - tasks) <= 1
    assert made.upper_bound >= tasks


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_bound_holds_against_brute_force(seed):
    """A UAV that jumps mixes any places and powers for two devices. A linear program over a grid of both finds how."""
    rng, nodes_m = np.random.default_rng(seed), np.linspace(-40, 40, 5)
    np.savez("map.npz", x_m=nodes_m, y_m=nodes_m, gain_db=rng.uniform(-105, -85, (2, 5, 5)))
    cluster = "[[clusters]]\nmse_target = 0.1\npower_budget_w = 0.3\ndevices_m = [[0, 0], [9, 9]]"
    Path("s.toml").write_text(SMALL_TOML.split("[[clusters]]")[0] + cluster)
    scenario = load_scenario("s.toml", {"site.gain_map": "map.npz", "mission.duration_s": 60})
    gains = scenario.gain(np.stack(np.meshgrid(*[np.linspace(-40, 40, 17)] * 2), axis=-1).reshape(-1, 2))
    angle, cone = np.linspace(0, np.pi / 2, 100), 2 - 0.1 * 4
    directions = np.column_stack([np.cos(angle), np.sin(angle)])
    room = directions.sum(axis=1) ** 2 - cone
    received_w = directions[room > 0] ** 2 * cone * 1e-11 / room[room > 0, None]
    powers_w = (received_w / gains[:, None]).reshape(-1, 2)
    most = min(-linprog(-np.ones(len(powers_w)), A_ub=powers_w.T, b_ub=[0.3, 0.3]).fun, 120)
    made = plan(scenario, prefer="margin")
    assert 0.9 * most - 1 <= made.tasks_per_cluster <= made.upper_bound
    assert math.floor(most) <= made.upper_bound <= 1.05 * most + 1


def test_uavs_keep_clear_of_a_tower_along_the_whole_path():
    heights_m = np.zeros((80, 80))
    heights_m[35:45, 39:41] = 95  # x from -10 to 10, y from -50 to 50
    made = plan(on_site({"buildings": write_raster("a.tif", heights_m)}, mission__duration_s=30))
    path_m = np.linspace(made.positions_m, np.roll(made.positions_m, 1, axis=0), 20)
    assert np.linalg.norm(np.maximum(np.abs(path_m) - (10, 50), 0), axis=-1).min() >= 10 - 1e-6
    assert path_m[..., 0].min() < -10 < 10 < path_m[..., 0].max()
    with pytest.raises(InputError, match="tall building"):
        plan(made.scenario, positions_m=np.zeros_like(made.positions_m))


def test_over_terrain_speed_is_along_the_slope_and_climbing_is_limited():
    made = plan(scenario := hill(fleet__max_climb_mps=3, mission__duration_s=30))
    path_m = made.positions_m[:, 0]
    steps_m = np.diff(np.column_stack([path_m, scenario.ground.height_m(path_m)])[[*range(60), 0]], axis=0)
    assert np.linalg.norm(steps_m, axis=1).max() <= 15.001
    assert 0.5 < np.abs(steps_m[:, 2]).max() <= 1.501


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"fleet.count": 2}, {}),
        ({"fleet.bases_m": [[0, -200]], "no_fly": [{"center_m": [100, -50], "radius_m": 30}]}, {}),
        ({"fleet.max_acceleration_mps2": 3, "clusters.peak_power_w": 0.01}, {"margin_db": 1}),
        ({}, {"max_delay_s": 35}),
        ({}, {"scheme": "static"}),
        ({}, {"scheme": "equal-power"}),
    ],
)
def test_limits_and_schemes_work_in_the_town(keys, options):
    made = plan(load_scenario("town", keys | {"mission.slot_s": 1.5, "site.blocked_loss_db": 10}), **options)
    assert check_plan(made).valid
    assert 1 <= made.tasks_per_cluster <= made.upper_bound
    assert simulate(made, trials=3000).verdict == "pass"


def test_conditions_act_on_top_of_a_site():
    write_raster("a.tif", np.zeros((80, 80)))
    Path("site.toml").write_text(SMALL_TOML + '[site]\nbuildings = "a.tif"\n')
    text = aircomp("run", "site.toml", "--conditions", "urban", "--conditions", "adaptive", "--figures", "none").output
    assert text.count("channel.model") == 1
    assert "on the site, under the conditions urban + adaptive" in " ".join(text.split())


@pytest.mark.parametrize("policy", ["plan", "on-demand", "replan"])
def test_a_run_replays_once_the_sites_files_are_gone(policy):
    conditions = world(traffic__arrivals="poisson", traffic__interval_s=3, flight__wind_mps=3)
    save_run(run(hill(), conditions, trials=20 if policy == "plan" else 3, policy=policy), "run")
    Path("hill.tif").unlink()
    assert replay(Path("run").rename("moved")).outcome == "identical"


def test_a_sweep_and_an_uplink_on_a_site():
    made = plan(hill())
    Path("site.toml").write_text(SMALL_TOML + '[site]\nterrain = "hill.tif"\n')
    rows = sweep(
        "site.toml", {"site.device_height_m": [50, 0], "clusters.power_budget_w": [0.1]}, "out", trials=50, workers=0
    ).rows
    assert rows[0]["tasks_per_cluster"] > rows[1]["tasks_per_cluster"]
    values = np.random.default_rng(0).normal(size=(5, 50_000))
    assert np.mean((Uplink(made).aggregate(0, values).value - values.mean(axis=0)) ** 2) < 0.021


def test_a_hidden_device_is_named():
    def one_is_hidden(uav_m, devices_m):
        return law(uav_m, devices_m) * np.where(np.arange(len(devices_m)) == 7, 0.02, 1)

    made = plan(scenario_of(clusters__mse_target=0.005, clusters__power_budget_w=1).with_gain(one_is_hidden))
    assert made.search.hidden_device.startswith("device 1 of C2")


@pytest.mark.parametrize(
    ("factor", "words"), [(1e-5, "One hidden device sets the count: device 2 of C1"), (0.9, "No single hidden device")]
)
def test_the_page_says_whether_a_device_drains_its_neighbours(factor, words):
    def in_a_courtyard(uav_m, devices_m):
        return law(uav_m, devices_m) * np.where(np.arange(len(devices_m)) == 2, factor, 1)

    scenario = scenario_of([(0, 0)], [10], clusters__mse_target=0.0111, clusters__power_budget_w=0.2)
    made = plan(scenario.with_gain(in_a_courtyard))
    page = render_report(made, simulate(made, trials=50), figures=())["report.html"].decode()
    assert words in page and (made.tasks_per_cluster < 5) == (factor < 0.5)


def test_a_given_path_is_kept_on_flat_ground_too(small_toml):
    save_plan(first := plan(load_scenario(small_toml)), "first.json")
    aircomp("plan", small_toml, "--path", "first.json", "--margin-db", 1)
    assert np.array_equal(load_plan("plan.json").positions_m, first.positions_m)
    with pytest.raises(InputError, match="positions_m"):
        plan(first.scenario, positions_m=first.positions_m[1:])


def test_the_papers_method_refuses_a_site_by_name():
    assert "site.buildings" in aircomp("plan", "town", "--method", "paper", status=2).stderr


def test_a_kept_paths_bound_is_told_as_such(small_toml):
    Path("hover.csv").write_text("time,x,y\n0,0,0\n12,0,0\n")
    assert "possible on this path" in " ".join(aircomp("plan", small_toml, "--path", "hover.csv").output.split())


def test_the_last_bit_of_a_position_decides_no_shadow():
    heights_m = np.zeros((80, 80))
    heights_m[40:46, 41:43] = 60  # Its northern wall lies along the x axis.
    site = {"buildings": write_raster("a.tif", heights_m)}
    scenario = on_site(site, clusters=[{"mse_target": 0.1, "power_budget_w": 1, "devices_m": [[0, 0]]}])
    assert np.ptp(np.log(scenario.gain([[35, -1e-13], [35, 0], [35, 1e-13]]))) < 1e-9


def test_a_tower_blocks_up_to_its_back_wall_and_no_nearer():
    heights_m = np.zeros((80, 80))
    heights_m[30:50, 66:67] = 300  # x from 260 to 270
    scenario = on_site({"buildings": write_raster("a.tif", heights_m)})
    places_m = np.column_stack([x_m := np.r_[230:259, 271:300], np.zeros(len(x_m))])
    ratios = scenario.gain(places_m)[:, 0] / load_scenario("site.toml").gain(places_m)[:, 0]
    assert ratios == pytest.approx(np.where(x_m > 270, 0.1, 1))


def broken_by(scenario, *places_m):
    path_m = np.resize(places_m, (scenario.mission.slot_count, 1, 2))
    return " ".join(each.message for each in check_plan(Plan(scenario, 0, path_m, [])).violations)


def test_the_check_knows_cliffs_ridges_and_the_edge_of_the_data():
    cliff_m, roofs_m, ridge_m = np.zeros((3, 80, 80))
    cliff_m[:, 60:], roofs_m[38:42, 60:62], ridge_m[:, 60] = 40, 70, 150
    with pytest.warns(InputWarning, match="shorten mission.slot_s"):
        ridge = on_site({"terrain": write_raster("c.tif", ridge_m)}, mission__slot_s=2)
    assert "into the ground" in broken_by(ridge, [180, 0], [230, 0])
    cliff = on_site({"terrain": write_raster("a.tif", cliff_m), "buildings": write_raster("b.tif", roofs_m)})
    assert "tall building" in broken_by(cliff, [194, 0])
    for place_m in ([400, 0], [690_000, 5_330_000]):
        assert "off the site's data" in broken_by(cliff, place_m)
