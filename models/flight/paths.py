"""The geometry of closed laps."""

import numpy as np

from ..support.points import lengths, squared_distance
from ..support.types import Array


def steps(positions: Array) -> Array:
    """Return the move from each slot to the next, the last one closing the lap. Slots are axis 0."""
    return np.asarray(np.roll(positions, -1, axis=0) - positions)


def closed_paths(positions: Array) -> Array:
    """Return ``[uav, point, 2]`` for ``[slot, uav, 2]``: each UAV's lap, with its first point again at the end."""
    return np.concatenate([positions, positions[:1]]).swapaxes(0, 1)


def nearest_other(positions: Array) -> Array:
    """Return each UAV's distance to its nearest neighbour, for positions ``[..., uav, 2]``."""
    nearest = np.full(positions.shape[:-1], np.inf)
    for shift in range(1, positions.shape[-2]):
        nearest = np.minimum(nearest, squared_distance(positions, np.roll(positions, shift, axis=-2)))
    return np.asarray(np.sqrt(nearest))


def distance_flown_m(positions_m: Array) -> Array:
    """Return how far along its lap each UAV is at the start of each slot, for positions ``[slot, uav, 2]``."""
    moves_m = lengths(steps(positions_m))
    return np.asarray(np.cumsum(moves_m, axis=0) - moves_m)


def resample(path: Array, slots: int) -> Array:
    """Return the same closed path with another number of slots."""
    place = np.arange(slots) * len(path) / slots
    before, part = place.astype(int), (place % 1)[:, None, None]
    return np.asarray(path[before] * (1 - part) + path[(before + 1) % len(path)] * part)
