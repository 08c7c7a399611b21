"""From a table to a `PowerLog`: a row for each packet, with its device and the UAV's place or the time."""

import itertools
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....models.errors import InputError, plural
from ....models.scenario import Scenario
from ....models.site.power_log import PowerLog, joined
from ....models.support.points import squared_distance
from ....models.support.types import Array
from ...account import Account
from ...device_table import POSITION_ROLES, position_columns
from ...reading import note
from ...tables.sheets import Sheet, TableFile
from ...tables.time_parts import part_columns
from ..log import Log
from ..table import read_log_sheet, tells_the_fix, with_places
from ..tracks import in_metres
from . import counters, levels, places
from .options import LogOptions, column_named
from .senders import STRANGER, senders, with_a_row_for_each_device
from .unused import refuse_what_explains

_NEEDS = [[*more, *place] for more in (["id", "rssi"], []) for place in (*POSITION_ROLES, ["time"], ["date"])]
_SAME_POWER_DB = 0.5


def read_power_logs(
    paths: Sequence[Path], tracks: Sequence[Path], scenario: Scenario, sent_dbm: Array, options: LogOptions
) -> list[PowerLog]:
    """Read logs. Those without positions take the ``tracks`` in turn, or all share the one that is given.

    ``sent_dbm`` is by device, for a log that does not say.
    """
    logs, used = [], list[Path]()

    def next_tracks() -> Iterator[Path]:
        for track in itertools.repeat(tracks[0]) if len(tracks) == 1 else tracks:
            used.append(track)
            yield track

    flights = next_tracks()
    for path in paths:
        sheet = with_a_row_for_each_device(_read_sheet(path, options), scenario)
        logs.append(_packets(sheet, *_placed(sheet, flights, scenario), scenario, sent_dbm, options))
    if len(used) < len(tracks):
        raise InputError(
            f"{tracks[len(used)]}: is not needed, as no log is left that lacks its positions; leave it out"
        )
    return logs


def _read_sheet(path: Path, options: LogOptions) -> Sheet:
    ignored = {heading.casefold() for heading in options.ignore}

    def heeded(header: list[str], _: TableFile) -> list[int]:
        return [column for column, heading in enumerate(header) if heading.casefold() not in ignored] or [0]

    return read_log_sheet(path, options.file, _NEEDS, heeded)


def _placed(sheet: Sheet, tracks: Iterator[Path], scenario: Scenario) -> tuple[Sheet, Array, Array | None, list[int]]:
    """Return the rows that have a fix, the UAV's places and heights, and the columns that say when and where."""
    used = [*sheet.candidates("time"), *sheet.candidates("date"), *part_columns(sheet.header).values()]
    if any(all(map(sheet.candidates, axes)) for axes in POSITION_ROLES):
        used += position_columns(replace(sheet, inferred=[]))[0]
        used += [column for column, heading in enumerate(sheet.header) if tells_the_fix(heading)]
        sheet, given, in_degrees = with_places(sheet, scenario)
        flown = Log(given[:, 0], given, in_degrees, sheet.where, inferred=[])
        places_m = in_metres(flown, sheet.path, scenario).places
        heights_m, columns = places.heights_of(sheet, places_m, scenario)
        return sheet, places_m, heights_m, used + columns
    if track := next(tracks, None):
        return sheet, *places.along(sheet, track, scenario), used
    raise InputError(
        f"{sheet.path}: has times but no positions; add the columns x and y, or lat and lon, name them with --column, "
        "or give its flight with --track"
    )


def _packets(
    whole: Sheet,
    sheet: Sheet,
    places_m: Array,
    heights_m: Array | None,
    used: list[int],
    scenario: Scenario,
    usual_dbm: Array,
    options: LogOptions,
) -> PowerLog:
    def unused() -> list[int]:
        return [column for column in range(len(sheet.header)) if column not in used]

    is_chosen = options.chosen_rows(sheet)
    used += [column_named(sheet, heading, "--where") for heading in options.where]
    devices, column = senders(sheet, scenario, is_chosen)
    rssi_dbm, of_power = levels.received_dbm(sheet, options.offset_db)
    sent_dbm, of_sending = levels.sent_dbm(sheet, devices, usual_dbm)
    used += [column, *of_power, *of_sending, *sheet.candidates("snr")]
    counts, of_counting = counters.counter_of(sheet, devices, unused())
    used += of_counting

    is_known = is_chosen & (devices != STRANGER)
    strangers = Counter(sheet.columns[column][row] for row in np.flatnonzero(is_chosen & ~is_known))
    account = Account(sheet.path, "row", len(devices))
    account.leave_out("that --where leaves out", (~is_chosen).sum())
    account.leave_out(
        f"of devices that the scenario lacks, such as {max(strangers, default='')!r:.40}", strangers.total()
    )
    sheet.inferred.extend(account.close(used=int(is_known.sum())))
    kept = is_known.copy()
    kept[is_known] = places.on_the_map(sheet, places_m[is_known], _of(heights_m, is_known), scenario)

    log = PowerLog(devices, places_m, np.where(kept, rssi_dbm, np.nan), sent_dbm)
    if np.isnan(log.rssi_dbm).all():
        raise InputError(f"{sheet.path}: no packet was heard in the rows that count; check --where and the heights")
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    places.refuse_the_senders_places(sheet, log.only(kept), devices_m[devices[kept]], unused(), scenario)
    expected_db = 10 * np.log10(scenario.distance_law.gain(squared_distance(places_m, devices_m[devices])))
    levels.refuse_impossible(sheet, log, expected_db, scenario, options.offset_db)
    spots = places.spots_of(places_m, scenario) * len(devices_m) + devices
    log = log._replace(rssi_dbm=levels.without_codes(sheet, log, spots, options.offset_db))
    log = log._replace(rssi_dbm=levels.without_noise(sheet, log.rssi_dbm))
    lost = []
    if counts is not None:
        kept &= ~_logged_again(sheet, log, counts, kept, of_counting[0], unused())
        # Rows that repeat the chosen ones' packets are another receiver's. Any others were heard, and are no losses.
        are_copies = len(counters.repeats(devices, counts)[0]) > (~is_chosen).sum() / 4
        heard = is_known if are_copies else devices != STRANGER
        unplaced = _unplaced(whole, sheet, devices, column, of_counting[0])
        lost = [counters.unheard(log, counts, np.flatnonzero(heard), kept, unplaced)]
        sheet.inferred.append(f"{sheet.header[of_counting[0]]!r} skips {plural(len(lost[0].devices), 'packet')}")
    refuse_what_explains(sheet, unused(), devices, spots, np.where(kept, log.gains_db, np.nan))

    if unused():
        sheet.inferred.append(f"not used: {', '.join(repr(sheet.header[column]) for column in unused()):.300}")
    if np.isfinite(log.rssi_dbm[kept]).all() and not lost:
        sheet.inferred.append("it shows no lost packet, by an empty cell or a counter, so a deep shadow may go unseen")
    note(sheet.path, sheet.inferred)
    return joined([log.only(kept), *lost])


def _unplaced(whole: Sheet, placed: Sheet, devices: Array, sender: int, counter: int) -> Array:
    """Return the packets of the rows that have no fix, as `counters.unheard` takes them."""
    others = whole.only(np.flatnonzero(~np.isin(whole.numbers, placed.numbers)).tolist())
    device_of = dict(zip(placed.columns[sender], devices, strict=True))
    packets = zip(others.columns[sender], others.columns[counter], strict=True)
    return np.array([device_of[name] + 1j * int(n) for name, n in packets if name in device_of and n.isdecimal()])


def _of(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def _logged_again(sheet: Sheet, log: PowerLog, counts: Array, kept: Array, counter: int, unused: list[int]) -> Array:
    """Say which rows repeat the packet before. Raises `InputError` if a column says that they were heard otherwise."""
    rows = np.flatnonzero(kept)
    first, again = (rows[each] for each in counters.repeats(log.devices[rows], counts[rows]))
    differ = np.flatnonzero(np.abs(log.rssi_dbm[first] - log.rssi_dbm[again]) > _SAME_POWER_DB)
    for column in unused if len(differ) else ():
        cells = sheet.columns[column]
        kinds = Counter(cells[row] for row in rows)
        if len(kinds) < len(differ) and all(cells[first[pair]] != cells[again[pair]] for pair in differ):
            where = shlex.quote(f"{sheet.header[column]}={kinds.most_common(1)[0][0]}")
            raise InputError(
                f"{sheet.where(int(again[differ[0]]))}: by {sheet.header[counter]!r} it repeats a packet, with another "
                f"power and another {sheet.header[column]!r}; keep the UAV's own alone, as with --where {where}"
            )
    is_again = np.zeros_like(kept)
    is_again[np.where(log.rssi_dbm[again] > np.nan_to_num(log.rssi_dbm[first], nan=-np.inf), first, again)] = True
    sheet.inferred.extend(
        [f"skipped {plural(int(is_again.sum()), 'row')} of packets that were logged twice"] if len(again) else []
    )
    return is_again
