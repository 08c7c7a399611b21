"""The path step: the best move under a quadratic model of the cost, within the limits of flight."""

import functools
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ...models.flight.energy import lap_energy_j, propulsion_power_w
from ...models.flight.paths import nearest_other, steps
from ...models.flight.zones import entered
from ...models.support.points import lengths
from ...models.support.types import Array
from ...models.support.units import JOULES_PER_WH
from ..problem import Problem
from .corridors import Corridor, Edges

_INSIDE = 1 - 2e-5
"""Limits are drawn in by this factor, so that the solver's tolerance cannot carry a path past them."""
_WATCH_RADIUS = 2.0
"""Pairs of UAVs that are this much farther apart than they need be get no constraint."""
_PENALTY = 1e3
"""The price of breaking separation, a zone or the battery, far above any gain in scaled cost."""
_SMOOTHING, _BEND_WEIGHT = 0.02, 4
"""The weight of motion beside the scaled cost, and within it, of bends beside steps. Small, so links decide."""
_PROXIMAL = 1e-3
"""Ties a point that serves no link to where it is, so that the program has one solution."""
_REPAIR_STEPS = 12
"""Each linearises the limits anew; a path that these do not mend is far from any flyable one."""
_MOST_ITERATIONS, _TOLERANCE, _COARSE_TOLERANCE = 60, 1e-6, 1e-4
"""For Clarabel, which takes about 10. Only a path on the mission's own slots must be flyable."""
_NUDGE = np.array([0.07, 0.11])
"""In separations, and along no axis: any direction gives a safe half-plane, and this parts UAVs that meet head on."""
_GRIDS_KEPT = 16
"""A search goes back and forth among about so many."""
_CUT_CORNER = 0.1
"""In altitudes."""
_POWER_CURVATURE = 2.5
"""Bounds the second derivative of propulsion power in velocity, in W s^2 / m^2, up to 30 m/s."""


def resample(path: Array, slots: int) -> Array:
    """Return the same closed path with another number of slots."""
    place = np.arange(slots) * len(path) / slots
    before, part = place.astype(int), (place % 1)[:, None, None]
    return np.asarray(path[before] * (1 - part) + path[(before + 1) % len(path)] * part)


@functools.lru_cache(maxsize=_GRIDS_KEPT)
def _operators(slots: int, uavs: int, stretch: float) -> tuple[Any, Any, tuple[Any, Any]]:
    """Return sparse matrices on a flat path: its steps, its cost of motion, and the cones of its steps and bends."""
    every = np.arange(size := slots * uavs * 2)
    ahead = sparse.csr_matrix((np.ones(size), (every, (every + 2 * uavs) % size)), shape=(size, size))
    difference = ahead - sparse.identity(size, format="csr")
    bend = difference @ difference
    motion = difference.T @ difference / stretch**2 + _BEND_WEIGHT * bend.T @ bend / stretch**4
    motion = sparse.triu(motion + 1e-12 * sparse.identity(size), format="csc")
    motion.sort_indices()  # Then each column ends on the diagonal.
    # Each point's cone takes three rows: the limit, then x and y.
    spread = sparse.csr_matrix((np.ones(size), (every + every // 2 + 1, every)), shape=(size // 2 * 3, size))
    return difference, motion, (spread @ difference, spread @ bend)


class PathStep:
    """Moves paths of ``slots`` slots, which may be fewer and longer than the mission's."""

    def __init__(self, problem: Problem, slots: int) -> None:
        self._problem, self._slots = problem, slots
        fleet, size = problem.scenario.fleet, slots * problem.uavs * 2
        self._stretch, self._edges = problem.slots / slots, Edges(problem) if problem.zones else None
        self._slot_s = problem.scenario.mission.slot_s * self._stretch
        self._difference, self._motion, cone_rows = _operators(slots, problem.uavs, self._stretch)

        self._limits = [problem.step * self._stretch]
        """On the lengths of steps, and then of their changes."""
        if fleet.max_acceleration_mps2 is not None:
            self._limits.append(fleet.max_acceleration_mps2 * self._slot_s**2 / problem.unit_m)
        blocks = list(cone_rows[: len(self._limits)])
        bounds = [np.tile([limit * _INSIDE, 0, 0], size // 2) for limit in self._limits]
        self._cones = [clarabel.SecondOrderConeT(3)] * (size // 2 * len(blocks))
        if problem.bases is not None:
            blocks.append(sparse.eye(2 * problem.uavs, size))
            bounds.append(problem.bases.ravel())
            self._cones.append(clarabel.ZeroConeT(2 * problem.uavs))
        self._rows, self._bounds = sparse.vstack(blocks, format="coo"), np.concatenate(bounds)
        self._plain_solver: Any = None
        """For steps that need only the fixed rows; every other row comes with a slack."""

    def __reduce__(self) -> tuple[object, ...]:
        """Clarabel's cones cannot be sent to a helper."""
        return PathStep, (self._problem, self._slots)

    def is_flyable(self, path: Array) -> bool:
        problem, moved = self._problem, path
        for limit in self._limits:
            moved = steps(moved)
            if lengths(moved).max() > limit * (1 + 1e-9):
                return False
        battery_wh = problem.scenario.fleet.battery_wh or np.inf
        return bool(
            nearest_other(path).min() >= problem.separation * (1 - 1e-9)
            and lap_energy_j(path * problem.unit_m, self._slot_s).max() <= battery_wh * JOULES_PER_WH
            and (problem.bases is None or np.array_equal(path[0], problem.bases))
            and not self.trespasses(path)
        )

    def trespasses(self, path: Array) -> bool:
        """Say whether a path enters a zone. A coarse one may cut a corner a little, which refining mends."""
        if self._edges and self._stretch > 1:
            return self._edges.corridor(path).depth > _CUT_CORNER
        path_m = self._problem.to_metres(path)
        return bool(self._edges and entered(self._problem.zones, path_m, np.roll(path_m, -1, axis=0)).any())

    def repair(self, path: Array) -> Array | None:
        """Return a flyable path near this one, or None."""
        for _ in range(_REPAIR_STEPS):
            if self.is_flyable(path):
                return path
            path = self.move(path, np.zeros_like(path), np.ones(path.shape[:2]), smoothing=0)
        return path if self.is_flyable(path) else None

    def move(self, path: Array, slope: Array, curvature: Array, smoothing: float = _SMOOTHING) -> Array:
        """Minimise ``slope . d + curvature |d|^2 / 2`` over moves d, plus ``smoothing`` times a cost of motion.

        Separation, zones and battery are convex inner approximations around ``path``. They give way at a steep
        price, so a path that breaks them is drawn back.
        """
        problem, size = self._problem, path.size
        scale = curvature.mean()
        if problem.scheme == "static" or not 0 < scale < np.inf:
            return path
        stiffness = np.repeat(curvature.ravel() / scale + _PROXIMAL, 2)
        linear = slope.ravel() / scale - stiffness * path.ravel()
        entries = self._motion.data * smoothing
        entries[self._motion.indptr[1:] - 1] += stiffness

        rows = _Constraints(self._rows, self._bounds, self._cones, size)
        self._keep_apart(path, rows)
        free = self._keep_out(self._edges.corridor(path), rows) if self._edges else None
        if problem.scenario.fleet.battery_wh is not None:
            self._spare_battery(path, rows, problem.scenario.fleet.battery_wh * JOULES_PER_WH)
        solution = self._solver(entries, linear, rows).solve()
        moved = np.array(solution.x[:size]).reshape(path.shape)
        if not np.isfinite(moved).all() or "Infeasible" in str(solution.status):
            return path
        if free is not None:
            moved = path + (moved - path) * min(1, (free / np.maximum(lengths(moved - path), 1e-12)).min())
        if problem.bases is not None:
            moved[0] = problem.bases
        if problem.step == 0:
            moved[:] = moved[0]
        return moved

    def _solver(self, entries: Array, linear: Array, rows: "_Constraints") -> Any:
        """Return a solver for these costs. Setting one up takes half as long as solving, so the plain one is kept."""
        slacks, columns = rows.width - len(linear), self._motion.indptr
        if not slacks and self._plain_solver:
            self._plain_solver.update(P=entries.tolist(), q=linear.tolist())
            return self._plain_solver
        columns = np.concatenate([columns, columns[-1:].repeat(slacks)])
        quadratic = sparse.csc_matrix((entries, self._motion.indices, columns), shape=(rows.width, rows.width))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.direct_solve_method = False, _MOST_ITERATIONS, "qdldl"
        settings.iterative_refinement_enable = settings.equilibrate_enable = settings.presolve_enable = False
        settings.tol_gap_rel = settings.tol_feas = _TOLERANCE if self._stretch == 1 else _COARSE_TOLERANCE
        solver = clarabel.DefaultSolver(quadratic, linear.tolist() + [_PENALTY] * slacks, *rows.assembled(), settings)
        self._plain_solver = self._plain_solver if slacks else solver
        return solver

    def _keep_apart(self, path: Array, rows: "_Constraints") -> None:
        problem = self._problem
        first, second = np.triu_indices(problem.uavs, 1)
        apart = path[:, first] - path[:, second]
        watched = (lengths(apart) < problem.separation + _WATCH_RADIUS) & (problem.separation > 0)
        watched[0] &= problem.bases is None
        slot, pair = np.nonzero(watched)
        if not len(slot):
            return
        apart = apart[slot, pair]
        apart += (lengths(apart) < problem.separation / 2)[:, None] * problem.separation * _NUDGE
        normal = apart / (lengths(apart)[:, None] + 1e-300)
        places = 2 * (slot[:, None] * problem.uavs + np.stack([first[pair], second[pair]], axis=1))
        columns = np.column_stack([places[:, :1] + [0, 1], places[:, 1:] + [0, 1], rows.add_slacks(len(slot))])
        values = np.column_stack([-normal, normal, -np.ones(len(slot))])
        bounds = np.full(len(slot), -problem.separation / _INSIDE)
        rows.add(np.repeat(np.arange(len(slot)), 5), columns, values, bounds, clarabel.NonnegativeConeT(len(slot)))

    def _keep_out(self, corridor: Corridor, rows: "_Constraints") -> Array:
        """Add the corridor's half-planes, and return how far each point may move within it."""
        if count := 2 * len(corridor.point):
            steps_held, own_slack = np.unique(corridor.point, return_inverse=True)
            slack = np.tile(rows.add_slacks(len(steps_held))[own_slack], 2)
            ends = np.append(corridor.point, (corridor.point + self._problem.uavs) % corridor.free.size)
            normal, level = np.tile(corridor.normal, 2), np.tile(corridor.level, 2)
            values = -np.column_stack([normal.real, normal.imag, np.ones(count)])
            columns = np.column_stack([2 * ends, 2 * ends + 1, slack])
            rows.add(np.repeat(np.arange(count), 3), columns, values, -level, clarabel.NonnegativeConeT(count))
        return corridor.free

    def _spare_battery(self, path: Array, rows: "_Constraints", battery_j: float) -> None:
        """Hold a quadratic upper bound on each UAV's mean power, exact at ``path``, within the battery."""
        problem, slots = self._problem, len(path)
        to_mps = problem.unit_m / self._slot_s
        velocity = steps(path) * to_mps
        speed = lengths(velocity)
        power_w = propulsion_power_w(speed)
        gradient = ((propulsion_power_w(speed + 1e-4) - power_w) / 1e-4 / (speed + 1e-9))[..., None] * velocity
        curvature = _POWER_CURVATURE * max(1, problem.scenario.fleet.max_speed_mps / 30)
        allowed_w = battery_j / (slots * self._slot_s) * _INSIDE
        for uav in range(problem.uavs):
            # Completing the square turns the bound into a ball around these velocities.
            centre = velocity[:, uav] - gradient[:, uav] / curvature
            spare_w = allowed_w - power_w[:, uav].mean() + (gradient[:, uav] ** 2).sum() / slots / (2 * curvature)
            radius = np.sqrt(max(spare_w, 0) * 2 * slots / curvature)
            own = self._difference[np.arange(path.size).reshape(path.shape)[:, uav].ravel()].tocoo()
            rows.add(
                np.append(own.row + 1, 0),
                np.append(own.col, rows.add_slacks(1)),
                np.append(own.data, -1),
                np.append(radius, centre.ravel()) / to_mps,
                clarabel.SecondOrderConeT(2 * slots + 1),
            )


class _Constraints:
    """Clarabel's ``b - A x in cones``, built up block by block."""

    def __init__(self, fixed: sparse.coo_matrix, bounds: Array, cones: list[object], width: int) -> None:
        self.width = width
        self._entries = [(fixed.row, fixed.col, fixed.data)]
        self._bounds, self._cones = [bounds], list(cones)

    def add(self, row: Array, column: Array, value: Array, bounds: Array, cone: object) -> None:
        self._entries.append((row + sum(map(len, self._bounds)), column.ravel(), value.ravel()))
        self._bounds.append(bounds)
        self._cones.append(cone)

    def add_slacks(self, count: int) -> Array:
        """Return the columns of new variables that cannot be negative."""
        columns = self.width + np.arange(count)
        self.width += count
        self.add(np.arange(count), columns, -np.ones(count), np.zeros(count), clarabel.NonnegativeConeT(count))
        return columns

    def assembled(self) -> tuple[sparse.csc_matrix, list[float], list[object]]:
        """Clarabel reads lists faster than arrays."""
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        bounds = np.concatenate(self._bounds)
        return sparse.csc_matrix((value, (row, column)), shape=(len(bounds), self.width)), bounds.tolist(), self._cones
