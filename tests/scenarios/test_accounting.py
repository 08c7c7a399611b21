"""Nothing in a user's file is dropped or guessed in silence."""

import datetime as dt
import itertools
import json
import logging
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError, InputWarning
from aircomp.scenarios import load_conditions, load_plan, load_scenario
from aircomp.scenarios.account import Account
from helpers import ROOT, scenario_of

pytestmark = pytest.mark.filterwarnings("error::aircomp.models.InputWarning")
FOLDER = ROOT / "tests/reported"
PLAN = load_plan(FOLDER / "plan.json")
DEGREES = pyproj.Proj(proj="aeqd", lat_0=37.02, lon_0=15.73, datum="WGS84")
BARN = shapely.box(200, 200, 240, 240)


def written(text, name="table.csv"):
    Path(name).write_text(text)
    return Path(name).absolute()


def request_times(path, **options):
    keys = {"traffic.arrivals": "recorded", "traffic.requests": {"file": str(path), **options}}
    return sorted({request.time_s for request in load_conditions(None, keys).traffic.requests})


def readings(path, scenario=PLAN.scenario, **options):
    return load_conditions(None, {"data.readings": {"file": str(path), **options}}, scenario=scenario).data.readings


def zones(path):
    return load_scenario(FOLDER / "site.toml", {"no_fly": [{"file": str(path)}]}).no_fly


def ground(found):
    return shapely.union_all([zone.core().buffer(zone.reach_m()) for zone in found])


def ring(line):
    return [list(DEGREES(x, y, inverse=True)) for x, y in line.coords]


def kml(*bodies):
    marks = "".join(f"<Placemark>{body}</Placemark>" for body in bodies)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'


def coordinates(line):
    return f"<coordinates>{' '.join(f'{lon},{lat},0' for lon, lat in ring(line))}</coordinates>"


def kml_polygon(outline, holes=()):
    sides = [("outer", outline), *(("inner", hole) for hole in holes)]
    rings = (
        f"<{side}BoundaryIs><LinearRing>{coordinates(line)}</LinearRing></{side}BoundaryIs>" for side, line in sides
    )
    return f"<Polygon>{''.join(rings)}</Polygon>"


def test_an_account_that_does_not_add_up_stops_the_run():
    account = Account(Path("a.csv"), "row", 5)
    account.leave_out("of units")
    assert account.close(used=4) == ["skipped 1 row of units"]
    with pytest.raises(InputError, match="of its 5 rows, 1 cannot be accounted for"):
        account.close(used=3)


@pytest.mark.parametrize("path", sorted((FOLDER / "requests").iterdir()), ids=lambda path: path.name)
def test_reported_requests(path):
    assert request_times(path) == [0, 30, 75, 130]


TIME_FORMS = {
    "time": "%Y-%m-%dT%H:%M:%SZ",
    "timestamp": "%Y%m%dT%H%M%SZ",
    "datetime": "%Y%m%d%H%M%S",
    "Time": "%b %d %Y %I:%M:%S %p",
    "date,time": "%Y%m%d,%H%M%S",
    "Date,Time": "%y%m%d,%H%M%S",
    "date (ddmmyy),time (hhmmss)": "%d%m%y,%H%M%S",
    "Month,Date,Time": "%b,%d,%H:%M:%S",
    "year,month,day,hour,minute,second": "%Y,%m,%d,%H,%M,%S",
    "date,hour,min,sec": "%Y-%m-%d,%H,%M,%S",
    "date,time,AM/PM": "%Y-%m-%d,%I:%M:%S,%p",
    "day,time": "%j,%H:%M:%S",
}


@settings(max_examples=150)
@given(
    st.sampled_from(list(TIME_FORMS)),
    st.datetimes(dt.datetime(2021, 1, 1), dt.datetime(2030, 1, 1)),
    st.lists(st.sampled_from([1, 45, 4000, 90_000, 3_000_000]), min_size=1, max_size=4),
    st.sampled_from([",", ";", "\t"]),
)
def test_times_in_any_form_are_read_exactly_or_refused(header, start, steps_s, delimiter):
    times_s = np.cumsum([0, *steps_s]).tolist()
    rows = [(start + dt.timedelta(seconds=each)).strftime(TIME_FORMS[header]) for each in times_s]
    text = f"{header},cluster\n" + "".join(f"{row},A\n" for row in rows)
    path = written(text.replace(",", delimiter))
    if header in ("Date,Time", "Month,Date,Time", "day,time"):  # These do not always say enough.
        try:
            assert request_times(path) == times_s
        except InputError as error:
            assert "table.csv" in str(error)
    else:
        assert request_times(path) == times_s


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("time\n203615\n203645\n", r"time \(hhmmss\)"),
        ("date,time\n240603,235959\n240604,000001\n", "day_first"),
        ("date,time\n,23:00:00\n2024-06-03,23:30:00\n", "row 2, column 'date': .* is empty"),
        ("time\n203 615\n203 645\n", r"time \(hhmmss\)"),
        ("month,time\n6,23:00:00\n7,23:30:00\n", "a part of the time"),
        ("date,time\n2024-06-03,2350\n2024-06-04,10\n", "a part of the time"),
        ("time,tz_cd\n2024-11-03 01:30,PDT\n2024-11-03 01:10,PST\n", "a part of the time"),
    ],
)
def test_two_readings_or_a_part_left_over_are_refused(text, mend):
    with pytest.raises(InputError, match=mend):
        request_times(written(text))


def test_a_far_reading_is_suspected_until_the_key_settles_it():
    with pytest.warns(InputWarning, match=r"row 4, column 'S2': -200 .* gap_codes = \[-200\]"):
        readings(path := FOLDER / "suspect/gap-200.csv")
    assert [readings(path, gap_codes=codes).rows[2][1] for codes in ([-200], [])] == [None, -200]


def test_names_are_not_matched_by_order():
    nameless = scenario_of([(0, 0)], [3])
    for header in ("Oak,Elm,Ash", "S2,S1,S3"):
        with pytest.raises(InputError, match="names its stations"):
            readings(written(f"{header}\n1,2,3\n2,4,1\n"), nameless)
    assert readings(written("d0,d1,d2\n1,2,3\n2,4,1\n"), nameless).rows[1] == (2, 4, 1)


def test_ids_are_known_by_what_they_hold():
    path = written((FOLDER / "stations.csv").read_text().replace("id,", "Kennung,", 1))
    assert load_scenario(FOLDER / "site.toml", {"devices.file": str(path)}) == load_scenario(FOLDER / "site.toml")


@pytest.mark.parametrize("path", sorted((FOLDER / "zones").iterdir()), ids=lambda path: path.name)
def test_reported_zones(path):
    barn, *masts = zones(path)
    assert barn.core().bounds == pytest.approx(BARN.bounds, abs=0.05)
    assert barn.name == ("fence" if "fence" in path.name else "Barn")
    assert len(masts) == ("mast" in path.name)
    assert all(ground([mast]).bounds == pytest.approx((40, -7, 70, 23), abs=0.2) for mast in masts)


@settings(max_examples=60)
@given(st.sampled_from(["geojson", "ed318", "ed269", "list", "kml", "kmz", "walls", "fence"]), st.integers(0, 10**6))
def test_zones_in_any_form_cover_the_same_ground(form, seed):
    rng = np.random.default_rng(seed)
    centre, radius_m = rng.uniform(-300, -200, 2), rng.uniform(5, 40)
    area = shapely.MultiPoint(rng.uniform(0, 300, (9, 2))).convex_hull
    if form not in ("walls", "fence"):
        area = area.difference(area.centroid.buffer(area.exterior.distance(area.centroid) / 2, quad_segs=2))
    polygon = {"type": "Polygon", "coordinates": [ring(line) for line in (area.exterior, *area.interiors)]}
    middle, name = ring(shapely.Point(centre))[0], "a\n\t<b>"
    circle = {"type": "Circle", "center": middle, "radius": radius_m / 0.3048}
    volumes = [
        {"name": name, "geometry": [{"uomDimensions": "FT", "horizontalProjection": each}]}
        for each in (polygon, circle)
    ]
    point = {"type": "Point", "coordinates": middle, "extent": {"subType": "Circle", "radius": radius_m}}
    corners = list(area.exterior.coords)
    walls = (kml_polygon(shapely.LineString([a, b, b, a, a])) for a, b in itertools.pairwise(corners))
    items = [(5002, len(corners) - 1, *each) for each in ring(area.exterior)[:-1]] + [(5004, radius_m, *middle)]
    texts = {
        "geojson": json.dumps({"type": "Feature", "properties": {"name": name}, "geometry": polygon}),
        "ed318": json.dumps({"features": [{"geometry": each} for each in (polygon, point)]}),
        "ed269": json.dumps({"features": volumes}),
        "list": json.dumps(volumes),
        "kml": kml(kml_polygon(area.exterior, area.interiors)),
        "walls": kml(f"<MultiGeometry>{''.join(walls)}</MultiGeometry>"),
        "fence": "QGC WPL 110\n"
        + "".join(f"0 0 3 {kind} {size} 0 0 0 {lat} {lon} 0 1\n" for kind, size, lon, lat in items),
    }
    path = written(texts.get(form, ""), "zones.kmz" if form == "kmz" else "zones.txt")
    if form == "kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(
                "doc.kml", "<kml><NetworkLink><Link><href>my%20files/a.kml</href></Link></NetworkLink></kml>"
            )
            archive.writestr("my files/a.kml", texts["kml"])
    if form in ("ed318", "ed269", "list", "fence"):
        area = area.union(shapely.Point(centre).buffer(radius_m))
    assert ground(zones(path)).symmetric_difference(area).area < 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (kml(f"<LineString>{coordinates(BARN.exterior)}</LineString>"), "a closed line"),
        (kml("<Model/>"), "'Model'"),
        (kml(kml_polygon(shapely.LineString([(0, 0), (9, 0), (9, 0), (0, 0)]))), "enclose nothing"),
        ("<kml><NetworkLink><Link><href>../other.kml</href></Link></NetworkLink></kml>", "outside it"),
        ('{"geometry": {"type": "Point", "coordinates": [15, 37]}, "properties": {"radius_m": 5}}', "a radius"),
        ('{"type": "Circle", "coordinates": [15, 37]}', "'Circle'"),
        ('{"type": "Polygon", "coordinates": [[]]}', "feature 1"),
        ('{"type": "Point", "coordinates": [1' + "0" * 400 + ", 1]}", "feature 1"),
        ("QGC WPL 110\n0 0 3 5002 4 0 0 0 37 15 0 1\n", "4 corners"),
        ("AC R\nAN Zone\n", "give GeoJSON, ED-318"),
    ],
    ids=range(10),
)
def test_what_might_be_an_area_and_is_not_understood_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        zones(written(text, "zones.txt"))


def test_a_national_file_is_cut_to_the_reach(caplog):
    caplog.set_level(logging.INFO, "aircomp")
    far = [kml_polygon(shapely.box(x, 9000, x + 9, 9009).exterior) for x in range(0, 3000, 10)]
    border = kml_polygon(shapely.Point(0, 50_300).buffer(50_000, quad_segs=600).exterior)
    (zone,) = zones(written(kml(border, *far), "zones.kml"))
    assert zone.core().bounds[1] == pytest.approx(300, abs=0.1)
    assert "skipped 300 features beyond the UAVs' reach" in caplog.text


@pytest.mark.parametrize("time", ["", "NaN", "soon"])
def test_a_first_request_without_a_time_is_no_row_of_units(tmp_path, time):
    path = tmp_path / "requests.csv"
    path.write_text(f"time,cluster\n{time},A\n12,B\n30,A\n")
    with pytest.raises(InputError, match="row 2, column 'time'"):
        load_conditions(None, {"traffic.arrivals": "recorded", "traffic.requests": str(path)})
