"""Choosing the lengths of a frame: the shortest that fits the slot, and whose error is near the least."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..clusters import Cluster
from ..conditions import Conditions
from ..errors import InputError
from ..scenario import Scenario
from ..support.types import Array
from ..support.units import watts_of
from .frame import TURNAROUND_US, Frame, Hearing, measured_variance, packet_loss
from .oscillators import Drift

LEVEL_BITS, LEVEL_REACH_DB = 8, 32.0
"""Gains are fed back in steps of 0.25 dB."""
BEACON_S = 1e-3
"""At 10 dB and 250,000 symbols a second, that is long enough to measure a frequency to 10 Hz."""
_CHECK_BITS = 16
_FEEDBACK_RATES = np.geomspace(6, 1 / 8, 96)
"""In bits a symbol: from that of 64-QAM to that of the chips of IEEE 802.15.4."""
_FEEDBACK_MARGIN = 10**0.1
"""The feedback is made for a channel 1 dB weaker than is believed, since its loss sets in all at once."""
_MOST_FEEDBACK = 0.125
"""Of a slot."""
_NEAR, _NEGLIGIBLE = 1.02, 0.002
"""An error is near the least if it is within this factor of it, plus this share of what the target allows."""
_ROUNDING_SHARE = 0.01
"""Of the phase's variance: what the rounding of the phase may add, and that of the frequency too."""
_SETTLED_BLOCKS = 48
"""By then a filter has nearly settled."""


def symbols_a_slot(scenario: Scenario) -> int | None:
    """Return how many complex symbols a slot holds; None for any number."""
    bandwidth_hz = scenario.radio.bandwidth_hz
    if bandwidth_hz is None:
        return None
    symbols = math.floor(bandwidth_hz * scenario.mission.slot_s + 1e-9)
    if not symbols:
        raise InputError(
            f"radio.bandwidth_hz: {bandwidth_hz:g} leaves a slot no symbol; raise it to 1 / slot_s or more"
        )
    return symbols


def choose_frame(scenario: Scenario, conditions: Conditions, cluster: Cluster, hearing: Hearing) -> Frame:
    """Return the frame for a cluster's tasks. Raises `InputError` if its values do not fit a slot."""
    choice = _Choice(scenario, conditions, cluster, hearing)
    rough = choice.frame(phase_bits=8, frequency_bits=0)
    variance = float(rough.phase_variance(choice.pilot_snr(rough), _SETTLED_BLOCKS))
    step = math.sqrt(12 * _ROUNDING_SHARE * variance)
    turn = 2 * rough.frequency_reach * rough.data * rough.symbol_s / math.sqrt(12)
    phase_bits, frequency_bits = (min(math.ceil(math.log2(max(span / step, 1))), 16) for span in (math.tau, turn))
    try:
        return choice.frame(max(phase_bits, 4), frequency_bits)
    except InputError:  # The values leave no room for more bits.
        return rough


@dataclass(frozen=True)
class _Choice:
    """Errors are those of one device, in units of what it would add by staying silent."""

    scenario: Scenario
    conditions: Conditions
    cluster: Cluster
    hearing: Hearing

    @property
    def room(self) -> int:
        return symbols_a_slot(self.scenario) or 0

    @property
    def uav_w(self) -> float:
        return watts_of(self.conditions.link.uav_power_dbm)

    def frame(self, phase_bits: int, frequency_bits: int) -> Frame:
        """Choose the feedback's length first, and then the others."""
        hardware, symbol_s = self.conditions.hardware, 1 / (self.scenario.radio.bandwidth_hz or 1)
        drift, sets_level = Drift.of(self.conditions), hardware.power_control != "planned"
        bits = self.cluster.size * (phase_bits + frequency_bits + LEVEL_BITS * sets_level) + _CHECK_BITS
        feedback = self._feedback(bits, drift.phase_rate * symbol_s)
        blank = Frame(
            symbol_s=symbol_s,
            beacon=max(math.ceil(BEACON_S / symbol_s - 1e-9), feedback),  # Whoever hears the feedback hears this too.
            turnaround=math.ceil(TURNAROUND_US * 1e-6 / symbol_s - 1e-9),
            pilots=0,
            feedback=feedback,
            data=0,
            blocks=0,
            pause=0,
            phase_bits=phase_bits,
            frequency_bits=frequency_bits,
            feedback_bits=bits,
            sets_level=sets_level,
            drift=drift,
            uav_w=self.uav_w,
        )
        return self._with_best_lengths(blank)

    def pilot_snr(self, frame: Frame) -> Array:
        """Return that of a typical device. Each one's error counts by the amplitude with which it arrives."""
        uplink = self.hearing.uplink
        amplitudes = np.sqrt(np.maximum(uplink[..., None] * self.hearing.fades, 1e-4 * uplink.mean() + 1e-12))
        typical = (amplitudes @ self.hearing.chances).sum() / (1 / amplitudes @ self.hearing.chances).sum()
        return frame.pilot_snr(typical, typical * self.cluster.size)

    def _feedback(self, bits: int, drift_a_symbol: float) -> int:
        """A longer packet is lost less often, but the phase drifts meanwhile. The weakest task decides."""
        weakest = self.hearing.of_task(int((1 / self.hearing.downlink).sum(axis=1).argmax()))
        lengths = np.unique(np.ceil(bits / _FEEDBACK_RATES).astype(int))
        lengths = lengths[lengths <= max(_MOST_FEEDBACK * self.room, lengths[0])]
        snr = self.uav_w * weakest.downlink[0, :, None] * weakest.fades / _FEEDBACK_MARGIN
        lost = packet_loss(bits, lengths[:, None, None], snr.reshape(self.cluster.size, -1)) @ weakest.chances
        return int(lengths[self._shortest_near_the_least(lengths, lost.mean(axis=1) + drift_a_symbol * lengths)])

    def _with_best_lengths(self, blank: Frame) -> Frame:
        groups = [group for group in self._candidates(blank) if len(group.pilots)]
        if not groups:
            raise self._too_many_values(blank)
        errors = []
        for group in groups:
            snr = self.pilot_snr(group)
            measured = measured_variance(snr)
            variance = group.phase_variance(snr, _SETTLED_BLOCKS) + measured * group.sets_level
            errors.append(variance + 2 * group.slip_chance(measured))
        keys = ("pilots", "data", "blocks", "pause", "symbols")
        lengths = {key: np.concatenate([getattr(group, key) for group in groups]) for key in keys}
        best = self._shortest_near_the_least(lengths.pop("symbols"), np.concatenate(errors))
        return replace(blank, **{key: int(values[best]) for key, values in lengths.items()})  # type: ignore[arg-type]

    def _candidates(self, blank: Frame) -> list[Frame]:
        """Return those that fit: without a first block that has no data, and with one."""
        link = self.conditions.link
        needed = math.ceil(link.values * (self.cluster.values_a_reading or 1) / self.conditions.data.values_a_symbol)
        pilots = [link.pilot_symbols] if link.pilot_symbols else _steps(self.cluster.size, self.room // 2, 48)
        most_blocks = min(needed, self.room // (blank.gap + self.cluster.size))
        blocks = [math.ceil(needed / link.data_symbols)] if link.data_symbols else _steps(1, most_blocks, 24)
        pauses = [] if link.pilot_symbols and link.data_symbols else _steps(blank.gap, self.room // 2, 20)
        groups = []
        for some_pauses in ([0], pauses):
            pilot, block, pause = (np.ravel(each) for each in np.meshgrid(pilots, blocks, some_pauses))
            data = np.full(len(block), link.data_symbols) if link.data_symbols else -(-needed // block)
            fits = replace(blank, pilots=pilot, data=data, blocks=block, pause=pause).symbols <= self.room
            groups.append(replace(blank, pilots=pilot[fits], data=data[fits], blocks=block[fits], pause=pause[fits]))
        return groups

    def _shortest_near_the_least(self, lengths: Array, errors: Array) -> int:
        negligible = _NEGLIGIBLE * (self.cluster.mse_target or 0) * self.cluster.size
        return int(np.where(errors <= _NEAR * errors.min() + negligible, lengths, np.inf).argmin())

    def _too_many_values(self, blank: Frame) -> InputError:
        link = self.conditions.link
        overhead, room = (link.pilot_symbols or self.cluster.size) + blank.gap, self.room - blank.beacon
        most = room // (overhead + link.data_symbols) * link.data_symbols if link.data_symbols else room - overhead
        most = most * self.conditions.data.values_a_symbol // (self.cluster.values_a_reading or 1)
        found = f"At most {most:,} fit" if most > 0 else "Not even one fits"
        return InputError(
            f"conditions: link.values: {link.values:,} from each device of {self.cluster.name} do not fit a slot of "
            f"{self.room:,} symbols, with the frame's beacon, pilots and feedback. {found}; send fewer, or raise "
            "radio.bandwidth_hz or mission.slot_s"
        )


def _steps(low: int, high: int, count: int) -> list[int]:
    """Return whole numbers that rise by a steady factor."""
    return sorted(set(np.geomspace(low, max(low, high), count).round().astype(int).tolist()))
