"""The accesses: the ways in which a cluster shares the air. Each says what a task takes, and what error it adds.

The planner, the check and the reports ask an access, and never test which one it is. A new access is a subclass here,
whose name ``link.access`` then takes, and an exchange that plays it in ``simulator/exchanges/``.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from .conditions import ACCESSES, Conditions, Hardware, LinkLayer
from .errors import InputError
from .plans.frames import Framing, working_snr
from .plans.links import Link
from .radios.battery import CC2652R, SX1276, Currents
from .radios.frame import Factors, Frame, Hearing
from .radios.frame_choice import VALUES_A_SYMBOL, symbols_a_slot
from .radios.oscillators import Drift
from .radios.packets import Ieee802154, Lora, PacketRadio
from .scenario import Scenario
from .support.cause import Cause
from .support.types import Array

_LINK_KEYS = tuple(f"link.{key}" for key in LinkLayer.model_fields)
_LOUD = 1e6
"""An SNR at which noise no longer matters."""
_PERFECT, _MANY_BITS = 1e6, 16


class Remedy(NamedTuple):
    """A change that may lower the error that an access adds, and the world after it."""

    setting: str
    scenario: Scenario
    conditions: Conditions


class Access:
    """The access that some conditions choose. The defaults are those of radios that synchronise for free.

    An *error* is K^2 times an MSE, so a silent device adds 1.
    """

    name: ClassVar[str]
    label: ClassVar[str] = "AirComp"
    adds_in_the_air: ClassVar[bool] = True
    """Whether a task is one of the plan's links, with its powers and its eta, and ends within its slot."""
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
        return self.conditions.without_link()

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

    def symbols_a_task(self, scenario: Scenario) -> int | None:
        """Return how many complex symbols of data a task carries; None for any number."""
        return symbols_a_slot(scenario)

    def frames(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> list[Frame]:
        """Return each cluster's frame for these tasks; none if the radios have no frame."""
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


class Framed(Access):
    """AirComp with the frame of `radios.frame`, which synchronises real radios."""

    name = "aircomp"
    airtime_parts = "beacon", "pilots", "feedback", "data"
    replaces = "phase_error_deg", "frequency_error_hz", "estimate_error_db", "symbol_s", "pilot_lead_s"
    why_replaced = "the frame replaces"
    DRIFT, ESTIMATES, LOST_FEEDBACK = (
        Cause(label, (key, *_LINK_KEYS, "channel.carrier_ghz"))
        for label, key in (
            ("oscillator drift", "link.oscillator"),
            ("noisy estimates", "link.pilot_symbols"),
            ("lost feedback", "link.uav_power_dbm"),
        )
    )

    @property
    def causes(self) -> list[Cause]:
        drifts = self.conditions.link.oscillator != "ideal" or self.conditions.link.start_offset_hz > 0
        return [*([self.DRIFT] if drifts else []), self.ESTIMATES, self.LOST_FEEDBACK]

    @property
    def planned_for(self) -> Conditions:
        return self.conditions

    def check_fits(self, scenario: Scenario) -> None:
        super().check_fits(scenario)
        link, largest = self.conditions.link, max(scenario.clusters, key=lambda cluster: cluster.size)
        if (link.pilot_symbols or largest.size) < largest.size:
            raise InputError(
                f"conditions: link.pilot_symbols: {link.pilot_symbols} cannot give each of the {largest.size} devices "
                f"of {largest.name} a code of its own; give at least that many, or leave the key out"
            )
        if self.conditions.hardware.doppler == "uncorrected":
            raise InputError(
                'conditions: hardware.doppler: "uncorrected" does not go with link.access = "aircomp", whose UAV '
                "predicts the shift from its own flight; remove it, and add any doubt of that to link.start_offset_hz"
            )

    def symbols_a_task(self, scenario: Scenario) -> int:
        return math.ceil(self.conditions.link.values / VALUES_A_SYMBOL)

    def frames(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> list[Frame]:
        self.check_fits(scenario)
        framing = Framing(scenario, self.conditions.believed())
        return [framing.frame(*each) for each in enumerate(framing.along(positions_m, links))]

    def factors(
        self, scenario: Scenario, positions_m: Array, links: Sequence[Link], frames: Sequence[Frame]
    ) -> list[Factors]:
        hearings = Framing(scenario, self.conditions).along(positions_m, links)
        return [frame.factors(hearing) for frame, hearing in zip(frames, hearings, strict=True)]

    def error_from(self, scenario: Scenario, cluster: int, uav_m: Array | None, room: float) -> float:
        framing = Framing(scenario, self.conditions)

        def hearing(snr: float) -> Hearing:
            return framing.at_best(cluster, snr) if uav_m is None else framing.from_places(cluster, uav_m[None], snr)

        def error_at(snr: float) -> float:
            return float(np.sum(frame.factors(hearing(snr)).error))

        snr = 1 / room
        for _ in range(2):  # The frame and the SNR depend on each other.
            frame = framing.frame(cluster, hearing(snr))
            snr = working_snr(room, error_at)
        return error_at(snr)

    def least_error(self, scenario: Scenario, cluster: int, causes: Collection[Cause]) -> float:
        framing = Framing(scenario, self.conditions)
        hearing = framing.at_best(cluster, _LOUD)
        return float(np.sum(self.with_flaws(framing.frame(cluster, hearing), causes).factors(hearing).error))

    def remedies(self, scenario: Scenario) -> Iterator[Remedy]:
        conditions, link, radio = self.conditions, self.conditions.link, scenario.radio
        for lower_ghz in (each for each in (0.915, 0.433) if each < conditions.channel.carrier_ghz):
            yield Remedy(f"channel.carrier_ghz = {lower_ghz}", scenario, conditions.with_channel(carrier_ghz=lower_ghz))
        louder = [("uav_power_dbm", link.uav_power_dbm + more_db) for more_db in (10, 20, 30)]
        for key, value in (("oscillator", "usrp"), ("values", link.values // 2 or 1), ("values", 1), *louder):
            if getattr(link, key) != value:
                yield Remedy(f"link.{key} = {value}", scenario, conditions.with_link(**{key: value}))
        if link.pilot_symbols or link.data_symbols:
            free = conditions.with_link(pilot_symbols=None, data_symbols=None)
            yield Remedy("no link.pilot_symbols and no link.data_symbols", scenario, free)
        wider_hz = round(4 * (radio.bandwidth_hz or 0))
        wider = radio.model_copy(update={"bandwidth_hz": wider_hz, "noise_dbm": radio.noise_dbm + 6})
        yield Remedy(f"radio.bandwidth_hz = {wider_hz}", scenario.model_copy(update={"radio": wider}), conditions)

    @classmethod
    def with_flaws(cls, frame: Frame, causes: Collection[Cause]) -> Frame:
        """Return a frame of the same lengths that has only those of its flaws which are among the causes."""
        return replace(
            frame,
            drift=frame.drift if cls.DRIFT in causes else Drift(),
            estimate_gain=1.0 if cls.ESTIMATES in causes else _PERFECT,
            phase_bits=frame.phase_bits if cls.ESTIMATES in causes else _MANY_BITS,
            frequency_bits=frame.frequency_bits if cls.ESTIMATES in causes else _MANY_BITS,
            uav_w=frame.uav_w if cls.LOST_FEEDBACK in causes else frame.uav_w * _PERFECT,
        )


class Packets(Access):
    """Each device sends its own values, and the UAV adds them up. They keep the path and the slots of a plan."""

    adds_in_the_air = False
    airtime_parts: ClassVar[tuple[str, ...]] = "poll", "data"
    replaces = Hardware.model_fields.keys() - {"dropout", "peak_power_w"}
    why_replaced = "packet radios have no use for"
    radio: ClassVar[PacketRadio] = Ieee802154()
    contends: ClassVar[bool] = False
    """Whether devices contend for the air. Otherwise the UAV polls them in turn."""

    @property
    def causes(self) -> list[Cause]:
        return [Cause(self.label, _LINK_KEYS, choice=self.name)]


class Polling(Packets):
    name, label = "polling", "802.15.4 polling"


class Csma(Packets):
    name, label, contends = "csma", "802.15.4 CSMA", True
    airtime_parts = "beacon", "data", "ack"


class LoraPolling(Packets):
    name, label, radio, usual_currents = "lora", "LoRa polling", Lora(), SX1276


def packet_radios() -> dict[str, str]:
    """Return the label of each packet radio, by its name."""
    return {name: kind.label for name, kind in ACCESSES.items() if issubclass(kind, Packets)}
