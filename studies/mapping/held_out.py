"""How well a fit predicts stretches of the flight that it has not seen. Single readings would flatter it."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...models.support.types import Array
from .cells import Cells
from .kriging import Shadows
from .losses import unheard
from .trend import Terms

_FOLDS = 5
_MOST_DEVICES = 32
"""Spread over all. More would not change the figures."""
_COVERED = 0.95
_SCALES = np.geomspace(1 / 3, 3, 45)
_FEWEST_CELLS = 20
_LEAST_COVERED = 0.88
"""Neighbouring readings err together, so honest intervals may cover this few by chance."""


class HeldOut(NamedTuple):
    rms_db: float
    distance_law_rms_db: float
    """That of the law whose exponent, and whose level for each device, suit these very readings best."""
    coverage: float
    """The share of readings within their 95 % intervals, each fold's calibrated on the others alone."""
    scale: float
    """What the deviations are multiplied by, for their intervals to cover 95 %."""


def hold_out(shadows: Shadows, trend_db: Array, terms: Terms, stretch_m: float) -> HeldOut | None:
    """Predict each fifth of the stretches from the rest. Returns None if the flight is too short for that."""
    cells = shadows.cells
    stretches = np.unique(cells.stretches(stretch_m), return_inverse=True)[1]
    is_tried = (cells.heard > 0) & (np.arange(len(trend_db)) % -(-len(trend_db) // _MOST_DEVICES) == 0)[:, None]
    if stretches.max() + 1 < _FOLDS or is_tried.sum() < _FEWEST_CELLS:
        return None
    folds = np.broadcast_to(
        np.random.default_rng(0).permutation(stretches.max() + 1)[stretches] % _FOLDS, trend_db.shape
    )
    predicted_db, variance = trend_db.copy(), np.zeros_like(trend_db)
    for device in np.flatnonzero(is_tried.any(axis=1)).tolist():
        for fold in range(_FOLDS):
            own = is_tried[device] & (folds[device] == fold)
            field_db, variance[device, own] = shadows.predict(device, cells.places_m[own], folds[device] == fold)
            predicted_db[device, own] += field_db

    errors_db, floors_db = (cells.mean_db - predicted_db)[is_tried], (cells.floor_db - predicted_db)[is_tried]
    noise = shadows.correlation.noise_of(cells.heard[is_tried])
    is_covered = _covered(errors_db, floors_db, np.sqrt(_SCALES[:, None] ** 2 * variance[is_tried] + noise))
    fold_of, deviations_db = folds[is_tried], np.sqrt(variance[is_tried] + noise)
    # Only what was heard can be tried, and near the floor that is above the mean. The law is fitted to just that.
    errors_db = errors_db - deviations_db * unheard(np.zeros(1), -floors_db / deviations_db)[1]
    covered = sum(
        is_covered[_best_scale(is_covered[:, fold_of != fold]), fold_of == fold].sum() for fold in range(_FOLDS)
    )
    return HeldOut(
        rms_db=float(np.sqrt(np.mean(errors_db**2))),
        distance_law_rms_db=_best_law_rms_db(cells, terms, is_tried),
        coverage=float(covered / len(fold_of)),
        scale=float(_SCALES[_best_scale(is_covered)]),
    )


def faults_of(held_out: HeldOut | None) -> tuple[str, ...]:
    """Return the reasons why a fit is not a good map."""
    if held_out is None:
        return ("the flight is too short to hold stretches of it out, so the map is untested",)
    faults = []
    if held_out.rms_db >= held_out.distance_law_rms_db:
        faults.append("it predicts no better than a distance law with an offset for each device")
    if held_out.coverage < _LEAST_COVERED:
        faults.append(f"its 95 % intervals cover only {held_out.coverage:.0%} of the readings that were held out")
    return tuple(faults)


def _covered(errors_db: Array, floors_db: Array, deviations_db: Array) -> Array:
    """Say which readings lie within the middle 95 % of what could have been heard, which is all above the floor."""
    stronger = np.exp(log_ndtr(-errors_db / deviations_db) - log_ndtr(-floors_db / deviations_db))
    return np.asarray(np.abs(stronger - 0.5) <= _COVERED / 2)


def _best_scale(is_covered: Array) -> int:
    """Return the index of the scale nearest to 1, of those whose coverage is as near to 95 % as chance can tell."""
    count = max(is_covered.shape[1], 1)
    miss = np.abs(is_covered.sum(axis=1) / count - _COVERED)
    is_as_good = miss <= miss.min() + np.sqrt(_COVERED * (1 - _COVERED) / count)
    return int(np.where(is_as_good, np.abs(np.log(_SCALES)), np.inf).argmin())


def _best_law_rms_db(cells: Cells, terms: Terms, is_tried: Array) -> float:
    devices = np.nonzero(is_tried)[0]
    columns = np.column_stack([devices[:, None] == np.unique(devices), terms.farness_db[is_tried]])
    errors_db = cells.mean_db[is_tried] - columns @ np.linalg.lstsq(columns, cells.mean_db[is_tried], rcond=None)[0]
    return float(np.sqrt(np.mean(errors_db**2)))
