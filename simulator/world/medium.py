"""The air that UAVs and clusters share: who is where, what is being sent, and what a listener gets."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.plans.plan import Link
from ...models.support.points import lengths
from ...models.support.types import Array
from ..effects.base import Burst, Craft, Effect, Path
from ..preparation import Batch, Setup
from ..sites import Sites
from ..streams import Streams, by_sample, complex_normal, power, random_phasors
from .dispatch import Task, Waypoint
from .sources import Draw


@dataclass(frozen=True)
class _Signal:
    """A burst on the air. Arrays are ``[device, sample]``, relative to the planned amplitudes."""

    link: Link
    draw: Draw
    burst: Burst
    samples: Array
    factor: Array
    """What multiplies each device's own symbol."""
    leak: Array | None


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
        self._channel, self._streams = setup.channel, streams
        distance_m = setup.conditions.channel.shadowing_distance_m
        self._sites = Sites(setup.channel, distance_m, setup.seed, batch.trials, len(batch.laps))
        self._waypoints: dict[int, Waypoint] = {}
        self._signals: dict[int, _Signal] = {}
        self._fading: dict[tuple[int, int], Array] = {}
        own_copies = copy.deepcopy(setup.effects, {id(setup.plan.scenario): setup.plan.scenario})
        self._flying, self._propagating, transmitting = (
            [effect for effect in own_copies if getattr(type(effect), hook) is not getattr(Effect, hook)]
            for hook in ("fly", "propagate", "transmit")
        )
        self._estimating = [effect for effect in transmitting if effect.before_power_control]
        self._distorting = [effect for effect in transmitting if not effect.before_power_control]

    def clear(self) -> None:
        """End the slot."""
        self._signals.clear()
        self._fading.clear()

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
        factor, leak = burst.level * burst.distortion, None
        samples = burst.symbols if factor.shape == (1, 1) and factor == 1 else factor * burst.symbols
        if burst.leak is not None and burst.stray is not None:
            leak = burst.level * burst.leak * (1 if draw.power is None else np.sqrt(draw.power))
            samples = samples + leak * burst.stray
        self._signals[task.number] = _Signal(task.link, draw, burst, samples, factor, leak)

    def fading(self, cluster: int, uav: int) -> Array:
        """Return this slot's amplitudes from a cluster to a UAV, over those that the plan expects."""
        if (cluster, uav) not in self._fading:
            channel, craft, waypoint = self._channel, self.crafts[uav], self._waypoints[uav]
            path = Path(cluster, craft, channel.devices_m(cluster), waypoint.flown_m, _sites=self._sites)
            at_altitude = bool((waypoint.height_m == channel.law.altitude_m).all())
            if (craft.position_m != waypoint.planned_m).any() or not at_altitude:
                height_m = None if at_altitude else waypoint.height_m
                path.fading = channel.displacement(waypoint.planned_m, craft.position_m, height_m, cluster)
            self._apply(self._propagating, "propagate", path, cluster, uav)
            self._fading[cluster, uav] = path.fading
        return self._fading[cluster, uav]

    def receive(self, task: Task) -> Reception:
        """Return what the UAV of a task hears, at the planned eta."""
        own = self._signals[task.number]
        link, samples = own.link, own.samples.shape[1]
        noise_power = link.eta**2 * self.crafts[link.uav].noise_w
        noise = np.sqrt(noise_power).astype(np.float32) * complex_normal(self._streams("noise", link.uav), (samples,))
        planned = self._planned_channel(link, link)
        channel = planned * self.fading(link.cluster, link.uav)
        leaked = 0 if own.leak is None else by_sample(power(channel * own.leak).sum(axis=0), len(own.burst.time_s))
        disturbance = noise_power + leaked

        interference = np.zeros(samples, dtype=np.complex64)
        for other in self._signals.values():
            if other is not own:
                crossing = self._planned_channel(other.link, link) * self.fading(other.link.cluster, link.uav)
                turned = random_phasors(self._streams("phases", other.link.cluster, link.uav), other.samples.shape)
                turned *= other.samples
                interference += _superpose(crossing, turned)
                sent = power(other.factor) if other.draw.power is None else power(other.factor) * other.draw.power
                sent = sent + (0 if other.leak is None else other.leak**2)
                disturbance = disturbance + by_sample((crossing**2 * sent).sum(axis=0), len(own.burst.time_s))
        wanted = _superpose(channel, own.samples)
        eta, sounding = (
            np.array([link.eta]),
            Sounding(planned * own.burst.level, own.burst.estimate, disturbance - leaked),
        )
        return Reception(eta, own.draw, wanted, interference, noise, channel * own.factor, disturbance, sounding)

    def _planned_channel(self, sender: Link, listener: Link) -> Array:
        """Return ``eta sqrt(p) |h|`` without fading, ``[device, 1]``."""
        planned_m = self._waypoints[listener.uav].planned_m
        arriving_w = sender.power_w * self._channel.gain(planned_m, sender.cluster)
        return np.asarray((listener.eta * np.sqrt(arriving_w)).astype(np.float32)[:, None])

    def _apply(self, effects: list[Effect], hook: str, subject: Craft | Path | Burst, *entity: int) -> None:
        for effect in effects:
            getattr(effect, hook)(subject, self._streams(f"{effect.name}.{hook}", *entity))


def _superpose(channel: Array, samples: Array) -> Array:
    """Return the sum over devices. No BLAS: its threads could change the order of the additions."""
    if channel.shape[1] == 1 and channel.dtype == np.float32 and samples.dtype == np.complex64:
        parts = np.ascontiguousarray(samples).view(np.float32)
        return np.asarray(np.einsum("k,ks->s", channel[:, 0], parts).view(np.complex64))
    return np.asarray((channel * samples).sum(axis=0))
