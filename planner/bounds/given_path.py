"""The bound for a path that is kept."""

from dataclasses import replace

import numpy as np

from ...models.support.types import Array
from ..fast.site.prices import lone_offers, settle_prices
from ..problem.counts import Limit
from ..problem.pricing import Pricing
from ..problem.problem import Problem
from .energy import box_costs


def path_limit(problem: Problem, shares: Array) -> Limit:
    """Return the Lagrangian bound, in which each UAV takes the most valuable lone link in each slot.

    Any prices give a proof, and interference only adds to the costs. ``shares`` are where the search for them starts.
    """
    assert problem.given_path_m is not None
    places = problem.from_metres(problem.given_path_m.reshape(-1, 2))
    clusters = np.arange(problem.clusters)
    pricing, rewards, _, _ = settle_prices(
        replace(Pricing.uniform(problem), share=shares), lone_offers(places, clusters)
    )
    costs = [box_costs(problem, cluster, pricing.share[cluster], places, np.zeros(2)) for cluster in clusters.tolist()]
    values = rewards - pricing.weight * np.transpose(costs)
    return Limit(rewards, float(pricing.weight.sum() + np.maximum(values.max(axis=1), 0).sum()))
