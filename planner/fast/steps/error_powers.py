"""The powers with the least weighted sum of errors, on a given path and schedule.

For given etas, the errors are convex in the devices' amplitudes, interference included,
and each device has a closed form in the price of its budget. That leaves a smooth function of the etas, for L-BFGS.
Correlated symbols count there as independent ones of the power `Covariance.separate`, since eta takes out what they
share. The errors that are returned are exact.
Arrays are ``[link]`` or ``[link, device]``, with the links in the order of the schedule.
"""

from dataclasses import dataclass

import numpy as np

from ....models.channel.base import Gradient
from ....models.support.types import Array
from ...problem.design import IDLE, Design, in_batches
from ...problem.pricing import cost_gradient, link_gains
from ...problem.problem import Problem

_MOST_PRICE_STEPS, _PRICE_PRECISION = 40, 1e-6


@dataclass(frozen=True, eq=False)
class Powered:
    """Some powers within the limits, with the best eta for each link."""

    power_w: Array
    eta: Array
    error: Array
    price: Array
    """``[cluster, device]``: the weighted error that one more watt of a budget would save."""


class Links:
    """Those of one path and schedule."""

    def __init__(self, problem: Problem, path: Array, schedule: Array) -> None:
        self.problem, self.path, self.schedule, self.busy = problem, path, schedule, schedule != IDLE
        self.cluster = schedule[self.busy]
        self._number = np.cumsum(self.busy).reshape(schedule.shape) - 1
        self._batches, self._present = in_batches(problem, self.busy), problem.present[self.cluster]
        self._of_cluster = (self.cluster == np.arange(problem.clusters)[:, None]).astype(float)
        self._covariance = problem.covariance[self.cluster]
        self._wanted, self._separate = self._covariance.wanted.clip(0), self._covariance.separate
        self._gain = np.zeros(self._present.shape)
        self._shared: list[tuple[Array, Array]] = []
        """The links ``[set, link]`` that share slots, with the gains by which they interfere."""
        for batch in self._batches:
            self._gain[self._number[batch]], crossing = link_gains(problem, schedule[batch], path[batch])
            if crossing is not None:
                self._shared.append((self._number[batch], crossing))
        self._gain *= self._present

    def at(self, power_w: Array, price: Array) -> Powered:
        amplitude, interference = np.sqrt(self._gain * power_w), self._interference(power_w)
        eta = self._covariance.best_eta(amplitude, interference + 1)
        error = self._covariance.error(eta[:, None] * amplitude) + eta**2 * (interference + 1)
        return Powered(power_w, eta, error, price)

    def design(self, powered: Powered) -> Design:
        power_w = np.zeros((*self.schedule.shape, self.problem.largest_cluster))
        power_w[self.busy] = powered.power_w
        return Design(self.path, self.schedule, power_w)

    def best(self, weight: Array, eta: Array, price: Array, rounds: int) -> Powered:
        """Return the powers with the least ``weight @ error``, starting from some etas and prices."""
        from scipy.optimize import minimize

        problem = self.problem
        if not problem.scheme.controls_power:
            return self.at(problem.equal_power_w(self._of_cluster.sum(axis=1))[self.cluster], price)
        # A link's part of the sum curves in log eta about as much as it is large.
        parts = weight * self.at(self._powers(weight, eta, price)[0], price).error
        total, unit = parts.sum(), np.sqrt(parts.sum() / parts / 4)

        def with_slope(moved: Array) -> tuple[float, Array]:
            nonlocal price
            tried = eta * np.exp(np.clip(moved * unit, -30, 30))
            power_w, price = self._powers(weight, tried, price)
            alignment, interference = tried[:, None] * np.sqrt(self._gain * power_w), self._interference(power_w)
            excess, outside = alignment - self._wanted, tried**2 * (interference + 1)
            slope = 2 * weight * (np.vecdot(self._separate * alignment, excess) + outside)
            return float(weight @ (np.vecdot(self._separate * excess, excess) + outside)) / total, slope * unit / total

        options = {"maxiter": rounds, "ftol": 1e-7, "gtol": 1e-7}
        moved = minimize(with_slope, np.zeros(len(eta)), jac=True, method="L-BFGS-B", options=options).x
        return self.at(*self._powers(weight, eta * np.exp(np.clip(moved * unit, -30, 30)), price))

    def gradient(self, weight: Array, powered: Powered) -> Gradient:
        """Return that of ``weight @ error`` in each point of the path. The powers are at their best, so may be held."""
        slope, curvature = np.zeros_like(self.path), np.zeros(self.path.shape[:2])
        alignment = powered.eta[:, None] * np.sqrt(self._gain * powered.power_w)
        saved = weight[:, None] * alignment * self._covariance.times(self._covariance.wanted - alignment)
        harm = weight * powered.eta**2
        crossings = iter(self._shared)
        for batch in self._batches:
            links, added = self._number[batch], None
            if links.shape[1] > 1:
                added = next(crossings)[1] * powered.power_w[links][:, :, None] * harm[links][:, None, :, None]
            in_batch = self.schedule[batch], self.path[batch], saved[links], added
            slope[batch], curvature[batch] = cost_gradient(self.problem, *in_batch)
        return Gradient(slope, curvature)

    def _interference(self, power_w: Array) -> Array:
        heard = np.zeros(len(power_w))
        for links, crossing in self._shared:
            heard[links] = np.einsum("sijk,sik->sj", crossing, power_w[links])
        return heard

    def _powers(self, weight: Array, eta: Array, price: Array) -> tuple[Array, Array]:
        """Return the best powers for these etas, and the prices at which no device passes its budget."""
        budget_w, peak_w = self.problem.budget_w[:, None], self.problem.peak_w[self.cluster, None]
        harm = weight * eta**2
        pull = ((weight * eta)[:, None] * self._separate * self._wanted) ** 2 * self._gain
        stiffness = harm[:, None] * self._separate * self._gain + 1e-150
        for links, crossing in self._shared:
            stiffness[links] += np.einsum("sijk,sj->sik", crossing, harm[links])

        low, high = np.zeros(price.shape), np.sqrt(self._of_cluster @ pull / budget_w)
        price = np.minimum(price, high)
        for _ in range(_MOST_PRICE_STEPS):
            resistance = stiffness + price[self.cluster]
            asked_w = pull / resistance**2
            power_w = np.minimum(asked_w, peak_w)
            load = self._of_cluster @ power_w / budget_w
            is_settled = (np.abs(load - 1) < _PRICE_PRECISION) | ((load < 1) & (price == 0))
            if is_settled.all():
                break
            # Newton's step on load^(-1/2), which is nearly straight. Where it leaves the bracket, that is halved.
            low, high = np.where(load > 1, price, low), np.where(load > 1, high, price)
            falling = self._of_cluster @ (power_w * (asked_w < peak_w) / resistance) / budget_w
            stepped = np.maximum(price + load * (np.sqrt(load) - 1) / (falling + 1e-150), 0)
            stepped = np.where((low <= stepped) & (stepped < high), stepped, (low + high) / 2)
            price = np.where(is_settled, price, stepped)
        return power_w / np.maximum(load, 1)[self.cluster], price
