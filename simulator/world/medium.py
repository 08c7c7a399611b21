"""The air that UAVs and clusters share: who is where, what is being sent, and what a listener gets."""

import copy
from typing import NamedTuple

import numpy as np

from ...models.radios.slot_rules import Sounding
from ...models.support.draws import complex_normal, power
from ...models.support.points import lengths
from ...models.support.types import Array
from ..effects.base import Burst, Craft, Effect
from ..preparation import Batch, Setup
from ..samples import by_sample, by_symbol, pick, spread
from ..sites import Sites
from ..streams import Streams, random_phasors
from .channels import Channels
from .signals import Blocks, Reception, Signal
from .sources import Draw
from .tasks import Listener, Task, Waypoint


class _Interference(NamedTuple):
    """What a listener gets from the other UAVs' clusters, over the whole batch."""

    power: Array
    """``[sample]``: the expected power, given this slot's channels, after scaling by eta."""
    waveform: Array
    """``[sample, symbol]``."""


class Medium:
    """Applies the effects, and adds up what is on the air.

    A device cancels the phase of the channel to its own UAV, so phases here are relative to that one.
    To any other UAV its signal arrives with a phase that is uniform and independent.
    """

    def __init__(self, setup: Setup, batch: Batch, streams: Streams, sites: Sites) -> None:
        self.crafts: dict[int, Craft] = {}
        self._setup, self.streams = setup, streams
        self._count, self._symbols = batch.samples, setup.symbols
        self._noise_w = np.array([setup.plan.scenario.radio.noise_w])
        self._waypoints: dict[int, Waypoint] = {}
        self._on_air: dict[Task, Signal] = {}
        self._pilots: dict[Task, Array] = {}
        """The amplitudes of each task's pilots, relative to the planned amplitudes."""
        self._pilot_snrs: dict[Task, Array] = {}
        self._flaws: dict[Task, Array] = {}
        self._interference: dict[Listener, _Interference] = {}
        own_copies = copy.deepcopy(setup.effects, {id(setup.plan.scenario): setup.plan.scenario})
        self._flying, propagating, transmitting = (
            [effect for effect in own_copies if getattr(type(effect), hook) is not getattr(Effect, hook)]
            for hook in ("fly", "propagate", "transmit")
        )
        self.channels = Channels(setup, propagating, streams, sites, batch.samples)
        self._estimating = [effect for effect in transmitting if effect.before_power_control]
        self._distorting = [effect for effect in transmitting if not effect.before_power_control]

    def enter(self, uav: int, slot: int, time_s: Array, at: Waypoint) -> Craft:
        """Begin a new slot for a UAV, and return its state after the effects have acted on it."""
        craft = Craft(uav, slot, time_s, at.position_m, at.charged, self._noise_w, at.velocity_mps, at.height_m)
        for of_the_last_slot in (self._on_air, self._pilots, self._pilot_snrs, self._interference):
            of_the_last_slot.clear()
        for effect in self._flying:
            effect.fly(craft, self.streams(f"{effect.name}.fly", craft.uav))
        self.crafts[craft.uav], self._waypoints[craft.uav] = craft, at
        self.channels.enter(craft, at.planned_m)
        return craft

    def position_error_m(self, uav: int) -> float:
        """Return how far the effects have moved a UAV in this slot, in the sample where they moved it most."""
        return float(lengths(self.crafts[uav].position_m - self._waypoints[uav].position_m).max())

    # What a UAV can measure.

    def fading(self, task: Task) -> Array:
        """Return a task's true amplitudes divided by those that its powers were chosen for, ``[device, sample]``."""
        paths = self.channels.paths(task.listener, task)
        return pick(paths.fading, task.samples, paths.samples)

    def true_gain(self, task: Task) -> Array:
        """Return the power gains between a task's devices and its UAV, which are the same both ways."""
        return self._true_gain(task.listener, task, task.samples)

    def planned_gain(self, task: Task) -> Array:
        """Return the same as its powers were chosen for."""
        paths = self.channels.paths(task.listener, task)
        return pick(paths.gain, task.samples, paths.samples)

    def on_the_air(self, task: Task) -> tuple[Signal, Array]:
        """Return what a task's devices send, and the power that its UAV hears of other clusters."""
        eta = np.maximum(pick(task.listener.eta, task.samples), 1e-30)
        return self._on_air[task], pick(self._interference_at(task.listener).power, task.samples) / eta**2

    def lone_gain(self, uav: int, cluster: int) -> Array:
        """Return the power gains from a cluster's devices to one antenna of a UAV, outside any task."""
        paths = self.channels.lone_paths(uav, cluster)
        return np.asarray(paths.gain * paths.fading**2)

    def pilot_snr(self, task: Task) -> Array:
        """Return the SNR of one pilot symbol, ``[device, sample]``. Other clusters count as sending throughout."""
        if task not in self._pilot_snrs:
            listener, others_w = task.listener, np.zeros(1)
            for other in self._pilots:
                if other.listener is not listener and len(samples := listener.among(other.samples)):
                    arriving_w = self._pilots_at(listener, other, samples).sum(axis=0)
                    others_w = others_w + spread(arriving_w, samples, self._count)
            outside_w = self.noise_w(task) + pick(others_w, task.samples)
            self._pilot_snrs[task] = (self._pilots_at(listener, task, task.samples) / outside_w).astype(np.float32)
        return self._pilot_snrs[task]

    def _pilots_at(self, listener: Listener, sender: Task, samples: Array) -> Array:
        sent_w = pick(sender.power_w * self._pilots[sender] ** 2, samples, sender.samples)
        return np.asarray(sent_w * self._true_gain(listener, sender, samples))

    def _true_gain(self, listener: Listener, sender: Task, samples: Array) -> Array:
        paths = self.channels.paths(listener, sender)
        return np.asarray(pick(paths.gain, samples, paths.samples) * pick(paths.fading, samples, paths.samples) ** 2)

    def noise_w(self, task: Task) -> Array:
        """Return the noise through a task's beam, with the jammers'."""
        return self.channels.noise_w(task)

    def receive(self, task: Task) -> Reception:
        """Return what the UAV of a task hears, at the planned eta."""
        listener, samples, signal = task.listener, task.samples, self._on_air[task]
        eta, interference = pick(listener.eta, samples), self._interference_at(listener)
        planned = self._planned_channel(task, listener, samples)
        channel = planned * self.fading(task)
        noise_power = eta**2 * self.noise_w(task)
        outside = disturbance = noise_power + pick(interference.power, samples)
        if signal.leak is not None:
            disturbance = outside + power(channel * signal.leak).sum(axis=0)

        parts: tuple[Array, ...] = ()
        if self._setup.is_measured:
            noise = complex_normal(self.streams.of(samples)("noise", listener.uav), signal.waveform.shape[1:])
            noise = by_symbol(np.sqrt(noise_power).astype(np.float32), self._symbols) * noise
            others = interference.waveform if len(samples) == self._count else interference.waveform[samples]
            parts = self._superposed(channel, signal.waveform), others.ravel(), noise
        sounding = Sounding(planned * signal.burst.level, signal.burst.estimate, outside, signal.burst.doubt)
        alignment = by_symbol(channel, signal.blocks) * signal.factor
        flaws = self._flaws.pop(task, 0.0)
        return Reception(eta, signal.draw, parts, alignment, disturbance, sounding, signal.blocks, flaws=flaws)

    # What happens to a cluster's signal.

    def prepare(self, task: Task, fading: Array) -> tuple[Draw, Burst]:
        """Return the devices' data, and their burst before power control, which holds their estimate of ``fading``."""
        streams, craft = self.streams.of(task.samples), self.crafts[task.listener.uav]._of(task.samples)
        draw = self._setup.sources[task.cluster].draw(streams, len(task.samples) * self._symbols)
        if draw.power is not None:
            draw = draw._replace(power=by_sample(draw.power, self._symbols))
        burst = Burst(task.cluster, craft.time_s, task.power_w, draw.symbols, fading, listener=craft)
        burst.doubt, burst._error = self.channels.estimation(task)
        self._transmit(self._estimating, task, burst)
        return draw, burst

    def distort(self, task: Task, burst: Burst) -> None:
        """Apply the devices' flaws to what they mean to send."""
        meant = burst.level
        self._transmit(self._distorting, task, burst)
        if self._distorting and not self._setup.is_measured:
            sent = np.where(meant > 0, burst.level / np.maximum(meant, 1e-30), 1) * burst.distortion
            self._flaws[task] = power(sent - 1).sum(axis=0)

    def sound(self, task: Task, level: Array) -> None:
        """Put a task's pilots on the air. ``level`` is their amplitude relative to the planned one."""
        shares = self._setup.plan.scenario.clusters[task.cluster].shares
        self._pilots[task] = level * np.sqrt(shares)[:, None]
        self._pilot_snrs.clear()

    def send(self, task: Task, draw: Draw, burst: Burst, blocks: Blocks | None = None) -> None:
        self._on_air[task] = Signal.of(draw, burst, self._symbols, blocks)

    def _transmit(self, effects: list[Effect], task: Task, burst: Burst) -> None:
        for effect in effects:
            effect.transmit(burst, self.streams.of(task.samples)(f"{effect.name}.transmit", task.cluster))

    def _interference_at(self, listener: Listener) -> _Interference:
        if listener in self._interference:
            return self._interference[listener]
        total_power, waveform = np.zeros(1), np.zeros((self._count, self._symbols), dtype=np.complex64)
        for task, signal in self._on_air.items():
            if task.listener is listener or not len(samples := listener.among(task.samples)):
                continue
            paths = self.channels.paths(listener, task)
            channel = self._planned_channel(task, listener, samples) * pick(paths.fading, samples, paths.samples)
            arriving = (channel**2 * pick(signal.mean_power, samples, task.samples)).sum(axis=0)
            total_power = total_power + spread(arriving, samples, self._count)
            if self._setup.is_measured:
                by_sample_last = signal.waveform.reshape(len(channel), -1, self._symbols).swapaxes(1, 2)
                sent = pick(by_sample_last, samples, task.samples).swapaxes(1, 2).reshape(len(channel), -1)
                turned = random_phasors(self.streams.of(samples)("phases", task.cluster, listener.uav), sent.shape)
                turned *= sent
                rows = slice(None) if len(samples) == self._count else samples
                waveform[rows] += self._superposed(channel, turned).reshape(-1, self._symbols)
        self._interference[listener] = _Interference(total_power, waveform)
        return self._interference[listener]

    def _planned_channel(self, sender: Task, listener: Listener, samples: Array) -> Array:
        """Return ``eta sqrt(p) |h|`` without fading, ``[device, sample]``."""
        paths = self.channels.paths(listener, sender)
        arriving_w = pick(sender.power_w, samples, sender.samples) * pick(paths.gain, samples, paths.samples)
        return np.asarray((pick(listener.eta, samples) * np.sqrt(arriving_w)).astype(np.float32))

    def _superposed(self, channel: Array, waveform: Array) -> Array:
        """Return the sum over devices, by symbol. It avoids BLAS, whose threads could reorder the additions."""
        if channel.shape[1] == 1 and channel.dtype == np.float32 and waveform.dtype == np.complex64:
            parts = np.ascontiguousarray(waveform).view(np.float32)
            return np.asarray(np.einsum("k,ks->s", channel[:, 0], parts).view(np.complex64))
        return np.asarray((by_symbol(channel, self._symbols) * waveform).sum(axis=0))
