"""Power control by prices: what it costs to serve a set of links in one slot.

Each device's budget holds for the whole lap. Putting a price on it (its Lagrange multiplier) separates the slots, so
that each set of links can be costed on its own. Arrays are ``[set, link]``, each row being links that share a slot.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from ...models.channel.base import Gradient
from ...models.radios.least_power import least_powers_together
from ...models.support.points import dot, lengths
from ...models.support.types import Array
from .. import tuning
from .problem import Problem

_LEAST_SHARE = 1e-4
"""Of an even share. A device of no price would be asked for any power."""
_LONGEST_SURCHARGE = 3
"""Only a guard, for a device that barely answers its price: the longest Newton step, over the highest price."""
_RIGID_ELASTICITY = 0.3
"""Where every device must reach a level, only the path answers a price: by about this share of its change."""
_BELOW_PEAK = 1 - 2e-3
"""Surcharges aim just inside the peak, since Newton's steps come from above."""


class Detail(IntEnum):
    """How much of `LinkCosts` is filled. Each level includes those before it."""

    COST = 0
    POWERS = 1
    GRADIENT = 2


_NOT_FILLED = np.empty(0)


class LinkCosts(NamedTuple):
    """What each link of some sets takes."""

    cost: Array
    """The share of its cluster's budget, at the devices' prices. Infinite in a set that no power can serve."""
    link_load: Array
    """At most 1 if the link keeps the limits of a single slot: the peak power, or with equal powers, the target."""
    power_w: Array = _NOT_FILLED
    """``[set, link, device]``."""
    price_response: Array = _NOT_FILLED
    """``[set, link, device]``: how fast each device's power falls as its own price rises."""
    slope: Array = _NOT_FILLED
    """``[set, link, 2]``: the gradient of the whole set's weighted cost in the position of this link's UAV."""
    curvature: Array = _NOT_FILLED

    @classmethod
    def zeros(cls, shape: tuple[int, ...], devices: int, detail: Detail) -> "LinkCosts":
        further_axes = [(), (), (devices,), (devices,), (2,), ()]
        return cls(*(np.zeros(shape + axes) for axes in further_axes[: 2 * (detail + 1)]))

    def filled(self) -> list[Array]:
        return [array for array in self if array.ndim > 1]


@dataclass(frozen=True, eq=False)
class Pricing:
    """Prices on the budgets: all the budget of device k in cluster l costs ``weight[l] * share[l, k]``."""

    problem: Problem
    weight: Array
    share: Array
    """Sums to 1 in each cluster."""
    rounds: int = 2
    """Of `least_powers_together`: two while searching, and three for the powers of a plan."""

    @classmethod
    def uniform(cls, problem: Problem) -> Self:
        return cls(problem, np.ones(problem.clusters), problem.present / problem.sizes[:, None])

    def for_tasks(self, tasks: float, *, exact: bool) -> Self:
        """Return the pricing for a search at this task count: rough for a relaxation, or exact for a plan."""
        return replace(self, rounds=3 if exact else 2)

    def count_for(self, soft_tasks: float) -> float:
        """Return the task count that a soft schedule with so many tasks at these prices stands for."""
        return soft_tasks

    def following(self, soft_tasks: float) -> Self:
        """Return the pricing for a relaxation's next round, after one that gave so many tasks."""
        return self

    def costs(self, clusters: Array, points: Array, detail: Detail = Detail.COST) -> LinkCosts:
        """Return the costs of ``clusters[set, link]``, heard at ``points[set, link, 2]``."""
        price = (self.share * self.weight[:, None] / self.problem.budget_w[:, None])[clusters]
        if np.isfinite(self.problem.peak_w).any():
            return self._within_peaks(clusters, points, price, max(detail, Detail.POWERS))
        return self._at_prices(clusters, points, price, detail)

    def rebalanced(self, spent_w: Array, price_response: Array) -> Self:
        """Return shares that even out each cluster's spending ``[cluster, device]``, by one Newton step."""
        present, budget_w = self.problem.present, self.problem.budget_w[:, None]
        load = spent_w / budget_w
        load_per_share = price_response * self.weight[:, None] / budget_w**2
        # A device that barely answers its price would otherwise take the whole step.
        least_answer = 1e-3 * load_per_share.max(axis=1, keepdims=True) + 1e-100
        share_per_load = present / np.maximum(load_per_share, least_answer)
        least = _LEAST_SHARE * present / self.problem.sizes[:, None]

        # Find the common load at which the shares sum to 1. A share that falls to its least is held there.
        free = present > 0
        while True:
            total_at_no_load = np.where(free, self.share + share_per_load * load, least).sum(axis=1)
            common_load = (total_at_no_load - 1) / (share_per_load * free).sum(axis=1)
            share = self.share + share_per_load * (load - common_load[:, None])
            largest_free = np.where(free, share, -np.inf).max(axis=1, keepdims=True)
            held = free & (share <= least) & (share < largest_free)
            if not held.any():
                break
            free &= ~held
        share = np.maximum(share, least) * present
        is_served = spent_w.max(axis=1, keepdims=True) > 0
        return replace(self, share=np.where(is_served, share / share.sum(axis=1, keepdims=True), self.share))

    def _at_prices(self, clusters: Array, points: Array, price: Array, detail: Detail) -> LinkCosts:
        problem = self.problem
        gain, crossing = link_gains(problem, clusters, points)
        covariance = problem.covariance[clusters]
        # The first guess aligns all devices alike. It is further off on a site, and where some stand in for others.
        rounds = self.rounds + 2 * (not problem.channel.falls_with_distance) + 2 * (not covariance.is_the_papers)
        rounds = 1 if covariance.is_rigid else rounds
        best = least_powers_together(gain, crossing, price, covariance, problem.allowed[clusters], rounds)
        weighted_cost = dot(price, best.power_w)
        cost = np.where(best.possible[:, None], weighted_cost / self.weight[clusters], np.inf)
        if detail == Detail.COST:
            return LinkCosts(cost, np.zeros_like(cost))
        price_response = 2 * best.power_w / gain / (best.full_price + covariance.own * best.disturbance_cost[..., None])
        if covariance.is_rigid:
            price_response = _RIGID_ELASTICITY * best.power_w / np.maximum(gain * best.full_price, 1e-300)
        if detail == Detail.POWERS:
            return LinkCosts(cost, np.zeros_like(cost), best.power_w, price_response)

        saved = best.full_price * gain * best.power_w
        added = None
        if crossing is not None:
            added = crossing * best.power_w[:, :, None, :] * best.disturbance_cost[:, None, :, None]
        slope, curvature = cost_gradient(problem, clusters, points, saved, added)
        if crossing is not None and tuning.STEEPENS_WITH_INTERFERENCE:
            curvature += dot(slope, slope) / (weighted_cost.sum(axis=1, keepdims=True) + 1e-100)
        return LinkCosts(cost, np.zeros_like(cost), best.power_w, price_response, slope, curvature)

    def _within_peaks(self, clusters: Array, points: Array, price: Array, detail: Detail) -> LinkCosts:
        """A device that would pass its peak pays a surcharge in that slot, which Newton's method finds."""
        costs = self._at_prices(clusters, points, price, detail)
        peak_w = np.minimum(self.problem.peak_w[clusters], 1e12)[..., None]
        surcharged = price.copy()
        over = np.flatnonzero((costs.power_w > peak_w).any(axis=(1, 2)))
        for _ in range(0 if self.problem.covariance.is_rigid else self.rounds**2):
            if not len(over):
                break
            excess_w = costs.power_w[over] - peak_w[over] * _BELOW_PEAK
            longest_step = _LONGEST_SURCHARGE * surcharged[over].max(axis=-1, keepdims=True)
            step = np.minimum(excess_w / (costs.price_response[over] + 1e-200), longest_step)
            surcharged[over] = np.maximum(surcharged[over] + step, price[over])
            again = self._at_prices(clusters[over], points[over], surcharged[over], detail)
            for whole, part in zip(costs.filled(), again.filled(), strict=True):
                whole[over] = part
            over = over[(again.power_w > peak_w[over]).any(axis=(1, 2))]

        # A link that is still past its peak gets a steep penalty, which draws the path toward it.
        link_load = (costs.power_w / peak_w).max(axis=-1)
        penalty = np.clip(link_load, 1, 2) ** (2 * self.rounds**2)
        cost = dot(price, costs.power_w) / self.weight[clusters] * penalty
        costs = costs._replace(cost=np.where(np.isfinite(costs.cost), cost, np.inf), link_load=link_load)
        if detail < Detail.GRADIENT:
            return costs
        stiffening = 1 + tuning.STIFFER_AT_PEAK * np.minimum(link_load, 1) ** 2
        return costs._replace(slope=costs.slope * penalty[..., None], curvature=costs.curvature * penalty * stiffening)


def link_gains(problem: Problem, clusters: Array, points: Array) -> tuple[Array, Array | None]:
    """Return each link's own gains ``[set, link, device]``, and those by which it interferes with the others.

    The second are ``[set, sender, listener, device]``, zero where the two are one link; None if each link is alone.
    """
    links = np.arange(clusters.shape[1])
    gains, _ = problem.heard(clusters, points)
    own = gains[:, links, links]
    if problem.offset_cost:
        own /= problem.offset_cost.at(clusters, points)[0][..., None]
    if len(links) == 1:
        return own, None
    if problem.interference_weight != 1:
        gains *= problem.interference_weight
    gains[:, links, links] = 0
    return own, gains


def cost_gradient(problem: Problem, clusters: Array, points: Array, saved: Array, added: Array | None) -> Gradient:
    """Return the gradient of a set's cost in the position of each link's UAV.

    For a unit rise in the logarithm of a gain, the cost falls by ``saved`` if that is a link's own, and rises by
    ``added`` if it interferes. The shapes are those of `link_gains`.
    """
    links = np.arange(clusters.shape[1])
    weights = np.zeros_like(saved[:, :, None]) if added is None else added
    weights[:, links, links] = -saved
    by_sender = problem.gradient(points[:, None], clusters[:, :, None], weights)
    slope, curvature = by_sender.slope.sum(axis=1), by_sender.curvature.sum(axis=1)
    if problem.offset_cost:
        fading_slope = problem.offset_cost.at(clusters, points)[1]
        at_stake = saved.sum(axis=-1)
        steepness = lengths(fading_slope)
        slope += at_stake[..., None] * fading_slope
        curvature += np.abs(at_stake) * (steepness**2 + steepness)
    return Gradient(slope, curvature)
