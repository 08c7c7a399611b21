"""The accesses that align no phases. They ask one thing of a task: that every device arrives at some level."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..conditions import Conditions, Hardware
from ..plans.links import Link, arriving, gains_with_beams
from ..scenario import Scenario
from ..support.types import Array
from .base import Access, Sending, access_of


class TaskCost(NamedTuple):
    """One way to do each cluster's tasks."""

    snr: tuple[Array, ...]
    """``[cluster][device]``: the least planned power times gain, over the noise and the interference."""
    slots: Array
    """``[cluster]``: how many a task takes."""


class Tasks(NamedTuple):
    """One cluster's links, in order of slot. Arrays begin with ``[link]``."""

    power_w: Array
    gain: Array
    """``[link, device]``, as the one before: the mean gain, with that of any beam."""
    eta: Array
    noise_w: Array
    interference_w: Array
    fading: Array
    """``[link, device, sample]``: the factor on each gain."""
    task_count: int
    """Less than the number of links where a task takes several."""

    @property
    def weakest_w(self) -> Array:
        """The least power that any device is planned to arrive with."""
        return np.asarray((self.power_w * self.gain).min(axis=1))

    @property
    def aim_w(self) -> Array:
        return aim_of(self.eta, (self.power_w * self.gain).T)


class Outcome(NamedTuple):
    """What is expected of one cluster's links, ``[link, sample]``."""

    error: Array
    time_s: Array
    """That of a whole task, were it done on this channel."""


class ByLevel(Access, ABC):
    replaces = Hardware.model_fields.keys() - {"dropout", "peak_power_w"}
    shares_the_band: ClassVar[bool]
    """Whether clusters that have one slot disturb each other."""

    @abstractmethod
    def least_cost(self, scenario: Scenario) -> TaskCost:
        """Return what every task of a valid plan takes at least. Raises `NoPlanError` if no task can meet a target."""

    @abstractmethod
    def costs(self, scenario: Scenario, allowed: Array) -> list[TaskCost]:
        """Return the ways to stay within each cluster's ``allowed`` error where nothing fades, the quickest first."""

    @abstractmethod
    def outcome(self, scenario: Scenario, cluster: int, tasks: Tasks) -> Outcome:
        """Return the errors with the best settings that the radios have."""

    def exact_mse(
        self, scenario: Scenario, positions_m: Array, links: Sequence[Link], *, at_most: bool
    ) -> Array | None:
        """Return each link's MSE as a simulation would find it where nothing fades; None if no formula gives that."""
        return None

    def sending_at(self, scenario: Scenario, cost: TaskCost) -> Sending:
        """Return what is expected of tasks whose devices arrive just at their levels."""
        return self.least_sending(scenario)

    def allowed_errors(self, scenario: Scenario, targets: Array) -> Array:
        """Return the error that a plan aims for in each cluster, given the MSE targets, which may be infinite."""
        return np.asarray(targets * [cluster.norm for cluster in scenario.clusters])

    def tasks_in(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> list[tuple[list[int], Tasks]]:
        """Return each cluster's links, by their numbers, and as they are in the paper's channel."""
        channel, found = scenario.channel, []
        interference_w = arriving(scenario, positions_m, links)[1] * self.shares_the_band
        for index, cluster in enumerate(scenario.clusters):
            numbers = sorted((n for n, link in enumerate(links) if link.cluster == index), key=lambda n: links[n].slot)
            own, shape = [links[n] for n in numbers], (len(numbers), cluster.size)
            uav_m = positions_m[[link.slot for link in own], [link.uav for link in own]]
            tasks = Tasks(
                np.reshape([link.power_w for link in own], shape),
                gains_with_beams(scenario.fleet, channel, own, uav_m, index) if own else np.zeros(shape),
                np.array([link.eta for link in own]),
                np.full(len(own), scenario.radio.noise_w),
                interference_w[numbers],
                np.ones((*shape, 1), dtype=np.float32),
                sum(not link.continues for link in own),
            )
            found.append((numbers, tasks))
        return found

    def mse(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> Array:
        """Return each link's MSE in the paper's channel."""
        mse = np.zeros(len(links))
        for index, (numbers, tasks) in enumerate(self.tasks_in(scenario, positions_m, links)):
            if numbers:
                mse[numbers] = self.outcome(scenario, index, tasks).error[:, 0] / scenario.clusters[index].norm
        return mse


def aim_of(eta: Array, planned_w: Array) -> Array:
    """Return the mean power at which devices aim to arrive. None that sends is asked for over ``planned_w[device]``."""
    weakest_w = np.where(planned_w > 0, planned_w, np.inf).min(axis=0)
    return np.asarray(np.minimum(1 / np.maximum(eta, 1e-10) ** 2, weakest_w))


def level_access_of(conditions: Conditions) -> ByLevel | None:
    """Return the access if a task's cost is a level for each device; None if it is the cone of coherent AirComp."""
    access = access_of(conditions)
    return access if isinstance(access, ByLevel) else None
