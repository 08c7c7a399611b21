"""The paper's path loss, ``|h|^2 = beta_0 d^-gamma``, from the ground to a UAV at one altitude."""

from dataclasses import dataclass

import numpy as np

from ..support.types import Array


@dataclass(frozen=True)
class DistanceLaw:
    """The mean power gain as a function of distance alone."""

    reference_gain: float
    """The paper's beta_0: the gain at 1 m."""
    exponent: float
    """The paper's gamma."""
    altitude_m: float

    def falloff(self, squared: Array) -> Array:
        """Return ``d ** -exponent`` for ``d ** 2``, which may be a distance or a ratio of two."""
        return 1 / squared if self.exponent == 2 else squared ** (-self.exponent / 2)

    def gain(self, ground_squared_m2: Array) -> Array:
        """Return the gain at squared distances along the ground."""
        return self.at_slant(self.altitude_m**2 + ground_squared_m2)

    def at_slant(self, slant_squared_m2: Array) -> Array:
        return self.reference_gain * self.falloff(slant_squared_m2)

    @property
    def overhead_gain(self) -> float:
        """The gain straight below the UAV."""
        return float(self.gain(np.zeros(())))

    def displacement(
        self, planned_squared_m2: Array, real_ground_m: Array, real_height_m: Array | None = None
    ) -> Array:
        """Return the amplitude at a UAV's real ground distance and height, over that at its planned ground distance."""
        height_squared = self.altitude_m**2
        real_squared = height_squared if real_height_m is None else (real_height_m**2).astype(np.float32)
        stretch = (real_squared + real_ground_m**2) / (height_squared + planned_squared_m2).astype(np.float32)
        return np.asarray(np.sqrt(self.falloff(stretch)))
