"""How a cluster's devices set their power for a task."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.check import SLACK
from ...models.conditions import Hardware
from ...models.demand import Outlook
from ...models.mse import hardware_moments
from ...models.pacing import adaptive_power
from ...models.radios import inverting_level
from ...models.types import Array
from ..effects.base import Burst
from ..world.dispatch import Task
from .budget import Budget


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
    """Devices spend by their pace and this slot's estimates, and never more than they have."""

    def __init__(self, hardware: Hardware, outlooks: Sequence[Outlook]) -> None:
        self._hardware, self._outlooks, self._flaws = hardware, outlooks, hardware_moments(hardware)

    def level(self, task: Task, burst: Burst, budget: Budget) -> Array:
        assert burst.listener is not None
        outlook, noise = self._outlooks[task.number], task.link.eta**2 * burst.listener.noise_w
        left_w = budget.limit_w / SLACK - budget.spent_w  # Then rounding cannot add up to more than the budget.
        sent = adaptive_power(outlook, self._hardware, self._flaws, burst.estimate, left_w, budget.peak_w, noise)
        return np.asarray(burst.level * sent.level)
