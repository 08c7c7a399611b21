"""The path step: the best move under a quadratic model of the cost, within the limits of flight.

Speed, acceleration and bases are convex, and hold exactly. Separation, zones and the battery are not, so each step
keeps to a convex part of them round the present path. Those give way at a steep price, which draws a path that breaks
them back within.
"""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ....models.channel.base import Gradient
from ....models.flight.energy import WEIGHT_N, lap_energy_j, propulsion_power_w
from ....models.flight.paths import GENTLE_MPS2, bends, following, least_separation, separating_normals, steps
from ....models.flight.zones import entered
from ....models.site.ground import slots_to_fly
from ....models.support.points import lengths
from ....models.support.types import Array
from ... import tuning
from ...problem.problem import Problem
from .cone_program import Constraints
from .corridors import Corridor, Edges
from .path_grid import INSIDE, path_grid

_PENALTY = 1e3
"""The price of breaking separation, a zone or the battery, far above any gain in scaled cost."""
_INFEASIBLE = (
    clarabel.SolverStatus.PrimalInfeasible,
    clarabel.SolverStatus.DualInfeasible,
    clarabel.SolverStatus.AlmostPrimalInfeasible,
    clarabel.SolverStatus.AlmostDualInfeasible,
)
_WATCHED_DISTANCE = 1.0
"""In altitudes beyond their separation. UAVs further apart seldom meet in one move, and the next would part them."""
_FEWEST_KNOTS = 30
"""With fewer, a spline would be stiff, and the whole program is small anyway."""
_CLIMB_IN_HAND = 1.01
"""A path's climbs change as it moves, so a step leaves the battery room for this many times the present ones."""
_POWER_CURVATURE = 2.5
"""Bounds the second derivative of propulsion power in velocity, in W s^2 / m^2, up to 30 m/s."""


class PathStep:
    """Moves paths of ``slots`` slots, which may be fewer and longer than the mission's."""

    def __init__(self, problem: Problem, slots: int) -> None:
        self._problem = problem
        self._stretch, self._battery_j = problem.slots / slots, problem.envelope.battery_j
        self._ground = problem.scenario.ground
        self._edges = Edges(problem) if problem.zones else None
        self._slot_s = problem.slot_s * self._stretch
        self._limits = [problem.step * self._stretch]
        """On the lengths of steps, and then of their changes."""
        if problem.acceleration_mps2 is not None:
            self._limits.append(problem.acceleration_mps2 * self._slot_s**2 / problem.unit_m)
        bases, self._ends = (() if each is None else tuple(each.ravel()) for each in (problem.bases, problem.ends))

        # A gentle path is smooth, so a spline with far fewer variables can stand for it.
        knots = int(problem.duration_s / tuning.SECONDS_A_KNOT)
        is_gentle = (problem.acceleration_mps2 or np.inf) <= GENTLE_MPS2
        is_spline = is_gentle and not self._ends and self._ground.is_flat and _FEWEST_KNOTS <= knots <= slots / 2
        knots = knots if is_spline else slots
        self._grid = path_grid(slots, knots, problem.uavs, self._stretch, tuple(self._limits), bases, self._ends)
        self._plain_solver: Any = None
        """For steps that need only the fixed rows; every other row comes with a slack."""

    def is_flyable(self, path: Array) -> bool:
        problem, ends = self._problem, self._problem.ends
        for limit, changes in zip(self._limits, (steps, bends), strict=False):
            if lengths(changes(path, ends)).max() > limit * (1 + 1e-9):
                return False
        return bool(
            least_separation(path, ends) >= problem.separation * (1 - 1e-9)
            and all(self._energy_j(path, wind_mps) <= self._battery_j for wind_mps in problem.envelope.winds_mps)
            and (problem.bases is None or np.array_equal(path[0], problem.bases))
            and not self.trespasses(path)
            and (self._ground.is_flat or self._slots_to_fly(path).max() <= 1 + 1e-9)
        )

    def _energy_j(self, path: Array, wind_mps: Array) -> float:
        return float(lap_energy_j(self._problem.scenario, self._problem.to_metres(path), self._slot_s, wind_mps).max())

    def trespasses(self, path: Array) -> bool:
        """Say whether a path enters a zone. A coarse one may cut a corner a little, which refining mends."""
        if self._edges and self._stretch > 1:
            return self._edges.corridor(path).trespass > 0.1
        path_m, ends_m = self._problem.to_metres(path), self._problem.scenario.fleet.ends_m
        return bool(self._edges and entered(self._problem.zones, path_m, following(path_m, ends_m)).any())

    def repair(self, path: Array, weights: Array | float = 1.0) -> Array | None:
        """Return a flyable path near this one, or None. It stays nearest where the ``weights[slot, uav]`` are high."""
        for _ in range(12):  # Each step draws the limits anew. A path that needs more is far from any flyable one.
            if self.is_flyable(path):
                return path
            path = self.move(path, Gradient(np.zeros_like(path), weights * np.ones(path.shape[:2])), smoothing=0)
        return path if self.is_flyable(path) else None

    def move(self, path: Array, gradient: Gradient, smoothing: float | None = None) -> Array:
        """Return the path after the move d with the least ``slope . d + curvature |d|^2 / 2``.

        ``smoothing`` is the weight of the cost of motion beside that, where the mean curvature is 1.
        """
        problem, grid, size, (slope, curvature) = self._problem, self._grid, path.size, gradient
        smoothing = tuning.PATH_SMOOTHING if smoothing is None else smoothing
        scale = curvature.mean()
        if not problem.path_is_free or not 0 < scale < np.inf:
            return path
        # A point that serves no link is tied weakly to where it is, so that the program has one solution.
        stiffness = np.repeat(curvature.ravel() / scale + 1e-3, 2)
        linear = slope.ravel() / scale - stiffness * path.ravel() + smoothing * grid.pull_of_the_ends
        entries = grid.motion.data * smoothing
        entries[grid.motion.indptr[1:] - 1] += stiffness

        rows = Constraints(grid.rows, self._bounds_over_the_ground(path, cautious=not smoothing), grid.cones, size)
        self._keep_apart(path, rows)
        corridor = self._edges.corridor(path) if self._edges else None
        if corridor and len(corridor.point):
            self._keep_out(corridor, rows)
        for wind_mps in problem.envelope.winds_mps if self._battery_j < np.inf else ():
            self._spare_battery(path, wind_mps, rows)
        solution = self._solver(entries, linear, rows).solve()
        variables = np.array(solution.x[: grid.rows.shape[1]])
        moved = (variables if grid.basis is None else grid.basis @ variables).reshape(path.shape)
        if not np.isfinite(moved).all() or solution.status in _INFEASIBLE:
            return path
        if corridor:
            room = corridor.free / np.maximum(lengths(moved - path), 1e-12)
            moved = path + (moved - path) * min(1, room.min())
        if problem.bases is not None:
            moved[0] = problem.bases
        if problem.step == 0:
            moved[:] = moved[0]
        return moved

    def _slots_to_fly(self, path: Array) -> Array:
        """Return the least time for each step over the terrain, in this grid's slots."""
        problem = self._problem
        return slots_to_fly(*self._level_and_climb_m(path), problem.max_step_m, problem.max_climb_m) / self._stretch

    def _level_and_climb_m(self, path: Array) -> tuple[Array, Array]:
        path_m, ends_m = self._problem.to_metres(path), self._problem.scenario.fleet.ends_m
        return lengths(steps(path_m, ends_m)), self._ground.climbs_m(path_m, ends_m)

    def _bounds_over_the_ground(self, path: Array, *, cautious: bool) -> Array:
        """Return the fixed rows' bounds, with each step as much shorter as the slope under it now demands.

        The slope changes as the step moves, so a little is kept in hand; more, if the path must come out flyable.
        """
        if self._ground.is_flat:
            return self._grid.bounds
        problem, (level_m, climb_m) = self._problem, self._level_and_climb_m(path)
        slope = np.abs(climb_m) / np.maximum(level_m, 1e-9)
        slope = slope * (1.15 if cautious else 1.05) + 0.02
        longest_m = 1 / slots_to_fly(np.ones(1), slope, problem.max_step_m, problem.max_climb_m)
        bounds = self._grid.bounds.copy()
        bounds[: 3 * slope.size : 3] = longest_m.ravel() * self._stretch / self._problem.unit_m * INSIDE
        return bounds

    def _solver(self, entries: Array, linear: Array, rows: Constraints) -> Any:
        """Return a solver for these costs. Setting one up takes half as long as solving, so the plain one is kept."""
        slacks, pattern, basis = rows.width - len(linear), self._grid.quadratic, self._grid.basis
        if basis is not None:
            entries, linear = self._grid.lift @ entries, linear @ basis
        if not slacks and self._plain_solver and self._ground.is_flat:
            self._plain_solver.update(P=entries.tolist(), q=linear.tolist())
            return self._plain_solver
        columns, width = np.append(pattern.indptr, pattern.indptr[-1:].repeat(slacks)), len(linear) + slacks
        quadratic = sparse.csc_matrix((entries, pattern.indices, columns), shape=(width, width))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.direct_solve_method = False, 60, "qdldl"
        settings.iterative_refinement_enable = settings.equilibrate_enable = settings.presolve_enable = False
        settings.tol_gap_rel = settings.tol_feas = 1e-6 if self._stretch == 1 else 1e-4  # A coarse path is a sketch.
        prices = linear.tolist() + [_PENALTY] * slacks
        solver = clarabel.DefaultSolver(quadratic, prices, *rows.assembled(basis), settings)
        if not slacks:
            self._plain_solver = solver
        return solver

    def _keep_apart(self, path: Array, rows: Constraints) -> None:
        """Hold each two UAVs on their sides of a line for a whole step, wherever they are near each other."""
        problem, least = self._problem, self._problem.separation
        first, second = np.triu_indices(problem.uavs, 1)
        if not len(first) or not least:
            return
        distance, normals = separating_normals(path, first, second, problem.ends)
        step, pair = np.nonzero(distance < least + _WATCHED_DISTANCE)
        slot = np.concatenate([step, (step + 1) % len(path)])
        is_free = (slot > 0) | (problem.bases is None)
        slot, pair, normal = slot[is_free], np.tile(pair, 2)[is_free], np.tile(normals[step, pair], (2, 1))[is_free]
        if not len(slot):
            return
        held, point = np.unique(slot * len(first) + pair, return_inverse=True)  # The two lines at a slot share a slack.
        first_x, second_x = (2 * (slot * problem.uavs + uavs[pair]) for uavs in (first, second))
        columns = np.column_stack([first_x, first_x + 1, second_x, second_x + 1, rows.add_slacks(len(held))[point]])
        values = np.column_stack([-normal, normal, -np.ones(len(slot))])
        rows.add_inequalities(columns, values, np.full(len(slot), -least / INSIDE))

    def _keep_out(self, corridor: Corridor, rows: Constraints) -> None:
        """Hold both ends of each step in the corridor's half-planes. Those of one step share a slack."""
        held_steps, step = np.unique(corridor.point, return_inverse=True)
        slack = rows.add_slacks(len(held_steps))[step]
        values = -np.column_stack([corridor.normal.real, corridor.normal.imag, np.ones(len(step))])
        points = corridor.free.size
        for point in (corridor.point, corridor.point + self._problem.uavs):
            is_free = (point < points) | (self._problem.ends is None)
            columns = np.column_stack([2 * (point % points), 2 * (point % points) + 1, slack])
            rows.add_inequalities(columns[is_free], values[is_free], -corridor.level[is_free])

    def _spare_battery(self, path: Array, wind_mps: Array, rows: Constraints) -> None:
        """Hold a quadratic upper bound on each UAV's mean power, exact at ``path``, within the battery."""
        problem, slots = self._problem, len(path)
        to_mps = problem.unit_m / self._slot_s
        velocity = steps(path, problem.ends) * to_mps - wind_mps  # Through the air.
        speed = lengths(velocity)
        power_w = propulsion_power_w(speed)
        gradient = ((propulsion_power_w(speed + 1e-4) - power_w) / 1e-4 / (speed + 1e-9))[..., None] * velocity
        curvature = _POWER_CURVATURE * max(1, problem.scenario.fleet.max_speed_mps / 30)
        climbing_j = WEIGHT_N * np.maximum(self._level_and_climb_m(path)[1], 0).sum(axis=0)
        allowed_w = (self._battery_j - _CLIMB_IN_HAND * climbing_j) / (slots * self._slot_s) * INSIDE
        for uav in range(problem.uavs):
            # Completing the square turns the bound into a ball around these velocities.
            centre = velocity[:, uav] + wind_mps - gradient[:, uav] / curvature
            spare_w = allowed_w[uav] - power_w[:, uav].mean() + (gradient[:, uav] ** 2).sum() / slots / (2 * curvature)
            radius = np.sqrt(max(spare_w, 0) * 2 * slots / curvature)
            own_steps = self._grid.steps[np.arange(path.size).reshape(path.shape)[:, uav].ravel()]
            own, by_the_end = own_steps[:, : path.size].tocoo(), own_steps[:, path.size :] @ np.array(self._ends)
            rows.add(
                np.append(own.row + 1, 0),
                np.append(own.col, rows.add_slacks(1)),
                np.append(own.data, -1),
                np.append(radius / to_mps, centre.ravel() / to_mps - by_the_end),
                clarabel.SecondOrderConeT(2 * slots + 1),
            )
