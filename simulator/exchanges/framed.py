"""AirComp with real radios: the frame of `models.radios.frame`, step by step on the clock.

The pilots are sampled after despreading, and the data at one random instant of each block. Arrays are
``[device, sample]``.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import simpy

from ...models.access import Framed
from ...models.channel.fading import phasor
from ...models.radios.frame import Frame
from ...models.radios.frame_choice import LEVEL_BITS, LEVEL_REACH_DB
from ...models.radios.quantising import quantised, step_of
from ...models.support.draws import complex_normal, power, uniform
from ...models.support.types import Array
from ...models.support.units import from_db
from ..radios.budget import Budget
from ..world.clock import TICKS_PER_SLOT, Inbox, Phase, Process
from ..world.signals import Blocks
from ..world.tasks import Task
from .base import AnalogExchange, Collection, Wake
from .phases import Oscillators, Tracker, wrapped

_USABLE_TICKS = TICKS_PER_SLOT - 10_000
"""The ticks that stand for a slot's duration. The rest are left for the slot's own phases."""
_NEVER = 1e-9
"""A chance below this counts as zero, since random numbers in single precision cannot resolve it."""


class _Pilots(NamedTuple):
    sender: Inbox
    phase: Array
    """The phase with which the pilots leave each device. The UAV measures it only with noise."""


class _Feedback(NamedTuple):
    phase: Array
    """The phase that the UAV predicts for the middle of the block's data, in radians."""
    frequency: Array
    fading: Array
    noise_w: Array


def _data_lengths(frame: Frame) -> list[int]:
    """Return the length of each block's data, in symbols. A first block may have a pause in place of data."""
    return [frame.pause] * (frame.pause > 0) + [frame.data] * frame.blocks


class FramedExchange(AnalogExchange):
    plays = Framed

    def collect(self, task: Task) -> Collection:
        frame, inbox = self.setup.frames[task.cluster], Inbox(self.clock)
        data_ends = self.clock.until(task.slot, Phase.LISTEN)
        self.clusters[task.cluster].put(Wake(task, inbox))
        tracker, since_s, fading = None, 0.0, np.ones((1, 1), dtype=np.float32)
        for length in _data_lengths(frame):
            pilots: _Pilots = yield inbox.next()
            phase, heard, expected = self._measure(task, frame, pilots)
            if tracker:
                tracker.update(since_s, phase, 0.5 / heard)
            else:
                tracker = Tracker(frame.drift, phase, 0.5 / heard)
                if frame.sets_level or self.setup.conditions.hardware.receiver == "adaptive":
                    fading = _rounded_level(self.medium.fading(task) * np.sqrt(heard / expected))
            yield self._wait(frame, frame.turnaround)
            yield self._step(task, "feedback", frame.feedback)
            pilots.sender.post(_Feedback(*_rounded_phase(frame, tracker), fading, self.medium.noise_w(task)))
            since_s = frame.period_s(length)
        yield data_ends
        return self.aggregate(task)

    def answer(self, wake: Wake, budget: Budget) -> Process:
        task, inbox, medium = wake.task, Inbox(self.clock), self.medium
        frame, shape = self.setup.frames[task.cluster], (len(task.power_w), len(task.samples))
        shares = self.setup.plan.scenario.clusters[task.cluster].shares
        self.steer(task, budget)
        medium.sound(task, budget.most_of_the_plan(task.samples, task.power_w * shares[:, None]))
        yield self._step(task, "beacon", frame.beacon)

        oscillators, missing = Oscillators(frame.drift, self._rng(task, "drift"), shape), self._missing(task, frame)
        errors, sending = [], []
        for number, length in enumerate(lengths := _data_lengths(frame)):
            yield self._step(task, "pilots", frame.pilots)
            wake.caller.post(_Pilots(inbox, oscillators.phase))
            feedback: _Feedback = yield inbox.next()
            if number == 0:
                draw, burst, sent_w = self.set_power(task, feedback.fading, feedback.noise_w, budget)
                medium.sound(task, burst.level)
            yield self._wait(frame, frame.turnaround)
            if number == 0 and frame.pause:
                oscillators.run(frame.period_s(length))
                yield self._wait(frame, length)
                continue
            errors.append(self._phase_error(task, frame, oscillators, feedback, is_last=number + 1 == len(lengths)))
            sending.append(~next(missing))  # A device that has missed the feedback does not send blind.
            yield self._step(task, "data", length)

        error, sends = np.stack(errors, axis=-1), np.stack(np.broadcast_arrays(*sending), axis=-1)
        medium.send(task, draw, burst, self._blocks(task, phasor(error) * sends))
        self.ledger.radios.framed(task, frame, sent_w, error, sends & (burst.level > 0)[..., None])

    def _measure(self, task: Task, frame: Frame, pilots: _Pilots) -> tuple[Array, Array, Array]:
        """Return each device's measured phase and power after despreading, and its SNR. The noise has power 1."""
        snr = self.medium.pilot_snr(task)
        expected = np.maximum(frame.pilot_snr(snr, snr.sum(axis=0)), 1e-12)
        # The noise is the same in all directions, so it can be added before the device's own phase.
        despread = complex_normal(self._rng(task, "pilots"), pilots.phase.shape)
        despread.real += np.sqrt(expected)
        return pilots.phase + np.arctan2(despread.imag, despread.real), power(despread) + 1e-12, expected

    def _missing(self, task: Task, frame: Frame) -> Iterator[Array]:
        """Yield, for each block of data in turn, which devices miss its feedback."""
        gain = self.medium.true_gain(task)
        chance = frame.feedback_loss(gain / self.setup.plan.scenario.radio.noise_w)
        shape, is_safe = (len(gain), len(task.samples)), not self.setup.policy and chance.max() < _NEVER
        while True:
            yield np.zeros((1, 1), dtype=bool) if is_safe else uniform(self._rng(task, "feedback"), shape) < chance

    def _phase_error(
        self, task: Task, frame: Frame, oscillators: Oscillators, feedback: _Feedback, *, is_last: bool
    ) -> Array:
        """Return the phase error at a random instant of a block's data, and run the oscillators to the next pilots."""
        data_s = frame.data * frame.symbol_s
        into_data_s = data_s * uniform(self._rng(task, "instants"), (len(task.samples),))
        oscillators.run(frame.lead_s + into_data_s, for_the_last_time=is_last)
        error = wrapped(oscillators.phase - feedback.phase - feedback.frequency * (into_data_s - data_s / 2))
        if not is_last:
            oscillators.run(data_s - into_data_s + frame.pilots / 2 * frame.symbol_s)
        return error

    def _blocks(self, task: Task, factor: Array) -> Blocks:
        """Spread each sample's symbols evenly over its blocks, starting at a random block."""
        (devices, samples, count), symbols = factor.shape, self.setup.symbols
        first = np.asarray(self._rng(task, "blocks").integers(count, size=samples))
        block = (first[:, None] + np.arange(symbols) * count // max(symbols, 1)) % count
        return Blocks(factor.reshape(devices, -1), count, (np.arange(samples)[:, None] * count + block).ravel())

    def _rng(self, task: Task, purpose: str) -> np.random.Generator:
        return self.medium.streams.of(task.samples)(f"frame.{purpose}", task.cluster)

    def _step(self, task: Task, name: str, symbols: int) -> simpy.Event:
        frame = self.setup.frames[task.cluster]
        start_s = self.clock.now % TICKS_PER_SLOT / _USABLE_TICKS * self.clock.slot_s
        self.ledger.trace.stepped(task, name, start_s, symbols * frame.symbol_s)
        return self._wait(frame, symbols)

    def _wait(self, frame: Frame, symbols: int) -> simpy.Event:
        return simpy.Timeout(self.clock, int(symbols * frame.symbol_s / self.clock.slot_s * _USABLE_TICKS))


def _rounded_phase(frame: Frame, tracker: Tracker) -> tuple[Array, Array]:
    """Return the phase that is expected at the middle of the data, and the frequency, as the feedback gives them."""
    phase = tracker.phase + tracker.frequency * (frame.lead_s + frame.data / 2 * frame.symbol_s)
    step = step_of(frame.phase_bits, math.pi)
    frequency = quantised(tracker.frequency, frame.frequency_bits, frame.frequency_reach)
    return np.rint(phase * (1 / step)) * step, frequency


def _rounded_level(fading: Array) -> Array:
    return from_db(quantised(20 * np.log10(fading + 1e-12), LEVEL_BITS, LEVEL_REACH_DB) / 2).astype(np.float32)
