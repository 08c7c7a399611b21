"""What every access has, and the paper's own."""

from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..clusters import Cluster, budget_of
from ..conditions import ACCESSES, Conditions, LinkLayer
from ..errors import InputError
from ..plans.links import Link
from ..radios.battery import CC2652R, Currents
from ..radios.energy import Lengths
from ..radios.frame import Factors, Frame
from ..radios.frame_choice import symbols_a_slot
from ..scenario import Scenario
from ..support.cause import Cause
from ..support.types import Array

LINK_KEYS = tuple(f"link.{key}" for key in LinkLayer.model_fields)
_HOUR_S, _DAY_S = 3600, 86_400


class Sending(NamedTuple):
    """By cluster: for how long its UAV sends in one task, and the device that sends longest."""

    uav_s: Array
    device_s: Array


class Remedy(NamedTuple):
    """A change that may lower the error that an access adds, and the world after it."""

    setting: str
    scenario: Scenario
    conditions: Conditions


class Access:
    """The access that some conditions choose. The defaults are those of radios that synchronise for free.

    An *error* is an MSE times K^2, so a silent device adds 1.
    """

    name: ClassVar[str]
    label: ClassVar[str] = "AirComp"
    adds_in_the_air: ClassVar[bool] = True
    """Whether a task is one of the plan's links, and ends within its slot."""
    airtime_parts: ClassVar[tuple[str, ...]] = ()
    """What the air is busy with in a task. Without any, a task takes no time, and the table ``link`` has no effect."""
    replaces: ClassVar[Collection[str]] = ()
    """The keys of ``hardware`` that have no effect under it."""
    why_replaced: ClassVar[str] = ""
    usual_currents: ClassVar[Currents] = CC2652R

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            ACCESSES[cls.name] = cls

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions

    @property
    def causes(self) -> list[Cause]:
        """The causes of error that it brings."""
        return []

    @property
    def planned_for(self) -> Conditions:
        """The conditions without what no plan depends on."""
        return self.conditions if self.airtime_parts else self.conditions.without_link()

    @property
    def currents(self) -> Currents:
        return self.usual_currents.as_given(self.conditions.link)

    def check_fits(self, scenario: Scenario) -> None:
        """Raise `InputError` if the scenario's radios cannot have this access."""
        if self.airtime_parts and scenario.radio.bandwidth_hz is None:
            raise InputError(
                f'{scenario.name}: radio.bandwidth_hz: is missing, and link.access = "{self.name}" needs the bandwidth '
                "that radio.noise_dbm is for; plan with it, as in --set radio.bandwidth_hz=250000"
            )
        link, most_laps = self.conditions.link, _DAY_S / scenario.period_s
        if "laps_per_day" in link.model_fields_set and link.laps_per_day > max(
            most_laps * (1 + 1e-9), LinkLayer().laps_per_day
        ):
            raise InputError(
                f"conditions: link.laps_per_day: {link.laps_per_day:g} laps of {scenario.period_s:g} s do not fit a "
                f"day; give at most {int(most_laps):,}"
            )

    def values_a_task(self, scenario: Scenario) -> int | None:
        """Return how many real values a task carries from each device; None for any number."""
        symbols = symbols_a_slot(scenario)
        return symbols and symbols * self.conditions.data.values_a_symbol

    def values_of(self, cluster: Cluster) -> int:
        """Return how many values a device puts on the air in one task."""
        return self.conditions.link.values * (cluster.values_a_reading or 1)

    def power_limits_w(self, scenario: Scenario, cluster: Cluster) -> tuple[float, float]:
        """Return the limits on a device's planned powers: on their sum over a lap's tasks, and on each one."""
        return budget_of(cluster, scenario.mission.slot_count), cluster.peak_power_w or np.inf

    def as_sent(self, scenario: Scenario, links: Sequence[Link]) -> Sequence[Link]:
        """Return a plan's links with the powers that the radios send."""
        return links

    def allowed_sending_s(self, scenario: Scenario) -> float:
        """Return for how long the duty cycle lets one radio send in a lap. With traffic, the laps follow each other."""
        duty_cycle, fitting = self.conditions.duty_cycle, _HOUR_S / scenario.period_s
        laps_an_hour = fitting if self.conditions.traffic else max(self.conditions.link.laps_per_day / 24, 1)
        return duty_cycle * _HOUR_S / min(laps_an_hour, fitting) if self.airtime_parts and duty_cycle < 1 else np.inf

    def least_sending(self, scenario: Scenario) -> Sending:
        """Return what no task can do with less of."""
        return Sending(*np.zeros((2, len(scenario.clusters))))

    def sending(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> Sending:
        """Return what is expected on average in these tasks."""
        return self.least_sending(scenario)

    def frames(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> list[Frame]:
        """Return each cluster's frame for these tasks; none if the radios have no frame."""
        return []

    def lengths(
        self, scenario: Scenario, positions_m: Array, links: Sequence[Link], *, at_most: bool = False
    ) -> list[Lengths]:
        """Return each cluster's lengths for these tasks; none unless the values are sent as energy."""
        return []

    def factors(
        self, scenario: Scenario, positions_m: Array, links: Sequence[Link], frames: Sequence[Frame]
    ) -> list[Factors]:
        """Return what it does to the amplitudes in each cluster's tasks, ``[task, device]``; nothing if it is empty."""
        return []

    def error_from(self, scenario: Scenario, cluster: int, uav_m: Array | None, room: float) -> float:
        """Return the error that it adds to a task in which that error and the noise just fill the ``room``.

        The UAV is at ``uav_m[2]``, or without that at the best place for each device.
        """
        return 0.0

    def least_error(self, scenario: Scenario, cluster: int, causes: Collection[Cause]) -> float:
        """Return the error that these of its causes add at any power, and with the UAV at the best place."""
        return 0.0

    def remedies(self, scenario: Scenario) -> Iterator[Remedy]:
        """Yield changes that may lower its least error. For each key the mildest comes first."""
        return iter(())


def access_of(conditions: Conditions) -> Access:
    access: Access = ACCESSES[conditions.link.access](conditions)
    return access


class Ideal(Access):
    """The paper's."""

    name = "ideal"
