"""The matrices that the path steps on one grid of slots have in common: motion, and the convex limits of flight."""

import functools
from typing import Any, NamedTuple, TypeAlias

import clarabel
import numpy as np
from scipy import sparse

from ....models.support.types import Array

INSIDE = 1 - 2e-5
"""Limits are drawn in by this factor, so that the solver's tolerance cannot carry a path past them."""
_LEAST_BEND = 0.01
"""In short slots a limit on acceleration is tiny, and would drown in that tolerance. Its rows are scaled up to this."""

_Numbers: TypeAlias = tuple[float, ...]


class _Operators(NamedTuple):
    """Sparse matrices on a flattened path. Those of an open path are followed by columns for its ends."""

    steps: Any
    motion: Any
    """The quadratic form of the sum of the squared steps, and four times that of the squared bends."""
    cones: tuple[Any, Any]
    """Of the steps and of the bends. Each point's cone takes three rows: the limit, then x and y."""


@functools.lru_cache(maxsize=16)
def _operators(slots: int, uavs: int, stretch: float, is_open: bool) -> _Operators:
    """``stretch`` is the number of the mission's slots that one of these stands for."""

    def differences(rows: int) -> Any:
        every, columns = np.arange(rows), rows + is_open * 2 * uavs
        ahead = sparse.csr_matrix((np.ones(rows), (every, (every + 2 * uavs) % columns)), shape=(rows, columns))
        return ahead - sparse.eye(rows, columns, format="csr")

    def in_cones(matrix: Any) -> Any:
        every = np.arange(matrix.shape[0])
        spread = sparse.csr_matrix(
            (np.ones(len(every)), (every + every // 2 + 1, every)), (len(every) // 2 * 3, len(every))
        )
        return spread @ matrix

    size = slots * uavs * 2
    step = differences(size)
    bend = differences(size - is_open * 2 * uavs) @ step
    motion = step.T @ step / stretch**2 + 4 * bend.T @ bend / stretch**4 + 1e-12 * sparse.identity(step.shape[1])
    return _Operators(step, motion.tocsc(), (in_cones(step), in_cones(bend)))


@functools.lru_cache(maxsize=4)
def _spline(slots: int, knots: int, uavs: int) -> Any:
    """Return the matrix from the flattened control points of a closed quadratic B-spline to its points in the slots.

    The spline's steps and bends are weighted means of those of its control points, so it keeps any limit that they do.
    Each row has three entries.
    """
    place, size = np.arange(slots) * knots / slots, slots * uavs * 2
    nearest = np.round(place).astype(int)
    off = (place - nearest)[:, None]
    weights = np.hstack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
    columns = (nearest[:, None, None] + [-1, 0, 1]) % knots * 2 * uavs + np.arange(2 * uavs)[:, None]
    return sparse.csr_matrix((weights.repeat(2 * uavs, axis=0).ravel(), columns.ravel(), 3 * np.arange(size + 1)))


class PathGrid(NamedTuple):
    """What the programs of all steps on one grid have in common. Its variables are the points, or a spline's."""

    steps: Any
    motion: Any
    """The upper triangle, for the points. Each of its columns ends on the diagonal."""
    pull_of_the_ends: Array
    basis: Any
    """From the variables to the points, and None if they are the same."""
    quadratic: Any
    """The pattern of the cost in the variables."""
    lift: Any
    """From entries like those of `motion` to those of `quadratic`; None without a `basis`."""
    rows: Any
    bounds: Array
    cones: list[object]


@functools.lru_cache(maxsize=32)
def path_grid(
    slots: int, knots: int, uavs: int, stretch: float, limits: _Numbers, bases: _Numbers, ends: _Numbers
) -> PathGrid:
    """With fewer ``knots`` than slots, the path is a spline. Without ``ends`` it is closed."""
    size, width, end_points = slots * uavs * 2, knots * uavs * 2, np.array(ends)
    step, whole_motion, _ = _operators(slots, uavs, stretch, bool(ends))
    quadratic = motion = sparse.triu(whole_motion[:size, :size], format="csc")
    motion.sort_indices()
    basis = lift = None
    if knots < slots:
        basis = _spline(slots, knots, uavs)
        quadratic, lift = _lifted(motion, basis)

    limits = tuple(limit * (slots / knots) ** order for order, limit in enumerate(limits, start=1))
    blocks, bounds = [], []
    for limit, in_cones in zip(limits, _operators(knots, uavs, stretch, bool(ends)).cones, strict=False):
        blocks.append(in_cones[:, :width])
        bounds.append(np.tile([limit * INSIDE, 0, 0], in_cones.shape[0] // 3) - in_cones[:, width:] @ end_points)
    if len(blocks) > 1 and limits[1] < _LEAST_BEND:
        blocks[1], bounds[1] = (part * (_LEAST_BEND / limits[1]) for part in (blocks[1], bounds[1]))
    cones = [clarabel.SecondOrderConeT(3)] * (sum(map(len, bounds)) // 3)
    if bases:
        blocks.append(sparse.eye(2 * uavs, size) if basis is None else basis[: 2 * uavs])
        bounds.append(np.array(bases))
        cones.append(clarabel.ZeroConeT(2 * uavs))
    rows, pull = sparse.vstack(blocks, format="coo"), whole_motion[:size, size:] @ end_points
    return PathGrid(step, motion, pull, basis, quadratic, lift, rows, np.concatenate(bounds), cones)


def _lifted(upper: Any, basis: Any) -> tuple[Any, Any]:
    """For symmetric M with this upper pattern, return that of ``basis.T @ M @ basis``, and the map of the entries."""
    entries, width = upper.tocoo(), basis.shape[1]
    columns, weights = (each.reshape(basis.shape[0], -1) for each in (basis.indices.astype(int), basis.data))
    first, second = columns[entries.row, :, None], columns[entries.col, None]
    product = weights[entries.row, :, None] * weights[entries.col, None]
    # An entry off the diagonal stands for its mirror image too, and only the upper half of the result is kept.
    product = product * (1 + (first == second)) / (1 + (entries.row == entries.col))[:, None, None]
    cells, cell = np.unique(
        (np.maximum(first, second) * width + np.minimum(first, second)).ravel(), return_inverse=True
    )
    lift = sparse.csr_matrix((product.ravel(), (cell, np.arange(entries.nnz).repeat(product[0].size))))
    return sparse.csc_matrix((np.ones(len(cells)), (cells % width, cells // width))), lift
