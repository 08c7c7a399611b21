"""Conversions between the units of files and those of the formulas."""

import numpy as np
import numpy.typing as npt

from .types import Array

JOULES_PER_WH = 3600.0
_NEPERS_PER_DB = 0.23025850929940457
"""ln(10) / 10. An exponential is several times faster than a power of ten."""


def from_db(decibels: npt.ArrayLike) -> Array:
    """Return the power ratio that ``decibels`` stands for."""
    return np.asarray(np.exp(np.asarray(decibels) * _NEPERS_PER_DB))
