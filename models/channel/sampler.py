"""Samples of a channel's fading for radios and planners, which know its statistics and none of a simulation's draws."""

from typing import NamedTuple

import numpy as np

from ..conditions import Conditions
from ..scenario import Setting
from ..support.points import lengths
from ..support.types import Array
from .fading import SlowFading, estimate_of, model_fading, rician_amplitude, rician_factor, shadowing
from .shadows import Shadows

_MEAN_SAMPLES = 512
"""Stratified, they give a mean power to well within 1 %."""


class Faded(NamedTuple):
    true: Array
    estimate: Array
    turn: Array | None
    """The phase error of each device's estimate, as a phasor; None for perfect estimates."""


class FadingSampler:
    """Draws ``[device, sample]``. Slow draws are stratified along the samples, so that rare shadows get their share."""

    def __init__(self, setting: Setting, conditions: Conditions, seed: int) -> None:
        self._law, self._channel, self._hardware = setting.distance_law, conditions.channel, conditions.hardware
        self._position_error_m = conditions.flight.position_error_m
        self.rng = np.random.Generator(np.random.SFC64(seed))

    def shadows(self, shape: tuple[int, int]) -> Shadows:
        from scipy.special import ndtri

        def stratified(used: object) -> Array:
            if not used:
                return np.full((1, 1), 0.5, dtype=np.float32)
            strata = self.rng.permuted(np.broadcast_to(np.arange(shape[1], dtype=np.float32), shape), axis=1)
            return np.asarray(np.clip((strata + self._uniform(shape)) / shape[1], 1e-7, 1 - 1e-7))

        model = self._channel.model
        return Shadows(stratified(model), ndtri(stratified(model)), ndtri(stratified(self._channel.shadowing_db)))

    def slow(self, ground_m: Array, shadows: Shadows) -> SlowFading:
        channel, slow = self._channel, SlowFading(np.ones((1, 1), dtype=np.float32), np.zeros((1, 1), dtype=bool))
        if channel.model:
            slow = model_fading(channel.model, channel, self._law, ground_m, shadows.sight, shadows.model_shadow)
        if channel.shadowing_db:
            slow = slow._replace(amplitude=slow.amplitude * shadowing(channel.shadowing_db, shadows.shadow))
        return slow

    def mean_power(self, ground_m: Array) -> Array:
        """Return the fading's mean power at each distance."""
        amplitude = self.slow(ground_m[:, None], self.shadows((1, _MEAN_SAMPLES))).amplitude
        return np.broadcast_to((amplitude**2).mean(axis=1), ground_m.shape)

    def slot(self, ground_m: Array, slow: SlowFading, shape: tuple[int, int]) -> Faded:
        """Add one slot's fast fading and estimation error."""
        true = np.broadcast_to(slow.amplitude, shape)
        if self._channel.has_fast_fading:
            factor = rician_factor(self._channel, self._law.altitude_m, ground_m, slow.blocked)
            true = true * rician_amplitude(factor, self._uniform(shape), self._uniform(shape))
        if self._hardware.estimate_error_db is None:
            return Faded(true, true, None)
        error = self.rng.standard_normal((shape[0], 2 * shape[1]), dtype=np.float32).view(np.complex64) * 0.5**0.5
        estimate, conjugate = estimate_of(true, self._hardware.estimate_error_db, error)
        return Faded(true, estimate, conjugate / estimate)

    def task(self, offsets_m: Array, shadows: Shadows, shape: tuple[int, int]) -> Faded:
        """Return all the fading of a task, for a UAV that is planned at ``offsets_m[device, sample, 2]`` from each."""
        ground_m = lengths(offsets_m)
        slow = self.slow(ground_m, shadows)
        if self._position_error_m:
            real_m = offsets_m + self._position_error_m * self.rng.standard_normal((shape[1], 2), dtype=np.float32)
            real_ground_m = np.sqrt(real_m[..., 0] ** 2 + real_m[..., 1] ** 2)
            slow = slow._replace(amplitude=slow.amplitude * self._law.displacement(ground_m**2, real_ground_m))
        return self.slot(ground_m, slow, shape)

    def _uniform(self, shape: tuple[int, int]) -> Array:
        return self.rng.random(shape, dtype=np.float32)
