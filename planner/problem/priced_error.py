"""The least sum of a lone link's error and the price of its powers, in the notation of `least_power`."""

import numpy as np

from ...models.radios.least_power import best_alignment
from ...models.support.types import Array

_BISECTIONS, _ETAS_SQUARED = 30, (1e-24, 1e4)
"""They find eta squared to seven digits, at any signal-to-noise ratio that occurs."""


def least_priced_error(gain: Array, price: Array, peak_w: Array | float, wanted: Array) -> tuple[Array, Array, Array]:
    """Return that sum, the error alone and eta, for links ``[..., device]`` whose watts cost ``price`` in error.

    The symbols are independent, and ``wanted`` has their weights.
    The sum is convex in eta squared, so a bisection on its slope finds the least.
    """

    def aligned(eta_squared: Array) -> tuple[Array, Array]:
        arriving = eta_squared[..., None] * gain
        alignment = np.minimum(best_alignment(wanted, 1, price / arriving), np.sqrt(peak_w * arriving))
        return alignment, arriving

    eta_squared, stride = np.full(gain.shape[:-1], np.sqrt(np.prod(_ETAS_SQUARED))), np.divide(*_ETAS_SQUARED) ** -0.5
    for _ in range(_BISECTIONS):
        alignment, stride = aligned(eta_squared)[0], stride**0.5
        rises = eta_squared > np.vecdot(alignment, wanted - alignment)
        eta_squared = np.where(rises, eta_squared / stride, eta_squared * stride)
    alignment, arriving = aligned(eta_squared)
    error = ((wanted - alignment) ** 2).sum(axis=-1) + eta_squared
    return error + (price * alignment**2 / arriving).sum(axis=-1), error, np.sqrt(eta_squared)
