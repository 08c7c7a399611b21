"""How a cluster's devices set their power for a task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import assert_never

import numpy as np

from ...models.channel.fading import LEAST_ESTIMATE
from ...models.conditions import Hardware
from ...models.plans.links import SLACK
from ...models.radios.demand import Outlook
from ...models.radios.least_power import BOOSTS_TRIED, Errors, least_errors, least_power, within_caps
from ...models.radios.mse import Moments, hardware_moments
from ...models.radios.pacing import Pacing, leeway_of
from ...models.radios.slot_rules import inverting_level
from ...models.radios.steering import LeewayOf
from ...models.support.types import Array
from ..effects.base import Burst
from ..samples import pick
from ..world.tasks import Task
from .allocation import Aim
from .budget import Budget

_NEARLY_BEST = 1.01
"""Where budgets and peaks put a slot's target out of reach, devices settle for this many times the least error."""


@dataclass
class PowerControl(ABC):
    """The rule by which devices set their power. It sees only the estimated channel, and never a later slot's."""

    hardware: Hardware

    @abstractmethod
    def level(self, task: Task, burst: Burst, noise_w: Array, budget: Budget) -> Array:
        """Return each amplitude divided by the planned one, ``[device, sample]``. The budget then limits it."""

    def leeway(self, task: Task, budget: Budget) -> LeewayOf:
        """Return what the devices would do about any beam."""
        left_w = pick(budget.left_w(), task.samples)
        return leeway_of(self.hardware, budget.shares[:, None], task.power_w, left_w, budget.peak_w)


class PlannedPower(PowerControl):
    def level(self, task: Task, burst: Burst, noise_w: Array, budget: Budget) -> Array:
        return burst.level


class Inversion(PowerControl):
    """Channel inversion, truncated or not: devices scale their amplitude by their estimate, to arrive as planned."""

    def level(self, task: Task, burst: Burst, noise_w: Array, budget: Budget) -> Array:
        return np.asarray(burst.level * inverting_level(self.hardware, burst.estimate))


class AdaptivePower(PowerControl):
    """Devices pace their budget over the lap's planned tasks, by this slot's estimates, and never overspend.

    A task that no plan has foreseen has no pace to keep: it takes the least power that meets its target.
    """

    @cached_property
    def _flaws(self) -> Moments:
        return hardware_moments(self.hardware)

    def leeway(self, task: Task, budget: Budget) -> LeewayOf:
        if isinstance(task.guide, Outlook):
            return self._pacing(task.guide, task, budget).leeway
        return super().leeway(task, budget)

    def _pacing(self, outlook: Outlook, task: Task, budget: Budget) -> Pacing:
        return Pacing(outlook, self.hardware, self._flaws, pick(budget.spent_w, task.samples), budget.peak_w)

    def level(self, task: Task, burst: Burst, noise_w: Array, budget: Budget) -> Array:
        if task.guide is None:
            return burst.level
        eta = pick(task.listener.eta, task.samples)
        if isinstance(task.guide, Aim):
            left_w = pick(budget.left_w(), task.samples).T
            level = self._on_target(task.guide, task.power_w.T, eta, burst, noise_w, left_w, budget.peak_w)
        else:
            level = self._pacing(task.guide, task, budget).power(burst.estimate, burst.doubt, eta**2 * noise_w).level
        return np.asarray(burst.level * level)

    def _on_target(
        self, aim: Aim, nominal_w: Array, eta: Array, burst: Burst, noise_w: Array, left_w: Array, peak_w: float
    ) -> Array:
        """Return the levels of an unforeseen task. Its ``nominal_w`` and ``left_w`` are ``[sample, device]``."""
        disturbance_w, (samples, devices) = np.maximum(aim.disturbance_w, noise_w), nominal_w.shape
        squared = np.maximum(burst.estimate.T, LEAST_ESTIMATE).astype(float) ** 2
        scatter = self._flaws.power * (1 + np.transpose(burst.doubt) / squared)
        errors = Errors.of(self._flaws.mean, scatter, nominal_w > 0, np.full(samples, aim.coherence), devices)
        gain = aim.gain * squared
        price = 1 / (gain * np.maximum(left_w, 1e-30))
        most_w = np.minimum(left_w / SLACK, peak_w)
        cap = most_w * gain
        # Deep fades raise the floor. Keeping the same room above it in every slot puts the mean on target.
        allowed = errors.floor() + aim.room
        free = least_power(errors, price, allowed, disturbance_w)
        arriving, possible = free.arriving, free.possible

        # A task keeps its eta if the receiver does not adapt, or if it shares the slot: others count on its level.
        fixed = free.possible & ((self.hardware.receiver == "planned") | (disturbance_w > noise_w))
        past_a_cap = free.possible & ~fixed & (arriving > cap).any(axis=1)
        for tasks, boosts in ((fixed, eta[:, None] ** -2), (past_a_cap, free.boost[:, None] * BOOSTS_TRIED)):
            if tasks.any():
                own = errors.of_links(tasks)
                limits = (disturbance_w[tasks], cap[tasks], boosts[tasks])
                within_reach = np.maximum(allowed[tasks], _NEARLY_BEST * least_errors(own, *limits).min(axis=1))
                found = within_caps(own, price[tasks], within_reach, *limits, free.trade_off[tasks])
                arriving[tasks], possible[tasks] = found.arriving, found.possible
        power_w = np.where(possible[:, None], arriving / gain, np.minimum(nominal_w, most_w))
        level = np.sqrt(power_w / np.where(nominal_w > 0, nominal_w, np.inf))
        return np.asarray(level.T, dtype=np.float32)


def power_control_of(hardware: Hardware) -> PowerControl:
    match hardware.power_control:
        case "planned":
            return PlannedPower(hardware)
        case "invert" | "truncate":
            return Inversion(hardware)
        case "adaptive":
            return AdaptivePower(hardware)
    assert_never(hardware.power_control)
