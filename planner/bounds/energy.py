"""The least share of its budget that one task can cost a cluster, bounded from below over boxes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...models.channel.base import EVERYWHERE_M
from ...models.flight.zones import TOUCH_M
from ...models.support.types import Array
from ..problem.placement import fixed_places
from ..problem.problem import Problem, SameLinks

_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
_PRECISION, _MOST_GAINS, _MOST_HALVINGS = 1e-3, 50_000, 40
"""Branch and bound stops at this gap, or at this much work in a round. Stopping early only weakens the bound."""
_EQUAL_POWER_RANGE = 4.0
"""In altitudes: how far round the devices the boxes are split, in the bound for equal powers."""
_POINTS_TRIED = 8
"""Of the best boxes, whose centres may lie in a zone."""


def box_costs(problem: Problem, cluster: int, share: Array, centres: Array, half: Array) -> Array:
    """Return, for boxes ``centres[box, 2] +- half``, a bound under the priced cost of a task heard in it."""
    return polygon_costs(problem, cluster, share, centres[:, None] + _CORNERS * np.reshape(half, (-1, 1, 2)))


def polygon_costs(problem: Problem, cluster: int, share: Array, corners: Array) -> Array:
    """Return the same for the convex hulls of ``corners[polygon, corner, 2]``.

    The cost rises with each device's loss and is concave in the losses. So with a plane under each, a corner is least.
    """
    losses = problem.channel.loss_floor(problem.to_metres(corners), cluster) / problem.gain_scale
    watt_price = share[: losses.shape[-1]] / problem.budget_w[cluster]
    return np.asarray(problem.lone_cost(cluster, watt_price * losses).min(axis=1))


def least_task_cost(problem: Problem, cluster: int, share: Array) -> float:
    """Return a bound under the priced cost of a task, wherever the scheme lets a UAV be."""
    if not problem.path_is_free:
        return float(box_costs(problem, cluster, share, fixed_places(problem), np.zeros(2)).min())
    return _least_anywhere(SameLinks.of(problem), cluster, tuple(share), float(problem.budget_w[cluster]))


@functools.lru_cache(maxsize=64)
def _least_anywhere(links: SameLinks, cluster: int, shares: tuple[float, ...], budget_w: float) -> float:
    """One plan's bounds and schemes ask for the same again. The budget is that of ``links``, as part of the key."""
    return least_anywhere(
        links.problem, cluster, functools.partial(box_costs, links.problem, cluster, np.array(shares))
    )


def least_anywhere(problem: Problem, cluster: int, in_boxes: Callable[[Array, Array], Array]) -> float:
    """Return a bound under a function that falls as a cluster's gains rise, given bounds under it ``in_boxes``."""
    devices, cover = problem.devices(cluster), cover_of(problem, cluster)

    def lower(centres: Array, half: Array) -> Array:
        costs = in_boxes(centres, half)
        if cover is not None:
            import shapely

            boxes = shapely.box(*(centres - half).T, *(centres + half).T) if half.any() else shapely.points(centres)
            costs[shapely.contains_properly(cover, boxes)] = np.inf
        return costs

    if not problem.channel.falls_with_distance:
        area_m = problem.scenario.site.area_m if problem.scenario.site else None
        return _branch_and_bound(lower, problem.from_metres(EVERYWHERE_M if area_m is None else area_m), len(devices))
    # Moving into a box round the devices, and round any zones over them, brings a UAV nearer to every one of them.
    enclosed = devices if cover is None else np.vstack([devices, np.reshape(cover.bounds, (2, 2))])
    return _branch_and_bound(lower, enclosed, len(devices))


def cover_of(problem: Problem, cluster: int) -> Any:
    """Return a little less than the zones, with their margins, where a cluster's best place may be; or None."""
    if not problem.zones:
        return None
    import shapely

    grown = shapely.union_all(
        [zone.core().buffer(zone.reach_m() - 2 * TOUCH_M, quad_segs=32) for zone in problem.zones]
    )
    box = shapely.multipoints(problem.devices(cluster)).envelope
    parts = shapely.get_parts(shapely.transform(grown, problem.from_metres))
    over = parts[shapely.intersects(parts, box)] if problem.channel.falls_with_distance else parts
    if not len(over):
        return None
    cover = shapely.multipolygons(over)
    shapely.prepare(cover)
    return cover


def least_equal_share(problem: Problem, cluster: int) -> float:
    """Return a bound under the share of their budget with which all devices, sending alike, meet the target."""
    if problem.covariance.is_rigid:
        return 0.0
    channel = problem.channel
    devices = problem.devices(cluster)
    cone, covariance = problem.cone[cluster], problem.covariance[cluster].without_padding(len(devices))
    pull = np.maximum(covariance.pull, 0)

    def amplitude(gain: Array) -> Array:
        return np.asarray(np.sqrt(problem.budget_w[cluster] * problem.gain_scale * gain))

    def needed(total: Array, scatter: Array | float) -> Array:
        surplus = (1 / cone - 1 / covariance.silence) * total**2 - scatter**2
        return np.asarray(1 / np.maximum(surplus, 1e-100))

    def box_shares(centres: Array, half: Array) -> Array:
        corners_m = problem.to_metres(centres[:, None] + _CORNERS * half)
        most = amplitude(channel.greatest_gain(corners_m[:, 0], corners_m[:, -1], cluster))
        has_a_beam = problem.scenario.fleet.antenna_array  # It can even the gains out.
        if has_a_beam or not (channel.falls_with_distance and covariance.is_the_papers):
            return needed(most @ pull, 0)
        least = amplitude(channel.gain(corners_m, cluster).min(axis=1))
        middle = (most + least) / 2
        scatter = np.linalg.norm(middle - middle.mean(axis=1, keepdims=True), axis=1)
        doubt = np.linalg.norm(most - middle, axis=1)
        return needed(most.sum(axis=1), np.maximum(scatter - doubt, 0))

    # Equal powers align better from afar, so the best place may lie well outside the devices.
    near = np.array([devices.min(axis=0) - _EQUAL_POWER_RANGE, devices.max(axis=0) + _EQUAL_POWER_RANGE])
    beyond = needed(amplitude(greatest_gain_outside(problem, cluster, near)) @ pull, 0).min()
    return min(float(beyond), _branch_and_bound(box_shares, near, len(devices)))


def greatest_gain_outside(problem: Problem, cluster: int, box: Array) -> Array:
    """Return the channel's greatest gains ``[side, device]`` west, south, east and north of a box's two corners."""
    (west, south), (east, north) = problem.to_metres(box)
    low_m, high_m = np.tile(EVERYWHERE_M[0], (4, 1)), np.tile(EVERYWHERE_M[1], (4, 1))
    high_m[0, 0], high_m[1, 1], low_m[2, 0], low_m[3, 1] = west, south, east, north
    return problem.channel.greatest_gain(low_m, high_m, cluster)


def _branch_and_bound(lower: Callable[[Array, Array], Array], enclosed: Array, devices: int) -> float:
    """Return a bound under a function on the box round some points. ``lower`` is exact on a point."""
    centres = (enclosed.max(axis=0) + enclosed.min(axis=0))[None] / 2
    half, best = np.ptp(enclosed, axis=0) / 2, np.inf
    for _ in range(_MOST_HALVINGS):
        bounds = lower(centres, half)
        best = min(best, float(lower(centres[np.argsort(bounds)[:_POINTS_TRIED]], np.zeros(2)).min()))
        open_boxes = bounds < best * (1 - _PRECISION)
        if not open_boxes.any() or open_boxes.sum() * devices > _MOST_GAINS:
            break
        half = half / 2
        centres = (centres[open_boxes, None] + _CORNERS * half).reshape(-1, 2)
    return min(float(bounds.min()), best * (1 - _PRECISION))
