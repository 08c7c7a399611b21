"""Sampling a user's own function into a gain map, so that plans and runs hold data and never code."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, InputWarning
from ..site.ground import Ground
from ..support import limits
from ..support.types import Array

GainFunction: TypeAlias = Callable[[Array, Array], Any]
_TOLERANCE_DB = 0.04
"""At the middles of the cells. It leaves room for what lies elsewhere in them, within the 0.05 dB that is promised."""
_SMOOTH_SHARE = 0.9
"""Finer cells cannot mend a jump. So a grid will do once only jumps are left, and this share of it is right."""
_PAIRS_A_CALL = 2_000_000
LEAST_GAIN_DB = -300.0
"""Stands for a gain of zero."""


def sampled_map(
    function: GainFunction, area_m: Array, altitude_m: float, ground: Ground, devices_m: Array
) -> tuple[Array, Array, Array]:
    """Return the axes and the gains in dB ``[y, x, device]`` over an area, halving the cells until they are right."""

    def gains_db(x_m: Array, y_m: Array) -> Array:
        places_m = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
        uav_m = np.column_stack([places_m, ground.height_m(places_m) + altitude_m])
        parts = np.array_split(uav_m, math.ceil(len(uav_m) * len(devices_m) / _PAIRS_A_CALL))
        return np.concatenate([_called(function, part, devices_m) for part in parts]).reshape(len(y_m), len(x_m), -1)

    cells = np.minimum(np.ceil(np.ptp(area_m, axis=0) / (altitude_m / 4)), 32).astype(int)
    too_large = f"is past the limit of {limits.MAX_GRID_BYTES >> 20} MiB for a gain map"
    if 4 * math.prod(cells + 1) * len(devices_m) > limits.MAX_GRID_BYTES:
        raise InputError(f"with_gain: even a coarse grid for {len(devices_m):,} devices {too_large}; use fewer")
    worst_before_db = np.inf
    while True:
        x_m, y_m = (np.linspace(ends[0], ends[1], count + 1) for ends, count in zip(area_m.T, cells, strict=True))
        nodes_db = gains_db(x_m, y_m)
        between_db = (nodes_db[1:, 1:] + nodes_db[1:, :-1] + nodes_db[:-1, 1:] + nodes_db[:-1, :-1]) / 4
        errors_db = np.abs(gains_db((x_m[1:] + x_m[:-1]) / 2, (y_m[1:] + y_m[:-1]) / 2) - between_db)
        # A saddle is right at a cell's middle, and wrong along its edges.
        along_db = np.abs(gains_db((x_m[1:] + x_m[:-1]) / 2, y_m) - (nodes_db[:, 1:] + nodes_db[:, :-1]) / 2)
        across_db = np.abs(gains_db(x_m, (y_m[1:] + y_m[:-1]) / 2) - (nodes_db[1:] + nodes_db[:-1]) / 2)
        errors_db = np.maximum(errors_db, np.maximum(along_db[1:], across_db[:, 1:]))
        worst_db = float(errors_db.max())
        if worst_db <= _TOLERANCE_DB:
            return x_m, y_m, nodes_db

        # Where the function is smooth, the error falls with the square of the cells' size.
        only_jumps = worst_db > worst_before_db / 2 and (errors_db <= _TOLERANCE_DB).mean() >= _SMOOTH_SHARE
        is_fine = np.ptp(area_m[:, 0]) / cells[0] <= altitude_m / 10
        finest = math.sqrt(limits.MAX_GRID_BYTES / (4 * nodes_db.size)) * 0.99
        finer = min(math.sqrt(worst_db / _TOLERANCE_DB) * 1.1, 2, finest)
        if (only_jumps and is_fine) or finer < 1.05:
            cause = "near its jumps" if only_jumps and is_fine else f"since a finer grid {too_large}"
            message = (
                f"with_gain: in cells of {x_m[1] - x_m[0]:.3g} m, the map is off by up to {worst_db:.2g} dB {cause}"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
            return x_m, y_m, nodes_db
        cells = np.ceil(cells * finer).astype(int)
        worst_before_db = worst_db if finer == 2 else np.inf


def _called(function: GainFunction, uav_m: Array, devices_m: Array) -> Array:
    gains = np.asarray(function(uav_m, devices_m.copy()))
    if gains.shape != (len(uav_m), len(devices_m)) or gains.dtype.kind not in "fiu":
        raise InputError(
            f"with_gain: the function returned {gains.dtype} of the shape {list(gains.shape)}; "
            f"return real gains [position, device] = [{len(uav_m)}, {len(devices_m)}]"
        )
    return linear_in_db(gains, "with_gain: the function's result").astype(np.float32)


def linear_in_db(gains: Array, source: str) -> Array:
    """Return linear power gains in dB. Raises `InputError` for values that are none."""
    if not np.isfinite(gains).all():
        raise InputError(f"{source}: holds NaN or infinity; give every gain, and 0 where no signal arrives")
    if gains.min() < 0 or gains.max() > 1:
        raise InputError(
            f"{source}: runs from {gains.min():.3g} to {gains.max():.3g}, like decibels or a loss; "
            "a linear power gain is from 0 to 1"
        )
    return np.asarray(10 * np.log10(np.maximum(gains, 10 ** (LEAST_GAIN_DB / 10))))
