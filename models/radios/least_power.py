"""The least priced power with which links meet their MSE targets in one slot.

The planner, the bounds and the simulator's radios all use this notation:

- a device's *alignment* u is the paper's ``eta sqrt(p) |h|``, which is 1 for a device that adds no error;
- a link's *boost* is ``1 / eta^2``, so a device sends ``p = u^2 boost / gain``;
- an *error* is K^2 times an MSE, and the *disturbance*, noise and interference, adds ``disturbance / boost`` to it;
- a device's *price* is that of a watt, over its gain, so a link costs ``boost * sum(price u^2)``;
- the *trade-off* is the error that one unit of that sum is worth.

Every optimum has the form of `best_alignment`. The functions differ in how they find the trade-off.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..support.points import dot
from ..support.types import Array
from .covariance import Covariance

_NEWTON_STEPS = 3
"""They leave the cost within a thousandth of its least. Every step meets the target."""
_BOUNDING_STEPS = 5, 9
"""For `least_cost`, with independent symbols and with others. They reach the root for the prices that occur."""
BOOSTS_TRIED = np.geomspace(0.25, 16, 112)
"""Where caps bind, the boosts that are tried, over the best without caps."""
_BOOSTS_A_RUN, _BOOSTS_COSTED = 8, 16
_TRADE_OFFS, _BISECTIONS = 1e4, 12
"""The trade-off is then sought within this factor either way, to half a per cent."""


def best_alignment(linear: Array | float, square: Array | float, penalty: Array) -> Array:
    """Return the u with the least ``square u^2 - 2 linear u + penalty u^2``. The penalty is trade-off times price."""
    return np.asarray(linear / (square + penalty))


class Errors(NamedTuple):
    """Of links ``[..., device]``: at the alignments u, the error is ``sum(square u^2 - 2 linear u) + silence``."""

    square: Array
    linear: Array
    """0 for a device that cannot send."""
    silence: Array | float
    """``[...]``: the error when no device sends."""

    @classmethod
    def of(
        cls, mean: Array | float, power: Array | float, able: Array, coherence: Array | float, size: Array | int
    ) -> "Errors":
        """For a factor on each amplitude with these two moments. Biases add up by at most the data's ``coherence``."""
        by_device = np.asarray(coherence)[..., None]
        linear = by_device * mean * able
        return cls(power + (by_device - 1) * mean**2 + np.full(linear.shape, 1e-30), linear, coherence * size)

    def of_links(self, links: Any) -> "Errors":
        """Return those of the links that an index picks."""
        return Errors(self.square[links], self.linear[links], np.asarray(self.silence)[links])

    def floor(self) -> Array:
        """Return the error that no power removes."""
        return self.at(self.linear / self.square)

    def at(self, alignment: Array) -> Array:
        return np.asarray(np.vecdot(self.square * alignment - 2 * self.linear, alignment) + self.silence)


class Alignment(NamedTuple):
    by_device: Array
    boost: Array
    """``[...]``, as the next two; 0 where no power is enough."""
    trade_off: Array

    @property
    def possible(self) -> Array:
        return self.boost > 0

    @property
    def arriving(self) -> Array:
        """Each device's power times its gain."""
        return np.asarray(self.by_device**2 * self.boost[..., None])


def least_power(errors: Errors, price: Array, allowed: Array | float, disturbance: Array | float) -> Alignment:
    """Return each link's least cost with an error of at most ``allowed``.

    The optimum has ``u = linear / (square + trade_off * price)``, at the trade-off where ``sum(linear u)`` falls to
    ``silence - allowed``. So u does not depend on the disturbance, and the boost is proportional to it.
    """
    wanted, alignment = errors.silence - allowed, errors.linear / errors.square
    reached = np.vecdot(errors.linear, alignment)
    possible, trade_off = (reached > wanted) & (allowed > 0), np.zeros(reached.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # Only where no power is enough.
        for _ in range(_NEWTON_STEPS):  # On 1 / reached, which is concave and nearly straight, so no step overshoots.
            step = reached * (reached / wanted - 1) / np.vecdot(price, alignment * alignment)
            trade_off = np.where(possible, trade_off + step, 0)
            alignment = best_alignment(errors.linear, errors.square, trade_off[..., None] * price)
            reached = np.vecdot(errors.linear, alignment)
        room = allowed - errors.at(alignment)
        return Alignment(alignment, np.where(possible & (room > 0), disturbance / room, 0), trade_off)


def least_errors(errors: Errors, disturbance: Array, cap: Array, boosts: Array) -> Array:
    """Return the least error at each of ``boosts[link, boost]``, whatever it costs, with ``u^2 boost <= cap``."""
    each = errors.of_links(np.s_[:, None])
    most = np.sqrt(cap)[:, None] / np.sqrt(boosts)[..., None]
    return np.asarray(each.at(np.minimum(each.linear / each.square, most)) + disturbance[:, None] / boosts)


def within_caps(
    errors: Errors, price: Array, allowed: Array, disturbance: Array, cap: Array, boosts: Array, trade_off: Array
) -> Alignment:
    """As `least_power` for links ``[link, device]``, but with ``u^2 boost <= cap`` and one of ``boosts[link, boost]``.

    The search starts from ``trade_off``.
    """
    link, tried = _within_reach(errors, allowed, disturbance, cap, boosts)
    found = Alignment(np.zeros(price.shape), np.zeros(len(price)), np.zeros(len(price)))
    if not len(link):
        return found
    errors = errors.of_links(link)
    price = price[link]
    boost = boosts[link, tried]
    most = np.sqrt(cap[link] / boost[:, None])
    room = allowed[link] - disturbance[link] / boost

    def aligned(trade_off: Array) -> Array:
        return np.minimum(best_alignment(errors.linear, errors.square, trade_off[:, None] * price), most)

    met, trial, stride = np.zeros(len(link)), trade_off[link], _TRADE_OFFS
    for _ in range(_BISECTIONS):
        meets, stride = errors.at(aligned(trial)) <= room, stride**0.5
        met = np.where(meets, trial, met)
        trial = trial * np.where(meets, stride, 1 / stride)
    alignments = aligned(met)
    cheapest_first = np.lexsort((boost * np.vecdot(alignments**2, price), link))
    served, first = np.unique(link[cheapest_first], return_index=True)
    for answer, values in zip(found, (alignments, boost, met), strict=True):
        answer[served] = values[cheapest_first[first]]
    return found


def _within_reach(errors: Errors, allowed: Array, disturbance: Array, cap: Array, boosts: Array) -> tuple[Array, Array]:
    """Return the links and the places in their rising ``boosts`` at which the target can be met.

    Misalignment rises with the boost and the disturbance's part falls, so a run of boosts can be ruled out by its ends.
    The cost is flat near its least, so where many boosts will do, only an even sample of them is returned.
    """
    run = math.gcd(_BOOSTS_A_RUN, boosts.shape[1])
    runs = boosts.reshape(len(boosts), -1, run)
    at_least = least_errors(errors, 0 * disturbance, cap, runs[..., 0]) + disturbance[:, None] / runs[..., -1]
    link, open_run = np.nonzero(at_least <= allowed[:, None])
    exact = least_errors(errors.of_links(link), disturbance[link], cap[link], runs[link, open_run])
    row, place = np.nonzero(exact <= allowed[link, None])
    link, tried = link[row], open_run[row] * run + place
    stride = 1 + np.bincount(link)[link] // _BOOSTS_COSTED
    return link[tried % stride == 0], tried[tried % stride == 0]


def least_cost(price: Array, covariance: Covariance, cone: float) -> Array:
    """Return a lower bound, nearly exact, on the cost of one cluster's links ``price[..., device]``.

    The disturbance is 1, and ``cone`` is the error of silence less the error allowed.

    At the optimum ``pull @ u`` is the ``cone``, and the cost is one over the trade-off. That sum is a rising, concave
    function of the cost, so a step of Newton's method never ends above the root. Its inverse is concave in the
    trade-off, and nearly straight, so the steps before the last are taken on that.
    """
    if covariance.is_rigid:
        return np.asarray(dot(price, covariance.wanted**2) / (covariance.silence - cone))
    if covariance.is_independent:  # It keeps the precision of the prices.
        covariance = replace(covariance, wanted=covariance.wanted.astype(price.dtype))
    pull, silence = covariance.pull, float(covariance.silence)
    cost = cone / (silence - cone) / silence * dot(price, covariance.wanted**2)  # That of aligning all devices alike.
    for steps_left in reversed(range(_BOUNDING_STEPS[not covariance.is_independent])):
        penalty = price / cost[..., None]
        alignment = covariance.alignment(penalty)
        reached, rise = dot(pull, alignment), dot(penalty * alignment, alignment)
        cost = (
            cost / (1 + reached * (reached / cone - 1) / rise) if steps_left else cost * (1 + (cone - reached) / rise)
        )
    return np.asarray(np.maximum(cost, cone / dot(1 / price, pull**2)))


class SharedSlots(NamedTuple):
    """The cheapest powers for sets of links in one slot. Arrays are ``[set, link]`` or ``[set, link, device]``."""

    possible: Array
    """``[set]``: whether any powers meet all the targets. If none do, the powers are 0."""
    power_w: Array
    alignment: Array
    full_price: Array
    """A device's own price, plus what its interference costs the other links."""
    disturbance_cost: Array
    """What one more unit of disturbance at a link's UAV would cost the set: one over that link's trade-off."""


def least_powers_together(
    gain: Array, crossing: Array | None, watt_price: Array, covariance: Covariance, allowed: Array, rounds: int
) -> SharedSlots:
    """Return the cheapest powers for sets of links, in the paper's channel with a noise power of 1.

    ``gain`` and ``watt_price`` are ``[set, link, device]``, and the ``covariance`` is each link's. ``crossing``
    is ``[set, sender, listener, device]``, zero where the two are one link; None if every link is alone.

    Given the alignments, the boosts and the trade-offs each solve a small linear system, and those give better
    alignments. Every one of these ``rounds`` meets the targets, and two come within about 0.1 % of the least cost.
    """
    loss = 1 / gain
    alignment = np.maximum(covariance.wanted, 0) * (1 - allowed / covariance.silence)[..., None]
    for done in range(rounds + 1):
        squared = alignment * alignment
        unit_power_w = squared * loss
        room = allowed - covariance.error(alignment)
        own_cost = dot(watt_price, unit_power_w)
        if crossing is None:
            disturbance_cost = own_cost / room
            boost = 1 / room
            possible = room[:, 0] > 0
            full_price = watt_price * loss
        else:
            interference = (crossing @ unit_power_w[..., None])[..., 0]
            disturbance_cost, boost, possible = _coupled(room, interference, own_cost)
            full_price = (watt_price + (disturbance_cost[:, None, None, :] @ crossing)[:, :, 0]) * loss
            disturbance_cost = dot(full_price, squared) / room
        if done < rounds:
            alignment = covariance.sent_alignment(full_price / disturbance_cost[..., None])
    power_w = unit_power_w * np.where(possible[:, None], boost, 0)[..., None]
    return SharedSlots(possible, power_w, alignment, full_price, disturbance_cost)


def _coupled(room: Array, interference: Array, own_cost: Array) -> tuple[Array, Array, Array]:
    """Return each link's cost of disturbance and its boost, and for each set whether all of them are positive.

    With ``A = diag(room) - interference``, the costs solve ``A x = own_cost``, and the boosts ``A' x = 1``.
    """
    if room.shape[1] == 2:  # Written out, since pairs are most of the work and LAPACK is slow on them.
        determinant = (room[:, 0] * room[:, 1] - interference[:, 0, 1] * interference[:, 1, 0])[:, None]
        determinant[determinant == 0] = -1
        caused = interference[:, [0, 1], [1, 0]]
        cost = (room[:, ::-1] * own_cost + caused * own_cost[:, ::-1]) / determinant
        boost = (room + caused)[:, ::-1] / determinant
    else:
        links = np.arange(room.shape[1])
        matrix = -interference
        matrix[:, links, links] = room * (1 - 1e-13 * (1 + links))  # Never exactly singular.
        inverse = np.linalg.inv(matrix)
        cost, boost = (inverse @ own_cost[..., None])[..., 0], inverse.sum(axis=1)
    possible = (np.minimum(np.minimum(boost, cost), room) > 0).all(axis=1)
    # Where no power serves the set, a high cost steers the next round to the alignments that interfere least.
    return np.where(possible[:, None], cost, 1e3 * own_cost / np.abs(room)), boost, possible
