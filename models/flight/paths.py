"""The geometry of laps. Given ``ends[uav, 2]`` a lap is open, and otherwise it closes on its first points."""

import itertools
from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from ..setting import Fleet
from ..support.points import dot, lengths, squared_distance
from ..support.types import Array

Ends: TypeAlias = npt.ArrayLike | None
GENTLE_MPS2 = 4.0
"""An acceleration that an ordinary multirotor follows with ease: it tilts by 22 degrees."""


def kept_mps2(fleet: Fleet) -> float:
    """Return the acceleration that our own paths keep to."""
    return fleet.max_acceleration_mps2 or GENTLE_MPS2


def following(positions: Array, ends: Ends = None) -> Array:
    """Return where each step leads. Slots are axis 0, and the last step leads to the ``ends``."""
    return np.concatenate([positions[1:], positions[:1] if ends is None else np.asarray(ends, dtype=float)[None]])


def steps(positions: Array, ends: Ends = None) -> Array:
    """Return the move from each slot to the next."""
    return np.asarray(following(positions, ends) - positions)


def bends(positions: Array, ends: Ends = None) -> Array:
    """Return the change from each step to the next. No step follows the last of an open path."""
    moves = steps(positions, ends)
    return steps(moves, None if ends is None else moves[-1])


def whole_paths(positions: Array, ends: Ends = None) -> Array:
    """Return ``[uav, point, 2]`` for ``[slot, uav, 2]``: each UAV's lap, and then the point where that ends."""
    return np.concatenate([positions[:1], following(positions, ends)]).swapaxes(0, 1)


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


def least_separation(positions: Array, ends: Ends = None) -> float:
    """Return the least distance between two UAVs at any moment of a lap ``[slot, uav, 2]``; infinite for one UAV."""
    return float(nearest_other_on_the_way(positions, following(positions, ends)).min())


def accelerations_mps2(positions_m: Array, slot_s: float, ends: Ends = None) -> Array:
    """Return ``[slot, uav]``: the change of velocity from the step after each slot to the next, by the second."""
    return lengths(bends(positions_m, ends)) / slot_s**2


def separating_normals(path: Array, first: Array, second: Array, ends: Ends = None) -> tuple[Array, Array]:
    """Return, for each step of the pairs of UAVs ``first`` and ``second``, how near they come and a unit normal.

    Both are ``[slot, pair]``. If the pair's offset reaches some distance along that normal at both ends of a step, it
    does so throughout. Any normal is safe; this one cuts off no path that is already so far apart.
    """
    before, after = (points[:, first] - points[:, second] for points in (path, following(path, ends)))
    nearest = nearest_offset(before, after)
    distance = lengths(nearest)
    # Two that meet head on are parted sideways, and two in one place along no axis.
    sideways = (after - before)[..., ::-1] * [1, -1] + 1e-9 * np.array([0.7, 1.1])
    normal = np.where(distance[..., None] > 1e-9, nearest, sideways)
    return distance, normal / lengths(normal)[..., None]


def resample(path: Array, slots: int, ends: Ends = None) -> Array:
    """Return the same path with another number of slots."""
    place = np.arange(slots) * len(path) / slots
    before, part = place.astype(int), (place % 1)[:, None, None]
    return np.asarray(path[before] * (1 - part) + following(path, ends)[before] * part)


def ground_speed(tailwind: Array | float, wind_squared: float, airspeed: float) -> Array:
    """Return the speed along a line of a UAV that steers to stay on it, given the wind's part along that line."""
    return np.asarray(tailwind + np.sqrt(airspeed**2 - wind_squared + tailwind**2))
