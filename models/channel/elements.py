"""The complex channels from a cluster's devices to each element of an array, and what a beam makes of them."""

from typing import NamedTuple

import numpy as np

from ..support.types import Array


class Elements(NamedTuple):
    """Arrays are ``[element, device, sample]``, over the amplitude that the plan expects through its own beam."""

    true: Array
    errors: Array | None = None
    """Complex normal draws of the estimates' errors; None for perfect estimates."""
    doubt: Array | float = 0.0
    """``[device, sample]``: the variance of those errors."""

    @property
    def estimate(self) -> Array:
        return self.true if self.errors is None else self.true + np.sqrt(self.doubt, dtype=np.float32) * self.errors

    def through(self, beam: Array) -> tuple[Array, Array | None]:
        """Return each device's amplitude through a beam, and the draw of its error, turned as the device turns."""
        response = combined(beam, self.true)
        amplitude = np.abs(response)
        if self.errors is None:
            return amplitude, None
        return amplitude, combined(beam, self.errors) * np.where(amplitude > 0, response.conj(), 1) / (
            amplitude + (amplitude == 0)
        )


def combined(beam: Array, channels: Array) -> Array:
    """Return ``w^H h``, ``[device, sample]``, for a beam ``[element, sample]``."""
    weights = beam.conj()
    total = weights[0] * channels[0]
    for weight, channel in zip(weights[1:], channels[1:], strict=True):
        total += weight * channel
    return np.asarray(total)


def with_scatter(direct: Array, factor: Array, scattered: Array) -> Array:
    """Return Rician channels of unit mean power: the ``direct`` ray, and a complex normal draw for each element."""
    share = (1 / (1 + factor)).astype(np.float32)
    return np.asarray(np.sqrt(1 - share) * direct + np.sqrt(share) * scattered)
