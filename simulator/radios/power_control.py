"""How a cluster's devices set their power for a task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import assert_never

import numpy as np

from ...models.channel.fading import LEAST_ESTIMATE
from ...models.conditions import Hardware
from ...models.plans.check import SLACK
from ...models.radios.demand import Outlook
from ...models.radios.least_power import BOOSTS_TRIED, Errors, least_errors, least_power, within_caps
from ...models.radios.mse import hardware_moments
from ...models.radios.pacing import adaptive_power
from ...models.radios.slot_rules import estimate_variance, inverting_level
from ...models.support.types import Array
from ..effects.base import Burst
from ..world.dispatch import Task
from .aims import Powers
from .budget import Budget

_NEARLY_BEST = 1.01
"""Where budgets and peaks put a slot's target out of reach, devices settle for this many times the least error."""


class PowerControl(ABC):
    """One cluster's rule for one lap. It sees the channel only as estimated, and never a later draw."""

    @abstractmethod
    def level(self, task: Task, burst: Burst, budget: Budget) -> Array:
        """Return each amplitude over the planned one, ``[device, sample]``. The budget then enforces its limits."""


class PlannedPower(PowerControl):
    def level(self, task: Task, burst: Burst, budget: Budget) -> Array:
        return burst.level


@dataclass(frozen=True)
class Inversion(PowerControl):
    """Devices scale their amplitude to arrive as planned, as far as they know their channel; truncated or not."""

    hardware: Hardware

    def level(self, task: Task, burst: Burst, budget: Budget) -> Array:
        return np.asarray(burst.level * inverting_level(self.hardware, burst.estimate))


class AdaptivePower(PowerControl):
    """Devices spend by their pace and this slot's estimates, and never more than they have.

    A task that no plan has foreseen has no pace to keep: it takes the least power that meets its target.
    """

    def __init__(self, hardware: Hardware) -> None:
        self._hardware, self._flaws = hardware, hardware_moments(hardware)

    def level(self, task: Task, burst: Burst, budget: Budget) -> Array:
        assert burst.listener is not None
        noise_w = burst.listener.noise_w
        if task.outlook:
            return np.asarray(
                burst.level * self.paced(task.outlook, task.link.eta, burst.estimate, noise_w, budget, budget.spent_w)
            )
        if task.powers is None:
            return burst.level
        eta, power_w, expected_w, aim, disturbance_w, _ = task.powers
        assert aim is not None
        one = Powers(np.asarray(eta)[None], power_w[None], expected_w[None], aim.of_tasks(None), disturbance_w[None])
        return np.asarray(burst.level * self.on_target(one, burst.estimate, noise_w, budget.left_w(), budget.peak_w))

    def paced(
        self, outlook: Outlook, eta: float, estimate: Array, noise_w: Array, budget: Budget, spent_w: Array
    ) -> Array:
        """Return the levels of a planned task, ``[device, sample]``."""
        left_w = budget.limit_w / SLACK - spent_w  # Then rounding cannot add up to more than the budget.
        return adaptive_power(
            outlook, self._hardware, self._flaws, estimate, left_w, budget.peak_w, eta**2 * noise_w
        ).level

    def on_target(self, nominal: Powers, estimate: Array, noise_w: Array, left_w: Array, peak_w: float) -> Array:
        """Return the levels ``[device, sample]`` of unforeseen tasks, given their ``nominal`` powers, one a sample."""
        aim, disturbance_w = nominal.aim, nominal.disturbance_w
        assert aim is not None
        squared = np.maximum(estimate.T, LEAST_ESTIMATE).astype(float) ** 2
        scatter = self._flaws.power * (1 + estimate_variance(self._hardware) / squared)
        errors = Errors.of(self._flaws.mean, scatter, aim.errors.linear > 0, aim.demands.coherence, aim.demands.size)
        gain, price = aim.gain * squared, aim.price / (aim.spent * squared)
        most_w = np.minimum(left_w.T / SLACK, peak_w)
        cap = most_w * gain
        # Deep fades raise the floor. Keeping the same room above it in every slot puts the mean on target.
        allowed = errors.floor() + aim.allowed - aim.errors.floor()
        free = least_power(errors, price, allowed, disturbance_w)
        arriving, possible = free.arriving, free.possible

        # Its eta is set if the receiver does not adapt, and another cluster in the slot counts on its level.
        fixed = free.possible & ((self._hardware.receiver == "planned") | (disturbance_w > noise_w))
        past_a_cap = free.possible & ~fixed & (arriving > cap).any(axis=1)
        for tasks, boosts in ((fixed, nominal.eta[:, None] ** -2), (past_a_cap, free.boost[:, None] * BOOSTS_TRIED)):
            if tasks.any():
                own = errors.of_links(tasks)
                limits = (disturbance_w[tasks], cap[tasks], boosts[tasks])
                within_reach = np.maximum(allowed[tasks], _NEARLY_BEST * least_errors(own, *limits).min(axis=1))
                found = within_caps(own, price[tasks], within_reach, *limits, free.trade_off[tasks])
                arriving[tasks], possible[tasks] = found.arriving, found.possible
        power_w = np.where(possible[:, None], arriving / gain, np.minimum(nominal.power_w, most_w))
        level = np.sqrt(power_w / np.where(nominal.power_w > 0, nominal.power_w, np.inf))
        return np.asarray(level.T, dtype=np.float32)


def power_control_of(hardware: Hardware) -> PowerControl:
    match hardware.power_control:
        case "planned":
            return PlannedPower()
        case "invert" | "truncate":
            return Inversion(hardware)
        case "adaptive":
            return AdaptivePower(hardware)
    assert_never(hardware.power_control)
