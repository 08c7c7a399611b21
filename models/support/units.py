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


def watts_of(dbm: float) -> float:
    return float(10 ** (dbm / 10 - 3))


def like_dbm(peak_w: float | None) -> str | None:
    """Return words of doubt for a peak power that no small radio has in watts, and many have in dBm."""
    if peak_w is None or not 3 <= peak_w <= 36:
        return None
    return f"{peak_w:g} W is a lot for a sensor. It looks like dBm, and would then be {watts_of(peak_w):.2g} W"
