"""Linear and mixed-integer programs, by HiGHS directly: SciPy's wrapper cannot add rows and solve on."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import numpy.typing as npt

from ...models.support.types import Array

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex.
    "mip_max_nodes": 40,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,  # Older releases have no such heuristic, and ignore this.
}
"""Our programs are small and all but integral, so a good answer comes at the root, and preparing takes longer."""

if hasattr(os, "register_at_fork"):  # In a forked process, HiGHS would wait for good for the threads that it once had.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


@dataclass(frozen=True)
class Rows:
    """The constraints ``lower <= A x <= upper``, with A given by its entries."""

    row: Array
    column: Array
    value: npt.ArrayLike
    lower: Array
    upper: Array


def dense_rows(matrix: Array, lower: npt.ArrayLike = -np.inf, upper: npt.ArrayLike = np.inf) -> Rows:
    row, column = np.nonzero(matrix)
    blank = np.zeros(len(matrix))
    return Rows(row, column, matrix[row, column], blank + np.asarray(lower), blank + np.asarray(upper))


class Program:
    """Minimise ``cost @ x`` over ``0 <= x <= upper``. Rows may be added between solves."""

    def __init__(self, cost: Array, upper: npt.ArrayLike = np.inf, rows: Sequence[Rows] = ()) -> None:
        self._highs = highspy.Highs()
        for key, value in _OPTIONS.items():
            self._highs.setOptionValue(key, value)
        self._highs.addVars(len(cost), np.zeros(len(cost)), np.zeros(len(cost)) + np.asarray(upper))
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        for block in rows:
            self.add(block)

    def add(self, rows: Rows) -> None:
        order = np.argsort(rows.row, kind="stable")
        starts = np.searchsorted(rows.row[order], np.arange(len(rows.lower))).astype(np.int32)
        values = np.broadcast_to(np.asarray(rows.value, dtype=float), order.shape)[order]
        columns = rows.column[order].astype(np.int32)
        self._highs.addRows(len(rows.lower), rows.lower, rows.upper, len(order), starts, columns, values)

    def solve(self, most_cost: float = np.inf) -> Array | None:
        """Return an optimal x; or None if there is none, if its cost must exceed ``most_cost``, or if it is not found.

        The simplex method can stall for hours on a program that is barely infeasible, so its iterations are capped.
        """
        size = self._highs.getNumRow() + self._highs.getNumCol()
        options = {"objective_bound": most_cost, "simplex_iteration_limit": 1000 + 3 * size}
        for key, value in options.items():
            self._highs.setOptionValue(key, value)
        self._highs.run()
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return self._values()
        return None

    def solve_whole(self, count: int, gap: float) -> Array | None:
        """Return a good x whose first ``count`` entries are whole. Work is capped by nodes, never by time."""
        kinds = np.full(count, highspy.HighsVarType.kInteger)
        self._highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), kinds)
        self._highs.setOptionValue("mip_rel_gap", gap)
        self._highs.run()
        return self._values() if self._highs.getSolution().value_valid else None

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual)

    def _values(self) -> Array:
        return np.array(self._highs.getSolution().col_value)


def cheapest_transport(cost: Array, room: Array, load: int) -> Array:
    """Return whole amounts ``[taker, giver]`` that move each giver's ``load`` to takers with that much ``room``.

    SciPy's assignment solver would do, but takes longer to import than a small plan takes to find.
    """
    (taker, giver), entry = np.indices(cost.shape).reshape(2, -1), np.arange(cost.size)
    loads = np.full(cost.shape[1], float(load))
    rows = [Rows(taker, entry, 1, np.zeros(len(room)), room.astype(float)), Rows(giver, entry, 1, loads, loads)]
    amounts = Program(cost.ravel(), rows=rows).solve()
    assert amounts is not None, "the takers have room for every load"
    return amounts.round().reshape(cost.shape)
