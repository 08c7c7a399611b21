"""The logs that PX4, ArduPilot and ground stations write, read by those projects' own libraries."""

import contextlib
import io
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.support import limits
from ...models.support.types import Array
from ..reading import read_bytes, warn
from .log import Log

_THREE_D_FIX = 3
_GPS_EPOCH_S, _WEEK_S = 315_964_800 - 18, 604_800
"""The Unix time of GPS week 0, less the leap seconds from then up to 2017."""
_ULOG_HEADER, _ULOG_TOPICS = 16, ["vehicle_global_position", "vehicle_gps_position", "sensor_gps"]
_STAMP = 8
"""Bytes before each packet of a .tlog: microseconds of Unix time."""


def read_autopilot_log(path: Path) -> Log:
    content = read_bytes(path, limits.MAX_LOG_BYTES)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):  # They print.
            log, whole = READERS[path.suffix.lower()](path, content)
    except ImportError as error:
        raise InputError(f"{path}: reading it needs {error.name}; pip install 'uav-aircomp[logs]'") from None
    except InputError:
        raise
    except Exception as error:  # Neither library has an error type for all that a damaged file causes.
        raise InputError(f"{path}: is no readable {path.suffix} log ({error!r:.100}); download it again") from None
    if not whole:
        warn(f"{path}: is cut short or damaged, and is read as far as its records are whole")
    return log


def _log(path: Path, source: str, times_s: Any, places: Any, fixed: Any = True, **facts: Any) -> Log:
    if not len(times_s):
        raise InputError(f"{path}: holds no positions; was the log made without a GPS fix?")
    places = np.where(np.reshape(fixed, (-1, 1)), places, np.nan)
    inferred = [
        f"positions are {source}",
        *(["heights are above the take-off"] if facts.get("heights_m") is not None else []),
    ]
    return Log(times_s, places, True, lambda index: f"{path}: {source} {index + 1}", inferred=inferred, **facts)


def _ulog(path: Path, content: bytes) -> tuple[Log, bool]:
    from pyulog import ULog

    read = ULog(io.BytesIO(content), [*_ULOG_TOPICS, "home_position"])
    topics = {topic.name: topic.data for topic in reversed(read.data_list)}
    if (name := next((name for name in _ULOG_TOPICS if name in topics), None)) is None:
        raise InputError(f"{path}: holds none of {', '.join(_ULOG_TOPICS)}; was the log made without a GPS fix?")
    data, clock_s, heights_m = topics[name], None, None
    places = np.column_stack(
        [data.get(short, data.get(long)) for short, long in (("lat", "latitude_deg"), ("lon", "longitude_deg"))]
    )
    for gps in (topics[each] for each in _ULOG_TOPICS if "time_utc_usec" in topics.get(each, ())):
        if (dated := gps["time_utc_usec"] > 0).any():
            clock_s = float(np.median(gps["time_utc_usec"][dated] * 1e-6 - gps["timestamp"][dated] * 1e-6))
    if name == _ULOG_TOPICS[0] and "alt" in topics.get("home_position", ()) and "alt" in data:
        heights_m = data["alt"].astype(float) - float(topics["home_position"]["alt"][-1])
    end = _ULOG_HEADER
    while end + 3 <= len(content):  # The library passes over a cut in silence.
        end += 3 + content[end] + (content[end + 1] << 8)
    degrees, fixed = (
        places * (1e-7 if places.dtype.kind == "i" else 1),
        data.get("fix_type", _THREE_D_FIX) >= _THREE_D_FIX,
    )
    log = _log(path, name, data["timestamp"] * 1e-6, degrees, fixed, clock_s=clock_s, heights_m=heights_m)
    return log, (end == len(content) or read.has_data_appended) and not read.file_corruption


def _dataflash(path: Path, content: bytes) -> tuple[Log, bool]:
    from pymavlink.DFReader import DFReader_binary

    if not content.startswith(b"\xa3\x95"):
        raise InputError(f"{path}: is no ArduPilot log, as it does not begin like one; download it again")

    class Index(DFReader_binary):  # type: ignore[misc]
        def init_clock(self) -> None:
            """Skip the search for a GPS time, which may parse the whole file."""

    reader = Index(str(path))
    try:
        pos, gps = (_dataflash_table(reader, content, name) for name in ("POS", "GPS"))
        starts = [
            (offsets[-1], reader.formats[kind].len) for kind, offsets in enumerate(reader.offsets) if len(offsets)
        ]
    finally:
        reader.close()
    clock_s, end = None, sum(max(starts))
    if gps:
        usable = (gps["Status"] >= _THREE_D_FIX) & (gps.get("I", 0) == 0)
        gps = {name: values[usable] for name, values in gps.items()}
        if usable.any() and "GWk" in gps:
            clock_s = float(np.median(_GPS_EPOCH_S + gps["GWk"] * _WEEK_S + gps["GMS"] * 1e-3 - gps["TimeUS"] * 1e-6))
    source, table = ("POS", pos) if pos else ("GPS", gps or dict.fromkeys(("TimeUS", "Lat", "Lng"), np.zeros(0)))
    places = np.column_stack([table["Lat"], table["Lng"]])
    log = _log(path, source, table["TimeUS"] * 1e-6, places, clock_s=clock_s, heights_m=table.get("RelHomeAlt"))
    return log, end <= len(content) and not content[end:].startswith(b"\xa3")


def _dataflash_table(reader: Any, content: bytes, name: str) -> dict[str, Array]:
    """Return a message's numeric fields, by the library's index and layouts, which is faster than its parser."""
    if name not in reader.name_to_id:
        return {}
    layout = reader.formats[reader.name_to_id[name]]
    unpack = struct.Struct(layout.msg_struct).unpack_from
    rows = [unpack(content, at + 3) for at in reader.offsets[layout.type] if at + layout.len <= len(content)]
    fields = zip(layout.columns, layout.msg_mults, zip(*rows, strict=True), strict=False)
    return {
        key: np.array(values, dtype=float) * (factor or 1)
        for key, factor, values in fields
        if not isinstance(values[0], bytes)
    }


def _telemetry(path: Path, content: bytes) -> tuple[Log, bool]:
    from pymavlink.dialects.v20 import common

    decoder, rows, at, whole = common.MAVLink(None), [], 0, True
    while at + _STAMP + 10 <= len(content):  # Only positions are decoded: they are a small share of the packets.
        start = at + _STAMP
        if (version_2 := content[start] == common.PROTOCOL_MARKER_V2) or content[start] == common.PROTOCOL_MARKER_V1:
            end = start + content[start + 1] + (12 + 13 * (content[start + 2] & 1) if version_2 else 8)
            kind = int.from_bytes(content[start + 7 : start + 10], "little") if version_2 else content[start + 5]
            try:
                if kind == common.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
                    got = decoder.decode(bytearray(content[start:end]))
                    stamp_us = int.from_bytes(content[at:start], "big")
                    rows.append((got.get_srcSystem(), stamp_us, got.time_boot_ms, got.lat, got.lon, got.relative_alt))
                at = end
                continue
            except common.MAVError:
                pass
        at, whole = at + 1, False
    system, stamp_us, boot_ms, lat, lon, height_mm = np.array(rows, dtype=float).reshape(-1, 6).T
    times_s = (stamp_us - stamp_us[:1]) * 1e-6
    for own in (system == each for each in np.unique(system)):
        if np.ptp(boot_ms[own]) and (np.diff(boot_ms[own]) >= 0).all():  # The vehicle's clock has no radio delay in it.
            times_s[own] = boot_ms[own] * 1e-3 + np.quantile(times_s[own] - boot_ms[own] * 1e-3, 0.05)
    uavs = np.unique(system, return_inverse=True)[1]
    facts = {"clock_s": stamp_us[:1].sum() * 1e-6, "heights_m": height_mm * 1e-3, "uavs": uavs if uavs.any() else None}
    return _log(path, "GLOBAL_POSITION_INT", times_s, np.column_stack([lat, lon]) * 1e-7, **facts), whole and at == len(
        content
    )


READERS: dict[str, Callable[[Path, bytes], tuple[Log, bool]]] = {".ulg": _ulog, ".bin": _dataflash, ".tlog": _telemetry}
"""By suffix. Each also says whether the file was whole."""
