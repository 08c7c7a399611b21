"""How a cluster's devices set their power for a task."""

from abc import ABC, abstractmethod

import numpy as np

from ...models.types import Array
from ..effects.base import LEAST_ESTIMATE, Burst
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


class Inversion(PowerControl):
    """Devices scale their amplitude to arrive as planned, as far as they know their channel."""

    def level(self, task: Task, burst: Burst, budget: Budget) -> Array:
        return np.asarray(burst.level / np.maximum(burst.estimate, LEAST_ESTIMATE))
