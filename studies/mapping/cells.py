"""Readings gathered by place. A hover then counts as one place, and not as the thousand readings that it piles up."""

from typing import NamedTuple

import numpy as np

from ...models.site.power_log import PowerLog, joined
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
    floor_db: Array
    """The weakest gain that can be heard."""

    def stretches(self, length_m: float) -> Array:
        """Return the number of the stretch of flight that each cell is on; or of its square, if the order is lost."""
        steps_m = lengths(np.diff(self.places_m, axis=0, prepend=self.places_m[:1]))
        longest_m = _LONGEST_STEP_CELLS * self.size_m
        if np.median(steps_m) <= longest_m:
            return np.asarray(np.cumsum(np.minimum(steps_m, longest_m)) // length_m, dtype=int)
        return np.asarray(np.unique(self.places_m // (length_m / 2), axis=0, return_inverse=True)[1].ravel())


def gather(logs: list[PowerLog], devices: int, size_m: float) -> Cells:
    log = joined(logs)
    squares = np.floor((log.places_m - log.places_m.min(axis=0)) / size_m).astype(int)
    _, first, square = np.unique(squares @ [squares[:, 1].max() + 1, 1], return_index=True, return_inverse=True)
    cell = first.argsort().argsort()[square]
    shape, is_heard = (devices, len(first)), np.isfinite(log.rssi_dbm)

    def total(values: Array) -> Array:
        return np.bincount(log.devices * shape[1] + cell, values, shape[0] * shape[1]).reshape(shape)

    gains_db = np.where(is_heard, log.gains_db, 0)
    heard, lost = total(is_heard), total(~is_heard)
    mean_db = total(gains_db) / np.maximum(heard, 1)
    variance = np.maximum(total(gains_db**2) / np.maximum(heard, 1) - mean_db**2, 0)
    centres_m = np.column_stack([np.bincount(cell, axis) / np.bincount(cell) for axis in log.places_m.T])
    # A packet that is sent more softly is lost at a higher gain.
    weakest_db, weakest_dbm = (np.quantile(each[is_heard], _FLOOR_QUANTILE) for each in (gains_db, log.rssi_dbm))
    floors_db = np.maximum(weakest_db, weakest_dbm - log.sent_dbm)
    floor_db = weakest_db + total(floors_db - weakest_db) / np.maximum(heard + lost, 1)
    return Cells(size_m, centres_m, heard, lost, mean_db, variance, floor_db)
