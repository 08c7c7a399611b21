"""What the channel and the devices' own power control make of a nominal power, on average."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.access import access_of
from ...models.causes import causes_in
from ...models.channel.base import Channel, Clusters
from ...models.channel.fading import LEAST_ESTIMATE, estimate_variance
from ...models.channel.sampler import FadingSampler
from ...models.clusters import Cluster
from ...models.conditions import Conditions
from ...models.plans.frames import Framing, working_snr
from ...models.radios.demand import DISTANCES, demand_at
from ...models.radios.frame import Factors, Frame
from ...models.radios.mse import hardware_moments
from ...models.radios.slot_rules import inverting_level
from ...models.scenario import Scenario
from ...models.support.types import Array
from ...models.support.units import from_db

_SAMPLES = 32_768
"""This many random fades measure the error that fading adds to about 1 %."""
_SAMPLED_AIM = 0.97
"""Where the statistics are sampled or there is a frame, powers aim at this share of the target, as a margin."""
_OCTAVES = 20
"""The chance of a deep fade is tabled for this many doublings of the ``headroom`` of `Responses.unaffordable`."""
_GAINS_DB = np.arange(-50, 30, 0.25)
"""The gains at which a frame's factors are tabled, relative to the gain from straight above a device."""
_GIVES_UP = 0.001
"""An adaptive device does not align itself where the fading's power gain is much below this."""


class Response(NamedTuple):
    """Means for each device, where Z is the random factor on its amplitude as it arrives at its own UAV."""

    mean: Array | float
    """E[Z]."""
    power: Array | float
    """E|Z|^2."""
    spent: Array | float
    """The mean power that the device sends, divided by its nominal power."""


class Responses:
    """The `Response` at any ground distance. These statistics share no random numbers with a simulation."""

    def __init__(self, scenario: Scenario, conditions: Conditions) -> None:
        hardware, sigma_m = conditions.hardware, conditions.flight.position_error_m
        self.flaws = hardware_moments(hardware)
        self._ground_m, self._table = DISTANCES * scenario.fleet.altitude_m, None
        self._deep_fades = np.zeros(0)
        if sigma_m or hardware.estimate_error_db is not None or any(c.in_channel for c in causes_in(conditions)):
            parts, fading = _sampled(scenario, conditions, self._ground_m[:, None].astype(np.float32))
            self._table = Response(*(np.mean(part, axis=1, dtype=float) for part in parts))
            self._mean_fading = fading.mean(axis=1, dtype=float)
            if hardware.power_control != "planned":
                self._deep_fades = np.array(
                    [np.greater(parts.spent, most).mean(axis=1) for most in 2.0 ** np.arange(_OCTAVES)]
                )
        self.answers_fades = bool(len(self._deep_fades))
        self.aim = _SAMPLED_AIM if self._table or access_of(conditions).causes else 1.0

    def at(self, channel: Channel, uav_m: Array, cluster: Clusters) -> Response:
        if self._table is None:
            return Response(self.flaws.mean, self.flaws.power, 1.0)
        ground_m = np.sqrt(channel.ground_squared_m2(uav_m, cluster))
        mean, power, spent = (np.interp(ground_m, self._ground_m, row) for row in self._table)
        return Response(self.flaws.mean * mean, self.flaws.power * power, spent)

    def mean_fading(self, channel: Channel, uav_m: Array, cluster: Clusters) -> Array | float:
        """Return the mean power of the channel's fading alone."""
        if self._table is None:
            return 1.0
        ground_m = np.sqrt(channel.ground_squared_m2(uav_m, cluster))
        return np.asarray(np.interp(ground_m, self._ground_m, self._mean_fading))

    def place(self, channel: Channel, uav_m: Array, cluster: Clusters) -> Array:
        """Return where each device's ground distance lies among the tabled ones."""
        ground_m = np.sqrt(channel.ground_squared_m2(uav_m, cluster))
        return np.asarray(np.interp(ground_m, self._ground_m, np.arange(len(self._ground_m))))

    def unaffordable(self, place: Array, headroom: Array) -> Array:
        """Return each device's chance to need over ``headroom`` times its nominal power."""
        from scipy.ndimage import map_coordinates

        chance = np.empty(place.shape)
        map_coordinates(self._deep_fades, [np.log2(headroom + 1e-30), place], chance, order=1, mode="nearest")
        return chance


class FrameResponses:
    """A frame's factors on a device's amplitude, tabled by its gain, in a task that just meets its target."""

    def __init__(self, scenario: Scenario, conditions: Conditions, frames: Sequence[Frame], allowed: Array) -> None:
        self._framing, self._beside_m = Framing(scenario, conditions), scenario.fleet.altitude_m
        self._gains = scenario.distance_law.overhead_gain * from_db(_GAINS_DB)
        tables = [self._table(*each) for each in enumerate(zip(frames, scenario.clusters, allowed, strict=True))]
        self._mean, self._power = np.swapaxes(tables, 0, 1)

    def at(self, gain: Array, clusters: Array) -> Factors:
        places = clusters[..., None], np.maximum(self._gains.searchsorted(gain) - 1, 0)
        return Factors(self._mean[places], self._power[places])

    def _table(self, index: int, row: tuple[Frame, Cluster, float]) -> list[Array]:
        framing, (frame, cluster, allowed) = self._framing, row
        snr = working_snr(allowed, lambda snr: frame.factors(framing.at_best(index, snr)).error.sum())
        gains = np.repeat(self._gains[:, None], cluster.size, axis=1)
        hearing = framing.hearing(np.full(gains.shape, snr), gains, np.full(gains.shape, self._beside_m))
        return [moment[:, 0] for moment in frame.factors(hearing)]


def _sampled(scenario: Scenario, conditions: Conditions, ground_m: Array) -> tuple[Response, Array]:
    sampler, hardware = FadingSampler(scenario, conditions, seed=0), conditions.hardware
    east_m, north_m = conditions.flight.position_error_m * sampler.rng.standard_normal((2, _SAMPLES), dtype=np.float32)
    real_m = np.hypot(ground_m + east_m, north_m)
    slow = sampler.slow(real_m, sampler.shadows((1, _SAMPLES)))
    slow = slow._replace(amplitude=slow.amplitude * scenario.distance_law.displacement(ground_m**2, real_m))
    true, estimate, turn, _ = sampler.slot(real_m, slow, real_m.shape)
    level = np.ones_like(true) if hardware.power_control == "planned" else inverting_level(hardware, estimate)
    spent = level**2
    if hardware.power_control == "adaptive":  # It aligns itself as far as it trusts its estimate, and spares itself.
        level = estimate / (estimate**2 + estimate_variance(hardware) + LEAST_ESTIMATE**2)
        spent = demand_at(estimate**2, _GIVES_UP)
    return Response(true * level * (1 if turn is None else turn.real), (true * level) ** 2, spent), true**2
