"""The problem of a task that no plan has foreseen, and its answer. Arrays are ``[..., device]`` or ``[...]``."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ...models.radios.least_power import BOOSTS_TRIED, Alignment, Errors, within_caps
from ...models.support.types import Array
from .response import Response

Shortfall: TypeAlias = Literal["mse_target", "peak_power", "power_budget"]

ROUNDS, HEADROOM = 4, 1.05
"""Where powers change what they must overcome, each try allows for this much more of it than the last gave."""
NEGLIGIBLE, CLIPPED = 1.01, 2
"""Deep fades may add so much error unanswered. A device that needs so many times its peak counts as silent."""
INSIDE = 1 - 1e-6
"""Keeps rounding from putting a task over its target."""


class Demands(NamedTuple):
    """What clusters ask of a task. Arrays are ``[...]``, one entry a cluster."""

    size: Array
    coherence: Array
    allowed: Array
    peak_w: Array

    def of(self, clusters: Array | int) -> "Demands":
        return Demands(*(values[clusters] for values in self))


class Aim(NamedTuple):
    """In the terms of `least_power`."""

    errors: Errors
    gain: Array
    price: Array
    allowed: Array
    spent: Array
    """The mean power that a device sends, over its nominal one."""
    cap_w: Array
    demands: Demands

    @classmethod
    def of(cls, demands: Demands, gain: Array, response: Response, left_w: Array, up: Array) -> "Aim":
        """Price each device's power by the inverse of what it has left, which spares those that are nearly empty."""
        errors = Errors.of(response.mean, response.power, up & (left_w > 0), demands.coherence, demands.size)
        spent = np.broadcast_to(response.spent, gain.shape)
        price = spent / (gain * np.maximum(left_w, 1e-30))
        cap_w = np.minimum(left_w / spent, demands.peak_w[..., None])
        return cls(errors, gain, price, demands.allowed, spent, cap_w, demands)

    def of_tasks(self, tasks: Any) -> "Aim":
        """Return those of the tasks that an index picks."""
        arrays = (values[tasks] for values in (self.gain, self.price, self.allowed, self.spent, self.cap_w))
        gain, price, allowed, spent, cap_w = arrays
        return Aim(self.errors.of_links(tasks), gain, price, allowed, spent, cap_w, self.demands.of(tasks))

    def power_w(self, found: Alignment) -> Array:
        return np.asarray(found.arriving / self.gain)

    def capped(self, free: Alignment, disturbance_w: Array) -> Alignment:
        """Return the answer within the caps for tasks ``[task]`` whose ``free`` answer passes them."""
        cap, boosts = self.cap_w * self.gain * INSIDE, free.boost[:, None] * BOOSTS_TRIED
        return within_caps(self.errors, self.price, self.allowed, disturbance_w, cap, boosts, free.trade_off)


class Powers(NamedTuple):
    eta: Array
    power_w: Array
    expected_w: Array
    """What the devices will really send, on average."""
    aim: Aim | None = None
    disturbance_w: Array = np.zeros(())
    beam: Array | None = None
