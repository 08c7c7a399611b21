import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
from scipy.io import savemat

from aircomp.models import InputError, InputWarning
from aircomp.reports.site_picture import site_picture
from aircomp.scenarios import load_scenario
from helpers import SMALL_TOML, aircomp, on_site, write_raster

X_M, Y_M = np.arange(-200, 201, 20), np.arange(-150, 151, 30)
GAINS_DB = np.random.default_rng(0).uniform(-100, -80, (12, len(Y_M), len(X_M)))
ORIGIN = {"origin__lat": 48.0, "origin__lon": 11.0}


def mapped(name="map.npz", **changes):
    arrays = {"x_m": X_M, "y_m": Y_M, "gain_db": GAINS_DB} | changes
    arrays = {key: value for key, value in arrays.items() if value is not None}
    savemat(name, arrays) if name.endswith(".mat") else np.savez(name, **arrays)
    return on_site({"gain_map": name})


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"name": "map.mat"},
        {"gain_db": None, "gain": 10 ** (GAINS_DB / 10)},
        {"y_m": Y_M[::-1], "gain_db": GAINS_DB[:, ::-1]},
    ],
)
def test_a_map_is_bilinear_in_decibels(changes):
    from scipy.interpolate import RegularGridInterpolator

    points_m = np.random.default_rng(1).uniform(-150, 150, (50, 2))
    expected_db = RegularGridInterpolator((X_M, Y_M), GAINS_DB.T)(points_m)
    assert 10 * np.log10(mapped(**changes).gain(points_m)) == pytest.approx(expected_db)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gain_db": GAINS_DB[1:]}, r"map.npz: gain_db: has the shape \[11,"),
        ({"gain_db": GAINS_DB.swapaxes(1, 2)}, r"\[device, y, x\]"),
        ({"altitude_m": 80}, "altitude of 80 m"),
        ({"devices_m": np.zeros((12, 2))}, "devices_m: row 0"),
        ({"x_m": X_M + 5000}, "lies off it"),
        ({"x_m": X_M[:0], "gain_db": GAINS_DB[..., :0]}, "x_m: should be"),
        ({"x_m": X_M % 100}, "x_m must rise"),
        ({"gain_db": 10 ** (GAINS_DB / 10)}, "call linear gains gain"),
        ({"gain_db": None, "gain": GAINS_DB}, "map.npz: gain"),
        ({"gain": 10 ** (GAINS_DB / 10)}, "needs one of"),
        ({"gain_db": GAINS_DB * np.nan}, "NaN"),
        ({"x_m": X_M.astype(object)}, "holds object; give real numbers"),
    ],
)
def test_a_map_that_disagrees_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        mapped(**changes)


@pytest.mark.parametrize(
    ("key", "height_m", "profile", "words"),
    [
        ("terrain", -9999, {"nodata": -9999}, "a.tif|terrain"),
        ("terrain", -9999, {}, "no-data value"),
        ("buildings", -9999, {"nodata": -9999}, "no data under the device"),
        ("buildings", 12, {}, "device 0 of .* is inside a building"),
        ("buildings", 750, {}, "give it as site.terrain"),
        ("terrain", 0, {"west": 9000}, "a.tif: misses the site.* the devices lie round .* no coordinate system"),
        ("terrain", 0, {"west": 10.96, "north": 48.04, "cell": 0.001, "crs": "EPSG:4326"}, "has no origin"),
    ],
)
def test_a_raster_that_disagrees_is_refused(key, height_m, profile, words):
    with pytest.raises(InputError, match=words):
        on_site({key: write_raster("a.tif", np.full((80, 80), height_m), **profile)})


def test_a_raster_cannot_make_us_open_another_file():
    write_raster("other.tif", np.zeros((80, 80)))
    Path("a.tif").write_text(
        '<VRTDataset rasterXSize="80" rasterYSize="80"><GeoTransform>-400,10,0,400,0,-10</GeoTransform>'
        '<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename>other.tif</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    with pytest.raises(InputError, match="no readable GeoTIFF"):
        on_site({"terrain": "a.tif"})


def test_a_projected_raster_lies_where_pyproj_puts_it():
    to_utm = pyproj.Transformer.from_crs("+proj=aeqd +lat_0=48 +lon_0=11 +datum=WGS84", 32632, always_xy=True)
    east_m, north_m = to_utm.transform(0, 0)
    slope = np.tile(0.1 * np.arange(-595, 600, 10), (120, 1))
    name = write_raster("a.tif", 400 + slope, east_m - 600, north_m + 600, crs="EPSG:32632")
    points_m = np.array([[0, 0], [200, 150], [-100, -250]])
    expected_m = 400 + 0.1 * (to_utm.transform(*points_m.T)[0] - east_m)
    assert on_site({"terrain": name}, **ORIGIN).ground.height_m(points_m) == pytest.approx(expected_m, abs=0.02)


def test_a_huge_raster_costs_only_its_window():
    import rasterio

    transform = rasterio.Affine(2, 0, -52_000, 0, -2, 52_000)  # 10.8 GB of float32, of which one window is stored.
    options = {"tiled": True, "sparse_ok": True, "bigtiff": "yes", "dtype": "float32", "transform": transform}
    with rasterio.open("a.tif", "w", "GTiff", 52_000, 52_000, 1, **options) as file:
        file.write(np.full((512, 512), 7, np.float32), 1, window=((25_744, 26_256), (25_744, 26_256)))
    terrain = on_site({"terrain": "a.tif"}).site.terrain
    assert terrain.values.size < 1_000_000
    assert (terrain.values == 7).all()


@pytest.mark.parametrize("properties", [{"height": 60}, {"height": "60 m"}, {"building:levels": "20"}])
def test_a_footprint_casts_its_shadow(properties):
    to_degrees = pyproj.Transformer.from_crs("+proj=aeqd +lat_0=48 +lon_0=11 +datum=WGS84", 4326, always_xy=True)
    ring = [to_degrees.transform(x, y) for x, y in [(-10, -90), (10, -90), (10, 90), (-10, 90), (-10, -90)]]
    feature = {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    town, open_ground = on_site({"buildings": "a.geojson"}, **ORIGIN), load_scenario("site.toml")
    assert town.gain([-200, 0]) / open_ground.gain([-200, 0]) == pytest.approx([1] * 5 + [0.1] * 7)


def test_a_mast_between_the_cells_centres_is_kept():
    degrees = pyproj.Proj(proj="aeqd", lat_0=48, lon_0=11, datum="WGS84")
    for shift_m in np.linspace(0, 1, 4):
        ring = [degrees(x + shift_m, y, inverse=True) for x, y in [(0, 90), (0.2, 90), (0.2, 90.2), (0, 90.2), (0, 90)]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        Path("a.geojson").write_text(json.dumps({"properties": {"height": 150}, "geometry": geometry}))
        assert on_site({"buildings": "a.geojson"}, **ORIGIN).site.buildings.values.max() == 150


def test_an_antenna_table_is_linear_in_decibels():
    Path("small.toml").write_text(SMALL_TOML)
    Path("whip.csv").write_text("Elevation (deg),Gain (dBi)\n0,2\n90,-10\n")
    plain, whip = (load_scenario("small.toml", keys) for keys in ({}, {"radio.device_antenna": "whip.csv"}))
    at_45_degrees_m = plain.clusters[0].xy_m[0] + (100, 0)
    assert whip.gain(at_45_degrees_m)[0] / plain.gain(at_45_degrees_m)[0] == pytest.approx(10**-0.4)


def test_heights_in_a_table_are_used_if_named_and_noted_if_not():
    Path("devices.csv").write_text("x,y,height\n0,0,40\n10,0,0\n")
    devices = '[devices]\nfile = "devices.csv"\ncluster_count = 1\nmse_target = 0.1\npower_budget_w = 1\n'
    Path("s.toml").write_text(SMALL_TOML.split("[[clusters]]")[0] + devices)
    assert 'columns = {height = "height"}' in aircomp("plan", "s.toml").stderr
    assert load_scenario("s.toml", {"devices.columns": {"height": "height"}}).gain([0, 0])[0] == pytest.approx(
        1e-5 / 60**2
    )


def test_a_hole_in_the_terrain_is_noted_and_drawn_and_makes_no_cliff(caplog, recwarn):
    heights_m = np.tile(np.arange(80) * 5.0, (80, 1))
    heights_m[48:68, 20:60] = -9999
    with caplog.at_level("INFO", "aircomp"):
        scenario = on_site({"terrain": write_raster("a.tif", heights_m, nodata=-9999)})
    assert f"no data for {100 * 800 / scenario.site.terrain.values.size:.0f}% of the area" in caplog.text
    assert not recwarn.list
    assert scenario.ground.is_unknown(np.array([[0, -250], [0, 0]])).tolist() == [True, False]
    assert site_picture(scenario, np.array([[0, -390]])).legend.startswith("striped: no data")


def test_a_height_above_the_uavs_is_questioned():
    high = {"mse_target": 0.1, "power_budget_w": 1, "devices_m": [[0, 0, 753], [9, 0, 2]]}
    with pytest.warns(InputWarning, match="753 m up, above the UAVs; heights count from the ground"):
        on_site({}, clusters=[high])
