"""The hard limits on what devices send, whatever their power control asks for."""

import copy

import numpy as np

from ...models.clusters import Cluster
from ...models.conditions import Hardware
from ...models.plans.check import SLACK
from ...models.radios.slot_rules import peak_power_w
from ...models.support.types import Array


class Budget:
    """The accounts of one cluster's devices over a lap. Arrays are ``[device, sample]``."""

    def __init__(self, cluster: Cluster, hardware: Hardware, samples: int = 1) -> None:
        self.limit_w = cluster.power_budget_w
        self.peak_w = peak_power_w(cluster, hardware)
        self.spent_w = np.zeros((cluster.size, samples))
        self.empty = np.zeros((cluster.size, samples), dtype=bool)

    def left_w(self) -> Array:
        return np.asarray(np.maximum(self.limit_w - self.spent_w, 0) * ~self.empty)

    def pay_in(self, samples: Array, unit_w: Array, level: Array) -> Array:
        """As `pay`, in some of the samples alone. Returns their levels."""
        own = copy.copy(self)
        own.spent_w, own.empty = self.spent_w[:, samples], self.empty[:, samples]
        level, _ = own.pay(unit_w, level)
        self.spent_w[:, samples], self.empty[:, samples] = own.spent_w, own.empty
        return level

    def pay(self, unit_w: Array, level: Array) -> tuple[Array, Array]:
        """Return the level that is really sent, and its power, where a level of 1 takes ``unit_w``.

        It is clipped at the peak. A device that cannot pay falls silent for the rest of the lap.
        """
        if self.peak_w < np.inf:
            level = np.minimum(level, np.sqrt(self.peak_w * SLACK / np.maximum(unit_w, 1e-30)).astype(np.float32))
        before_w, total_w = self.spent_w, self.spent_w + unit_w * level**2
        if self.empty.any() or total_w.max() > self.limit_w * SLACK:
            self.empty = self.empty | (total_w > self.limit_w * SLACK)
            level, total_w = level * ~self.empty, np.where(self.empty, before_w, total_w)
        self.spent_w = total_w
        return level, total_w - before_w
