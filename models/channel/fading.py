"""The random factors on a device's amplitude, each as a function of standard draws.

Fading is an amplitude over the one that the scenario's channel gives.
"""

import math
from typing import NamedTuple

import numpy as np

from ..conditions import Hardware, Propagation
from ..support.types import Array
from ..support.units import from_db
from .air_to_ground import ModelName, elevation_deg, path_loss, path_loss_at
from .distance_law import DistanceLaw

TURN = np.float32(2 * np.pi)
LEAST_ESTIMATE = 1e-6
"""Keeps a division by an estimated amplitude finite."""


class SlowFading(NamedTuple):
    amplitude: Array
    blocked: Array
    """True where a path has no line of sight."""


def model_fading(
    model: ModelName, channel: Propagation, law: DistanceLaw, ground_m: Array, sight: Array, shadow: Array
) -> SlowFading:
    """Return a measured model's fading, for a uniform draw of line of sight and a normal one of its shadowing."""
    height_m = law.altitude_m
    loss = path_loss(model, height_m, ground_m, channel.carrier_ghz)
    clear = sight < loss.los_probability
    loss_db = loss.los_db + shadow * loss.los_shadowing_db
    if not clear.all():
        loss_db = np.where(clear, loss_db, loss.nlos_db + shadow * loss.nlos_shadowing_db)
    if channel.absolute_loss:
        overhead_db = -10 * math.log10(law.overhead_gain)
    else:
        overhead_db = float(path_loss_at(model, height_m, 0, channel.carrier_ghz).los_db)
    own_law = law.falloff(1 + (ground_m / height_m) ** 2)
    return SlowFading((from_db((overhead_db - loss_db) / 2) / np.sqrt(own_law)).astype(np.float32), ~clear)


def shadowing(sigma_db: float, shadow: Array) -> Array:
    """Return log-normal shadowing for a normal draw."""
    return from_db(shadow * (sigma_db / 2))


def rician_factor(channel: Propagation, height_m: Array | float, ground_m: Array, blocked: Array | None) -> Array:
    """Return the power of the direct ray over that of the scattered ones. A blocked path has no direct ray."""
    if channel.rician_k_db_by_elevation is not None:
        low, high = channel.rician_k_db_by_elevation
        angle_deg = elevation_deg(height_m, ground_m)
        factor = from_db(low + (high - low) / 90 * angle_deg)
    else:
        factor = np.zeros(1) if channel.rician_k_db is None else from_db(channel.rician_k_db)
    if blocked is None or not blocked.any():
        return factor
    return np.asarray(factor.astype(np.float32) * ~blocked)


def mean_beam_gain(channel: Propagation, height_m: float, ground_m: Array, beam_gain: Array | float) -> Array:
    """Return a clear path's mean power through a beam. Its direct ray takes the beam's gain, and the rest takes 1."""
    if not channel.has_fast_fading:
        return np.asarray(beam_gain)
    factor = rician_factor(channel, height_m, ground_m, None)
    return np.asarray((factor * beam_gain + 1) / (factor + 1))


def rician_amplitude(factor: Array, radius: Array, angle: Array, beam_gain: Array | None = None) -> Array:
    """Return ``|direct + scattered|`` of unit mean power, for two uniform draws of the scattered part.

    Only the direct ray takes an array's ``beam_gain``. The amplitude is over that of a path which takes all of it, so
    the scattered part is smaller by that gain.
    """
    scattered = np.log(1 - radius)
    scattered *= (-1 / (1 + factor)).astype(np.float32)
    if beam_gain is not None:
        scattered /= beam_gain
    np.sqrt(scattered, out=scattered)
    direct = np.sqrt(factor / (1 + factor)).astype(np.float32)
    squared = np.cos(TURN * angle)
    squared *= 2 * direct
    squared += scattered
    squared *= scattered
    squared += direct**2
    return np.asarray(np.sqrt(np.abs(squared, out=squared), out=squared))


def phasor(angle: Array) -> Array:
    """Return ``exp(j angle)``, several times faster than NumPy's complex exponential."""
    result = np.empty(angle.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def frequency_drift(hardware: Hardware, offset_hz: Array) -> tuple[Array, Array]:
    """Return what an offset does to a symbol: the turn since the pilot, and the loss from turning on through it."""
    return phasor(TURN * hardware.pilot_lead_s * offset_hz), np.sinc(hardware.symbol_s * offset_hz)


def timing_leak(hardware: Hardware, normal: Array) -> Array:
    """Return the share of a sample that goes to a neighbouring symbol, for a normal draw of the timing error."""
    return np.asarray(np.minimum(hardware.timing_error_symbols * np.abs(normal), 1))


def estimate_variance(hardware: Hardware) -> float:
    """Return the variance of a channel estimate's error at one element, relative to that element's planned gain."""
    return 0.0 if hardware.estimate_error_db is None else float(from_db(hardware.estimate_error_db))


def estimate_of(fading: Array, doubt: Array | float, error: Array) -> tuple[Array, Array]:
    """Return the amplitude that a device takes its fading to be, for a complex normal draw of an error whose variance
    is ``doubt``; and the conjugate of its complex estimate, by whose phase it turns its symbol.
    """
    believed = fading + np.sqrt(doubt, dtype=np.float32) * error
    return np.maximum(np.abs(believed), LEAST_ESTIMATE), believed.conj()
