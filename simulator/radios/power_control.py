"""How a cluster's devices set their power for a task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import assert_never

import numpy as np

from ...models.channel.fading import LEAST_ESTIMATE
from ...models.conditions import Hardware
from ...models.plans.check import SLACK
from ...models.radios.least_power import BOOSTS_TRIED, Errors, least_errors, least_power, within_caps
from ...models.radios.mse import hardware_moments
from ...models.radios.pacing import adaptive_power
from ...models.radios.slot_rules import estimate_variance, inverting_level
from ...models.support.types import Array
from ..effects.base import Burst
from ..world.dispatch import Task
from .allocation import Powers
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
        if task.outlook is None:
            return burst.level if task.powers is None else burst.level * self._on_target(task.powers, burst, budget)
        noise = task.link.eta**2 * burst.listener.noise_w
        left_w = budget.limit_w / SLACK - budget.spent_w  # Then rounding cannot add up to more than the budget.
        sent = adaptive_power(task.outlook, self._hardware, self._flaws, burst.estimate, left_w, budget.peak_w, noise)
        return np.asarray(burst.level * sent.level)

    def _on_target(self, nominal: Powers, burst: Burst, budget: Budget) -> Array:
        assert nominal.aim is not None and burst.listener is not None
        aim, squared = nominal.aim, np.maximum(burst.estimate[:, 0], LEAST_ESTIMATE).astype(float) ** 2
        scatter = self._flaws.power * (1 + estimate_variance(self._hardware) / squared)
        errors = Errors.of(self._flaws.mean, scatter, aim.errors.linear > 0, aim.errors.constant)
        gain, price, disturbance_w = aim.gain * squared, aim.price / (aim.spent * squared), nominal.disturbance_w
        most_w = np.minimum(budget.left_w()[:, 0] / SLACK, budget.peak_w)
        # Its eta is set if the receiver does not adapt, and another cluster in the slot counts on its level.
        fixed = self._hardware.receiver == "planned" or disturbance_w > burst.listener.noise_w[0]
        # Deep fades raise the floor. Keeping the same room above it in every slot puts the mean on target.
        allowed = errors.floor() + aim.allowed - aim.errors.floor()
        found = least_power(errors, price, allowed, disturbance_w)
        if found and (fixed or (found.by_device**2 * found.boost > most_w * gain).any()):
            boosts = np.array([nominal.eta**-2]) if fixed else found.boost * BOOSTS_TRIED
            allowed = max(allowed, _NEARLY_BEST * least_errors(errors, disturbance_w, most_w * gain, boosts).min())
            found = within_caps(errors, price, allowed, disturbance_w, most_w * gain, boosts, found.trade_off)
        power_w = found.by_device**2 * found.boost / gain if found else np.minimum(nominal.power_w, most_w)
        level = np.sqrt(power_w / np.where(nominal.power_w > 0, nominal.power_w, np.inf))
        return np.asarray(level[:, None], dtype=np.float32)


def power_control_of(hardware: Hardware) -> PowerControl:
    match hardware.power_control:
        case "planned":
            return PlannedPower()
        case "invert" | "truncate":
            return Inversion(hardware)
        case "adaptive":
            return AdaptivePower(hardware)
    assert_never(hardware.power_control)
