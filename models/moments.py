"""The moments of a set of conditions, where those give its MSE in closed form."""

import math
from dataclasses import replace

from .causes import causes_in, keep_only
from .conditions import Conditions
from .radios.mse import IDEAL, Moments, hardware_moments
from .support.units import from_db


def moments_of(conditions: Conditions | None, elements: int = 1) -> Moments | None:
    """Return the moments of the conditions, or None if their MSE has no closed form.

    With an array of several ``elements``, fast fading differs from device to device, and has no one pair of moments.
    """
    if conditions is None:
        return IDEAL
    if not all(cause.closed_form for cause in causes_in(conditions)):
        return None
    if elements > 1 and conditions.channel.has_fast_fading:
        return None
    flaws = hardware_moments(conditions.hardware)
    mean = flaws.mean
    if conditions.channel.rayleigh:
        mean *= rice_mean(0.0)
    elif conditions.channel.rician_k_db is not None:
        mean *= rice_mean(float(from_db(conditions.channel.rician_k_db)))
    offset = float(from_db(conditions.channel.gain_offset_db))
    return replace(flaws, mean=mean * math.sqrt(offset), power=flaws.power * offset)


def unanswered_moments(conditions: Conditions) -> Moments:
    """Return the moments of the hardware's flaws, and of fast fading too where no radio answers it."""
    causes, flaws, fading = causes_in(conditions), hardware_moments(conditions.hardware), 1.0
    if not any(cause.choice for cause in causes):
        exact = moments_of(keep_only(conditions, [c for c in causes if c.closed_form and c.in_channel]))
        fading = exact.mean if exact else 1.0
    return replace(flaws, mean=flaws.mean * fading)


def rice_mean(factor: float) -> float:
    """Return the mean amplitude of Rician fading of unit mean power."""
    from scipy.special import i0e, i1e

    laguerre = (1 + factor) * i0e(factor / 2) + factor * i1e(factor / 2)
    return min(1.0, float(math.sqrt(math.pi / (4 * (1 + factor))) * laguerre))
