"""Coherent AirComp on real radios."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..plans.frames import Framing, working_snr
from ..plans.links import Link
from ..radios.frame import Factors, Frame, Hearing
from ..radios.frame_choice import BEACON_S
from ..radios.oscillators import Drift
from ..scenario import Scenario
from ..support.cause import Cause
from ..support.types import Array
from .base import LINK_KEYS, Access, Remedy, Sending

_LOUD = 1e6
"""An SNR at which noise no longer matters."""
_PERFECT, _MANY_BITS = 1e6, 16


class Framed(Access):
    """AirComp with the frame of `radios.frame`, which synchronises real radios."""

    name = "aircomp"
    airtime_parts = "beacon", "pilots", "feedback", "data"
    replaces = "phase_error_deg", "frequency_error_hz", "estimate_error_db", "symbol_s", "pilot_lead_s"
    why_replaced = "the frame replaces"
    DRIFT, ESTIMATES, LOST_FEEDBACK = (
        Cause(label, (key, *LINK_KEYS, "channel.carrier_ghz"))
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

    def values_a_task(self, scenario: Scenario) -> int:
        a_symbol = self.conditions.data.values_a_symbol
        return math.ceil(self.conditions.link.values / a_symbol) * a_symbol

    def least_sending(self, scenario: Scenario) -> Sending:
        values = np.array([self.values_of(cluster) for cluster in scenario.clusters])
        data_s = values / self.conditions.data.values_a_symbol / (scenario.radio.bandwidth_hz or 1)
        return Sending(np.full(len(values), BEACON_S), data_s)

    def sending(self, scenario: Scenario, positions_m: Array, links: Sequence[Link]) -> Sending:
        lengths = []
        for frame in self.frames(scenario, positions_m, links):
            rounds = frame.blocks + (frame.pause > 0)
            symbols = frame.beacon + rounds * frame.feedback, rounds * frame.pilots + frame.blocks * frame.data
            lengths.append(np.multiply(symbols, frame.symbol_s))
        return Sending(*np.transpose(lengths))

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
