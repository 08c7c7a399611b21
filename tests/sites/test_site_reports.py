import csv
import io
import json
from pathlib import Path

import numpy as np
import pyproj
import pytest

from aircomp.planner import plan
from aircomp.reports import export_plan, render_report
from aircomp.reports.site_picture import site_picture
from aircomp.scenarios import load_plan, load_scenario
from aircomp.simulator import simulate
from helpers import hill, scenario_of


def test_the_picture_shows_the_tower_and_tints_where_the_park_is_cheap():
    picture = site_picture(load_scenario("town"), np.zeros((1, 2)))
    (west, _), (_, north) = picture.area_m

    def colour(x_m, y_m):
        pixels_a_metre = picture.rgb.shape[1] / np.ptp(picture.area_m[:, 0])
        return picture.rgb[int((north - y_m) * pixels_a_metre), int((x_m - west) * pixels_a_metre)]

    assert colour(-80, 0).max() == pytest.approx(0.6)
    assert np.ptp(colour(40, 0)) > 0.1 > np.ptp(colour(-250, -200))
    assert site_picture(scenario_of(), np.zeros((1, 2))) is None


def test_exports_carry_the_heights_over_terrain():
    made = plan(hill(mission__duration_s=30))
    ground_m = made.scenario.ground.height_m
    rows = list(csv.DictReader(io.StringIO(export_plan(made, "csv").files["paths.csv"].decode("utf-8-sig"))))
    assert [float(row["ground_m"]) for row in rows] == pytest.approx(ground_m(made.positions_m[:, 0]), abs=1e-3)

    items = json.loads(export_plan(made, "qgc", origin=(48, 11)).files["uav-0.plan"])["mission"]["items"]
    lat, lon, above_home_m = np.array([item["params"][4:] for item in items if item["command"] == 16]).T
    places_m = np.column_stack(pyproj.Proj(proj="aeqd", lat_0=48, lon_0=11, datum="WGS84")(lon, lat))
    points_m = np.column_stack([places_m, above_home_m + ground_m(places_m[0])])
    flown_m = np.linspace(points_m[:-1], points_m[1:], 20)
    assert np.ptp(above_home_m) > 10
    assert flown_m[..., 2] - ground_m(flown_m[..., :2]) == pytest.approx(100, abs=3)

    notes = " ".join(export_plan(made, "qgc", origin=(48, 11)).notes)
    climb_mps = np.diff([float(row["ground_m"]) for row in [*rows, rows[0]]]).max() / made.scenario.mission.slot_s
    assert f"take off at {lat[0]:.6f}, {lon[0]:.6f}" in notes and f"climbs at up to {climb_mps:.2g} m/s" in notes
    assert "heights.png" in render_report(made, simulate(made, trials=5))


@pytest.mark.parametrize(
    "scenario",
    [
        hill,
        lambda: scenario_of([(0, 0)], [3], clusters__devices_m=[[0, 0], [5, 5, 9], [9, 0]]),
        lambda: scenario_of(radio__uav_antenna=[[0, 2], [90, -3]], radio__device_antenna="dipole"),
        lambda: scenario_of([(0, 0)], [1]).with_gain(lambda uav_m, devices_m: np.full((len(uav_m), 1), 1e-9)),
    ],
)
def test_a_site_comes_back_from_matlab(scenario):
    made = plan(scenario(), prefer="margin")
    Path("plan.mat").write_bytes(export_plan(made, "mat").files["plan.mat"])
    assert load_plan("plan.mat").scenario == made.scenario
