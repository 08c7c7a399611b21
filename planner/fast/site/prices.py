"""The prices of all devices at once, for UAVs whose places are given.

It is the dual of `soft_schedule`, with a price for each device in place of a weight for each cluster. The powers then
change with the prices too, which adds a term to Newton's method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....models.support.points import dot
from ....models.support.types import Array
from ... import tuning
from ...problem.design import IDLE, by_cluster
from ...problem.pricing import Detail, Pricing
from ..steps.candidates import costs_of_sets, list_candidates
from ..steps.soft_schedule import SoftDual, minimise


class Offers(NamedTuple):
    """Sets of links at given places. Those of one group compete for that group's slots."""

    sets: Array
    """``[offer, uav]``."""
    points: Array
    """``[offer, uav, 2]``."""
    group: Array
    """``[offer]``, rising."""
    slots: Array
    """For each group that has an offer."""

    def only(self, kept: Array) -> "Offers":
        keeps_an_offer = np.isin(np.unique(self.group), self.group[kept])
        return Offers(self.sets[kept], self.points[kept], self.group[kept], self.slots[keeps_an_offer])


class Settled(NamedTuple):
    pricing: Pricing
    rewards: Array
    """``[cluster]``: what a task is worth, in the units of the pricing's weights. 0 for a cluster with no offer."""
    taken: Array
    """``[offer]``: how many slots take it."""
    tasks: float
    """The level of the clusters that have an offer, with every device within its budget."""


def settle_prices(pricing: Pricing, offers: Offers) -> Settled:
    """Return the prices at which the offers give the most tasks, starting from the devices' shares in ``pricing``."""
    problem, busy = pricing.problem, offers.sets != IDLE
    clusters = np.unique(offers.sets[busy])
    present = problem.present[clusters] > 0
    least_costs = np.full(problem.clusters, 1e3)
    costs = costs_of_sets(pricing, offers.sets, offers.points).cost
    np.minimum.at(least_costs, offers.sets[busy], costs[busy])
    tasks = min(offers.slots.sum() / len(clusters), 1 / least_costs[clusters].max())
    wanted = problem.counts.at(tasks)
    is_affordable = np.asarray((costs * wanted[offers.sets] <= tuning.DEAREST_OFFER).all(axis=1))
    is_affordable |= not np.isin(clusters, offers.sets[is_affordable]).all()  # No cluster may lose all its offers.
    offers = offers.only(is_affordable)

    shares = (pricing.share + 0.1 / problem.sizes[:, None])[clusters]
    weights = np.minimum(0.5 / least_costs[clusters], wanted[clusters])
    prices = np.concatenate([np.ones(len(clusters)), (weights[:, None] * shares)[present]])
    is_reward = np.arange(len(prices)) < len(clusters)
    level, served = tasks, np.full(problem.clusters, np.inf)
    no_devices, loads = np.zeros(present.sum()), np.zeros(present.shape)
    for temperature in tuning.SETTLING_TEMPERATURES:
        near = tasks if problem.counts.is_even else max(level, 1e-3)
        wanted, base, slope = (each[clusters] for each in (problem.counts.at(near), *problem.counts.line(near)))
        by_device = (present * wanted[:, None] / problem.sizes[clusters, None])[present]
        barrier = tuning.PRICE_BARRIER * temperature * np.concatenate([wanted, by_device])
        dual = _DeviceDual(pricing, offers, clusters, temperature, np.concatenate([-base, no_devices + 1]), barrier)
        is_last = temperature == tuning.SETTLING_TEMPERATURES[-1]  # The others need only bring the prices near.
        prices, chance = minimise(dual, prices, np.append(slope, no_devices), (1e-4 if is_last else 3e-3) * near)
        totals = dual.taken(chance) @ dual.earnings
        loads[present] = -totals[~is_reward]
        served[clusters] = totals[is_reward] / np.maximum(loads.max(axis=1), 1)
        level = problem.counts.reached(served, near)

    taken, rewards = np.zeros(len(is_affordable)), np.zeros(problem.clusters)
    taken[is_affordable], rewards[clusters] = dual.taken(chance), prices[is_reward]
    return Settled(dual.pricing_at(prices), rewards, taken, level)


def lone_offers(points: Array, clusters: Array, spare_slots: float = 0) -> Offers:
    """Offer each cluster alone at each of ``points[point, 2]``, for one slot a point.

    ``spare_slots`` more may be spent at any of them. Their offers repeat the others, and come after them.
    """
    sets = np.tile(clusters, len(points))[:, None]
    places = points.repeat(len(clusters), axis=0)[:, None]
    group, slots = np.arange(len(points)).repeat(len(clusters)), np.ones(len(points))
    if not spare_slots:
        return Offers(sets, places, group, slots)
    group = np.append(group, np.full(len(sets), len(points)))
    return Offers(np.tile(sets, (2, 1)), np.tile(places, (2, 1, 1)), group, np.append(slots, spare_slots))


class _DeviceDual(SoftDual):
    """The prices are each cluster's reward, and then those of its devices' whole budgets."""

    def __init__(
        self, pricing: Pricing, offers: Offers, clusters: Array, temperature: float, linear: Array, barrier: Array
    ) -> None:
        super().__init__(
            np.zeros((len(offers.sets), len(barrier))), offers.group, offers.slots, temperature, linear, barrier
        )
        self._pricing, self._offers, self._clusters = pricing, offers, clusters
        problem = pricing.problem
        self._remembering = replace(problem, remembered={})  # Every Newton step asks for the same, slow, gains.
        self._present = np.zeros(problem.present.shape, dtype=bool)
        self._present[clusters] = problem.present[clusters] > 0
        self._columns = len(clusters) - 1 + np.cumsum(self._present).reshape(self._present.shape)
        self._offer, self._uav = np.nonzero(offers.sets != IDLE)
        self._cluster = offers.sets[self._offer, self._uav]
        self._is_device = self._present[self._cluster]
        self._spending_cells = (self._offer[:, None] * len(barrier) + self._columns[self._cluster])[self._is_device]

    def pricing_at(self, prices: Array) -> Pricing:
        by_device = self._pricing.share * self._pricing.weight[:, None]
        by_device[self._present] = prices[len(self._clusters) :]
        weight = by_device.sum(axis=1)
        return replace(self._pricing, weight=weight, share=by_device / weight[:, None])

    def at(self, prices: Array) -> tuple[float, Array]:
        """A cost is its powers times their prices, so the earnings are the powers that these prices call for."""
        pricing = replace(self.pricing_at(prices), problem=self._remembering)
        offer, cluster = self._offer, self._cluster
        costs = costs_of_sets(pricing, self._offers.sets, self._offers.points, Detail.POWERS)
        cost, self._price_response = costs.cost[offer, self._uav], costs.price_response
        spent = costs.power_w[offer, self._uav] / pricing.problem.budget_w[cluster, None]
        is_possible = np.isfinite(cost)
        penalty = np.where(is_possible, cost, 0) / np.maximum(dot(spent, pricing.share[cluster]), 1e-100)  # For peaks.
        self.earnings[offer, np.searchsorted(self._clusters, cluster)] = is_possible
        self.earnings.put(self._spending_cells, (-spent * penalty[:, None])[self._is_device])
        return super().at(prices)

    def derivatives(self, prices: Array, chance: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(prices, chance)
        problem, taken = self._pricing.problem, self.taken(chance)[:, None, None]
        response = by_cluster(problem, self._offers.sets, taken * self._price_response) / problem.budget_w[:, None] ** 2
        for cluster in self._clusters:
            # A device's power falls as its price rises, but not if all the prices of its cluster rise together.
            own = self._columns[cluster, self._present[cluster]]
            stiffness = response[cluster, self._present[cluster]] * prices[own] ** 2
            together = np.outer(stiffness, stiffness) / (stiffness.sum() + 1e-100)
            hessian[np.ix_(own, own)] += np.diag(stiffness) - together
        return gradient, hessian

    def _second_moments(self, weighted: Array, earnings: Array) -> Array:
        """An offer earns and spends nothing outside its own clusters, so each of those needs only its own offers."""
        moments = np.empty((earnings.shape[1],) * 2)
        for reward, cluster in enumerate(self._clusters):
            own, offers = np.append(reward, self._columns[cluster, self._present[cluster]]), earnings[:, reward] > 0
            moments[own] = weighted[np.ix_(offers, own)].T @ earnings[offers]
        return moments


def on_path(pricing: Pricing, path: Array, shortlist: Array | None) -> Settled | None:
    """Settle the prices for a path on the mission's slots; None if some cluster has no link on it."""
    candidates = list_candidates(pricing, path, shortlist, turn=0)
    if len(np.unique(candidates.sets[candidates.sets != IDLE])) < pricing.problem.clusters:
        return None
    slots = np.ones(len(np.unique(candidates.slot)))
    return settle_prices(pricing, Offers(candidates.sets, path[candidates.slot], candidates.slot, slots))
