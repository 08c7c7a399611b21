"""The frame that synchronises AirComp, and the errors that it leaves, in closed form.

A task is a beacon, and then blocks of

    pilots | turnaround | feedback | turnaround | data

All devices send their pilots at once, on orthogonal codes. The UAV tracks each one's phase and frequency, and tells
them in one coded packet. A first block may have a pause in place of its data, so that the frequency is known by the
next. Lengths are in symbols.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .oscillators import Doubt, Drift, Figure
from .quantising import step_of

TURNAROUND_US = 192
"""From sending to listening or back. It is that of IEEE 802.15.4, and every radio gets the same."""
_CODING_LOSS = 10**0.2
"""A practical code needs 2 dB more than the best of its length."""
FREQUENCY_DEVIATIONS = 4
"""The range of the frequencies that are fed back."""
_RARE = 1e-3
_PILOT_SNRS = np.geomspace(1e-4, 1e10, 225)
"""The phase error is worked out at these, and read off between them."""


class Hearing(NamedTuple):
    """How well a UAV and a cluster hear each other in some tasks. SNRs are of one symbol, ``[task, device]``."""

    uplink: Array
    downlink: Array
    """For each watt that the UAV sends."""
    fades: Array = np.ones(1)
    """``[task, device, kind]``: the factors by which fading multiplies both."""
    chances: Array = np.ones(1)
    """Of each kind of fade."""

    def of_task(self, task: int) -> "Hearing":
        fades = self.fades if self.fades.ndim == 1 else self.fades[[task]]
        return Hearing(self.uplink[[task]], self.downlink[[task]], fades, self.chances)


class Factors(NamedTuple):
    """The moments of the factor Z that the frame puts on each device's amplitude."""

    mean: Figure = 1.0
    """E[Z]."""
    power: Figure = 1.0
    """E|Z|^2."""

    @property
    def error(self) -> Figure:
        """What a device adds to its cluster's squared error at any eta. One that is silent adds 1."""
        return 1 - self.mean**2 / np.maximum(self.power, 1e-300)


@dataclass(frozen=True)
class Frame:
    """One cluster's. While a frame is being chosen, its lengths are arrays of candidates."""

    symbol_s: float
    beacon: int
    turnaround: int
    pilots: Figure
    feedback: int
    data: Figure
    blocks: Figure
    """Those with data."""
    pause: Figure
    """That of a first block without data; 0 if there is none."""
    phase_bits: int
    frequency_bits: int
    feedback_bits: int
    """Of the whole packet."""
    sets_level: bool
    """Whether devices also learn their gain, and set their power by it."""
    drift: Drift
    uav_w: float
    estimate_gain: float = 1.0
    """It multiplies the pilots' SNR. A diagnosis makes it huge, to see the frame with perfect estimates."""

    @property
    def gap(self) -> int:
        """From the end of the pilots to the data."""
        return self.feedback + 2 * self.turnaround

    @property
    def symbols(self) -> Figure:
        overhead = self.pilots + self.gap
        return self.beacon + (overhead + self.pause) * (self.pause > 0) + (overhead + self.data) * self.blocks

    @property
    def lead_s(self) -> Figure:
        """From the middle of the pilots, which their measurement is of, to the data."""
        return (self.pilots / 2 + self.gap) * self.symbol_s

    def period_s(self, data: Figure) -> Figure:
        """Return the length of a block with so many symbols of data or of pause."""
        return (self.pilots + self.gap + data) * self.symbol_s

    @property
    def frequency_reach(self) -> Figure:
        variance = self.drift.start_variance + self.drift.added_in(self.symbols * self.symbol_s).frequency
        return FREQUENCY_DEVIATIONS * variance**0.5

    def pilot_snr(self, snr: Array, total: Figure) -> Array:
        """Return the SNR of all of a device's pilots, where the whole cluster's SNRs add up to ``total``.

        The part of a pilot that turns with its oscillator leaves its own code, and disturbs the others.
        """
        smear = -np.expm1(-self.drift.spread_over(self.pilots * self.symbol_s))
        smear = float(smear) if np.ndim(smear) == 0 else smear
        return np.asarray(snr * (self.pilots * (1 - smear) * self.estimate_gain) / (1 + smear * (total - snr)))

    def phase_variance(self, pilot_snr: Figure, most_blocks: int | None = None) -> Figure:
        """Return the variance of the phase error, on average over the data. Blocks past the most count as the last."""
        measured, drift = measured_variance(pilot_snr), self.drift
        doubt = Doubt(measured, 0.0, drift.start_variance)
        if np.any(self.pause):
            doubt = doubt.after(self.period_s(self.pause), drift).given(measured)
        total, followed = 0.0, min(int(np.max(self.blocks)), most_blocks or 10**9)
        for block in range(followed):
            variance = doubt.mean_phase(self.lead_s, self.data * self.symbol_s, drift)
            total = total + variance * (block < self.blocks)
            doubt = doubt.after(self.period_s(self.data), drift).given(measured)
        total = total + variance * np.maximum(self.blocks - followed, 0)
        return total / self.blocks

    def slip_chance(self, measured: Figure = 0.0) -> Figure:
        """Return the chance that a phase turns by half a circle before its second pilots, and so fools the filter."""
        from scipy.special import ndtr

        second_s = self.period_s(np.where(self.pause, self.pause, self.data))
        turn = Doubt(2 * measured + 1e-12, 0.0, self.drift.start_variance).after(second_s, self.drift).phase
        return 2 * ndtr(-math.pi / np.sqrt(turn)) * (self.blocks + (self.pause > 0) > 1)

    @property
    def has_closed_form(self) -> bool:
        """What a slip does is only estimated."""
        return bool(self.slip_chance() < _RARE)

    @property
    def rounding_variance(self) -> float:
        """What the feedback's few bits add to that. It gives the phase at the middle of the data."""
        frequency = step_of(self.frequency_bits, self.frequency_reach) ** 2 / 12
        frequency = min(frequency, (self.frequency_reach / FREQUENCY_DEVIATIONS) ** 2)
        return float(step_of(self.phase_bits, math.pi) ** 2 + frequency * (self.data * self.symbol_s) ** 2) / 12

    def feedback_loss(self, snr_a_watt: Array) -> Array:
        """Return the chance that a device misses the feedback."""
        return packet_loss(self.feedback_bits, self.feedback, snr_a_watt * self.uav_w)

    def factors(self, hearing: Hearing) -> Factors:
        """Return them ``[task, device]``. Without fading this is a closed form, and with fading an estimate."""
        uplink = hearing.uplink[..., None] * hearing.fades
        total = (uplink @ hearing.chances).sum(axis=-1)[..., None, None]
        pilot_snr = np.maximum(self.pilot_snr(uplink, uplink + total - hearing.uplink[..., None]), _PILOT_SNRS[0])
        table = np.log(self.phase_variance(_PILOT_SNRS) + self.rounding_variance)
        variance = np.exp(np.interp(np.log(pilot_snr), np.log(_PILOT_SNRS), table))
        if self.sets_level:  # The amplitude is measured as well as the phase, and its error weighs the same.
            variance = variance + measured_variance(pilot_snr)
        sends = 1 - self.feedback_loss(hearing.downlink[..., None] * hearing.fades)
        aligned = np.exp(-variance / 2) * (1 - self.slip_chance())
        return Factors((sends * aligned) @ hearing.chances, sends @ hearing.chances)


def measured_variance(pilot_snr: Figure) -> Figure:
    """Return the variance of a Gaussian phase error that does the harm of a measured phase: about 1 / (2 SNR)."""
    from scipy.special import i0e, i1e

    snr = np.maximum(pilot_snr, _PILOT_SNRS[0])
    mean_cosine = np.sqrt(np.pi * snr) / 2 * (i0e(snr / 2) + i1e(snr / 2))
    return np.where(snr > 1e4, 0.5 / snr, -2 * np.log(mean_cosine))


def packet_loss(bits: int, symbols: Figure, snr: Array) -> Array:
    """Return the chance that a short coded packet is lost, after Polyanskiy, Poor and Verdu (2010)."""
    from scipy.special import ndtr

    useful = snr / _CODING_LOSS
    dispersion = np.maximum(1 - 1 / (1 + useful) ** 2, 1e-12)
    spare_nats = symbols * np.log1p(useful) - bits * math.log(2)
    return np.asarray(ndtr(-spare_nats / np.sqrt(symbols * dispersion)))
