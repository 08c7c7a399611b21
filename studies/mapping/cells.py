"""Readings gathered by place. A hover then counts as one place, and not as the thousand readings that it piles up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.site.power_log import PowerLog
from ...models.support.points import lengths
from ...models.support.types import Array

_FLOOR_QUANTILE = 0.002
"""The receiver is taken to hear nothing below this quantile of what it heard. The very least may be a stray."""
_LONGEST_STEP_CELLS = 8
"""If the usual step from one new cell to the next is longer, the rows are not in the order of a flight."""


class Cells(NamedTuple):
    """The squares that were flown through, in the order of the flights. Arrays are ``[device, cell]``."""

    size_m: float
    places_m: Array
    """``[cell, 2]``: the mean place of each one's readings."""
    heard: Array
    lost: Array
    """How many packets were heard, and how many were not."""
    mean_db: Array
    variance: Array
    """Of the gains that were heard, as the one before; 0 where none was."""
    floor_db: float
    """The weakest gain that can be heard."""

    def stretches(self, length_m: float) -> Array:
        """Return the number of the stretch of flight that each cell is on; or of its square, if the order is lost."""
        steps_m = lengths(np.diff(self.places_m, axis=0, prepend=self.places_m[:1]))
        longest_m = _LONGEST_STEP_CELLS * self.size_m
        if np.median(steps_m) <= longest_m:
            return np.asarray(np.cumsum(np.minimum(steps_m, longest_m)) // length_m, dtype=int)
        return np.asarray(np.unique(self.places_m // (length_m / 2), axis=0, return_inverse=True)[1].ravel())


def gather(logs: Sequence[PowerLog], cluster_sizes: Sequence[int], sent_dbm: float, size_m: float) -> Cells:
    devices, places_m, rssi_dbm = (np.concatenate(column) for column in zip(*logs, strict=True))
    squares = np.floor((places_m - places_m.min(axis=0)) / size_m).astype(int)
    _, first, square = np.unique(squares @ [squares[:, 1].max() + 1, 1], return_index=True, return_inverse=True)
    cell = first.argsort().argsort()[square]
    shape, is_heard = (sum(cluster_sizes), len(first)), np.isfinite(rssi_dbm)

    def total(values: Array, rows: slice = slice(None)) -> Array:
        return np.bincount((devices * shape[1] + cell)[rows], values[rows], shape[0] * shape[1]).reshape(shape)

    gains_db = np.where(is_heard, rssi_dbm - sent_dbm, 0)
    heard, lost = total(is_heard), total(~is_heard)
    ends = np.cumsum([len(log.devices) for log in logs])
    for rows in map(slice, [0, *ends[:-1]], ends):
        if is_heard[rows].all():
            lost += _missing(total(is_heard, rows), cluster_sizes)
    mean_db = total(gains_db) / np.maximum(heard, 1)
    variance = np.maximum(total(gains_db**2) / np.maximum(heard, 1) - mean_db**2, 0)
    centres_m = np.column_stack([np.bincount(cell, axis) / np.bincount(cell) for axis in places_m.T])
    floor_db = float(np.quantile(gains_db[is_heard], _FLOOR_QUANTILE))
    return Cells(size_m, centres_m, heard, lost, mean_db, variance, floor_db)


def _missing(heard: Array, cluster_sizes: Sequence[int]) -> Array:
    """Return the packets that a log of heard ones alone must have missed.

    A device has sent as many as the best heard one of its cluster; or of any cluster, if they mostly send together.
    """
    starts = np.cumsum([0, *cluster_sizes[:-1]])
    sent = np.maximum.reduceat(heard, starts)
    clusters_heard = (sent > 0).sum(axis=0)
    if np.median(clusters_heard[clusters_heard > 0]) > 1:
        return np.asarray(sent.max(axis=0) - heard)
    return np.asarray(sent.repeat(cluster_sizes, axis=0) - heard)
