"""Files in the forms of real ones, with made-up values. Each must give what the plain file beside them does."""

import io
import json
import logging
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyproj
import pytest
from scipy.io import loadmat, savemat

from aircomp.models import InputError, InputWarning
from aircomp.reports import export_plan
from aircomp.scenarios import load_conditions, load_plan, load_scenario
from aircomp.simulator import simulate
from helpers import ROOT, aircomp, scenario_of

pytestmark = pytest.mark.filterwarnings("error::aircomp.models.InputWarning")

FOLDER = ROOT / "tests/reported"
PLAN = load_plan(FOLDER / "plan.json")
WIDE = [line.split(",") for line in (FOLDER / "readings.csv").read_text().split("\n") if line]
STATIONS = [line.split(",") for line in (FOLDER / "stations.csv").read_text().split()][1:]


def each(kind):
    return pytest.mark.parametrize("path", sorted((FOLDER / kind).iterdir()), ids=lambda path: path.name)


def written(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name).absolute()


def table(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def readings(path, scenario=PLAN.scenario, **options):
    return load_conditions(None, {"data.readings": {"file": str(path), **options}}, scenario=scenario).data.readings


def stations(path):
    return load_scenario(FOLDER / "site.toml", {"devices.file": str(path)})


def flown(entry):
    return simulate(PLAN, load_conditions(None, {"flight.tracks": entry}, scenario=PLAN.scenario), trials=200)


@each("tracks")
def test_tracks(path):
    result, plain = flown(str(path)), flown(str(FOLDER / "track.csv"))
    assert [c.mse for c in result.clusters] == pytest.approx([c.mse for c in plain.clusters], rel=0.01)
    assert result.uavs[0].track.max_distance_m < 0.1


@each("readings")
@pytest.mark.parametrize("scenario", [PLAN.scenario, None])
def test_readings(path, scenario):
    read, plain = readings(path, scenario), readings(FOLDER / "readings.csv")
    spare = ("T",) if path.name == "column-T.csv" else ()
    assert (read.device_ids, tuple(row[:9] for row in read.rows)) == (plain.device_ids + spare, plain.rows)


@each("stations")
def test_stations(path):
    assert stations(path) == stations(FOLDER / "stations.csv")


def test_a_named_column_keeps_its_unit():
    entry = {"file": str(FOLDER / "tracks/milliseconds.csv"), "columns": {"time": "time(millisecond)"}}
    assert flown(entry).uavs[0].track.max_distance_m < 0.1


@pytest.mark.parametrize("heading", ["#", "RECORD", "Zeile"])
def test_a_counter_is_never_a_device(heading):
    path = written(table([[number or heading, *row[:-1]] for number, row in enumerate(WIDE)]))
    nameless = [cluster.model_copy(update={"device_ids": None}) for cluster in PLAN.scenario.clusters]
    made = PLAN.__class__(PLAN.scenario.model_copy(update={"clusters": nameless}), 0, PLAN.positions_m, PLAN.links)
    with pytest.raises(InputError, match="8 columns for 9 devices"):
        simulate(made, load_conditions(None, {"data.readings": str(path)}, scenario=made.scenario))


def test_a_formula_without_a_value_is_refused():
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1.5, "=A2*2"]):
        book.active.append(row)
    book.save("book.xlsx")
    with pytest.raises(InputError, match=r"book\.xlsx: cell B2: has a formula.* save it"):
        readings("book.xlsx")


@pytest.mark.parametrize("later", ["11:00:30 GMT+0200", "04:00:30 UTC-5", "14:30:30 GMT+05:30", "11:00:30 +0200"])
@pytest.mark.parametrize("day", ["", "2024-06-03 ", "Mon Jun 03 2024 "])
def test_time_zones(day, later):
    keys = {
        "traffic.arrivals": "recorded",
        "traffic.requests": str(written(f"time\n{day}09:00:00 UTC\n{day}{later}\n")),
    }
    assert [request.time_s for request in load_conditions(None, keys).traffic.requests] == [0, 30]


def test_other_variables_beside_a_matlab_plan_are_left_alone():
    variables = loadmat(io.BytesIO(export_plan(PLAN, "mat").files["plan.mat"]))
    savemat("plan.mat", {key: value for key, value in variables.items() if key[0] != "_"} | {"h": np.array([1 + 2j])})
    assert np.array_equal(load_plan("plan.mat").positions_m, PLAN.positions_m)


def test_geojson_in_a_projection_and_with_a_null_geometry():
    project = pyproj.Transformer.from_crs(4326, 32633).transform
    features = [
        {
            "geometry": {"type": "Point", "coordinates": project(float(lat), float(lon))},
            "properties": {"id": name, "cluster": group},
        }
        for name, lat, lon, group in STATIONS
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
    document = {"crs": crs, "features": [{"geometry": None, "properties": {"id": "spare"}}, *features]}
    with pytest.warns(InputWarning, match="skipped 1 feature without a point; the first is feature 1"):
        assert stations(written(json.dumps(document), "a.geojson")) == stations(FOLDER / "stations.csv")
    with pytest.raises(InputError, match=r"feature 1: .* name its crs"):
        stations(written(json.dumps({"features": features}), "b.geojson"))


def test_kmz_with_a_folder_for_each_cluster():
    def folder(group):
        marks = (
            f"<Placemark><name>{n}</name><Point><coordinates> {x}, {y} </coordinates></Point></Placemark>"
            for n, y, x, g in STATIONS
            if g == group
        )
        return f"<Folder><name>{group}</name>{''.join(marks)}</Folder>"

    with zipfile.ZipFile("site.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", f"<kml><Document>{''.join(map(folder, 'ABC'))}</Document></kml>")
    assert stations(Path("site.kmz").absolute()) == stations(FOLDER / "stations.csv")


IDS = WIDE[0][1:]
LONG = [(name, row[0], row[1 + place]) for place, name in enumerate(IDS) for row in WIDE[1:]]
LOGGERS = {
    "HOBO": '"Plot Title: orchard, east"\n'
    + table(
        [
            [
                '"#"',
                '"Date Time, GMT-07:00"',
                *(f'"Temp, °C (LGR S/N: 107, LBL: {n})"' for n in IDS),
                "Coupler Attached (LGR S/N: 107)",
                "End Of File (LGR S/N: 107)",
            ],
            *([n, f"06/03/24 {n:02}:15:00 AM", *row[1:], "", ""] for n, row in enumerate(WIDE[1:], start=1)),
        ]
    ),
    "USGS with quality codes": "# Data, provisional\n#\n"
    + table(
        [
            ["agency_cd", "site_no", "datetime", "tz_cd", *(f"{n}{end}" for n in IDS for end in ("", "_cd"))],
            ["5s", "15s", "20d", "6s", *["14n", "10s"] * 9],
            *(["USGS", "01646500", row[0], "EDT", *(x for cell in row[1:] for x in (cell, 1))] for row in WIDE[1:]),
        ],
        "\t",
    ),
    "TOA5 with a battery": table(
        [
            ["TOA5", "orchard"],
            ["TIMESTAMP", "RECORD", "BattV_Min", *(f"{n}_Avg" for n in IDS)],
            ["TS", "RN", "Volts", *["m^3/m^3"] * 9],
            ["", "", "Min", *["Avg"] * 9],
            *([row[0], 2 * n, 12.6, *row[1:]] for n, row in enumerate(WIDE[1:])),
        ]
    ),
    "NOAA": table(
        [
            ["STATION", "NAME", "LATITUDE", "ELEVATION", "DATE", "TEMP", "TEMP_ATTRIBUTES"],
            *([n, f'"{n}, IT"', 37.02, 200.5, t, v, 24] for n, t, v in LONG),
        ]
    ),
    "comments": "# time, then a column for each of the nine, in deg C, as follows, a, b, c, d, e, f\n"
    + table([*WIDE[:3], ["# moved", " dried"], WIDE[0], *WIDE[3:]]),
    "spaces under one heading": "# " + table(WIDE, "   "),
}


@pytest.mark.parametrize("form", LOGGERS)
def test_other_loggers(form):
    assert readings(written(LOGGERS[form])) == readings(FOLDER / "readings.csv")


def test_a_long_table_with_two_quantities_is_refused_until_one_is_named():
    path = written(table([["site", "time", "temp", "rain"], *([*row, 0.5] for row in LONG)]))
    with pytest.raises(InputError, match="both 'temp' and 'rain' hold values"):
        readings(path)
    assert readings(path, columns={"value": "temp"}) == readings(FOLDER / "readings.csv")
    with pytest.raises(InputError, match="row 3: S1 already has another value at this time"):
        readings(written(table([["site", "time", "value"], LONG[0], [*LONG[0][:2], 7], *LONG[1:]])))


def test_a_station_without_a_position_is_not_taken_for_a_row_of_units():
    with pytest.raises(InputError, match="row 2, column 'lat'"):
        stations(written(table([["id", "lat", "lon", "cluster"], ["spare", "", "", "A"], *STATIONS])))


def test_what_was_inferred_is_said_in_a_line_and_a_plain_file_gets_none(caplog):
    with caplog.at_level(logging.INFO, "aircomp"):
        readings(FOLDER / "readings.csv", scenario_of())
        readings(FOLDER / "readings/campbell.dat")
    assert caplog.messages == [
        f"{FOLDER}/readings/campbell.dat: the header is row 2; skipped 2 rows of units or formats; "
        "left out 'RECORD' (counter)"
    ]


def test_a_replay_says_where_the_lap_was_found_and_takes_another_start():
    aircomp("simulate", FOLDER / "plan.json", "--trials", 100, "-o", "run", "--figures", "none")
    found = aircomp("replay", "run", "--track", FOLDER / "tracks/take-off.csv", "-o", "flown")
    assert "the lap starts at 23 s of its log. It is 0 m from the plan" in found.stdout
    assert "note: " in found.stderr
    assert "identical" in aircomp("replay", "flown").stdout
    forced = aircomp("replay", "run", "--track", FOLDER / "tracks/take-off.csv", "--track-start-s", 0, status=1)
    assert "resembles no part of its plan" in forced.stderr
