"""The air that UAVs and clusters share: who is where, what is being sent, and what a listener gets."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.channel.shadows import EVERY
from ...models.plans.links import Link, beam_gain
from ...models.support.points import lengths
from ...models.support.types import Array
from ..effects.base import Burst, Craft, Effect, Path, Surroundings
from ..preparation import Batch, Setup
from ..sites import Sites
from ..streams import Streams, by_sample, complex_normal, power, random_phasors
from .dispatch import Task, Waypoint
from .sources import Draw


class Signal(NamedTuple):
    """What a cluster sends. Arrays are ``[device, sample]``, relative to the planned amplitudes."""

    draw: Draw
    burst: Burst
    factor: Array
    """What multiplies each device's own symbol."""
    leak: Array | None

    @classmethod
    def of(cls, draw: Draw, burst: Burst) -> "Signal":
        leak = None
        if burst.leak is not None and burst.stray is not None:
            leak = burst.level * burst.leak * (1 if draw.power is None else np.sqrt(draw.power))
        return cls(draw, burst, burst.level * burst.distortion, leak)

    @property
    def mean_power(self) -> Array:
        """Over the data, and over the planned power."""
        own = power(self.factor) if self.draw.power is None else power(self.factor) * self.draw.power
        return np.asarray(own + (0 if self.leak is None else self.leak**2))

    def leaked(self, channel: Array) -> Array | float:
        """Return the power of the stray symbols that arrive through a channel, ``[sample]``."""
        if self.leak is None:
            return 0.0
        return by_sample(power(channel * self.leak).sum(axis=0), len(self.burst.time_s))


class _OnAir(NamedTuple):
    link: Link
    signal: Signal
    samples: Array


class Sounding(NamedTuple):
    """What pilots tell a UAV of a slot, at the planned eta."""

    sent: Array
    """``[device, sample]``: each device's alignment, if its channel were as planned."""
    estimate: Array
    """Its fading, as estimated."""
    outside: Array
    """``[sample]``: the power of the noise and of other clusters."""


@dataclass(frozen=True)
class Reception:
    """What a UAV gets, already scaled by eta. Each part is ``[sample]``."""

    eta: Array
    draw: Draw
    """The data whose sum it is meant to be."""
    wanted: Array
    interference: Array
    noise: Array
    alignment: Array
    """``[device, sample]``: the factor with which each wanted symbol arrived."""
    disturbance: Array
    """The expected power of all else, given this slot's channels."""
    sounding: Sounding

    def scaled(self, factor: Array) -> "Reception":
        """Return what the UAV gets with its eta multiplied by ``factor[sample]``."""
        parts = (part * factor for part in (self.wanted, self.interference, self.noise, self.alignment))
        wanted, interference, noise, alignment = parts
        disturbance = self.disturbance * factor**2
        return Reception(
            self.eta * factor, self.draw, wanted, interference, noise, alignment, disturbance, self.sounding
        )


class Medium:
    """Applies the effects, and adds up what is on the air.

    A device cancels the phase of the channel to its own UAV, so phases here are relative to that one.
    To any other UAV its signal arrives with a phase that is uniform and independent.
    """

    def __init__(self, setup: Setup, batch: Batch, streams: Streams) -> None:
        self.crafts: dict[int, Craft] = {}
        self._channel, self._streams, self._fleet = setup.channel, streams, setup.plan.scenario.fleet
        distance_m = setup.conditions.channel.shadowing_distance_m
        self._sites = Sites(setup.channel, distance_m, setup.seed, batch.trials, len(batch.laps))
        self._waypoints: dict[int, Waypoint] = {}
        self._on_air: dict[int, _OnAir] = {}
        self._fading: dict[tuple[int, int, int], Array] = {}
        self._beam_gains: dict[tuple[int, int, int], Array | float] = {}
        own_copies = copy.deepcopy(setup.effects, {id(setup.plan.scenario): setup.plan.scenario})
        self._flying, self._propagating, transmitting = (
            [effect for effect in own_copies if getattr(type(effect), hook) is not getattr(Effect, hook)]
            for hook in ("fly", "propagate", "transmit")
        )
        self._estimating = [effect for effect in transmitting if effect.before_power_control]
        self._distorting = [effect for effect in transmitting if not effect.before_power_control]

    def clear(self) -> None:
        """End the slot."""
        self._on_air.clear()
        self._fading.clear()
        self._beam_gains.clear()

    def enter(self, craft: Craft, waypoint: Waypoint) -> None:
        """Put a UAV into this slot's air."""
        self._apply(self._flying, "fly", craft, craft.uav)
        self.crafts[craft.uav], self._waypoints[craft.uav] = craft, waypoint

    def position_error_m(self, uav: int) -> float:
        """Return how far the effects have moved a UAV in this slot, at most."""
        return float(lengths(self.crafts[uav].position_m - self._waypoints[uav].position_m).max())

    def estimate(self, burst: Burst) -> None:
        """Turn the true fading in ``burst.estimate`` into what the devices take it to be."""
        self._apply(self._estimating, "transmit", burst, burst.cluster)

    def distort(self, burst: Burst) -> None:
        """Apply the devices' flaws to what they mean to send."""
        self._apply(self._distorting, "transmit", burst, burst.cluster)

    def send(self, task: Task, draw: Draw, burst: Burst) -> None:
        signal = Signal.of(draw, burst)
        if signal.factor.shape == (1, 1) and signal.factor == 1:
            samples = burst.symbols
        else:
            samples = signal.factor * burst.symbols
        if signal.leak is not None and burst.stray is not None:
            samples = samples + signal.leak * burst.stray
        self._on_air[task.number] = _OnAir(task.link, signal, samples)

    def fading(self, cluster: int, listener: Link) -> Array:
        """Return this slot's amplitudes from a cluster to a link's UAV, over those that the plan expects."""
        uav, key = listener.uav, (cluster, listener.uav, id(listener.beam))
        if key not in self._fading:
            waypoint, craft = self._waypoints[uav], self.crafts[uav]
            self._fading[key] = self.fade(cluster, craft, waypoint.planned_m, waypoint.flown_m, EVERY, listener)
        return self._fading[key]

    def fade(
        self,
        cluster: int,
        craft: Craft,
        planned_m: Array,
        flown_m: float,
        trials: Array | slice,
        listener: Link | None = None,
    ) -> Array:
        """Draw the amplitudes at a UAV over those at ``planned_m``. Its samples are these of the batch's ``trials``."""
        channel = self._channel
        path = Path(
            cluster, craft, channel.devices_m(cluster), flown_m, _world=Surroundings(channel, self._sites, trials)
        )
        at_altitude = bool((craft.height_m == channel.law.altitude_m).all())
        is_displaced = (craft.position_m != planned_m).any() or not at_altitude
        if is_displaced:
            height_m = None if at_altitude else craft.height_m
            path.fading = channel.displacement(planned_m, craft.position_m, height_m, cluster)
        if listener and listener.beam is not None and (array := self._fleet.antenna_array):
            planned = np.asarray(self._planned_beam_gain(cluster, listener), dtype=np.float32)[:, None]
            path.beam_gain = planned
            if is_displaced:  # The UAV keeps its beam, and sees the devices in other directions.
                raised_m = craft.height_m - channel.law.altitude_m
                directions = channel.directions_by_sample(craft.position_m, raised_m, cluster)
                path.beam_gain = array.gain(listener.beam, *directions)
                path.fading = path.fading * np.sqrt(path.beam_gain / planned)
        self._apply(self._propagating, "propagate", path, cluster, craft.uav)
        return path.fading

    def receive(self, task: Task) -> Reception:
        """Return what the UAV of a task hears, at the planned eta."""
        link, own, samples = self._on_air[task.number]
        noise_power = link.eta**2 * self.crafts[link.uav].noise_w
        noise = complex_normal(self._streams("noise", link.uav), samples.shape[1:])
        noise = np.sqrt(noise_power).astype(np.float32) * noise
        planned = self._planned_channel(link, link)
        channel = planned * self.fading(link.cluster, link)
        leaked = own.leaked(channel)
        disturbance = noise_power + leaked

        interference = np.zeros(samples.shape[1], dtype=np.complex64)
        for number, other in self._on_air.items():
            if number != task.number:
                crossing = self._planned_channel(other.link, link) * self.fading(other.link.cluster, link)
                turned = random_phasors(self._streams("phases", other.link.cluster, link.uav), other.samples.shape)
                turned *= other.samples
                interference += _superpose(crossing, turned)
                heard = (crossing**2 * other.signal.mean_power).sum(axis=0)
                disturbance = disturbance + by_sample(heard, len(own.burst.time_s))
        wanted, eta = _superpose(channel, samples), np.array([link.eta])
        sounding = Sounding(planned * own.burst.level, own.burst.estimate, disturbance - leaked)
        return Reception(eta, own.draw, wanted, interference, noise, channel * own.factor, disturbance, sounding)

    def _planned_channel(self, sender: Link, listener: Link) -> Array:
        """Return ``eta sqrt(p) |h|`` without fading, ``[device, 1]``."""
        planned_m = self._waypoints[listener.uav].planned_m
        arriving_w = sender.power_w * self._channel.gain(planned_m, sender.cluster)
        arriving_w = arriving_w * self._planned_beam_gain(sender.cluster, listener)
        return np.asarray((listener.eta * np.sqrt(arriving_w)).astype(np.float32)[:, None])

    def _planned_beam_gain(self, cluster: int, listener: Link) -> Array | float:
        key = cluster, listener.uav, id(listener.beam)
        if key not in self._beam_gains:
            planned_m = self._waypoints[listener.uav].planned_m
            self._beam_gains[key] = beam_gain(self._fleet, self._channel, listener, planned_m, cluster)
        return self._beam_gains[key]

    def _apply(self, effects: list[Effect], hook: str, subject: Craft | Path | Burst, *entity: int) -> None:
        for effect in effects:
            getattr(effect, hook)(subject, self._streams(f"{effect.name}.{hook}", *entity))


def _superpose(channel: Array, samples: Array) -> Array:
    """Return the sum over devices. No BLAS: its threads could change the order of the additions."""
    if channel.shape[1] == 1 and channel.dtype == np.float32 and samples.dtype == np.complex64:
        parts = np.ascontiguousarray(samples).view(np.float32)
        return np.asarray(np.einsum("k,ks->s", channel[:, 0], parts).view(np.complex64))
    return np.asarray((channel * samples).sum(axis=0))
