"""Points and vectors in the plane, as arrays ``[..., 2]`` of east and north."""

import numpy as np
import numpy.typing as npt

from .types import Array


def lengths(vectors: Array) -> Array:
    """Return the lengths of vectors ``[..., 2]``."""
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))


def as_complex(points: Array) -> Array:
    """Return east + j north for points ``[..., 2]``."""
    return np.array(points, dtype=float, order="C").view(complex)[..., 0]


def as_points(places: npt.ArrayLike) -> Array:
    """The reverse of `as_complex`."""
    return np.array(places, dtype=complex, order="C")[..., None].view(float)


def squared_distance(a: Array, b: Array) -> Array:
    """Return the squared distance between points ``[..., 2]`` that broadcast together."""
    dx, dy = a[..., 0] - b[..., 0], a[..., 1] - b[..., 1]
    return np.asarray(dx * dx + dy * dy)


def dot(a: Array, b: Array) -> Array:
    """Return the sum of products along the last axis, of any length."""
    return np.asarray(np.einsum("...k,...k->...", a, b))


def from_centre(points_m: Array, centre_m: Array) -> tuple[Array, Array]:
    """Return how far ``points_m[point, 2]`` lie east and north of a centre that is near them.

    The result is in single precision, which is ample for offsets, though not for map coordinates.
    """
    east_m, north_m = ((points_m[:, axis] - centre_m[axis]).astype(np.float32) for axis in (0, 1))
    return east_m, north_m


def offsets_by_sample(devices_m: Array, uav_m: Array) -> tuple[Array, Array]:
    """Return how far ``devices_m[device, 2]`` lie east and north of ``uav_m[sample, 2]``, each ``[device, sample]``."""
    centre_m = devices_m[0]
    x, y = from_centre(devices_m, centre_m)
    east, north = from_centre(uav_m, centre_m)
    return x[:, None] - east, y[:, None] - north


def distances_by_sample(devices_m: Array, uav_m: Array) -> Array:
    """Return the lengths of `offsets_by_sample`."""
    east_m, north_m = offsets_by_sample(devices_m, uav_m)
    east_m *= east_m  # In place, since the simulator does this for every path in every slot.
    north_m *= north_m
    east_m += north_m
    return np.asarray(np.sqrt(east_m, out=east_m))
