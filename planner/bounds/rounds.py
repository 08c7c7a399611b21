"""The least that it costs, over their cheapest tasks, to serve each of some clusters and then the first again."""

import itertools

import numpy as np

from ...models.support.points import as_complex
from ...models.support.types import Array
from .profiles import Profile

RETURN_WEIGHT = 0.4
"""Of the first cluster's second task. Any gives a proof; more holds that task nearer, but counts more of it twice."""
_PRICES = np.geomspace(0.2, 30, 30)
"""Of an altitude of flight, in units of a task's least cost. Any price gives a proof."""
_ASCENT_STEPS = 30
"""They only propose a proof, and for a few clusters come within a few per cent of the best."""
_WHOLE_BUDGET = 1.001
"""No task costs more, with all the slack of the check."""


def least_round_excess(profiles: list[Profile], costs: Array, reach: float) -> float:
    """Return a bound under the excess over ``costs`` of such a round's tasks, on a path no longer than ``reach``.

    For any price and any vectors u no longer than it, that is at least ``sum u_i . (c_i+1 - c_i) - price * reach``,
    less for each task the most that ``r |u_i - u_i-1|`` can exceed its excess at a distance r from its cluster.
    """
    count, prices = len(profiles), _PRICES * costs.mean()
    tables = [_excess_within(profile, cost) for profile, cost in zip(profiles, costs, strict=True)]
    tables += [(radii, RETURN_WEIGHT * excess) for radii, excess in tables]
    orders = np.array([(*order, count + order[0]) for order in itertools.permutations(range(count))])
    legs = np.diff(as_complex(np.array([profile.centre for profile in profiles]))[orders % count])
    if np.abs(legs).sum(axis=1).min() <= reach or not all(np.isfinite(radii[-1]) for radii, _ in tables):
        return 0.0

    strays = np.array([radii[(prices[:, None] * radii - excess).argmax(axis=1)] for radii, excess in tables]).T
    along = _proposed(legs, strays[:, orders])
    pulls = prices[:, None, None] * np.abs(np.diff(along, prepend=0, append=0))
    bounds = prices[:, None] * ((along.conj() * legs).real.sum(axis=-1) - reach)
    grid = np.append(0, np.geomspace(prices[0] / 10, 2.001 * prices[-1], 8 * len(prices)))
    for stop, (radii, excess) in enumerate(tables):  # That most is convex in the pull, so its chords lie above it.
        most = (grid[:, None] * radii - excess).max(axis=1)
        order, place = np.nonzero(orders == stop)
        bounds[:, order] -= np.interp(pulls[:, order, place], grid, most)
    return max(float(bounds.max(axis=0).min()), 0.0)


def _excess_within(profile: Profile, least: float) -> tuple[Array, Array]:
    """Return the outer radii of the rings in which a task can be paid for at all, and the least excess in each."""
    rings = int(np.searchsorted(profile.costs, _WHOLE_BUDGET, side="right"))
    radii = np.append(profile.radii, np.inf)[: rings + 1]
    return radii, np.append(0, np.maximum(profile.costs[:rings] - least, 0))


def _proposed(legs: Array, strays: Array) -> Array:
    """Return u over the price, ``[price, order, leg]``, by accelerated ascent as if each excess grew with r squared.

    ``strays[price, order, stop]`` is how far from its cluster the full price draws a task.
    """
    rate = 1 / (2 * (strays[..., 1:] + strays[..., :-1]) + 1e-9)
    along = ahead = np.zeros(rate.shape, dtype=complex)
    for step in range(_ASCENT_STEPS):
        moved = ahead + rate * (legs + np.diff(strays * np.diff(ahead, prepend=0, append=0)))
        moved /= np.maximum(np.abs(moved), 1)
        along, ahead = moved, moved + step / (step + 3) * (moved - along)
    return along
