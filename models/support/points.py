"""Points and vectors in the plane, as arrays ``[..., 2]`` of east and north."""

import numpy as np
import numpy.typing as npt

from .types import Array


def lengths(vectors: Array) -> Array:
    """Return the lengths of vectors ``[..., 2]``."""
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))


def as_complex(points: Array) -> Array:
    """Return east + j north for points ``[..., 2]``."""
    return np.asarray(points[..., 0] + 1j * points[..., 1])


def as_points(places: npt.ArrayLike) -> Array:
    """The reverse of `as_complex`."""
    return np.stack([np.real(np.asarray(places)), np.imag(np.asarray(places))], axis=-1)


def squared_distance(a: Array, b: Array) -> Array:
    """Return the squared distance between points ``[..., 2]`` that broadcast together."""
    dx, dy = a[..., 0] - b[..., 0], a[..., 1] - b[..., 1]
    return np.asarray(dx * dx + dy * dy)
