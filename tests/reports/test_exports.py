import functools
import io
import itertools
import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.io import loadmat, savemat
from scipy.spatial import KDTree

from aircomp.models import InputError
from aircomp.models.flight.geo import to_degrees
from aircomp.models.plans.delay import access_delays_s
from aircomp.models.plans.file_format import plan_to_dict
from aircomp.models.setting import Origin
from aircomp.planner import plan
from aircomp.reports import export_plan
from aircomp.scenarios import load_conditions, load_plan, load_scenario, save_plan
from aircomp.simulator import simulate
from follower import follow
from helpers import (
    AWKWARD_NAMES,
    SMALL_TOML,
    WALL,
    aircomp,
    assert_keeps_out,
    case,
    foreign_plan,
    hovering_plan,
    scenario_of,
    small_plan,
)

ORIGIN = (46.78, -117.08)
PLACE = Origin(lat=ORIGIN[0], lon=ORIGIN[1])
KML = "{http://www.opengis.net/kml/2.2}"


def metres(lat, lon):
    """By geodesics from the origin, and not by our projection."""
    lat, lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
    bearing, _, distance = pyproj.Geod(ellps="WGS84").inv(lon * 0 + ORIGIN[1], lat * 0 + ORIGIN[0], lon, lat)
    return np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) * distance[:, None]


def files(made, kind):
    return export_plan(made, kind, origin=ORIGIN).files


def wandering_plan():
    turns = np.linspace(0, 300 * np.pi, 3000, endpoint=False)
    circles = np.stack([np.cos(turns), np.sin(turns)], axis=-1) * (40 + 20 * np.sin(turns / 3))[:, None]
    return replace(hovering_plan([0], 3000), positions_m=circles[:, None])


def shared_plan(name):
    return lambda: plan(case(name), prefer="margin")


def items_of(exported, uav=0):
    return json.loads(exported.files[f"uav-{uav}.plan"])["mission"]["items"]


@functools.cache
def apart():
    """Two UAVs whose laps never come near each other."""
    return plan(scenario_of(((-400, 0), (400, 0)), fleet__count=2, fleet__bases_m=[[-400, 50], [400, 50]]))


@pytest.mark.parametrize(
    ("make", "most_m"),
    [(apart, 10), (shared_plan("one-uav-360s"), 10), (wandering_plan, 150), (lambda: hovering_plan([0], 9), 0.1)],
)
def test_an_autopilot_takes_the_stated_time_within_the_stated_error_and_500_items(make, most_m):
    made, laps_s = make(), []
    exported = export_plan(made, "qgc", origin=ORIGIN)
    for uav in range(made.scenario.fleet.count):
        times_s, places_m = follow(items := items_of(exported, uav), ORIGIN)
        assert KDTree(places_m).query(made.positions_m[:, uav])[0].max() <= exported.worst_position_error_m + 0.5
        assert len(items) < 500
        assert all(0.2 <= i["params"][1] <= 20 for i in items if i["command"] == 178)
        assert all(i["params"][0] % 1 == 0 and i["params"][1] > 0 for i in items if i["command"] == 16)
        laps_s.append(times_s[-1])
    assert exported.lap_s == pytest.approx(max(laps_s), rel=0.05)
    assert exported.worst_position_error_m < most_m
    assert ("separation" in " ".join(exported.notes)) == (made.scenario.fleet.count > 1)


def test_the_speed_that_is_advised_is_one_that_px4_allows():
    fast, slow = (
        export_plan(plan(case("one-uav-80s", fleet__max_speed_mps=v)), "qgc", origin=ORIGIN) for v in (30, 12)
    )
    assert "set MPC_XY_VEL_MAX to 20." in " ".join(fast.notes)
    assert "MPC_XY_VEL_MAX" not in " ".join(slow.notes)


@pytest.mark.parametrize("speeding_up_mps2", [3, np.inf])
def test_a_mission_that_is_flown_and_logged_holds_by_place_and_not_by_the_clock(speeding_up_mps2):
    made = plan(case("one-uav-80s", origin={"lat": ORIGIN[0], "lon": ORIGIN[1]}))
    exported = export_plan(made, "qgc")
    times_s, places_m = follow(items_of(exported), ORIGIN, speeding_up_mps2=speeding_up_mps2)
    assert exported.lap_s == pytest.approx(times_s[-1], rel=0.15) and exported.lap_s < 200
    tasks = pd.read_csv(io.BytesIO(exported.files["uav-0.tasks.csv"]))
    assert list(tasks.eta) == pytest.approx([link.eta for link in made.links])
    assert metres(tasks.lat, tasks.lon) == pytest.approx(made.positions_m[tasks.slot, 0], abs=0.05)

    home_m, lap_s = places_m[0] + [150, -80], times_s[-1]
    times_s = np.concatenate([[-60, -20], times_s, lap_s + np.array([20, 50])])
    places_m = np.vstack([home_m, home_m, places_m, home_m, home_m])
    now_s = np.arange(times_s[0], times_s[-1], 0.1)
    degrees = to_degrees(PLACE, np.column_stack([np.interp(now_s, times_s, axis) for axis in places_m.T]))
    rows = (f"{(1.7e9 + t) * 1e9:.0f},{lat:.7f},{lon:.7f}\n" for t, (lat, lon) in zip(now_s, degrees, strict=True))
    Path("log.csv").write_text("%time,field.latitude,field.longitude\n" + "".join(rows))
    keys = {"flight.tracks": ["log.csv"], "flight.tasks_by": "place"}
    flown = simulate(made, load_conditions(None, keys, scenario=made.scenario), trials=2000)
    assert flown.uavs[0].track.start_s == pytest.approx(60, abs=2)
    assert max(cluster.mse / cluster.mse_target for cluster in flown.clusters) < 1.05
    assert flown.uavs[0].max_late_s == pytest.approx(lap_s - 80, abs=4)
    assert max(cluster.access_delay_s.max for cluster in flown.clusters) > 1.5 * access_delays_s(made).longest.max()

    save_plan(made, "plan.json")
    aircomp("simulate", "plan.json", "--trials", 200, "--tolerance", 1, "-o", "run", "--figures", "none")
    said = aircomp("replay", "run", "--track", "log.csv", status=1).stdout
    assert "aircomp replay run --track log.csv --set flight.tasks_by=place" in " ".join(said.split())


def test_a_mission_that_outlasts_the_battery_or_overfills_the_fence_is_refused():
    with pytest.raises(InputError, match=r"outlasts its battery of 5\.5 Wh; export --format setpoints"):
        files(plan(case("one-uav-80s", fleet__battery_wh=5.5)), "wpl")
    ring = [[900 + 50 * np.cos(angle), 50 * np.sin(angle)] for angle in np.linspace(0, 6.2, 70)]
    fenced = replace(small_plan(), scenario=scenario_of(no_fly=[{"polygon_m": ring}]))
    with pytest.raises(InputError, match="70 corners and circles, and PX4 holds a fence of 64"):
        files(fenced, "qgc")
    assert files(fenced, "wpl")


def test_a_line_is_cut_at_the_antimeridian():
    features = json.loads(export_plan(small_plan(), "geojson", origin=(-17, 180)).files["plan.geojson"])["features"]
    parts = features[0]["geometry"]["coordinates"]
    assert (features[0]["geometry"]["type"], len(parts) > 1) == ("MultiLineString", True)
    assert all(np.ptp(np.array(part)[:, 0]) < 0.01 for part in parts)
    assert all(
        (a[-1][0], a[-1][1]) == (-b[0][0], b[0][1]) and abs(b[0][0]) == 180 for a, b in itertools.pairwise(parts)
    )


def test_pymavlink_loads_the_waypoints_where_the_plan_has_them():
    mavwp = pytest.importorskip("pymavlink.mavwp")
    Path("m.waypoints").write_bytes(files(apart(), "wpl")["uav-1.waypoints"])
    loader = mavwp.MAVWPLoader()
    points = [loader.wp(index) for index in range(loader.load("m.waypoints"))]
    assert [point.command for point in (*points[:3], points[-1])] == [16, 22, 16, 20]
    for place_m in metres(*np.transpose([(point.x, point.y) for point in points if point.command == 16])):
        assert np.linalg.norm(apart().positions_m[:, 1] - place_m, axis=1).min() < 2.1


def by_mavsdk(text):
    mavsdk = pytest.importorskip("mavsdk")
    from mavsdk.plugins.mission_raw import MissionRaw
    from pymavlink.dialects.v20 import common

    with mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)) as sdk:
        sdk.add_any_connection("raw://")
        vehicle = common.MAVLink(None, srcSystem=1, srcComponent=1)
        sdk.pass_received_raw_bytes(vehicle.heartbeat_encode(2, 12, 0, 0, 3).pack(vehicle))
        return MissionRaw(sdk.first_autopilot(10.0)).import_qgroundcontrol_mission_from_string(text)


def test_mavsdk_loads_the_plan():
    items = by_mavsdk(text := files(apart(), "qgc")["uav-0.plan"].decode()).mission_items
    assert [item.command for item in items] == [item["command"] for item in json.loads(text)["mission"]["items"]]
    assert metres([items[0].x / 1e7], [items[0].y / 1e7])[0] == pytest.approx(apart().positions_m[0, 0], abs=0.1)


def test_maps_and_tables_keep_coordinates_and_names():
    made = plan(scenario_of(names=AWKWARD_NAMES, name="a & <b>"))
    path_m = pytest.approx(made.positions_m[:, 0], abs=0.05)

    features = json.loads(files(made, "geojson")["plan.geojson"])["features"]
    assert metres(*np.transpose(features[0]["geometry"]["coordinates"])[::-1])[:-1] == path_m
    assert {feature["properties"]["cluster"] for feature in features[1:]} == set(AWKWARD_NAMES)

    root = ElementTree.fromstring(files(made, "kml")["plan.kml"])
    lon, lat, _ = np.transpose(
        [point.split(",") for point in root.findtext(f".//{KML}LineString/{KML}coordinates").split()]
    )
    assert metres(lat, lon)[:-1] == path_m
    assert [name.text for name in root.iterfind(f".//{KML}Folder/{KML}name")] == AWKWARD_NAMES

    tables = {name: pd.read_csv(io.BytesIO(content)) for name, content in files(made, "csv").items()}
    assert metres(tables["paths.csv"].lat, tables["paths.csv"].lon) == path_m
    assert set(tables["schedule.csv"].cluster) == {"</script><b>", "'=1+1", "Süd 東"}
    assert list(tables["powers.csv"].power_w) == pytest.approx(np.concatenate([link.power_w for link in made.links]))

    Path("plan.mat").write_bytes(export_plan(made, "mat").files["plan.mat"])
    assert load_plan("plan.mat").scenario == made.scenario


@pytest.mark.parametrize(
    "make",
    [
        foreign_plan,
        small_plan,
        lambda: hovering_plan([0], 1, size=1),
        lambda: hovering_plan([], 2),
        lambda: hovering_plan([0, 1], 2, size=1),
        lambda: hovering_plan([1], 2, size=2, clusters__device_ids=["a", "bb"], fleet__bases_m=[[0, 0]]),
    ],
)
def test_matlab_files_load_as_the_same_plan(make):
    Path("plan.mat").write_bytes(export_plan(make(), "mat").files["plan.mat"])
    assert plan_to_dict(load_plan("plan.mat")) == plan_to_dict(make())


def test_matlab_counts_from_one_and_an_edited_file_loads():
    variables = loadmat(io.BytesIO(files(foreign_plan(), "mat")["plan.mat"]))
    assert variables["positions_m"].shape == (160, 2, 2)
    assert variables["links"]["uav"][0, 0].min() == 1
    variables["positions_m"] += 1
    savemat("edited.mat", {key: value for key, value in variables.items() if key[0] != "_" and key != "extra_json"})
    assert load_plan("edited.mat").positions_m == pytest.approx(foreign_plan().positions_m + 1)


@pytest.mark.parametrize("kind", ["qgc", "wpl", "kml", "geojson"])
def test_geographic_formats_need_an_origin(kind):
    with pytest.raises(InputError, match="--origin"):
        export_plan(small_plan(), kind)
    placed = replace(small_plan(), scenario=scenario_of(origin={"lat": ORIGIN[0], "lon": ORIGIN[1]}))
    assert export_plan(placed, kind).files == files(small_plan(), kind)


def test_map_coordinates_are_not_taken_for_metres_from_the_origin():
    made = hovering_plan([0], 2)
    with pytest.raises(InputError, match="UTM"):
        files(replace(made, positions_m=np.add(made.positions_m, [493_000, 5_180_000])), "wpl")


def zoned_plan(origin=ORIGIN):
    zones = [WALL | {"name": "a & <b>", "margin_m": 5}, {"center_m": [0, 200], "radius_m": 45}]
    return plan(scenario_of(no_fly=zones, origin={"lat": origin[0], "lon": origin[1]}), prefer="margin")


def zones_from(name, origin=ORIGIN):
    Path("site.toml").write_text(
        f'{SMALL_TOML}[origin]\nlat = {origin[0]}\nlon = {origin[1]}\n[[no_fly]]\nfile = "{name}"\n'
    )
    return load_scenario("site.toml")


def test_the_fence_is_read_by_mavsdk_and_comes_back_the_same():
    made = zoned_plan()
    exported = export_plan(made, "qgc")
    document = json.loads(text := exported.files["uav-0.plan"].decode())
    fence = by_mavsdk(text).geofence_items
    assert [item.command for item in fence] == [5002] * 4 + [5004]
    assert metres(*np.transpose([(i.x / 1e7, i.y / 1e7) for i in fence])) == pytest.approx(
        np.array([*WALL["polygon_m"], [0, 200]]), abs=0.02
    )
    assert fence[-1].param1 == 45
    Path("uav.plan").write_text(text)
    again = replace(made, scenario=made.scenario.model_copy(update={"no_fly": zones_from("uav.plan").no_fly}))
    assert json.loads(export_plan(again, "qgc").files["uav-0.plan"])["geoFence"] == document["geoFence"]
    assert_keeps_out(made.scenario, follow(document["mission"]["items"], ORIGIN)[1][:, None], margins=True)


@pytest.mark.parametrize(("north_m", "warned"), [(30, True), (-30, False)])
def test_a_way_home_across_a_zone_is_warned_of(north_m, warned):
    zone = {"name": "mast", "center_m": [50, north_m], "radius_m": 10}
    made = hovering_plan([0], 40, no_fly=[zone], origin={"lat": ORIGIN[0], "lon": ORIGIN[1]})
    corners_m = np.array([[0, 0], [100, 0], [100, 100], [0, 100], [0, 0]])
    along = np.linspace(0, 4, len(made.positions_m), endpoint=False)
    square_m = np.stack([np.interp(along, range(5), side) for side in corners_m.T], axis=-1)[:, None]
    notes = export_plan(replace(made, positions_m=square_m), "qgc").notes
    words = "Warning for UAV 0: its straight way home, from part of its lap, would cross the no-fly zone 'mast'."
    assert [note for note in notes if "no-fly" in note] == [words] * warned


@pytest.mark.filterwarnings("ignore:.*skipped")
@pytest.mark.parametrize(("kind", "origin"), [("geojson", ORIGIN), ("kml", ORIGIN), ("geojson", (-17, 180))])
def test_maps_carry_the_zones(kind, origin):
    import shapely

    Path(f"plan.{kind}").write_bytes(export_plan(zoned_plan(origin), kind).files[f"plan.{kind}"])
    zones = zones_from(f"plan.{kind}", origin).no_fly
    areas = {
        name: sum(shapely.Polygon(z.polygon_m).area for z in zones if z.name == name) for name in ("a & <b>", "zone 2")
    }
    assert areas == pytest.approx({"a & <b>": 4 * 230, "zone 2": np.pi * 45**2}, rel=0.01)


def test_zones_and_best_positions_come_back_from_matlab():
    for zones in ([WALL], [WALL, {"center_m": [0, 200], "radius_m": 45}]):
        made = hovering_plan([0], 2, no_fly=zones, fleet__static_positions_m="best")
        Path("plan.mat").write_bytes(export_plan(made, "mat").files["plan.mat"])
        assert load_plan("plan.mat").scenario == made.scenario
