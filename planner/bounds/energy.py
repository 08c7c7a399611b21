"""The least share of its budget that one task can cost a cluster, bounded from below over boxes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...models.flight.zones import TOUCH_M
from ...models.support.points import lengths
from ...models.support.types import Array
from ..placement import static_positions
from ..problem import Problem

_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
_PRECISION, _MOST_GAINS, _MOST_HALVINGS = 1e-3, 50_000, 40
"""Branch and bound stops at this gap, or at this much work in a round. Stopping early only weakens the bound."""
_POINTS_TRIED = 8
"""Of the best boxes, whose centres may lie in a zone."""
_EQUAL_POWER_RANGE = 4.0
"""In altitudes. Equal powers align better from afar, so the search covers this much round the devices."""
_NEWTON_STEPS = 5
"""They reach the root to rounding for the spreads of weights that occur."""
_MOST_TILT = 0.5
"""In a box over which a tangent falls by more than this share, each device's nearest point gives a better bound."""


def least_priced_power(weights: Array, cone: float) -> Array:
    """Return a lower bound, nearly exact, on ``sum weights * a^2`` over amplitudes a that meet the cone.

    The least value is the root of the concave ``sum nu / (weights + nu) = cone``. Newton's method
    never overshoots the root of a rising concave function.
    """
    odds = cone / (weights.shape[-1] - cone)
    floor, nu = odds * weights.min(axis=-1), odds * weights.mean(axis=-1)
    for _ in range(_NEWTON_STEPS):
        inverse = 1 / (weights + nu[..., None])
        rate = (weights * inverse * inverse).sum(axis=-1)
        nu = np.maximum(nu + (cone - nu * inverse.sum(axis=-1)) / rate, floor)
    return np.asarray(nu)


def devices_of(problem: Problem, cluster: int) -> Array:
    return np.asarray(problem.devices[cluster, : int(problem.sizes[cluster])])


def box_costs(problem: Problem, cluster: int, share: Array, centres: Array, half: Array) -> Array:
    """Return, for boxes ``centres[box, 2] +- half``, a bound under the priced cost of a task heard in it."""
    return polygon_costs(problem, cluster, share, centres[:, None] + _CORNERS * np.reshape(half, (-1, 1, 2)))


def polygon_costs(problem: Problem, cluster: int, share: Array, corners: Array) -> Array:
    """Return the same for the convex hulls of ``corners[polygon, corner, 2]``."""
    devices, cone = devices_of(problem, cluster), problem.cone[cluster]
    price, centres = share[: len(devices)] / problem.budget_w[cluster], corners.mean(axis=1, keepdims=True)
    offset, spokes = centres - devices, corners - centres
    squared = (offset**2).sum(axis=-1)
    # Path loss is convex, so it lies above its tangent; the cost is concave in it, so a corner is least.
    tilt = spokes @ (problem.exponent * offset / (1 + squared[..., None])).swapaxes(1, 2)
    small = tilt.min(axis=(1, 2)) > -_MOST_TILT
    tangent = (price / problem.gain_at(squared[small]))[:, None] * (1 + tilt[small])
    nearest = (np.maximum(np.abs(offset[~small]) - np.abs(spokes[~small]).max(axis=1, keepdims=True), 0) ** 2).sum(
        axis=-1
    )
    costs = np.empty(len(centres))
    costs[small] = least_priced_power(tangent, cone).min(axis=1)
    costs[~small] = least_priced_power(price / problem.gain_at(nearest), cone)
    return costs


def least_cost(problem: Problem, cluster: int, share: Array) -> float:
    """Return a bound under the priced cost of a task, wherever the scheme lets a UAV be."""
    if problem.scheme == "static":
        return float(box_costs(problem, cluster, share, static_positions(problem), np.zeros(2)).min())
    # Moving into a box round the devices, and round any zones over them, brings a UAV nearer to every one of them.
    devices = devices_of(problem, cluster)
    if (cover := cover_of(problem, cluster)) is None:
        return _branch_and_bound(lambda *box: box_costs(problem, cluster, share, *box), devices, 0.0)
    import shapely

    def lower(centres: Array, half: Array) -> Array:
        boxes = shapely.box(*(centres - half).T, *(centres + half).T) if half.any() else shapely.points(centres)
        return np.where(
            shapely.contains_properly(cover, boxes), np.inf, box_costs(problem, cluster, share, centres, half)
        )

    return _branch_and_bound(lower, np.vstack([devices, np.reshape(cover.bounds, (2, 2))]), 0.0)


def cover_of(problem: Problem, cluster: int) -> Any:
    """Return a little less than the zones, with their margins, that are joined to the box round a cluster; or None."""
    if not problem.zones:
        return None
    import shapely

    grown = shapely.union_all(
        [zone.core().buffer(zone.reach_m() - 2 * TOUCH_M, quad_segs=32) for zone in problem.zones]
    )
    box, parts = (
        shapely.multipoints(devices_of(problem, cluster)).envelope,
        shapely.get_parts(shapely.transform(grown, problem.from_metres)),
    )
    if not len(over := parts[shapely.intersects(parts, box)]):
        return None
    shapely.prepare(cover := shapely.multipolygons(over))
    return cover


def least_equal_share(problem: Problem, cluster: int) -> float:
    """Return a bound under the share of their budget with which all devices, sending alike, meet the target."""
    devices, cone = devices_of(problem, cluster), problem.cone[cluster]

    def amplitude(ground: Array) -> Array:
        return np.asarray(np.sqrt(problem.budget_w[cluster] * problem.gain_at(ground**2)))

    def needed(total: Array, scatter: Array) -> Array:
        surplus = (1 / cone - 1 / len(devices)) * total**2 - scatter**2
        return np.asarray(1 / np.maximum(surplus, 1e-100))

    def box_shares(centres: Array, half: Array) -> Array:
        ground, reach = lengths(centres[:, None] - devices), float(lengths(half))
        middle, most, least = amplitude(ground), amplitude(np.maximum(ground - reach, 0)), amplitude(ground + reach)
        scatter = np.linalg.norm(middle - middle.mean(axis=1, keepdims=True), axis=1)
        drift = np.linalg.norm(np.maximum(most - middle, middle - least), axis=1)
        return needed(most.sum(axis=1), np.maximum(scatter - drift, 0))

    beyond = needed(len(devices) * amplitude(np.array(_EQUAL_POWER_RANGE)), np.zeros(()))
    return min(float(beyond), _branch_and_bound(box_shares, devices, _EQUAL_POWER_RANGE))


def _branch_and_bound(lower: Callable[[Array, Array], Array], devices: Array, margin: float) -> float:
    """Return a bound under a function on the devices' box plus a margin. ``lower`` is exact on a point."""
    centres = (devices.max(axis=0) + devices.min(axis=0))[None] / 2
    half, best = np.ptp(devices, axis=0) / 2 + margin, np.inf
    for _ in range(_MOST_HALVINGS):
        bounds = lower(centres, half)
        best = min(best, float(lower(centres[np.argsort(bounds)[:_POINTS_TRIED]], np.zeros(2)).min()))
        open_boxes = bounds < best * (1 - _PRECISION)
        if not open_boxes.any() or open_boxes.sum() * len(devices) > _MOST_GAINS:
            break
        half = half / 2
        centres = (centres[open_boxes, None] + _CORNERS * half).reshape(-1, 2)
    return min(float(bounds.min()), best * (1 - _PRECISION))
