"""The prices on a cluster's devices at which they all spend alike, while a UAV hovers and hears them alone."""

import functools
from dataclasses import replace

import numpy as np

from ...models.support.points import squared_distance
from ...models.support.types import Array
from ..fast.site.lattice import lattice_of
from ..problem.placement import static_positions
from ..problem.pricing import Detail, Pricing
from ..problem.problem import Problem, SameLinks

_HOVER_ROUNDS, _HOVER_STEP, _HOVER_DAMPING = 40, 0.5, 4
"""Moving the UAV answers a price too, so many cautious steps keep the two from chasing each other."""


def hover_shares(problem: Problem, heard_at: Array | None = None) -> Array:
    """Return the shares that are right for lone links, each ``heard_at[cluster, 2]`` or from its best places."""
    if not problem.scheme.flies:
        stands = static_positions(problem)
        heard_at = stands[squared_distance(problem.centroids[:, None], stands).argmin(axis=1)]
    if heard_at is not None:
        return _even_shares(problem, heard_at)
    if problem.channel.falls_with_distance:
        return _best_shares(SameLinks.of(problem)).copy()
    return lattice_of(problem).shares.copy()


@functools.lru_cache(maxsize=4)
def _best_shares(links: SameLinks) -> Array:
    return _even_shares(links.problem, None)


def _even_shares(problem: Problem, heard_at: Array | None) -> Array:
    clusters, ones = np.arange(problem.clusters), np.ones(problem.clusters)
    pricing = Pricing.uniform(replace(problem, budget_w=ones, peak_w=ones * np.inf))
    points, pace = (problem.centroids[:, None], _HOVER_STEP) if heard_at is None else (heard_at[:, None], 0.0)
    for _ in range(_HOVER_ROUNDS):
        costs = pricing.costs(clusters[:, None], points, Detail.GRADIENT)
        points = points - pace * costs.slope / costs.curvature[..., None]
        pricing = pricing.rebalanced(costs.power_w[:, 0], costs.price_response[:, 0] * _HOVER_DAMPING)
    return pricing.share
