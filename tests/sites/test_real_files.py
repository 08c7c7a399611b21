"""Rasters, footprints, patterns and maps in the forms that other tools write them, each against a plain twin."""

import json
import logging
import tracemalloc

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.transform import Affine
from scipy.io import savemat

from aircomp.models import InputError, InputWarning
from aircomp.models.errors import per_cent
from aircomp.models.flight.geo import to_degrees
from aircomp.models.flight.zones import entered
from aircomp.models.setting import Origin
from aircomp.scenarios import load_scenario

ORIGIN = {"lat": 44.31, "lon": -116.42}
UTM, IN_UTM = "EPSG:32611", Affine(25, 0, 545_908, 0, -25, 4_906_818)
SLOPE = 900 + np.add.outer(3.0 * np.arange(28), 6 * np.arange(28))


def load(folder, devices_m=((0, 0), (-30, 20)), radio=None, **site):
    document = {
        "origin": ORIGIN,
        "mission": {"duration_s": 20, "slot_s": 1},
        "fleet": {"count": 1, "altitude_m": 60, "max_speed_mps": 15, "min_separation_m": 0},
        "radio": {"noise_dbm": -80, "reference_gain_db": -50} | (radio or {}),
        "clusters": [{"devices_m": devices_m, "mse_target": 0.02, "power_budget_w": 0.5}],
    }
    (folder / "site.json").write_text(json.dumps(document | ({"site": site} if site else {})))
    return load_scenario(folder / "site.json")


def write_tiff(path, heights, transform=IN_UTM, crs=UTM, unit=None):
    profile = {"height": len(heights), "width": heights.shape[1], "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", transform=transform, crs=crs, **profile) as raster:
        raster.write(heights.astype("float32"), 1)
        raster.units = (unit,)


def band(**keys):
    tags = "".join(f"<{key}>{value}</{key}>" for key, value in keys.items())
    return f'<PAMDataset><PAMRasterBand band="1">{tags}</PAMRasterBand></PAMDataset>'


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("tiff", "beside", "metres"),
    [
        ({"unit": "us-ft"}, {}, SLOPE * 1200 / 3937),
        ({"unit": "Metres above sea level"}, {}, SLOPE),
        ({"unit": "cm"}, {}, SLOPE / 100),
        ({}, {"g.tif.aux.xml": band(UnitType="ft")}, SLOPE * 0.3048),
        ({}, {"g.tif.aux.xml": band(Scale=0.1, Offset=200)}, SLOPE / 10 + 200),
        ({}, {"g.tif.aux.xml": band(NoDataValue=966)}, np.where(SLOPE == 966, np.nan, SLOPE)),
        (
            {"transform": None, "crs": None},
            {"g.tfw": "25\n0\n0\n-25\n545920.5\n4906805.5\n", "g.prj": rasterio.CRS.from_string(UTM).to_wkt()},
            SLOPE,
        ),
    ],
)
def test_units_scales_and_places_count_wherever_gdal_keeps_them(tmp_path, tiff, beside, metres):
    write_tiff(tmp_path / "g.tif", SLOPE, **tiff)
    write_tiff(tmp_path / "plain.tif", metres)
    for name, text in beside.items():
        (tmp_path / name).write_text(text)
    found, plain = (load(tmp_path, terrain=name).site.terrain.values for name in ("g.tif", "plain.tif"))
    np.testing.assert_allclose(found, plain, rtol=1e-5)


@pytest.mark.parametrize("z_units", ["FEET", "3.2808399"])
def test_an_ascii_grid_has_its_unit_in_arcinfos_projection_file(tmp_path, z_units):
    heading = "ncols 28\nnrows 28\nxllcorner 545908\nyllcorner 4906118\ncellsize 25"
    np.savetxt(tmp_path / "g.asc", SLOPE, header=heading, comments="")
    (tmp_path / "g.prj").write_text(
        f"Projection UTM\nZone 11\nDatum WGS84\nUnits METERS\nZunits {z_units}\nParameters\n"
    )
    write_tiff(tmp_path / "plain.tif", SLOPE * 0.3048)
    found, plain = (load(tmp_path, terrain=name).site.terrain.values for name in ("g.asc", "plain.tif"))
    np.testing.assert_allclose(found, plain, rtol=1e-5)


def test_longitudes_may_run_to_360(tmp_path):
    for name, west in (("east.tif", 243.57), ("west.tif", -116.43)):
        write_tiff(tmp_path / name, SLOPE, Affine(8e-4, 0, west, 0, -8e-4, 44.32), "EPSG:4326")
    east, west = (load(tmp_path, terrain=name).site.terrain.values for name in ("east.tif", "west.tif"))
    np.testing.assert_allclose(east, west, rtol=1e-5)


def test_a_file_that_a_sidecar_names_is_never_opened(tmp_path):
    write_tiff(tmp_path / "g.tif", SLOPE)
    (tmp_path / "system.wkt").write_text(rasterio.CRS.from_string(UTM).to_wkt())
    (tmp_path / "g.tif.aux.xml").write_text(f"<PAMDataset><SRS>{tmp_path / 'system.wkt'}</SRS></PAMDataset>")
    with pytest.raises(InputError, match=r"g.tif.aux.xml: .* is no coordinate system"):
        load(tmp_path, terrain="g.tif")


def test_control_points_are_no_transform(tmp_path):
    points = [rasterio.control.GroundControlPoint(r, c, *(IN_UTM * (c, r))) for r, c in ((0, 0), (0, 28), (28, 0))]
    with rasterio.open(tmp_path / "g.tif", "w", "GTiff", 28, 28, 1, UTM, dtype="float32", gcps=points) as raster:
        raster.write(SLOPE.astype("float32"), 1)
    with pytest.raises(InputError, match=r"only by control points; export it .* with a transform"):
        load(tmp_path, terrain="g.tif")


def feature(corners_m, kind="Polygon", **properties):
    corners = to_degrees(Origin(**ORIGIN), np.array(corners_m, dtype=float))[:, ::-1].tolist()
    coordinates = {"Polygon": [corners + corners[:1]], "LineString": corners, "Point": corners[0]}[kind]
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def with_footprints(folder, features, *devices_m, **site):
    (folder / "b.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return load(folder, *devices_m, buildings="b.geojson", **site)


HOUSE, SHED = [[20, 20], [40, 20], [40, 40], [20, 40]], [[80, 0], [90, 0], [90, 9], [80, 9]]


@pytest.mark.parametrize(
    ("properties", "height_m"),
    [
        ({"Height": 45, "building:levels": 2}, 45),
        ({"height": 0, "building:levels": 9}, 27),
        ({"height": -1.0, "num_floors": "9"}, 27),
        ({"height": "80'6\""}, 24.5364),
        ({"height": "12,5 metres"}, 12.5),
        ({"HEIGHT_FT": 100}, 30.48),
        ({"building:levels": "3;5"}, 15),
        ({"tags": {"height": "20 m"}}, 20),
        ({"other_tags": '"building:levels"=>"4","roof:height"=>"2"'}, 12),
        ({"height": None, "name": "barn"}, 7),
        ({"location": "underground", "building:levels": 4}, 0),
        ({"is_underground": True}, 0),
        ({"landuse": "grass"}, 0),
    ],
)
def test_a_footprints_height_is_read_in_its_usual_spellings(tmp_path, properties, height_m):
    features = [feature(HOUSE, **properties), feature(SHED, building="shed", height=3)]
    roofs = with_footprints(tmp_path, features, default_height_m=7).site.buildings
    assert roofs.in_cell(np.array([30.0, 30])) == pytest.approx(height_m)


def test_footprints_without_a_height_are_counted_and_may_come_one_a_line(tmp_path, caplog):
    features = [feature(SHED, height=3), feature(HOUSE), feature(np.add(HOUSE, 30)), feature(np.add(HOUSE, 5000))]
    with pytest.raises(InputError, match=r"2 of the 3 footprints .* feature 2; .* site.default_height_m"):
        with_footprints(tmp_path, features)
    (tmp_path / "lines.csv").write_text("".join(f"{json.dumps(each)}\n" for each in features))
    with caplog.at_level(logging.INFO, "aircomp"):
        assert load(tmp_path, buildings="lines.csv", default_height_m=9).site.buildings.values.max() == 9
    assert "skipped 1 feature far from the devices; 2 footprints took the default height of 9 m" in caplog.text


def is_kept_clear(scenario, place_m, distance_m):
    ring_m = place_m + distance_m * np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(0, 6.3, 0.3)])
    return entered(scenario.zones, ring_m, ring_m).any(axis=0).all()


@settings(max_examples=12)
@given(
    st.floats(0, 1), st.floats(0.1, 1.5), st.floats(0, 6.3), st.sampled_from(["Polygon", "LineString", "Point", "spur"])
)
def test_no_mast_is_lost_however_thin_and_however_near_a_device(tmp_path_factory, shift_m, away_m, angle, kind):
    device_m = np.array([shift_m, -shift_m / 2])
    mast_m = device_m + away_m * np.array([np.cos(angle), np.sin(angle)])
    corners_m = mast_m + 0.03 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    if kind == "spur":  # A thin wall that stands out from a broad tower.
        mast_m = np.array([5 + shift_m, 30 + away_m])
        corners_m, kind = (
            [mast_m, [30, mast_m[1]], [30, 10], [70, 10], [70, 50], [30, 50], [30, mast_m[1] + 0.05]],
            "Polygon",
        )
    scenario = with_footprints(
        tmp_path_factory.mktemp("mast"), [feature(corners_m, kind, height=90)], [device_m.tolist()]
    )
    assert is_kept_clear(scenario, mast_m, 9.9)


@settings(max_examples=12)
@given(st.floats(0, 90), st.sampled_from([1.0, 2.0]), st.integers(0, 1000))
def test_no_cell_of_a_turned_raster_is_lost(tmp_path_factory, turn_deg, stretch, seed):
    folder, heights = tmp_path_factory.mktemp("turned"), np.zeros((60, 60))
    towers = np.random.default_rng(seed).integers(2, 22, (8, 2))
    heights[tuple(towers.T)] = 95
    transform = Affine.rotation(turn_deg) * Affine.scale(3, -3 * stretch) * Affine.translation(-30, -30)
    write_tiff(folder / "roofs.tif", heights, transform, None)
    scenario = load(folder, [[0, 0]], buildings="roofs.tif")
    assert all(is_kept_clear(scenario, np.array(transform * (c + 0.5, r + 0.5)), 8.5) for r, c in towers)
    with pytest.raises(InputError, match="inside a building"):
        load(folder, [transform * tuple(towers[0, ::-1] + 0.1)], buildings="roofs.tif")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("Theta [deg],Gain [dBi]\n0,-25\n90,2\n", "90 less an angle theta"),
        ("elevation,gain\n0,2\n90,-999.99\n", "row 3, column 'gain': .* null .* '-999.99'"),
        ("elevation,gain\n0,2\n90,0\n180,2\n", "row 4, column 'elevation': .* '180'"),
        ("elevation,gain\n0,2\n0,1\n90,2\n", "row 3, .* one vertical cut"),
        ("elevation,gain\n0,2\n60,2\n", "run from 0 to 60"),
    ],
)
def test_a_pattern_is_refused_by_its_own_file_and_row(tmp_path, table, words):
    (tmp_path / "lobe.csv").write_text(table)
    with pytest.raises(InputError, match=f"lobe.csv: .*{words}"):
        load(tmp_path, radio={"device_antenna": "lobe.csv"})


def test_a_bare_angle_is_not_taken_for_the_elevation_in_silence(tmp_path):
    (tmp_path / "lobe.csv").write_text("Angle (deg),Gain (dBi)\n-90,-14\n0,6\n90,-14\n")
    with pytest.warns(InputWarning, match="taken as the elevation.*boresight"):
        load(tmp_path, radio={"device_antenna": "lobe.csv"})


AXIS_M, APART_M = np.arange(-160.0, 161, 16), [[96, -64], [-112, 16]]


def mapped(folder, change):
    x_m, y_m = np.meshgrid(AXIS_M, AXIS_M)
    gain = np.array([1e-5 / (3600 + (x_m - x) ** 2 + (y_m - y) ** 2) for x, y in APART_M])
    np.savez(folder / "map.npz", x_m=AXIS_M, y_m=AXIS_M, gain=change(gain))
    return load(folder, APART_M, gain_map="map.npz"), gain


def with_cell(value):
    return lambda gain: np.where(np.arange(gain.size).reshape(gain.shape) == 21 * 21 + 2 * 21 + 3, value, gain)


def test_a_maps_faults_are_named(tmp_path, caplog):
    for change, words in ((lambda g: g.swapaxes(1, 2), r"\[device, x, y\]"), (lambda g: g[:, ::-1], "other way")):
        with pytest.warns(InputWarning, match=words):
            mapped(tmp_path, change)
    with pytest.raises(InputError, match=r"gain\[1, 2, 3\]: is 41.0, for device 1 at x = -112 and y = -128 m"):
        mapped(tmp_path, with_cell(41))
    with caplog.at_level(logging.INFO, "aircomp"):
        scenario, gain = mapped(tmp_path, with_cell(0))
    assert "1 cell of zero gain" in caplog.text and scenario.gain([-112, -128])[1] == pytest.approx(gain.min() / 100)


@pytest.mark.parametrize("name", ["map.npz", "map.mat"])
def test_a_map_past_the_limit_is_refused_from_its_header(tmp_path, monkeypatch, name):
    monkeypatch.setattr("aircomp.models.support.limits.MAX_GRID_BYTES", 2**22)
    arrays = {"x_m": AXIS_M, "y_m": AXIS_M, "gain_db": np.full((2, 1024, 1024), -90, dtype=np.float32)}
    savemat(tmp_path / "map.mat", arrays, do_compression=True)
    np.savez_compressed(tmp_path / "map.npz", **arrays)
    tracemalloc.start()
    with pytest.raises(InputError, match="gain_db: takes 8 MiB, past the limit of 4 MiB"):
        load(tmp_path, gain_map=name)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2**22


def test_a_share_is_never_written_with_an_exponent():
    assert list(map(per_cent, (0.9996, 1, 0.123, 1e-7))) == ["over 99%", "100%", "12%", "0.00001%"]


@pytest.mark.parametrize(
    ("unit", "metres"), [("US_Feet", 0.3048006), ("Foot_US", 0.3048006096012192), ("Yard", 0.9144)]
)
def test_a_raster_that_is_not_in_metres_must_name_the_unit_of_its_heights(tmp_path, unit, metres):
    write_tiff(tmp_path / "g.tif", SLOPE, Affine.scale(1 / metres) * IN_UTM, crs=None)
    in_metres = rasterio.CRS.from_string(UTM).to_wkt(version="WKT1_ESRI").replace("500000.0", str(500_000 / metres))
    (tmp_path / "g.prj").write_text(in_metres.rpartition("UNIT[")[0] + f'UNIT["{unit}",{metres}]]')
    with pytest.raises(InputError, match="names no unit for its heights"):
        load(tmp_path, terrain="g.tif")
