"""The logs that PX4, ArduPilot and ground stations write, read by those projects' own libraries."""

import contextlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models.errors import InputError, plural
from ...models.support import limits
from ...models.support.types import Array
from ..account import Account
from ..reading import read_bytes, warn
from .dataflash import MARK, read_records
from .log import Log

_THREE_D_FIX = 3
_GPS_EPOCH_S, _WEEK_S = 315_964_800 - 18, 604_800
"""The Unix time of GPS week 0, less the leap seconds from then up to 2017."""
_ULOG_HEADER, _ULOG_TOPICS = 16, ["vehicle_global_position", "vehicle_gps_position", "sensor_gps"]
_ULOG_KINDS = b"ABCDFILMOPQRS"
_STAMP = 8
"""Bytes before each packet of a .tlog: microseconds of Unix time."""


class _Damage(NamedTuple):
    cut_short: bool
    before: list[int]
    """For each damaged place amid the log, the first position that follows it."""


class _LimitedReads(io.BytesIO):
    """On some damage pyulog seeks back and forth for ever. A sound read takes far fewer calls than this allows."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self._calls_left = 10 * len(content) + 1000

    def read(self, size: int | None = -1) -> bytes:
        self._calls_left -= 1
        if self._calls_left < 0:
            raise ValueError("its records lead round in a circle")
        return super().read(size)


def read_autopilot_log(path: Path) -> Log:
    content = read_bytes(path, limits.MAX_LOG_BYTES)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):  # They print.
            log, damage = READERS[path.suffix.lower()](path, content)
    except ImportError as error:
        raise InputError(f"{path}: reading it needs {error.name}; pip install 'uav-aircomp[logs]'") from None
    except InputError:
        raise
    except Exception as error:  # Neither library has an error type for all that a damaged file causes.
        raise InputError(f"{path}: is no readable {path.suffix} log ({error!r:.100}); download it again") from None
    if damage.before:
        steps_s = np.diff(log.times_s, prepend=log.times_s[0], append=log.times_s[-1])
        lost_s = np.abs(steps_s[np.unique(damage.before)]).sum()
        first = min(damage.before[0], len(log.times_s) - 1)
        where = f"{plural(len(damage.before), 'place')}, first {log.times_s[first] - log.times_s[0]:.1f} s in"
        also = ", and it is cut short" if damage.cut_short else ""
        warn(f"{path}: is damaged in {where}; {lost_s:.1f} s of positions are lost{also}")
    elif damage.cut_short:
        warn(f"{path}: is cut short, and is read as far as its records are whole")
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


def _ulog(path: Path, content: bytes) -> tuple[Log, _Damage]:
    from pyulog import ULog

    wanted, places_damaged = [*_ULOG_TOPICS, "home_position"], 0
    read = ULog(_LimitedReads(content), wanted)
    if read.file_corruption:  # The library may then lose all the rest.
        mended, places_damaged = _whole_ulog_records(content)
        read = ULog(_LimitedReads(mended), wanted)
    topics = {topic.name: topic.data for topic in reversed(read.data_list)}
    name = next((name for name in _ULOG_TOPICS if name in topics), None)
    if name is None:
        raise InputError(f"{path}: holds none of {', '.join(_ULOG_TOPICS)}; was the log made without a GPS fix?")
    data, clock_s, heights_m = topics[name], None, None
    places = np.column_stack(
        [data.get(short, data.get(long)) for short, long in (("lat", "latitude_deg"), ("lon", "longitude_deg"))]
    )
    for gps in (topics[each] for each in _ULOG_TOPICS if "time_utc_usec" in topics.get(each, ())):
        dated = gps["time_utc_usec"] > 0
        if dated.any():
            clock_s = float(np.median(gps["time_utc_usec"][dated] * 1e-6 - gps["timestamp"][dated] * 1e-6))
    if name == _ULOG_TOPICS[0] and "alt" in topics.get("home_position", ()) and "alt" in data:
        heights_m = data["alt"].astype(float) - float(topics["home_position"]["alt"][-1])
    end = _ULOG_HEADER
    while end + 3 <= len(content):  # The library passes over a cut in silence.
        end += 3 + content[end] + (content[end + 1] << 8)
    degrees = places * (1e-7 if places.dtype.kind == "i" else 1)
    fixed = data.get("fix_type", _THREE_D_FIX) >= _THREE_D_FIX
    log = _log(path, name, data["timestamp"] * 1e-6, degrees, fixed, clock_s=clock_s, heights_m=heights_m)
    if places_damaged:  # The longest gaps stand for them.
        return log, _Damage(False, sorted((1 + np.argsort(-np.diff(log.times_s))[:places_damaged]).tolist()))
    return log, _Damage((end != len(content) and not read.has_data_appended) or read.file_corruption, [])


def _whole_ulog_records(content: bytes) -> tuple[bytes, int]:
    """Return the file with only those records that others follow, and how many damaged places were cut out."""

    def chained(at: int, records: int) -> bool:
        for _ in range(records):
            if at + 3 > len(content):
                return at == len(content)
            if content[at + 2] not in _ULOG_KINDS or not any(content[at : at + 2]):
                return False
            at += 3 + content[at] + (content[at + 1] << 8)
        return True

    kept, at, places, is_lost = [content[:_ULOG_HEADER]], _ULOG_HEADER, 0, False
    while at + 3 <= len(content):
        if chained(at, 4 if is_lost else 2):  # Amid damage, two may follow each other by chance.
            end = at + 3 + content[at] + (content[at + 1] << 8)
            kept.append(content[at:end])
            at, is_lost = end, False
        else:
            at, places, is_lost = at + 1, places + (not is_lost), True
    return b"".join(kept), places


def _dataflash(path: Path, content: bytes) -> tuple[Log, _Damage]:
    if not content.startswith(MARK):
        raise InputError(f"{path}: is no ArduPilot log, as it does not begin like one; download it again")
    records = read_records(content, ("POS", "GPS"))
    pos = records.tables.get("POS")
    gps = records.tables.get("GPS")
    clock_s = None
    skipped = []
    if gps:
        has_fix = gps["Status"] >= _THREE_D_FIX
        is_first = gps.get("I", np.zeros_like(gps["Status"])) == 0
        account = Account(path, "record", len(has_fix))
        account.leave_out("without a fix", (~has_fix).sum())
        account.leave_out("of another receiver", (has_fix & ~is_first).sum())
        gps = {name: values[has_fix & is_first] for name, values in gps.items()}
        skipped = account.close(used=len(gps["Status"]))
        week = gps.get("GWk", gps.get("Week"))
        into_week_ms = gps.get("GMS", gps.get("TimeMS") if "T" in gps else None)
        if week is not None and into_week_ms is not None and len(week):
            clock_s = float(np.median(_GPS_EPOCH_S + week * _WEEK_S + into_week_ms * 1e-3 - _since_boot_s(gps)))
    none = dict.fromkeys(("TimeUS", "Lat", "Lng", "offset"), np.zeros(0))
    source, table = ("POS", pos) if pos else ("GPS", gps or none)
    places, times_s = np.column_stack([table["Lat"], table["Lng"]]), _since_boot_s(table)
    log = _log(path, source, times_s, places, clock_s=clock_s, heights_m=table.get("RelHomeAlt"))
    log.inferred += [] if pos else skipped
    return log, _Damage(records.cut_short, np.searchsorted(table["offset"], records.damaged_at).tolist())


def _since_boot_s(table: dict[str, Array]) -> Array:
    """Older logs count in milliseconds. Their GPS message keeps that count in T, and the time of week in TimeMS."""
    if "TimeUS" in table:
        return table["TimeUS"] * 1e-6
    return table["T" if "T" in table else "TimeMS"] * 1e-3


def _telemetry(path: Path, content: bytes) -> tuple[Log, _Damage]:
    from pymavlink.dialects.v20 import common

    decoder = common.MAVLink(None)
    rows = list[tuple[int, ...]]()
    at = 0
    damaged_before = set[int]()
    while at + _STAMP + 10 <= len(content):  # Only positions are decoded: they are a small share of the packets.
        start = at + _STAMP
        version_2 = content[start] == common.PROTOCOL_MARKER_V2
        if version_2 or content[start] == common.PROTOCOL_MARKER_V1:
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
        at += 1
        damaged_before.add(len(rows))
    system, stamp_us, boot_ms, lat, lon, height_mm = np.array(rows, dtype=float).reshape(-1, 6).T
    times_s = (stamp_us - stamp_us[:1]) * 1e-6
    for own in (system == each for each in np.unique(system)):
        if np.ptp(boot_ms[own]) and (np.diff(boot_ms[own]) >= 0).all():  # The vehicle's clock has no radio delay in it.
            times_s[own] = boot_ms[own] * 1e-3 + np.quantile(times_s[own] - boot_ms[own] * 1e-3, 0.05)
    uavs = np.unique(system, return_inverse=True)[1]
    facts = {"clock_s": stamp_us[:1].sum() * 1e-6, "heights_m": height_mm * 1e-3, "uavs": uavs if uavs.any() else None}
    log = _log(path, "GLOBAL_POSITION_INT", times_s, np.column_stack([lat, lon]) * 1e-7, **facts)
    return log, _Damage(at != len(content) or len(rows) in damaged_before, sorted(damaged_before - {len(rows)}))


READERS: dict[str, Callable[[Path, bytes], tuple[Log, _Damage]]] = {
    ".ulg": _ulog,
    ".bin": _dataflash,
    ".tlog": _telemetry,
}
"""By suffix. Each also says what damage it met."""
