"""The prices on a cluster's devices at which they all spend alike, while a UAV hovers and hears them alone."""

import functools
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..models.support.points import squared_distance
from ..models.support.types import Array
from .placement import static_positions
from .pricing import Detail, Pricing
from .problem import Problem

_HOVER_ROUNDS, _HOVER_STEP, _HOVER_DAMPING = 40, 0.5, 4
"""Moving the UAV answers a price too, so many cautious steps keep the two from chasing each other."""


def hover_shares(problem: Problem, heard_at: Array | None = None) -> Array:
    """Return the shares that are right for lone links, each ``heard_at[cluster, 2]`` or the best place for a UAV."""
    if problem.scheme == "static":
        stands = static_positions(problem)
        heard_at = stands[squared_distance(problem.centroids[:, None], stands).argmin(axis=1)]
    return _even_shares(problem, heard_at) if heard_at is not None else _best_shares(_LoneLinks.of(problem)).copy()


@dataclass(frozen=True)
class _LoneLinks:
    """What the shares depend on. A search's many problems differ in laps, caps and budgets, but not in this."""

    key: tuple[object, ...]
    problem: Problem = field(compare=False)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls((problem.channel, problem.cone.tobytes(), problem.offset_cost), problem)


@functools.lru_cache(maxsize=4)
def _best_shares(links: _LoneLinks) -> Array:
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
