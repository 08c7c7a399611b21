"""The two steps that CVXPY solves: the power QCQP and the SCA trajectory step.

Each returns a repaired design, or None if the solver fails. The caller evaluates it exactly.
"""

import functools
import warnings
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...models.errors import InputError, InputWarning
from ...models.flight.paths import least_separation, separating_normals, steps
from ...models.support.points import lengths
from ...models.support.types import Array
from ..problem.design import IDLE, Design, received
from ..problem.problem import Problem

_SETTINGS: dict[str, dict[str, Any]] = {"clarabel": {}, "scs": {"eps": 1e-5, "max_iters": 5000}}
"""SCS would otherwise take minutes for digits that the exact evaluation does not need."""
_SEPARATION_ROOM = 1 + 1e-3
"""Covers the solvers' tolerance."""


@dataclass(frozen=True)
class _Terms:
    """The links, and one term for each device that a link hears: its own, and those that share its slot."""

    slot: Array
    uav: Array
    cluster: Array
    eta: Array
    link: Array
    """From here on, by term."""
    sender: Array
    device: Array
    gain: Array
    offset: Array
    """From the device to the UAV, along the ground."""

    @property
    def own(self) -> Array:
        return np.asarray(self.link == self.sender)


def _terms(problem: Problem, design: Design) -> _Terms:
    slot, uav = np.nonzero(design.schedule != IDLE)
    cluster = design.schedule[slot, uav]
    number = np.full(design.schedule.shape, IDLE)
    number[slot, uav] = np.arange(len(slot))
    link, seat = np.nonzero(number[slot] != IDLE)
    sender = number[slot[link], seat]
    pair, device = np.nonzero(problem.present[cluster[sender]])
    listening = design.path[slot[link], uav[link]]
    gains = problem.gains(listening, cluster[sender])
    offsets = problem.channel.offsets_m(problem.to_metres(listening), cluster[sender]) / problem.unit_m
    amplitude, interference, _ = received(problem, design)
    eta = problem.covariance[design.schedule].best_eta(amplitude, interference + 1)[slot, uav]
    return _Terms(slot, uav, cluster, eta, link[pair], sender[pair], device, gains[pair, device], offsets[pair, device])


@functools.cache
def _installed_solvers() -> list[str]:
    return list(cp.installed_solvers())


def _minimise_worst(problem: Problem, terms: _Terms, varying: Any, constraints: list[Any], solver: str) -> bool:
    """Minimise Gamma, where each link's K^2 MSE is ``varying`` plus the constant K + eta^2 sigma^2."""
    if solver.upper() not in _installed_solvers():
        raise InputError(
            f"solver: CVXPY cannot load {solver}; pip install --upgrade {solver}, or choose the other with --solver"
        )
    gamma, sizes = cp.Variable(), problem.sizes[terms.cluster]
    allowance = sizes - problem.cone[terms.cluster]
    program = cp.Problem(cp.Minimize(gamma), [varying + sizes + terms.eta**2 <= gamma * allowance, *constraints])
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Inaccuracy is judged afterwards.
            program.solve(solver=solver.upper(), **_SETTINGS[solver])
    except cp.SolverError as error:
        message = f"solver: {solver} failed on a step, so the plan may have fewer tasks than it could ({error!s:.80})"
        warnings.warn(message, InputWarning, stacklevel=2)
        return False
    return gamma.value is not None and bool(np.isfinite(gamma.value))


def within_budgets(problem: Problem, design: Design) -> Design:
    """Scale down each device that overspends."""
    busy, spent_w = design.schedule != IDLE, np.zeros(problem.present.shape)
    np.add.at(spent_w, design.schedule[busy], design.power_w[busy])
    excess = np.maximum(spent_w / problem.budget_w[:, None], 1)
    return replace(design, power_w=design.power_w / excess[design.schedule])


def power_step(problem: Problem, design: Design, tasks: int, solver: str) -> Design | None:
    """For a fixed schedule, path and eta. The variables are square roots of powers, in units of P / D."""
    terms, width = _terms(problem, design), problem.present.shape[1]
    link, device = np.nonzero(problem.present[terms.cluster])
    unit_w = problem.budget_w[terms.cluster] / tasks
    column = np.searchsorted(link, terms.sender) + terms.device
    theta = terms.eta[terms.link] * np.sqrt(terms.gain * unit_w[terms.sender])

    root = cp.Variable(len(link), nonneg=True)
    power = cp.square(root)
    arriving = sparse.csr_array((theta**2, (terms.link, column)))
    aligned = sparse.csr_array((theta * terms.own, (terms.link, column)))
    spending = sparse.csr_array((np.ones(len(link)), (terms.cluster[link] * width + device, np.arange(len(link)))))
    if not _minimise_worst(problem, terms, arriving @ power - 2 * aligned @ root, [spending @ power <= tasks], solver):
        return None
    power_w = np.zeros_like(design.power_w)
    power_w[terms.slot[link], terms.uav[link], device] = root.value**2 * unit_w[link]
    return within_budgets(problem, replace(design, power_w=power_w))


def trajectory_step(problem: Problem, design: Design, solver: str) -> Design | None:
    """For a fixed schedule, powers and eta. The variables are moves from the current path."""
    channel = problem.channel
    terms = _terms(problem, design)
    path = design.path
    half_exponent = channel.law.exponent / 2
    place = terms.slot * problem.uavs + terms.uav
    offset = terms.offset
    slant = 1 + (offset**2).sum(axis=1)
    power_w = design.power_w[terms.slot[terms.sender], terms.uav[terms.sender], terms.device]
    aligned = terms.eta[terms.link] * np.sqrt(power_w * terms.gain)
    by_link = sparse.csr_array((np.ones(len(slant)), (terms.link, np.arange(len(slant)))))

    move = cp.Variable((problem.slots * problem.uavs, 2))
    # The tangent of each squared slant distance, as a ratio to its value now: the paper's slack s, at equality.
    stretch = cp.sum(cp.multiply(2 * offset / slant[:, None], move[place[terms.link]]), axis=1)
    g_upper = by_link @ cp.multiply(aligned**2, cp.power(1 + stretch, -half_exponent))
    slopes = half_exponent * aligned * terms.own  # One for each device.
    f_lower = (
        2 * by_link @ (aligned * terms.own)
        - by_link @ cp.multiply(slopes, stretch)
        - cp.multiply(by_link @ (slopes / slant), cp.sum(cp.square(move[place]), axis=1))
    )

    here = np.arange(problem.slots * problem.uavs).reshape(path.shape[:2])
    ahead = np.roll(here, -1, axis=0).ravel()
    constraints = [cp.norm(steps(path).reshape(-1, 2) + move[ahead] - move, axis=1) <= problem.step]
    pairs = np.triu_indices(problem.uavs, 1)
    if problem.uavs > 1 and problem.separation:
        # The paper linearises the separation at each slot. Holding both ends of a step to one line covers all of it.
        normal = separating_normals(path, *pairs)[1].reshape(-1, 2)
        for ends in (here, np.roll(here, -1, axis=0)):
            first, second = (ends[:, side].ravel() for side in pairs)
            apart = path.reshape(-1, 2)[first] - path.reshape(-1, 2)[second] + move[first] - move[second]
            constraints.append(cp.sum(cp.multiply(normal, apart), axis=1) >= problem.separation * _SEPARATION_ROOM)
    if not _minimise_worst(problem, terms, g_upper - f_lower, constraints, solver):
        return None

    moved = path + move.value.reshape(path.shape)
    longest = lengths(steps(moved)).max()
    if longest > problem.step:
        moved = moved.mean(axis=0) + (moved - moved.mean(axis=0)) * problem.step / longest
    return replace(design, path=moved) if least_separation(moved) >= problem.separation else None
