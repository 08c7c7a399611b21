"""The constraints of a cone program, in the form that Clarabel takes."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ....models.support.types import Array


class Constraints:
    """Clarabel's ``b - A x in cones``, built up block by block."""

    def __init__(self, fixed: sparse.coo_matrix, bounds: Array, cones: list[object], width: int) -> None:
        self.width = width
        self._entries = [(fixed.row, fixed.col, fixed.data)]
        self._bounds, self._cones = [bounds], list(cones)

    def add(self, row: Array, column: Array, value: Array, bounds: Array, cone: object) -> None:
        self._entries.append((row + sum(map(len, self._bounds)), column.ravel(), value.ravel()))
        self._bounds.append(bounds)
        self._cones.append(cone)

    def add_inequalities(self, columns: Array, values: Array, bounds: Array) -> None:
        """Add ``sum(values * x[columns]) <= bound`` for each row of these arrays."""
        rows = np.repeat(np.arange(len(bounds)), columns.shape[1])
        self.add(rows, columns, values, bounds, clarabel.NonnegativeConeT(len(bounds)))

    def add_slacks(self, count: int) -> Array:
        """Return the columns of new variables that cannot be negative."""
        columns = self.width + np.arange(count)
        self.width += count
        self.add_inequalities(columns[:, None], -np.ones((count, 1)), np.zeros(count))
        return columns

    def assembled(self, basis: Any = None) -> tuple[sparse.csc_matrix, list[float], list[object]]:
        """Return A, b and the cones. Clarabel reads lists faster than arrays.

        With a ``basis``, the fixed rows act on some variables c, and all others on ``basis @ c`` and the slacks.
        """
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        bounds = np.concatenate(self._bounds)
        matrix = sparse.csc_matrix((value, (row, column)), shape=(len(bounds), self.width))
        if basis is not None:
            fixed, lift = len(self._bounds[0]), sparse.block_diag([basis, sparse.identity(self.width - basis.shape[0])])
            matrix = sparse.vstack([matrix[:fixed, : lift.shape[1]], matrix[fixed:] @ lift], format="csc")
        return matrix, bounds.tolist(), self._cones
