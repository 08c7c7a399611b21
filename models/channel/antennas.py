"""Antenna patterns that are the same in every direction of the compass.

An elevation is that of the UAV as the device sees it, for the antennas at both ends: 90 degrees is straight overhead.
"""

import functools
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from ..support.types import Array
from ..support.units import from_db

Pattern: TypeAlias = Literal["isotropic", "dipole"] | tuple[tuple[float, float], ...]
"""A name, or rows of an elevation in degrees and a gain in dBi. The gain is linear in dB between the rows."""
MOST_DBI = 200
_DIPOLE_DIRECTIVITY = 1.64
_SHARP_DEG = 5.0
_DEEPEST_NULL = 1e-12
"""Keeps a gain above zero, so that it can be divided by."""


def antenna_gain(pattern: Pattern | None, elevation: Array) -> Array | float:
    """Return the power gain at elevations in radians."""
    if pattern in (None, "isotropic"):
        return 1.0
    if pattern == "dipole":  # Upright, and half a wavelength long.
        sine = np.sin(elevation)
        gain = _DIPOLE_DIRECTIVITY * np.cos(np.pi / 2 * sine) ** 2 / np.maximum(1 - sine**2, 1e-12)
        return np.asarray(np.maximum(gain, _DEEPEST_NULL))
    degrees, gains_dbi = np.array(pattern).T
    return from_db(np.interp(np.degrees(elevation), degrees, gains_dbi))


def greatest_antenna_gain(pattern: Pattern | None, lowest: Array, highest: Array) -> Array | float:
    """Return the greatest gain between two elevations. It is at one of them, or at a peak of the pattern between."""
    if not isinstance(pattern, tuple):
        return antenna_gain(pattern, np.clip(0, lowest, highest))
    peaks = np.radians(_peaks_deg(pattern))
    tried = (lowest, highest, *(np.clip(peak, lowest, highest) for peak in peaks))
    return np.asarray(functools.reduce(np.maximum, (antenna_gain(pattern, elevation) for elevation in tried)))


def sharp_peaks_deg(pattern: Pattern | None) -> list[float]:
    """Return the elevations of a table's peaks from which its gain falls by half within a few degrees."""
    if not isinstance(pattern, tuple):
        return []
    peaks = _peaks_deg(pattern)
    below, at, above = np.asarray(antenna_gain(pattern, np.radians(peaks + _SHARP_DEG * np.array([[-1], [0], [1]]))))
    return list(peaks[(np.minimum(below, above) < at / 2) & (peaks > 0)].tolist())


def _peaks_deg(pattern: tuple[tuple[float, float], ...]) -> Array:
    degrees, gains_dbi = np.array(pattern).T
    neighbours = np.pad(gains_dbi, 1, constant_values=-np.inf)
    return np.asarray(degrees[(gains_dbi > neighbours[:-2]) & (gains_dbi >= neighbours[2:])])


def checked_pattern(given: Any) -> Pattern | None:
    """Return a user's pattern with its rows in order, or raise `ValueError`."""
    if given is None or (isinstance(given, str) and given in ("isotropic", "dipole")):
        return cast(Pattern | None, given)
    try:
        rows = np.array(given)
        is_table = rows.dtype.kind in "fi" and rows.ndim == 2 and rows.shape[1] == 2 and 2 <= len(rows) <= 2000
    except ValueError:
        is_table = False
    if not is_table:
        raise ValueError(
            f'should be "isotropic", "dipole", or 2 to 2,000 rows of [elevation_deg, gain_dbi], but is {given!r:.60}'
        )
    rows = rows[np.argsort(rows[:, 0])].astype(float)
    if not (np.abs(rows) <= (90, MOST_DBI)).all() or (np.diff(rows[:, 0]) == 0).any():
        raise ValueError("each elevation must be from -90 to 90 degrees and be given once, with a gain in dBi")
    if rows[0, 0] > 0 or rows[-1, 0] < 90:
        raise ValueError(
            f"the rows run from {rows[0, 0]:g} to {rows[-1, 0]:g} degrees; cover 0, the horizon, to 90, where the "
            "UAV is straight above the device"
        )
    return tuple((elevation, gain) for elevation, gain in rows.tolist())
