"""The hard limits on what devices send, whatever their power control asks for."""

import numpy as np

from ...models.clusters import Cluster, budget_of
from ...models.conditions import Hardware
from ...models.radios.slot_rules import overspends, peak_power_w, within_peak
from ...models.support.types import Array
from ..samples import pick, spread


class Budget:
    """What one cluster's devices spend in a lap, as powers summed over slots. Arrays are ``[device, sample]``."""

    def __init__(self, cluster: Cluster, hardware: Hardware, slots: int, count: int) -> None:
        self.limit_w, self.peak_w, self._count = budget_of(cluster, slots), peak_power_w(cluster, hardware), count
        self.shares, self.spent_w = cluster.shares, np.zeros((cluster.size, 1))
        self.empty = np.zeros((cluster.size, 1), dtype=bool)

    def left_w(self) -> Array:
        return np.asarray(np.maximum(self.limit_w - self.spent_w, 0) * ~self.empty)

    def most_of_the_plan(self, samples: Array, planned_w: Array) -> Array:
        """Return the level of the pilots before any feedback: 1, or less at the peak, or 0 for an empty device."""
        return np.asarray(within_peak(np.ones((1, 1)), planned_w, self.peak_w) * ~pick(self.empty, samples))

    def note(self, samples: Array, sent_w: Array) -> None:
        """Add the power that packet radios have sent, averaged over a slot. They send too briefly to run empty."""
        self.spent_w = self.spent_w + spread(sent_w, samples, self._count)

    def pay(self, samples: Array, unit_w: Array, level: Array) -> tuple[Array, Array]:
        """Return the level that is really sent in these samples, and its power, where a level of 1 takes ``unit_w``.

        The level is clipped at the peak. A device that cannot pay falls silent for the rest of the lap.
        """
        level = within_peak(level, unit_w, self.peak_w)
        before_w = pick(self.spent_w, samples)
        sent_w = unit_w * level**2
        total_w = before_w + sent_w
        empty = pick(self.empty, samples) | overspends(total_w, self.limit_w)
        if empty.any():
            level, sent_w = level * ~empty, sent_w * ~empty
            total_w = before_w + sent_w
            self.empty = self.empty | spread(empty, samples, self._count)
        if len(samples) == self._count:
            self.spent_w = total_w
        else:
            self.spent_w = np.maximum(self.spent_w, spread(total_w, samples, self._count))
        return level, sent_w
