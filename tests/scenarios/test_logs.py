"""One flight, with its take-off and landing, as different autopilots and apps log it."""

import datetime as dt
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp.models import InputError, InputWarning
from aircomp.models.flight.geo import to_degrees
from aircomp.scenarios import load_conditions, load_plan
from aircomp.simulator import simulate
from helpers import ROOT, hill, hovering_plan, world

PLAN = load_plan(ROOT / "tests/reported/plan.json")
START_S, BOOT_S, UNIX_S, GROUND_M = 31.4, 412.5, 1_717_406_100, 200
TIMES_S = np.arange(0, 100, 0.2).round(6)


def flight(times_s=TIMES_S, start_s=START_S):
    """Return latitudes, longitudes and heights."""
    lap_m, home_m = PLAN.positions_m[np.arange(41) % 40, 0], [90, -50]
    knots_s, places_m = start_s + np.array([-12, *range(41), 52]), np.vstack([home_m, lap_m, home_m])
    xy_m = np.column_stack([np.interp(times_s, knots_s, axis) for axis in places_m.T])
    return *to_degrees(PLAN.scenario.origin, xy_m).T, np.interp(times_s - start_s, [-25, -12, 52, 65], [0, 40, 40, 0])


ROWS = list(zip(TIMES_S, *flight(), strict=True))


def fit(name, **options):
    conditions = load_conditions(None, {"flight.tracks": {"file": name, **options}}, scenario=PLAN.scenario)
    return simulate(PLAN, conditions, trials=1).uavs[0].track


def clock(time_s, layout="%Y-%m-%d %H:%M:%S"):
    return dt.datetime.fromtimestamp(UNIX_S + time_s, dt.UTC).strftime(layout)


TABLES = {
    "Airdata": (
        "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),altitude_above_seaLevel(feet),message",
        lambda t, lat, lon, h: f"{t * 1e3:.0f},{clock(t)},{lat:.7f},{lon:.7f},{h / 0.3048:.2f},700,Wind; land, or not",
    ),
    "DJI": (
        "CUSTOM.date [local],CUSTOM.updateTime [local],OSD.flyTime,OSD.flyTime [s],OSD.latitude,OSD.longitude,"
        "OSD.height [ft],HOME.latitude,HOME.longitude",
        lambda t, lat, lon, h: (
            f"6/3/2024,{clock(t, '%I:%M:%S.%f %p')},0m {t}s,{t},{lat:.7f},{lon:.7f},{h / 0.3048:.2f},37,15"
        ),
    ),
    "PX4": (
        "timestamp,timestamp_sample,latitude_deg,longitude_deg,lat_lon_reset_counter,fix_type",
        lambda t, lat, lon, h: f"{(BOOT_S + t) * 1e6:.0f},0,{lat + (t < 3):.7f},{lon:.7f},0,{3 * (t >= 3)}",
    ),
    "ArduPilot": (
        "TimeUS,Lat,Lng,Alt,RelHomeAlt",
        lambda t, lat, lon, h: (
            f"{(BOOT_S + t) * 1e6:.0f},{lat * 1e7 * (t > 2):.0f},{lon * 1e7 * (t > 2):.0f},240,{h:.2f}"
        ),
    ),
    "MAVLink": (
        "time_boot_ms,lat,lon,relative_alt",
        lambda t, lat, lon, h: f"{(40 + t) * 1e3:.0f},{lat * 1e7:.0f},{lon * 1e7:.0f},{h * 1e3:.0f}",
    ),
    "ROS 1": (
        "%time,field.header.seq,field.header.stamp,field.status.status,field.latitude,field.longitude",
        lambda t, lat, lon, h: (
            f"{UNIX_S * 10**9 + round(t * 1e9)},1,{UNIX_S * 10**9 + round(t * 1e9)},0,{lat:.7f},{lon:.7f}"
        ),
    ),
    "ROS 2": (
        "header.stamp.sec,header.stamp.nanosec,latitude,longitude",
        lambda t, lat, lon, h: f"{UNIX_S + int(t)},{t % 1 * 1e9:.0f},{lat:.7f},{lon:.7f}",
    ),
    "whole seconds": ("Time,GPS Lat,GPS Lon", lambda t, lat, lon, h: f"{clock(t)},{lat:.7f},{lon:.7f}"),
    "gaps": ("t,lat,lon", lambda t, lat, lon, h: f"{t * 1e3:.0f}," + ("," if t < 4 else f"{lat:.7f},{lon:.7f}")),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables(form):
    header, line = TABLES[form]
    Path("log.csv").write_text("\n".join([header, *(line(*row) for row in ROWS), ""]))
    found, since_s = fit("log.csv"), {"PX4": BOOT_S, "ArduPilot": BOOT_S, "MAVLink": 40}.get(form, 0)
    assert (found.start_s, found.max_distance_m) == (
        pytest.approx(since_s + START_S, abs=0.01),
        pytest.approx(0, abs=0.1),
    )
    assert (found.heights == "logged") == (form in ("Airdata", "DJI", "ArduPilot", "MAVLink"))


def ulog(path):
    from pyulog import ULog

    lat, lon, height = flight()
    stamps = np.round((BOOT_S + TIMES_S) * 1e6).astype(np.uint64)
    topics = {
        "vehicle_global_position": {"timestamp": stamps, "lat": lat, "lon": lon, "alt": GROUND_M + height},
        "home_position": {"timestamp": stamps[:1], "alt": [GROUND_M]},
    }
    log = ULog(None)
    log._file_version = 1
    for number, (name, data) in enumerate(topics.items()):
        types = {key: "uint64_t" if key == "timestamp" else "double" for key in data}
        log._message_formats[name] = SimpleNamespace(name=name, fields=[(kind, 0, key) for key, kind in types.items()])
        fields = [SimpleNamespace(field_name=key, type_str=kind) for key, kind in types.items()]
        log._data_list.append(SimpleNamespace(name=name, msg_id=number, multi_id=0, data=data, field_data=fields))
    log.write_ulog(path)


def dataflash(path):
    from pymavlink.DFReader import DFFormat, DFMessage

    def layout(kind, name, letters, columns):
        made = DFFormat(kind, name, 0, letters, columns)
        return DFFormat(kind, name, 3 + struct.calcsize(made.msg_struct), letters, columns)

    def packed(form, *values):
        return DFMessage(form, list(values), False, None).get_msgbuf()

    formats = layout(128, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")
    gps = layout(130, "GPS", "QBBIHLL", "TimeUS,I,Status,GMS,GWk,Lat,Lng")
    pos = layout(131, "POS", "QLLff", "TimeUS,Lat,Lng,Alt,RelHomeAlt")
    content = [packed(formats, f.type, f.len, f.name, f.format, ",".join(f.columns)) for f in (formats, gps, pos)]
    for time_s, lat, lon, height in ROWS:
        stamp = round((BOOT_S + time_s) * 1e6)
        content.append(packed(gps, stamp, 0, 3, round(119_718_000 + time_s * 1e3), 2317, lat, lon))
        content.append(packed(pos, stamp, lat, lon, GROUND_M + height, height))
    Path(path).write_bytes(b"".join(content))


def telemetry(path):
    from pymavlink.dialects.v20 import common

    vehicle, content = common.MAVLink(None, srcSystem=1, srcComponent=1), []
    for number, (time_s, lat, lon, height) in enumerate(ROWS):
        place = round((BOOT_S + time_s) * 1e3), round(lat * 1e7), round(lon * 1e7), 0, round(height * 1e3), 0, 0, 0, 0
        stamp = struct.pack(">Q", round((UNIX_S + time_s + 0.05 * (number % 3)) * 1e6))
        for message in (vehicle.heartbeat_encode(2, 3, 0, 0, 3), vehicle.global_position_int_encode(*place)):
            content.append(stamp + message.pack(vehicle, force_mavlink1=number % 2))
    Path(path).write_bytes(b"".join(content))


def gpx(path):
    points = (
        f'<trkpt lat="{lat:.7f}" lon="{lon:.7f}"><time>{clock(t, "%FT%T.%fZ")}</time></trkpt>'
        for t, lat, lon, _ in ROWS
    )
    Path(path).write_text(f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>")


def csv(path):
    Path(path).write_text("time,lat,lon\n" + "".join(f"{t},{lat:.7f},{lon:.7f}\n" for t, lat, lon, _ in ROWS))


WRITERS = {"a.ulg": ulog, "a.BIN": dataflash, "a.tlog": telemetry, "a.gpx": gpx, "a.csv": csv}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("cut", [0, 7, 1010])
def test_native_logs_whole_and_cut_short(name, cut, recwarn):
    WRITERS[name](name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: len(content) - cut])
    found = fit(name)
    assert found.start_s == pytest.approx(START_S + BOOT_S * (name in ("a.ulg", "a.BIN")), abs=0.01)
    assert (found.max_distance_m < 0.1, found.heights == "logged") == (True, name not in ("a.gpx", "a.csv"))
    assert ["cut short" in str(each.message) for each in recwarn if each.category is InputWarning] == [True] * bool(cut)


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=12)
@given(st.data())
def test_a_damaged_log_is_read_or_refused(name, data):
    WRITERS[name](name)
    content = bytearray(Path(name).read_bytes()[: data.draw(st.sampled_from([0, 5, 300, 10**6]))])
    for _ in range(3 * bool(content)):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    Path(name).write_bytes(content)
    try:
        tracks = load_conditions(None, {"flight.tracks": name}, scenario=PLAN.scenario).flight.tracks
        assert np.isfinite(tracks[0].points).all()
    except InputError as error:
        assert name in str(error)


def test_a_missing_library_names_the_extra(monkeypatch):
    ulog("a.ulg")
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(InputError, match=r"pip install 'uav-aircomp\[logs\]'"):
        fit("a.ulg")


def test_real_clocks_of_different_formats_agree():
    dataflash("a.bin"), telemetry("a.tlog"), gpx("a.gpx")
    three = PLAN.scenario.model_copy(update={"fleet": PLAN.scenario.fleet.model_copy(update={"count": 3})})
    tracks = load_conditions(None, {"flight.tracks": ["a.bin", "a.tlog", "a.gpx"]}, scenario=three).flight.tracks
    assert [(track.clock, track.points[0][0]) for track in tracks] == [("real", pytest.approx(0, abs=1e-3))] * 3


def test_of_several_laps_the_first_is_taken_and_points_given_outright_start_at_0():
    points = [[t, *PLAN.positions_m[(t - 7) % 40, 0]] for t in range(130)]
    fitted, given = (world(flight__tracks=[{"uav": 0, "points": points, **key}]) for key in ({"start_s": "fit"}, {}))
    assert simulate(PLAN, fitted, trials=1).uavs[0].track.start_s == pytest.approx(7)
    late = simulate(PLAN, given, trials=1).uavs[0].track
    assert (late.start_s, late.resembles_plan, late.is_off_the_clock) == (0, False, True)


def test_a_logged_height_changes_the_gain():
    track = {"uav": 0, "points": [[0, 0, 0], [4, 0, 0]], "heights_m": [125, 125]}
    parts = simulate(hovering_plan([0], 4), world(flight__tracks=[track]), trials=20_000).clusters[0].mse_parts
    assert parts.misalignment == pytest.approx((1 - 100 / 125) ** 2 / 4, rel=0.03)


@pytest.mark.parametrize("name", ["a.ulg", "a.BIN", "a.tlog"])
def test_a_zeroed_sector_gets_one_warning_with_the_time_lost(name, recwarn, capfd):
    WRITERS[name](name)
    content = bytearray(Path(name).read_bytes())
    content[len(content) // 2 : len(content) // 2 + 512] = bytes(512)
    Path(name).write_bytes(content)
    (track,) = load_conditions(None, {"flight.tracks": name}, scenario=PLAN.scenario).flight.tracks
    (message,) = (str(each.message) for each in recwarn if each.category is InputWarning)
    steps_s = np.diff(np.array(track.points)[:, 0])
    assert f" {steps_s.max():.1f} s of positions are lost" in message
    assert (steps_s.max() < 6, steps_s.sum()) == (True, pytest.approx(TIMES_S[-1]))
    assert capfd.readouterr() == ("", "")


def test_rows_between_a_zeroed_sector_and_a_blank_tail_are_not_lost():
    csv("a.csv")
    content = Path("a.csv").read_bytes()
    Path("a.csv").write_bytes(content[:2000] + bytes(512) + content[2512:] + bytes(512))
    with pytest.raises(InputError, match="zero bytes amid the rows"):
        fit("a.csv")


@pytest.mark.parametrize(
    ("column", "first_m", "keys", "above_m"),
    [
        ("agl (m)", 100, {}, [100, 100, 100]),
        ("relative_alt (m)", 0, {"fleet__bases_m": [[-300, 200]]}, [0, 80, 60]),
        ("relative_alt (m)", 100, {"fleet__bases_m": [[-300, 200]]}, [60, 40, 20]),
    ],
)
def test_over_a_slope_heights_from_the_take_off_become_heights_above_the_ground(column, first_m, keys, above_m):
    Path("log.csv").write_text(f"time_s,x,y,{column}\n0,-100,200,{first_m}\n6,0,200,100\n12,100,200,100\n")
    (track,) = load_conditions(None, {"flight.tracks": "log.csv"}, scenario=hill(**keys)).flight.tracks
    assert track.heights_m == pytest.approx(above_m, abs=0.01)


def test_a_flight_that_is_on_time_and_too_high_is_not_called_late():
    mission = PLAN.scenario.mission
    points = [[slot * mission.slot_s, *PLAN.positions_m[slot % 40, 0]] for slot in range(41)]
    track = {"uav": 0, "points": points, "heights_m": [PLAN.scenario.fleet.altitude_m + 8] * 41}
    found = simulate(PLAN, load_conditions(None, {"flight.tracks": [track]}), trials=1).uavs[0].track
    assert not found.is_off_the_clock and found.too_high_m == pytest.approx(8)
