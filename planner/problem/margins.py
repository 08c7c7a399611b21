"""Margins: what a search leaves room for, because it does not model it exactly."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...models.access import TaskCost
from ...models.radios.mse import Moments
from ...models.support.types import Array
from .envelope import Envelope
from .offset_cost import OffsetCost
from .problem import Problem

_LEAST_LOAD = 1e-9
"""Clusters without a target need nothing."""


class Fading(NamedTuple):
    """What fading does to a task on average."""

    offset_cost: OffsetCost
    interference: float
    """The factor on the power of other clusters."""
    scattered_share: float
    peak_w: float
    """Where the hardware clips a device."""


class Loads(NamedTuple):
    """The share of each cluster's limits that its tasks take. At most 1, they fit."""

    budget: Array
    peak: Array

    @property
    def worst(self) -> float:
        """A peak counts only once it is in the way."""
        return float(max(self.budget.max(), self.peak.max() if self.peak.max() > 1 else 0, _LEAST_LOAD))


@dataclass(frozen=True, eq=False)
class Margins:
    """Arrays are ``[cluster]``. The first four are worked out once, and the loop corrects the others."""

    envelope: Envelope
    moments: Moments
    """Those of the errors that no radio answers."""
    access_error: Array
    """What the access is expected to add to a task's error."""
    fading: Fading | None
    reserves: Loads
    """The factors by which the search's budgets and peaks are smaller than the real ones."""
    radius: Array
    """Of the spiral that a UAV flies where it would hover, so that no device stays in one shadow."""
    room: Array
    """The share of the error that a target allows which the search may use. A function may bear less than all."""
    task_cost: TaskCost | None = None
    """The way in which the search does its tasks, where the access has several."""

    def model_of(self, problem: Problem) -> Problem:
        """Return the problem with these errors and these limits of flight, and with its real limits of power."""
        model = replace(problem, envelope=self.envelope).with_errors(self.moments, self.access_error)
        if self.task_cost:  # A task ends with its last link, so a cap on the wait is shared out among its links.
            model = replace(model.at_cost(self.task_cost), max_gap=np.floor(model.max_gap / self.task_cost.slots))
        model = model.with_room(self.room) if self.room.min() < 1 else model
        if self.fading is None:
            return model
        return replace(
            model,
            peak_w=np.minimum(model.peak_w, self.fading.peak_w),
            offset_cost=self.fading.offset_cost,
            scattered_share=self.fading.scattered_share,
            interference_weight=model.interference_weight * self.fading.interference,
        )

    def applied_to(self, problem: Problem) -> Problem:
        """Return what the search is to solve."""
        model = self.model_of(problem)
        return replace(model, budget_w=model.budget_w / self.reserves.budget, peak_w=model.peak_w / self.reserves.peak)

    def corrected(self, modelled: Loads, forecast: Loads, groups: Array) -> Self:
        """Return the margins under which the search would have found the loads that the forecast did.

        Clusters that share slots, and so have one label in ``groups``, rise and fall together.
        No search may plan past a real peak, so that reserve only grows, and only where the peak was in the way.
        """
        together = groups[:, None] == groups
        found, believed = ((together * loads.budget).max(axis=1) for loads in (forecast, modelled))
        budget = self.reserves.budget * np.where(found > 0, found / believed, 1)
        peak = np.where(forecast.peak > 1, forecast.peak / np.maximum(modelled.peak, 1e-300), 1)
        return replace(self, reserves=Loads(budget, self.reserves.peak * np.maximum(peak, 1)))

    def with_less_room(self, factor: Array | float) -> Self:
        return replace(self, room=self.room / factor)

    def widened(self, factor: float) -> Self:
        return replace(self, reserves=self.reserves._replace(budget=self.reserves.budget * factor))

    def without_peak_reserves(self) -> Self:
        return replace(self, reserves=self.reserves._replace(peak=np.ones_like(self.reserves.peak)))

    def with_spirals_shrunk(self, share: float) -> Self:
        return replace(self, radius=self.radius * share)

    @property
    def are_a_guess(self) -> bool:
        """Whether `least` would leave the search more room."""
        has_reserves = max(self.reserves.budget.max(), self.reserves.peak.max()) > 1
        return bool(has_reserves or self.access_error.any() or (self.fading and not self.fading.offset_cost.is_flat))

    def least(self) -> Self:
        """Return the margins without any of those that are only a guess."""
        none, ones = np.zeros_like(self.radius), np.ones_like(self.radius)
        fading = self.fading and self.fading._replace(offset_cost=self.fading.offset_cost.flat())
        return replace(self, access_error=none, fading=fading, reserves=Loads(ones, ones))
