"""The power with which each row's packet arrived, and that with which it was sent."""

import numpy as np

from ....models.errors import InputError
from ....models.scenario import Scenario
from ....models.site.power_log import PowerLog
from ....models.support.types import Array
from ....models.support.units import from_db
from ...tables.cells import numbers
from ...tables.headers import parse_heading
from ...tables.sheets import Sheet
from .options import column_option

_WEAKEST_DBM, _MOST_EXCESS_DB = -170.0, 35.0
"""No receiver hears less. And no antennas give this much more than the scenario's gain straight overhead."""
_SPIKE, _FEWEST_IN_A_SPIKE = 2.5, 10
"""A code is read at this many times more places than any of the four nearest values, and at so many more."""
_CHECKS = {"crc", "checksum", "valid"}
_PASSED, _FAILED = {"true", "ok", "1", "yes", "pass", "good"}, {"false", "0", "no", "fail", "bad", "error"}


def received_dbm(sheet: Sheet, offset_db: float) -> tuple[Array, list[int]]:
    """Return each packet's own power, or NaN if it was not heard; and the columns that this took."""
    column = sheet.find("rssi")
    if column is None:
        raise InputError(f"{sheet.path}: no column is headed rssi_dbm; name it with --column rssi_dbm=HEADER")
    powers_dbm, heading = _decibels(sheet, column, "rssi") + offset_db, sheet.header[column]
    for other in (sheet.header[n] for n in sheet.candidates("rssi") if sheet.columns[n] != sheet.columns[column]):
        raise InputError(
            f"{sheet.path}: both {heading!r} and {other!r} hold a power, and they differ; name the one that is the "
            f"packet's own, with {column_option('rssi', other)} or {column_option('rssi', heading)}"
        )
    used = sheet.candidates("rssi")
    for check, failed in _checks(sheet):
        powers_dbm[failed], used = np.nan, [*used, check]
        sheet.inferred.append(f"{failed.sum():,} packets that failed {sheet.header[check]!r} count as not heard")
    if np.isnan(powers_dbm).all():
        raise InputError(f"{sheet.path}: column {heading!r}: is empty throughout; no packet was heard")
    return powers_dbm, used


def _decibels(sheet: Sheet, column: int, role: str) -> Array:
    return np.asarray(numbers(sheet, [column], gaps=True)[:, 0] * sheet.scale(column, role))


def _checks(sheet: Sheet) -> list[tuple[int, Array]]:
    """Return each column that says whether a packet was whole, with the rows that were not."""
    found = []
    for column, heading in enumerate(sheet.header):
        words = set(parse_heading(heading).words)
        if words & _CHECKS and len(words) <= 2 and not words & {"gps", "fix", "pos", "position"}:
            cells = np.char.lower(sheet.columns[column])
            if set(cells) <= {*_PASSED, *_FAILED, ""}:
                found.append((column, np.isin(cells, list(_PASSED if words & {*_FAILED, "err"} else _FAILED))))
    return found


def without_noise(sheet: Sheet, powers_dbm: Array) -> Array:
    """Return the powers less the noise, if the log has an SNR and they include that.

    A radio that hears below its noise, such as LoRa, may report either. Only one way leaves the noise itself steady.
    """
    column = sheet.find("snr")
    if column is None:
        return powers_dbm
    snr_db = _decibels(sheet, column, "snr").clip(-100, 100)
    own_dbm = np.where(np.isnan(snr_db), powers_dbm, powers_dbm - 10 * np.log10(1 + from_db(-snr_db)))
    is_weak = (snr_db < 3) & np.isfinite(powers_dbm)  # Above that, the noise adds little, and many an SNR saturates.
    if is_weak.sum() < 2 or (own_dbm - snr_db)[is_weak].std() > (powers_dbm - snr_db)[is_weak].std():
        return powers_dbm
    sheet.inferred.append(f"the powers include the noise, which {sheet.header[column]!r} takes off")
    return own_dbm


def sent_dbm(sheet: Sheet, devices: Array, usual_dbm: Array) -> tuple[Array, list[int]]:
    """Return each packet's power as sent, and its column. A row that lacks it has that of the device's row before."""
    column, found_dbm = sheet.find("sent"), usual_dbm[devices].astype(float)
    if column is None:
        return found_dbm, []
    given_dbm = _decibels(sheet, column, "sent")
    for row in np.flatnonzero(np.abs(given_dbm) > 60)[:1].tolist():
        raise InputError(f"{sheet.where(row, column)}: {given_dbm[row]:g} is no power that a device sends; give dBm")
    for device in np.unique(devices[np.isfinite(given_dbm)]):
        own, known = np.flatnonzero(devices == device), np.flatnonzero((devices == device) & np.isfinite(given_dbm))
        found_dbm[own] = given_dbm[known[np.maximum(np.searchsorted(known, own, side="right") - 1, 0)]]
    sheet.inferred.append(f"the powers sent are {sheet.header[column]!r}")
    return found_dbm, [column]


def refuse_impossible(sheet: Sheet, log: PowerLog, expected_db: Array, scenario: Scenario, offset_db: float) -> None:
    """``expected_db`` are the gains by the scenario's distance law."""
    overhead_db = 10 * np.log10(scenario.distance_law.overhead_gain)
    is_impossible = (log.gains_db > min(overhead_db + _MOST_EXCESS_DB, 0)) | (log.rssi_dbm < _WEAKEST_DBM)
    if not is_impossible.any():
        return
    row, mend = int(is_impossible.argmax()), "if it stands for a packet that was not heard, leave the cell empty"
    if is_impossible.sum() > np.isfinite(log.rssi_dbm).sum() / 2:
        mend = (
            "convert watts or per cent to dBm, keep the minus sign, and check --sent-dbm. For decibels over an unknown "
            "level, measure that level, and add it with --offset-db: by the scenario's own law it would be about "
            f"{offset_db + np.nanmedian(expected_db - log.gains_db):.0f}"
        )
    raise InputError(
        f"{sheet.where(row, sheet.find('rssi'))}: {log.rssi_dbm[row]:g} cannot be a received power in dBm: "
        f"{log.sent_dbm[row]:g} dBm that is sent from straight below should arrive as about "
        f"{log.sent_dbm[row] + overhead_db:.0f}; {mend}"
    )


def without_codes(sheet: Sheet, log: PowerLog, spots: Array, offset_db: float) -> Array:
    """Return the powers. One value that is far too common stands for something, such as a packet that was not heard.

    ``spots`` number each row's device and place, so that a hover counts once.
    """
    is_heard = np.isfinite(log.rssi_dbm)
    values, which = np.unique(log.rssi_dbm[is_heard], return_inverse=True)
    if len(values) < _FEWEST_IN_A_SPIKE:
        return log.rssi_dbm
    counts = np.bincount(np.unique(spots[is_heard] * len(values) + which) % len(values))
    around = np.max([np.roll(np.pad(counts, 2), by)[2:-2] for by in (-2, -1, 1, 2)], axis=0)
    is_code = (counts > _SPIKE * around) & (counts - around > np.maximum(_FEWEST_IN_A_SPIKE, counts.sum() / 50))
    for value in values[1:][is_code[1:]].tolist():
        rows = np.flatnonzero(log.rssi_dbm == value)
        raise InputError(
            f"{sheet.where(int(rows[0]), sheet.find('rssi'))}: {value - offset_db:g} stands in {len(rows):,} rows, far "
            "more than the values near it, so it is no measurement. If it means that nothing was heard, leave those "
            "cells empty; if the receiver was saturated, remove those rows"
        )
    if not is_code[0]:
        return log.rssi_dbm
    sheet.inferred.append(f"the least value, {values[0] - offset_db:g}, is so common that it counts as not heard")
    return np.where(log.rssi_dbm == values[0], np.nan, log.rssi_dbm)
