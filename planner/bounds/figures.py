"""Proved bounds under the energy and the mean MSE of any plan with given counts."""

from functools import partial

import numpy as np

from ...models.plans.figures import energy_units_w
from ...models.support.types import Array
from ..problem.placement import fixed_places
from ..problem.priced_error import least_priced_error
from ..problem.problem import Problem
from . import quick_bound
from .energy import least_anywhere

_SAFE = 1 - 1e-4
"""Covers the slack that the check allows, and rounding."""


def least_energy(problem: Problem, counts: Array) -> float:
    """Some device of each cluster sends at least a known power, on average over the cluster's tasks."""
    least_power_w = quick_bound(problem, low_enough=problem.slots).least_power_w
    return float((counts * least_power_w / energy_units_w(problem.scenario)).max())


def least_mean_error(problem: Problem, counts: Array, weight: Array, price: Array) -> float:
    """Return the Lagrangian bound under the mean over the links of ``weight[cluster]`` times the error.

    Any ``price[cluster, device]`` of a watt gives a proof. Interference and targets can only raise the mean.
    """
    total = -float(price.sum(axis=1) @ problem.budget_w)
    for cluster, size in enumerate(problem.sizes.astype(int).tolist()):
        in_boxes = partial(_priced_errors, problem, cluster, price[cluster, :size] / weight[cluster])
        if problem.path_is_free:
            least = counts[cluster] * least_anywhere(problem, cluster, in_boxes)
        else:  # A cluster has one task in a slot at most.
            by_slot = in_boxes(fixed_places(problem), np.zeros(2)).reshape(-1, problem.uavs).min(axis=1)
            least = np.sort(np.resize(by_slot, problem.slots))[: counts[cluster]].sum()
        total += weight[cluster] * least * _SAFE
    return max(float(total / counts.sum()), 0.0)


def _priced_errors(problem: Problem, cluster: int, price: Array, centres: Array, half: Array) -> Array:
    low_m, high_m = problem.to_metres(centres - half), problem.to_metres(centres + half)
    gain = problem.gain_scale * problem.channel.greatest_gain(low_m, high_m, cluster)
    return least_priced_error(np.maximum(gain, 1e-100), price, problem.peak_w[cluster], np.ones(1))[0]
