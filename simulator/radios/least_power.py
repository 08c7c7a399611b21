"""The least priced power that meets an MSE target in one slot. Arrays are ``[device]``.

A device at the alignment u sends ``u^2 boost / gain``, where the boost is ``1 / eta^2``. An error is K^2 times an MSE,
and the disturbance, which is noise and interference, adds ``disturbance / boost`` to it.
"""

from typing import NamedTuple

import numpy as np

from ...models.support.types import Array

_NEWTON_STEPS = 3
"""They leave the priced power within a thousandth of its least. Every step meets the target."""
BOOSTS = np.geomspace(0.25, 16, 112)
"""Where caps bind, the boosts that are tried, over the best without caps."""
_TRADE_OFFS, _BISECTIONS = 1e4, 12
"""The trade-off is then sought within this factor either way, to half a per cent."""


class Errors(NamedTuple):
    """A device's own error at the alignment u is ``square u^2 - 2 linear u + constant``."""

    square: Array
    linear: Array
    """0 for a device that cannot send."""
    constant: float

    @classmethod
    def of(cls, mean: Array | float, power: Array | float, able: Array, coherence: float) -> "Errors":
        """For a factor on each amplitude with these two moments. Biases add up by at most the data's ``coherence``."""
        return cls(np.asarray(power + (coherence - 1) * mean**2 + 1e-30), coherence * mean * able, coherence)

    def floor(self) -> float:
        """Return the error that no power removes."""
        return float(self.at(self.linear / self.square))

    def at(self, alignment: Array) -> Array:
        """Return the sum over the devices, which are the last axis."""
        own = (self.square * alignment - 2 * self.linear) * alignment
        return np.asarray(own.sum(axis=-1) + self.constant * len(self.linear))


class Alignment(NamedTuple):
    by_device: Array
    boost: float
    trade_off: float
    """What a unit of priced power is worth in error."""


def least_power(errors: Errors, price: Array, allowed: float, disturbance: float) -> Alignment | None:
    """Minimise ``boost * sum(price u^2)`` with an error of at most ``allowed``; None if no power is enough.

    The optimum has ``u = linear / (square + trade_off * price)``, at the trade-off where ``sum(linear u)`` falls to
    ``K constant - allowed``. So u does not depend on the disturbance, and the boost is proportional to it.
    """
    wanted, trade_off, scale = errors.constant * len(price) - allowed, 0.0, errors.square
    alignment = errors.linear / scale
    if (reached := float(errors.linear @ alignment)) <= wanted or allowed <= 0:
        return None
    for _ in range(_NEWTON_STEPS):  # On 1 / reached, which is concave and nearly straight, so no step overshoots.
        trade_off += reached * (reached / wanted - 1) / float(price @ (alignment * alignment))
        alignment = errors.linear / (errors.square + trade_off * price)
        reached = float(errors.linear @ alignment)
    room = allowed - float(errors.at(alignment))
    return Alignment(alignment, disturbance / room, trade_off) if room > 0 else None


def least_errors(errors: Errors, disturbance: float, cap: Array, boosts: Array) -> Array:
    """Return the least error at each of the ``boosts``, whatever it costs, with ``u^2 boost <= cap``."""
    return np.asarray(
        errors.at(np.minimum(errors.linear / errors.square, np.sqrt(cap / boosts[:, None]))) + disturbance / boosts
    )


def within_caps(
    errors: Errors, price: Array, allowed: float, disturbance: float, cap: Array, boosts: Array, trade_off: float
) -> Alignment | None:
    """As `least_power`, but with ``u^2 boost <= cap`` and one of the ``boosts``. It starts from ``trade_off``."""
    if not len(boosts := boosts[least_errors(errors, disturbance, cap, boosts) <= allowed]):
        return None
    most, room = np.sqrt(cap / boosts[:, None]), allowed - disturbance / boosts

    def aligned(trade_off: Array) -> Array:
        return np.asarray(np.minimum(errors.linear / (errors.square + trade_off[:, None] * price), most))

    met, trial, stride = np.zeros(len(boosts)), np.full(len(boosts), trade_off), _TRADE_OFFS
    for _ in range(_BISECTIONS):
        meets, stride = errors.at(aligned(trial)) <= room, stride**0.5
        met, trial = np.where(meets, trial, met), trial * np.where(meets, stride, 1 / stride)
    alignments = aligned(met)
    best = int((boosts * (alignments**2 @ price)).argmin())
    return Alignment(alignments[best], float(boosts[best]), float(met[best]))
