"""Samples of a channel's fading for radios and planners, which know its statistics and none of a simulation's draws."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..conditions import Conditions
from ..setting import Setting
from ..support.draws import complex_normal, uniform
from ..support.points import distances_by_sample, squared_distance
from ..support.types import Array
from .base import Channel
from .doubt import DOUBT_DISTANCE_M
from .elements import Elements, with_scatter
from .fading import SlowFading, estimate_of, estimate_variance, model_fading, rician_amplitude, rician_factor, shadowing
from .shadows import ShadowField, Shadows, as_uniform, correlated

_MEAN_SAMPLES = 512
"""Stratified, they give a mean power to well within 1 %."""


class Faded(NamedTuple):
    true: Array
    estimate: Array
    turn: Array | None = None
    """The phase error of each device's estimate, as a phasor; None for perfect estimates."""
    doubt: Array | float = 0.0
    """The variance of the estimate's error."""

    @classmethod
    def of(cls, true: Array, error: Array | None, doubt: Array | float) -> "Faded":
        """``error`` is a complex normal draw, or None for perfect estimates."""
        if error is None:
            return cls(true, true)
        estimate, conjugate = estimate_of(true, doubt, error)
        return cls(true, estimate, conjugate / estimate, doubt)


class Place(NamedTuple):
    """Where a UAV really is, ``[sample, 2]``, and what stays the same there from slot to slot."""

    uav_m: Array
    ground_m: Array
    slow: SlowFading


class FadingSampler:
    """Draws ``[device, sample]``. Slow draws are stratified along the samples, so that rare shadows get their share."""

    def __init__(self, setting: Setting, conditions: Conditions, seed: int) -> None:
        self._law, self._channel, self._hardware = setting.distance_law, conditions.channel, conditions.hardware
        self._flight = conditions.flight
        self.rng = np.random.Generator(np.random.SFC64(seed))

    def shadows(self, shape: tuple[int, int]) -> Shadows:
        from scipy.special import ndtri

        def stratified(used: object) -> Array:
            if not used:
                return np.full((1, 1), 0.5, dtype=np.float32)
            strata = self.rng.permuted(np.broadcast_to(np.arange(shape[1], dtype=np.float32), shape), axis=1)
            return np.asarray(np.clip((strata + uniform(self.rng, shape)) / shape[1], 1e-7, 1 - 1e-7))

        model = self._channel.model
        return Shadows(stratified(model), ndtri(stratified(model)), ndtri(stratified(self._channel.shadowing_db)))

    def slow(self, ground_m: Array, shadows: Shadows) -> SlowFading:
        channel = self._channel
        slow = SlowFading(np.ones((1, 1), dtype=np.float32), np.zeros((1, 1), dtype=bool))
        if channel.model:
            slow = model_fading(channel.model, channel, self._law, ground_m, shadows.sight, shadows.model_shadow)
        if channel.shadowing_db:
            slow = slow._replace(amplitude=slow.amplitude * shadowing(channel.shadowing_db, shadows.shadow))
        return slow

    def mean_power(self, ground_m: Array) -> Array:
        """Return the fading's mean power at each distance."""
        amplitude = self.slow(ground_m[:, None], self.shadows((1, _MEAN_SAMPLES))).amplitude
        return np.broadcast_to((amplitude**2).mean(axis=1), ground_m.shape)

    def slot(
        self,
        ground_m: Array,
        slow: SlowFading,
        shape: tuple[int, int],
        beam_gains: tuple[Array, Array] | None = None,
    ) -> Faded:
        """Add one slot's fast fading and estimation error. A fixed beam's gains are the planned, and the real."""
        true, (planned, real) = np.broadcast_to(slow.amplitude, shape), beam_gains or (1.0, None)
        if real is not None:
            true = true * np.sqrt(real / planned, dtype=np.float32)
        if self._channel.has_fast_fading:
            factor = rician_factor(self._channel, self._law.altitude_m, ground_m, slow.blocked)
            true = true * rician_amplitude(factor, uniform(self.rng, shape), uniform(self.rng, shape), real)
        return Faded.of(
            true, self._errors(shape), np.asarray(estimate_variance(self._hardware) / planned, dtype=np.float32)
        )

    def elements(self, direct: Array, place: Place, samples: int, planned_gain: Array | float = 1.0) -> Elements:
        """The same for each element of an array, given how those hear the ``direct`` rays."""
        shape, unit = (*direct.shape[:2], samples), np.asarray(1 / planned_gain, dtype=np.float32)
        if self._channel.has_fast_fading:
            factor = rician_factor(self._channel, self._law.altitude_m, place.ground_m, place.slow.blocked)
            direct = with_scatter(direct, factor, complex_normal(self.rng, shape))
        true = np.broadcast_to(direct * (place.slow.amplitude * np.sqrt(unit)).astype(np.float32), shape)
        return Elements(true, self._errors(shape), estimate_variance(self._hardware) * unit)

    def places(
        self, believed: Channel, cluster: int, uav_m: Array, time_s: Array, counts: tuple[int, int]
    ) -> Iterator[Place]:
        """Yield the slow fading of one cluster's tasks, for a UAV that is planned at ``uav_m[task]``.

        ``counts`` are the draws of the shadows, and the laps on each. Samples run draw by draw within lap by lap.
        """
        from scipy.special import ndtri

        (draws, laps), devices_m = counts, believed.devices_m(cluster)
        channel, flight, shape = self._channel, self._flight, (len(devices_m), draws * laps)
        sight, model_shadow, shadow = (
            ShadowField(devices_m, draws, channel.shadowing_distance_m, self.rng) if used else None
            for used in (channel.model, channel.model, channel.shadowing_db)
        )
        map_error = ShadowField(devices_m, draws, DOUBT_DISTANCE_M, self.rng) if channel.draws_map_errors else None
        quantiles = ndtri((np.arange(math.prod(shape), dtype=np.float32) + 0.5) / math.prod(shape))

        def evened_out(field: ShadowField | None, real_m: Array) -> Array:
            """Keep the order of a field's values, and give them the exact normal spread. Then fewer samples do."""
            if field is None:
                return np.zeros((1, 1), dtype=np.float32)
            values = np.empty_like(quantiles)
            values[np.tile(field.at(real_m), laps if len(real_m) == 1 else 1).argsort(axis=None)] = quantiles
            return np.asarray(values.reshape(shape))

        error = np.zeros((1, 2))
        for planned_m, since_s in zip(uav_m, np.diff(time_s, prepend=-np.inf), strict=True):
            if flight.position_error_m:
                kept = math.exp(-since_s / flight.position_error_time_s)
                error = correlated(error, self.rng.standard_normal((draws * laps, 2)), kept)
            real_m = planned_m + flight.position_error_m * error
            normals = [evened_out(field, real_m) for field in (sight, model_shadow, shadow)]
            ground_m = distances_by_sample(devices_m, real_m)
            slow = self.slow(ground_m, Shadows(as_uniform(normals[0]), *normals[1:]))
            displacement = self._law.displacement(squared_distance(devices_m, planned_m)[:, None], ground_m)
            if map_error:
                displacement = displacement * believed.map_error(real_m, cluster, evened_out(map_error, real_m))
            yield Place(real_m, ground_m, slow._replace(amplitude=slow.amplitude * displacement))

    def _errors(self, shape: tuple[int, ...]) -> Array | None:
        return None if self._hardware.estimate_error_db is None else complex_normal(self.rng, shape)
