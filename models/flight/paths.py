"""The geometry of closed laps."""

import itertools

import numpy as np

from ..support.points import dot, lengths, squared_distance
from ..support.types import Array

GENTLE_MPS2 = 4.0
"""An acceleration that an ordinary multirotor follows with ease: it tilts by 22 degrees."""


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


def nearest_offset(before: Array, after: Array) -> Array:
    """Return the shortest offset ``[..., 2]`` between two UAVs that each fly straight, from one offset to another."""
    change = after - before
    share = np.clip(-dot(before, change) / np.maximum(dot(change, change), 1e-300), 0, 1)
    return np.asarray(before + share[..., None] * change)


def nearest_other_on_the_way(before: Array, after: Array) -> Array:
    """As `nearest_other`, at any moment of straight flights between these positions."""
    nearest = np.full(before.shape[:-1], np.inf)
    for one, other in itertools.combinations(range(before.shape[-2]), 2):
        offsets = (positions[..., one, :] - positions[..., other, :] for positions in (before, after))
        apart = lengths(nearest_offset(*offsets))
        for uav in (one, other):
            nearest[..., uav] = np.minimum(nearest[..., uav], apart)
    return nearest


def least_separation(positions: Array) -> float:
    """Return the least distance between two UAVs at any moment of a lap ``[slot, uav, 2]``; infinite for one UAV."""
    return float(nearest_other_on_the_way(positions, np.roll(positions, -1, axis=0)).min())


def accelerations_mps2(positions_m: Array, slot_s: float) -> Array:
    """Return ``[slot, uav]``: the change of velocity from the step after each slot to the next, by the second."""
    return lengths(steps(steps(positions_m))) / slot_s**2


def separating_normals(path: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Return, for each step of the pairs of UAVs ``first`` and ``second``, how near they come and a unit normal.

    Both are ``[slot, pair]``. If the pair's offset reaches some distance along that normal at both ends of a step, it
    does so throughout. Any normal is safe; this one cuts off no path that is already so far apart.
    """
    before = path[:, first] - path[:, second]
    after = np.roll(before, -1, axis=0)
    nearest = nearest_offset(before, after)
    distance = lengths(nearest)
    # Two that meet head on are parted sideways, and two in one place along no axis.
    sideways = (after - before)[..., ::-1] * [1, -1] + 1e-9 * np.array([0.7, 1.1])
    normal = np.where(distance[..., None] > 1e-9, nearest, sideways)
    return distance, normal / lengths(normal)[..., None]


def distance_flown_m(positions_m: Array) -> Array:
    """Return how far along its lap each UAV is at the start of each slot, for positions ``[slot, uav, 2]``."""
    moves_m = lengths(steps(positions_m))
    return np.asarray(np.cumsum(moves_m, axis=0) - moves_m)


def resample(path: Array, slots: int) -> Array:
    """Return the same closed path with another number of slots."""
    place = np.arange(slots) * len(path) / slots
    before, part = place.astype(int), (place % 1)[:, None, None]
    return np.asarray(path[before] * (1 - part) + path[(before + 1) % len(path)] * part)
