import codecs
import datetime as dt
import json
from pathlib import Path

import openpyxl
import pytest

from aircomp.models import InputError, InputWarning
from aircomp.scenarios import load_conditions, load_scenario
from helpers import SMALL_TOML, scenario_of

SETTING = SMALL_TOML[: SMALL_TOML.index("[[clusters]]")]
DEVICES = [
    ["id", "lat", "lon", "cluster"],
    ["a", "46.78", "-117.08", "north"],
    ["b", "46.7825", "-117.0825", "north"],
    ["c", "46.775", "-117.085", "south"],
]
READINGS = [["date", "a", "b"], ["2024-03-01", "1.5", "2.25"], ["2024-03-02", "", "-3.5"], ["2024-03-13", "4.5", "5.5"]]
REQUESTS = [["time", "cluster"], ["0.5", "C1"], ["2.25", "C2"], ["7.5", "C1"]]
TRACK = [["time", "x", "y"], ["0", "10.5", "20.5"], ["20.5", "30.25", "-5.5"], ["41", "0.5", "0.5"]]


def text_of(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def with_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([float(c) if c.lstrip("-").replace(".", "").isdigit() else c or None for c in row])
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


def stored(content, name="table.csv"):
    name = "table.xlsx" if content[:2] == b"PK" else name
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def devices(content, extra="", name="table.csv"):
    table = f'[devices]\nfile = "{stored(content, name)}"\nmse_target = 0.02\npower_budget_w = 1\n{extra}'
    Path("scenario.toml").write_text(SETTING + table)
    return load_scenario("scenario.toml")


def recording(key):
    def read(content, name="table.csv", **options):
        keys = {key: {"file": stored(content, name), **options}}
        keys |= {"traffic.arrivals": "recorded"} if key == "traffic.requests" else {}
        return load_conditions(None, keys, scenario=scenario_of(origin={"lat": 46.78, "lon": -117.08}))

    return read


readings, requests, track = map(recording, ("data.readings", "traffic.requests", "flight.tracks"))

FORMS = {
    "byte-order mark": lambda rows: codecs.BOM_UTF8 + text_of(rows).encode(),
    "UTF-16": lambda rows: text_of(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: text_of(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: ("Survey at 20 °C\n" + text_of(rows)).encode("cp1252"),
    "CRLF": lambda rows: text_of(rows, end="\r\n"),
    "bare CR": lambda rows: text_of(rows, end="\r"),
    "no last line end": lambda rows: text_of(rows).rstrip(),
    "semicolons and decimal commas": lambda rows: text_of(with_commas(rows), ";"),
    "tabs": lambda rows: text_of(rows, "\t"),
    "quotes": lambda rows: text_of([[f'"{cell}"' for cell in row] for row in rows]),
    "title": lambda rows: "Field survey, spring\n\n" + text_of(rows),
    "empty rows": lambda rows: "\n" + text_of([rows[0], [""] * len(rows[0]), *rows[1:], []], end="\n\n"),
    "empty last column": lambda rows: text_of(rows, end=",\n"),
    "extra column": lambda rows: text_of([[*row, "fine" if n else "remark"] for n, row in enumerate(rows)]),
    "padding": lambda rows: text_of([[f" {cell} " for cell in row] for row in rows]),
    "order and case": lambda rows: text_of([[*row[1:], row[0] if n else row[0].upper()] for n, row in enumerate(rows)]),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("read", "rows"),
    [(devices, DEVICES), (readings, READINGS), (requests, REQUESTS), (track, TRACK)],
    ids=["devices", "readings", "requests", "track"],
)
def test_every_form_of_every_table_equals_the_clean_file(read, rows, form):
    assert read(FORMS[form](rows)) == read(text_of(rows))


def test_the_clean_files_are_read_as_written():
    assert [cluster.device_ids for cluster in devices(text_of(DEVICES)).clusters] == [("a", "b"), ("c",)]
    assert readings(text_of(READINGS)).data.readings.rows == ((1.5, 2.25), (None, -3.5), (4.5, 5.5))
    assert [(r.time_s, r.cluster) for r in requests(text_of(REQUESTS)).traffic.requests][1] == (2.25, "C2")
    assert track(text_of(TRACK)).flight.tracks[0].points[1] == (20.5, 30.25, -5.5)


@pytest.mark.parametrize(
    "header",
    ["ID,Latitude (deg),Longitude (deg),Cluster", "station,lat_deg,lon_deg,group", "Name,LAT [°],lng,cluster"],
)
def test_headers_with_units_and_other_names(header):
    assert devices(header + "\n" + text_of(DEVICES[1:])) == devices(text_of(DEVICES))


def test_units_in_the_header_settle_times_and_hemispheres():
    clean = requests("time\n0\n60\n")
    for content in (
        "time (mm:ss)\n0:00\n1:00",
        "time (hh:mm)\n14:00\n14:01",
        "time (ms)\n1717236000000\n1717236060000",
    ):
        assert requests(content) == clean
    assert devices(text_of(DEVICES).replace("lon", "Longitude (°W)").replace("-117", "117")) == devices(
        text_of(DEVICES)
    )


def test_eastings_and_kilometres():
    clean = devices("x,y,cluster\n1500,250,A\n1750,500,A\n")
    assert devices("Northing,Easting,cluster\n250,1500,A\n500,1750,A\n") == clean
    assert devices("x (km),y_km,cluster\n1.5,0.25,A\n1.75,0.5,A\n") == clean


def test_columns_named_outright():
    named = 'columns = {id = "Nr", lat = "Breite", lon = "Länge", cluster = "Feld"}'
    assert devices("Nr,Breite,Länge,Feld\n" + text_of(DEVICES[1:]), named) == devices(text_of(DEVICES))


@pytest.mark.parametrize(
    "place", [["46.7825°N", "117.0825°W"], ["46°46'57\"N", "117°4'57\"W"], ["N 46 46.95", "-117° 04′ 57″"]]
)
def test_hemispheres_and_minutes(place):
    rows = [*DEVICES[:2], ["b", *place, "north"], DEVICES[3]]
    assert devices(text_of(rows, ";")) == devices(text_of(DEVICES))


def test_geojson_points():
    features = [
        {"geometry": {"type": "Point", "coordinates": [float(lon), float(lat)]}, "properties": {"id": i, "cluster": c}}
        for i, lat, lon, c in DEVICES[1:]
    ]
    content = json.dumps({"type": "FeatureCollection", "features": features})
    assert devices(content, name="table.geojson") == devices(text_of(DEVICES))


def test_another_code_page_by_its_key_and_a_warning_without():
    content = text_of(DEVICES).replace("south", "юг")
    assert devices(content.encode("cp1251"), 'encoding = "cp1251"') == devices(content)
    with pytest.warns(InputWarning, match="line 4: not UTF-8"):
        devices(content.encode("cp1251"))


@pytest.mark.parametrize("gap", ["NA", "NaN", "n/a", "-", "#N/A"])
def test_gaps(gap):
    assert readings(text_of(READINGS).replace(",,", f",{gap},")) == readings(text_of(READINGS))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p",
     "%d %b %Y %H:%M:%S", "%Y/%m/%d %H:%M:%S"],
)  # fmt: skip
def test_dates(spelling):
    start = dt.datetime(2024, 3, 12, 23, 59, 50)
    stamps = [[(start + dt.timedelta(seconds=s)).strftime(spelling)] for s in (0, 5, 40)]
    assert requests(text_of([["time"], *stamps])) == requests("time\n0\n5\n40\n")


def test_gpx_equals_a_table_in_degrees():
    points = [("2024-03-01T10:00:00Z", "46.78", "-117.08"), ("2024-03-01T10:00:41Z", "46.781", "-117.079")]
    body = "".join(f'<trkpt lat="{lat}" lon="{lon}"><time>{time}</time></trkpt>' for time, lat, lon in points)
    gpx = f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{body}</trkseg></trk></gpx>'
    assert track(gpx, "table.gpx") == track(text_of([("time", "lat", "lon"), *points]))


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (devices, text_of(DEVICES).replace("lat,lon", "y,x"), "row 2: .* like degrees"),
        (devices, text_of(DEVICES).replace("lat,lon", "lon,lat"), "row 2.* past 90 degrees; are lat and lon swapped"),
        (devices, text_of(DEVICES).replace("-117.085", "117.085"), "row 4: this device is .* km from the others"),
        (devices, text_of(DEVICES).replace("c,46", "a,46"), "row 4: the id 'a' is already in row 2"),
        (devices, text_of(DEVICES).replace("46.775", ""), "row 4, column 'lat': .* is empty"),
        (devices, text_of(DEVICES).replace("46.775", "46,775"), "row 4: has 5 cells"),
        (devices, "a,b\n1,2\n", "found no header with lat and lon"),
        (readings, text_of(READINGS).replace("4.5", "-9999"), "row 4, column 'a': -9999 looks like a code for a gap"),
        (readings, text_of(READINGS).replace("4.5", "err"), "row 4, column 'a': should be a number"),
        (requests, "time\n01/02/2024 10:00\n02/02/2024 10:00\n", "row 2.* day or the month may come first"),
        (requests, "time\n45365.4166\n45365.4167\n", "row 2.* looks like a spreadsheet's number for a date"),
        (requests, "time\n00:15\n00:30\n", "row 2.* may be minutes and seconds"),
        (requests, "time\n23:59:50\n00:00:10\n", "row 3.* past midnight"),
        (requests, "time\n1717236000000\n1717236005000\n", r"row 2.* 'time \(ms\)'"),
        (devices, "x;y;cluster\n1.200;5;A\n980;7;A\n", "row 2.* decimals or thousands"),
        (devices, text_of(DEVICES).replace("south", "North"), "row 4.* in case alone"),
        (devices, text_of(DEVICES).replace("c,46", "Average,46"), "row 4.* looks like a summary"),
        (track, text_of(TRACK).replace("41,", "3,"), "row 4: is no later than the point before"),
    ],
)
def test_what_is_suspicious_names_its_row_and_cause(read, content, words):
    with pytest.raises(InputError, match=f"table.csv: .*{words}"):
        read(content)


def test_day_first_settles_dates():
    content = "time\n01/02/2024 10:00\n02/02/2024 10:00\n"
    waits = [requests(content, day_first=first).traffic.requests[1].time_s / 86400 for first in (True, False)]
    assert waits == [1, 31]


def test_clustering_is_reproducible_and_keeps_the_origin():
    content = text_of([row[:3] for row in DEVICES])
    scenario = devices(content, "cluster_count = 2")
    assert scenario == devices(content, "cluster_count = 2")
    assert sorted(cluster.size for cluster in scenario.clusters) == [1, 2]
    assert (scenario.origin.lat, scenario.origin.lon) == pytest.approx((46.77917, -117.0825), abs=1e-5)
