"""Power control by prices: the cheapest powers with which the links of one slot all meet their targets.

A price on each device's budget separates the slots. Everything here works on batches ``[batch, link]``,
each row being a set of links that share a slot. docs/planner.md derives the fixed point.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from ..models.channel.line_of_sight import path_gain
from ..models.radios.mse import best_eta
from ..models.support.types import Array
from .problem import Problem, mse_ratio

_LEAST_SHARE = 1e-4
"""Of an even share. A device of no price would be asked for any power."""
_BELOW_PEAK = 1 - 2e-3
"""Surcharges aim just inside the peak, since Newton's steps come from above."""
_ROUGH_ROUNDS, _EXACT_ROUNDS = 2, 3
"""Of the fixed point. Every round gives valid powers, and two come within about 0.1 % of the cheapest."""
_SURCHARGE_STEP, _PAST_HELP = 3, 1.5
"""A surcharge grows by at most so many times the dearest price, and a set whose priced power is this far past its
peaks is given up: no shift of power among the devices can bring it within them."""
_STIFFER_AT_PEAK = 10
"""A link near its peak is near a cliff that its cost's curvature does not show. A full path step would leap over it,
and the slot be lost; so its curvature grows by up to so many times. From 4 to 25 do about as well."""
_ACTIVE_SET_ROUNDS, _LEAST_STIFFNESS = 6, 1e-3
"""For a step of the shares: few devices reach their least, and one that ignores its price must not take the step."""
_ROUGH_STEEPNESS, _EXACT_STEEPNESS, _KNEE = 12.0, 40.0, 3
"""With equal powers, the power of the MSE that stands for energy: gentle enough to steer a path, or steep enough to
stand for the worst link. The penalty goes on straight once it has grown e^knee times."""


@dataclass(frozen=True, eq=False)
class LinkCosts:
    """What each link of a batch costs. The last four arrays are filled only when detail is asked for."""

    energy: Array
    """The priced share of its cluster's budget; infinite for a set that no power can serve."""
    link_load: Array
    """At most 1 where the link keeps within the limits that hold for it alone."""
    power_w: Array = field(default_factory=lambda: np.empty(0))
    response: Array = field(default_factory=lambda: np.empty(0))
    """How fast each device's power falls as its own price rises."""
    slope: Array = field(default_factory=lambda: np.empty(0))
    """The gradient of the set's priced cost in the position of the link's UAV."""
    curvature: Array = field(default_factory=lambda: np.empty(0))

    def arrays(self) -> list[Array]:
        return [array for part in fields(self) if (array := getattr(self, part.name)).ndim > 1]


@dataclass(frozen=True, eq=False)
class Pricing:
    """Prices on the budgets: device k of cluster l pays ``weight[l] * share[l, k]`` for all of its budget."""

    problem: Problem
    weight: Array
    share: Array
    """Sums to 1 in each cluster."""
    rounds: int = _ROUGH_ROUNDS
    steepness: float = 1.0
    """The power of a link's share of its budget that stands for its energy."""

    @classmethod
    def uniform(cls, problem: Problem) -> Self:
        return cls(problem, np.ones(problem.clusters), problem.present / problem.sizes[:, None])

    def for_tasks(self, tasks: float, *, exact: bool) -> Self:
        """Return the pricing for a search at this task count, rough or exact."""
        return replace(self, rounds=_EXACT_ROUNDS if exact else _ROUGH_ROUNDS)

    def costs(self, clusters: Array, points: Array, *, detail: bool = False) -> LinkCosts:
        """Price ``clusters[batch, link]``, heard at ``points[batch, link, 2]``."""
        problem = self.problem
        share = (self.share / problem.budget_w[:, None])[clusters]
        price = share * self.weight[clusters][..., None]
        capped = bool(np.isfinite(problem.peak_w).any())
        costs = self._solve(clusters, points, price, detail=detail or capped)
        if not capped:
            return costs

        # A device past its peak pays a surcharge in that slot, found by Newton steps.
        peak_w = np.minimum(problem.peak_w[clusters], 1e12)[..., None]
        surcharge = np.zeros_like(price)
        affordable = np.isfinite(costs.energy[:, 0])
        rows = np.flatnonzero((costs.power_w > peak_w).any(axis=(1, 2)) & affordable)
        for _ in range(self.rounds**2):
            if not len(rows):
                break
            excess = costs.power_w[rows] - peak_w[rows] * _BELOW_PEAK
            limit = _SURCHARGE_STEP * (price[rows] + surcharge[rows]).max(axis=-1, keepdims=True)
            step = np.minimum(excess / (costs.response[rows] + 1e-200), limit)
            surcharge[rows] = np.maximum(surcharge[rows] + step, 0)
            again = self._solve(clusters[rows], points[rows], price[rows] + surcharge[rows], detail=True)
            for whole, part in zip(costs.arrays(), again.arrays(), strict=True):
                whole[rows] = part
            paying = price[rows] + surcharge[rows]
            hopeless = (paying * (again.power_w - _PAST_HELP * peak_w[rows])).sum(axis=(1, 2)) > 0
            rows = rows[(again.power_w > peak_w[rows]).any(axis=(1, 2)) & ~hopeless]
        link_load = (costs.power_w / peak_w).max(axis=-1)
        penalty = np.clip(link_load, 1, 2) ** (2 * self.rounds**2)
        energy = np.where(np.isfinite(costs.energy), (share * costs.power_w).sum(axis=-1) * penalty, np.inf)
        stiffening = 1 + _STIFFER_AT_PEAK * np.minimum(link_load, 1) ** 2
        slope, curvature = costs.slope * penalty[..., None], costs.curvature * penalty * stiffening
        return replace(costs, energy=energy, link_load=link_load, slope=slope, curvature=curvature)

    def rebalanced(self, spent_w: Array, response: Array) -> Self:
        """Return shares that even out each cluster's spending ``[cluster, device]``, by one Newton step."""
        problem = self.problem
        budget_w = problem.budget_w[:, None]
        load = spent_w / budget_w
        stiffness = response * self.weight[:, None] / budget_w**2
        used = (spent_w.max(axis=1) > 0)[:, None]
        ease = problem.present / np.maximum(stiffness, _LEAST_STIFFNESS * stiffness.max(axis=1, keepdims=True) + 1e-100)
        least = _LEAST_SHARE * problem.present / problem.sizes[:, None]
        free = problem.present > 0
        for _ in range(_ACTIVE_SET_ROUNDS):  # Find the common load at which the shares sum to 1, none below its least.
            level = (np.where(free, self.share + ease * load, least).sum(axis=1) - 1) / (ease * free).sum(axis=1)
            share = self.share + ease * (load - level[:, None])
            if not (pinned := free & (share <= least) & (share < share.max(axis=1, keepdims=True))).any():
                break
            free &= ~pinned
            free[:, 0] |= ~free.any(axis=1)
        share = np.maximum(share, least) * problem.present
        return replace(self, share=np.where(used, share / share.sum(axis=1, keepdims=True), self.share))

    def _solve(self, clusters: Array, points: Array, price: Array, *, detail: bool) -> LinkCosts:
        problem = self.problem
        present, sizes = problem.present[clusters], problem.sizes[clusters]
        allowance = sizes - problem.cone[clusters]
        slant, own, cross = channels(problem, clusters, points)
        loss = 1 / own

        # aligned is the paper's eta * sqrt(p) * |h|, level is 1 / eta^2, and dual the multiplier of a link's target.
        aligned = present * (1 - allowance / sizes)[..., None]
        for done in range(self.rounds + 1):
            unit_power = aligned * aligned * loss
            shortfall = present - aligned
            spare = allowance - _dot(shortfall, shortfall)
            direct = _dot(price, unit_power)
            if cross is None:
                dual, level, cost = direct / spare, 1 / spare, price * loss
                possible = spare[:, 0] > 0
            else:
                leak = (cross @ unit_power[..., None])[..., 0]
                dual, level, possible = _couple(spare, leak, direct)
                cost = (price + (dual[:, None, None, :] @ cross)[:, :, 0]) * loss
                dual = _dot(cost, aligned * aligned) / spare
            if done < self.rounds:
                aligned = present * dual[..., None] / (cost + dual[..., None])

        level = np.where(possible[:, None], level, 0)
        energy = np.where(possible[:, None], direct * level / self.weight[clusters], np.inf)
        if not detail:
            return LinkCosts(energy, np.zeros_like(energy))
        power_w = unit_power * level[..., None]
        own_cost = cost * aligned * aligned * level[..., None]
        heard_cost = None if cross is None else cross * power_w[:, :, None, :] * dual[:, None, :, None]
        slope, curvature = position_terms(problem, clusters, points, slant, own_cost, heard_cost)
        if cross is not None:  # Interference feeds back, so the cost steepens as it grows.
            curvature += _dot(slope, slope) / (_dot(direct, level)[:, None] + 1e-100)
        response = 2 * power_w * loss / (cost + dual[..., None])
        return LinkCosts(energy, np.zeros_like(energy), power_w, response, slope, curvature)


def channels(problem: Problem, clusters: Array, points: Array) -> tuple[Array, Array, Array | None]:
    """Return squared slant distances, own gains, and weighted cross gains (None for lone links).

    The first and last are ``[batch, sender, listener, device]``, and cross gains are zero on the diagonal.
    """
    # |q - x|^2 + 1 as one product of 4-vectors, which is several times faster than broadcasting.
    x, y = problem.devices[..., 0], problem.devices[..., 1]
    device_terms = np.stack([-2 * x, -2 * y, np.ones_like(x), x * x + y * y + 1], axis=1)
    point_terms = np.ones((*clusters.shape, 4))
    point_terms[..., :2], point_terms[..., 2] = points, _dot(points, points)
    slant = np.maximum(point_terms[:, None] @ device_terms[clusters], 1)
    gains = path_gain(slant, problem.exponent)
    links = np.arange(clusters.shape[1])
    own = gains[:, links, links] * problem.overhead_gain
    if problem.offset_cost:
        own /= problem.offset_cost.at(clusters, points)[0][..., None]
    if len(links) == 1:
        return slant, own, None
    gains *= problem.overhead_gain * problem.interference_weight
    gains[:, links, links] = 0
    return slant, own, gains


def position_terms(
    problem: Problem, clusters: Array, points: Array, slant: Array, own: Array, heard: Array | None
) -> tuple[Array, Array]:
    """Return a cost's gradient in each listener's position, and an estimate of its curvature there.

    The cost falls by ``own`` and rises by ``heard`` for each unit rise in the logarithm of those gains.
    """
    links = np.arange(clusters.shape[1])
    pull = np.zeros_like(slant) if heard is None else -heard
    pull[:, links, links] = own
    pull *= problem.exponent / slant
    slope = pull.sum(axis=(1, 3))[..., None] * points - (pull @ problem.devices[clusters]).sum(axis=1)
    curvature = np.abs(pull).sum(axis=(1, 3)) * max(1, problem.exponent / 2)
    if problem.offset_cost:
        gradient, at_stake = problem.offset_cost.at(clusters, points)[1], own.sum(axis=-1)
        slope += at_stake[..., None] * gradient
        curvature += np.abs(at_stake) * (_dot(gradient, gradient) + np.sqrt(_dot(gradient, gradient)))
    return slope, curvature


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...k,...k->...", a, b))


def _couple(spare: Array, leak: Array, direct: Array) -> tuple[Array, Array, Array]:
    """Solve ``(diag(spare) - leak) dual = direct`` and its transpose; say where the answers are positive."""
    if spare.shape[1] == 2:
        determinant = (spare[:, 0] * spare[:, 1] - leak[:, 0, 1] * leak[:, 1, 0])[:, None]
        determinant[determinant == 0] = -1
        out = leak[:, [0, 1], [1, 0]]
        dual = (spare[:, ::-1] * direct + out * direct[:, ::-1]) / determinant
        level = (spare + out)[:, ::-1] / determinant
    else:
        links = np.arange(spare.shape[1])
        matrix = -leak
        matrix[:, links, links] = spare * (1 - 1e-13 * (1 + links))  # Never exactly singular.
        inverse = np.linalg.inv(matrix)
        dual, level = (inverse @ direct[..., None])[..., 0], inverse.sum(axis=1)
    possible = (level > 0).all(axis=1) & (dual > 0).all(axis=1) & (spare > 0).all(axis=1)
    # Where no power serves the set, dear interference steers the next round to the quietest alignment.
    return np.where(possible[:, None], dual, 1e3 * direct / np.abs(spare)), level, possible


@dataclass(frozen=True, eq=False)
class EqualPowerPricing(Pricing):
    """Every device sends its budget over the task count. A steep power of the MSE stands in for energy."""

    tasks: float = 1.0
    steepness: float = _ROUGH_STEEPNESS

    def for_tasks(self, tasks: float, *, exact: bool) -> Self:
        return replace(self, tasks=tasks, steepness=_EXACT_STEEPNESS if exact else _ROUGH_STEEPNESS)

    def rebalanced(self, spent_w: Array, response: Array) -> Self:
        return self

    def costs(self, clusters: Array, points: Array, *, detail: bool = False) -> LinkCosts:
        problem = self.problem
        slant, own, cross = channels(problem, clusters, points)
        power_w = problem.equal_power_w(self.tasks)[clusters]
        heard = None if cross is None else cross * power_w[:, :, None, :]
        amplitude = np.sqrt(own * power_w)
        interference = np.zeros(1) if heard is None else heard.sum(axis=(1, 3))
        link_load = mse_ratio(problem, clusters, amplitude, interference)

        knee = np.minimum(link_load, 1 + _KNEE / self.steepness)
        rate = self.steepness * knee ** (self.steepness - 1) / self.tasks
        energy = knee**self.steepness / self.tasks + rate * (link_load - knee)
        if not detail:
            return LinkCosts(energy, link_load)
        eta, allowance = best_eta(amplitude, interference, 1.0), (problem.sizes - problem.cone)[clusters]
        aligned = eta[..., None] * amplitude
        heard = None if heard is None else heard * (eta**2 / allowance)[:, None, :, None]
        own_cost = aligned * (1 - aligned) / allowance[..., None]
        slope, curvature = position_terms(problem, clusters, points, slant, own_cost, heard)
        curvature += self.steepness * _dot(slope, slope) / link_load / 2
        rate = rate * self.weight[clusters]
        return LinkCosts(energy, link_load, power_w, np.zeros_like(power_w), slope * rate[..., None], curvature * rate)


def pricing_for(problem: Problem) -> Pricing:
    return (EqualPowerPricing if problem.scheme == "equal-power" else Pricing).uniform(problem)
