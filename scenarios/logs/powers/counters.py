"""Packet counters. Where a device's counter skips a number, a packet was sent and not heard."""

from collections.abc import Iterator

import numpy as np

from ....models.site.power_log import PowerLog
from ....models.support.points import lengths
from ....models.support.types import Array
from ...tables.cells import plain_numbers
from ...tables.sheets import Sheet

_MOSTLY = 0.6
"""A column with no known heading is a counter if this share of each device's steps in it are steps of 1."""
_LONGEST_BLIND_GAP, _LOST_A_ROW = 20, 10
"""So many lost packets may be placed on a straight line, and so many more for each row between that shows the way.
A longer jump is a counter that was set anew."""


def successive(devices: Array) -> tuple[Array, Array]:
    """Return the rows that a device has another after, and those others."""
    order = np.argsort(devices, kind="stable")
    is_same = devices[order][:-1] == devices[order][1:]
    return order[:-1][is_same], order[1:][is_same]


def counter_of(sheet: Sheet, devices: Array, unused: list[int]) -> tuple[Array | None, list[int]]:
    """Return each row's count, if a column has one; and that column."""
    named, (before, after) = sheet.find("counter"), successive(devices)
    for column in unused if named is None else [named]:
        counts = plain_numbers(sheet, column, gaps=True)
        if counts is not None and len(before):
            steps = counts[after] - counts[before]
            if column == named or (np.abs(steps) == 1).sum() > _MOSTLY * max((steps != 0).sum(), len(steps) / 4):
                return (counts if np.nanmedian(np.append(steps[steps != 0], 1)) > 0 else -counts), [column]
    return None, []


def repeats(devices: Array, counts: Array) -> tuple[Array, Array]:
    """Return the pairs of rows that log one packet twice."""
    before, after = successive(devices)
    is_again = counts[before] == counts[after]
    return before[is_again], after[is_again]


def unheard(log: PowerLog, counts: Array, rows: Array, kept: Array, unplaced: Array) -> PowerLog:
    """Return the packets that the counts of these ``rows`` skip, where the UAV was among rows that are ``kept``.

    ``unplaced`` are the packets that were logged without a position, each as ``device + 1j * count``: no losses.
    """
    before, after = (rows[each] for each in successive(log.devices[rows]))
    skipped = np.nan_to_num(counts[after] - counts[before] - 1)
    is_a_gap = (skipped > 0) & (skipped <= _LONGEST_BLIND_GAP + _LOST_A_ROW * (after - before - 1))
    skipped = (skipped * is_a_gap).astype(int)
    gap = np.repeat(np.arange(len(skipped)), skipped)
    later = np.arange(len(gap)) - (np.cumsum(skipped) - skipped)[gap] + 1
    shares = later / (skipped[gap] + 1)

    # The other rows trace the way between two of a device's own, and the UAV is taken to fly it at one speed.
    traced = np.flatnonzero(kept)
    way_m = np.append(0, np.cumsum(lengths(np.diff(log.places_m[traced], axis=0))))
    flown_m = np.interp(np.arange(len(kept)), traced, way_m)
    like, first, earlier = np.hstack([np.zeros((3, 0), dtype=int), *_at_first(log, counts, rows)])
    at_m = np.append(flown_m[before][gap] + shares * (flown_m[after] - flown_m[before])[gap], flown_m[first])
    places_m = np.column_stack([np.interp(at_m, way_m, axis) for axis in log.places_m[traced].T])
    lost = log.only(np.append(before[gap], like))._replace(places_m=places_m, rssi_dbm=np.full(len(at_m), np.nan))
    names = lost.devices + 1j * np.abs(np.append(counts[before][gap] + later, counts[like] - earlier))
    return lost.only(np.append((kept[before] & kept[after])[gap], kept[first]) & ~np.isin(names, unplaced))


def _at_first(log: PowerLog, counts: Array, rows: Array) -> Iterator[Array]:
    """Yield, for each device, its first row; and for each packet before that, its row and how many earlier it was.

    Its first count says how many those were, and its pace which of them fall within the log.
    """
    rows = rows[np.isfinite(counts[rows])]
    for device in np.unique(log.devices[rows]):
        first, last = rows[log.devices[rows] == device][[0, -1]]
        if counts[last] > counts[first]:
            pace = (last - first) / (counts[last] - counts[first])
            earlier = np.arange(min(counts[first] - counts[rows].min(), round(first / pace))) + 1
            sent_at = np.maximum(first - pace * earlier, 0)
            yield np.array([np.full(len(earlier), first), sent_at, earlier]).round().astype(int)
