"""The shadows that the trend leaves: for each device a Gaussian field, whose correlation falls with distance.

Each place is predicted from its nearest readings alone, so the work grows only in step with the map and the logs.
A cell with lost packets has no reading to krige. Expectation propagation gives it a stand-in: the Gaussian reading that
would move the neighbours' prediction just as the losses do.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import squareform
from scipy.special import expit, log_ndtr

from ...models.support.types import Array
from .cells import Cells
from .losses import unheard
from .trend import Trend

_NEIGHBOURS = 16
_PAIRS = np.triu_indices(_NEIGHBOURS, 1)
_PAIR_OF = squareform(np.arange(len(_PAIRS[0])))
_ROUNDS, _DAMPING = 3, 0.7
"""Of expectation propagation. All stand-ins change at once, so each takes only this part of its step."""
_LASTING_NOISE = 0.03
"""The share of the noise that more readings in one cell do not average out, as a UAV's own tilt and position."""
_SMOOTH_POWER, _CLEARLY_LIKELIER = 1.5, 0.01
"""Measured shadows have an exponential correlation, of the power 1. The smoother one is taken if it raises the mean
log-likelihood by so much, as in traced cities. With one smoother still, plans trust the gaps between rows too much."""
_TAILS = 6
"""Degrees of freedom of a reading's misfit. Were it normal, the few edges of shadows would set the noise for all."""
_LEAST_PRECISION = 1e-9
_TRIED_CELLS = 2000
"""Of all devices together: those that are left out in turn, to choose the correlation."""
_FIELDS_SHARE, _SMOOTHEST = 0.5, 0.2
"""About this share of the differences between neighbours is the field's, and the rest is noise. No place is taken to
have less than the second share of the usual variance."""


class Correlation(NamedTuple):
    """Of the form ``exp(-(d / distance_m) ** power)``."""

    distance_m: float
    shadows: float
    noise: float
    """Variances, in dB squared: of the field, and of one reading round it."""
    power: float = 1.0

    def covariance(self, apart_m: Array) -> Array:
        """Return the field's covariance between places that are so far apart."""
        return np.asarray(self.shadows * np.exp(apart_m**self.power / -(self.distance_m**self.power)))

    def noise_of(self, readings: Array) -> Array:
        """Return the variance of a cell's mean."""
        return np.asarray(self.noise * (_LASTING_NOISE + (1 - _LASTING_NOISE) / np.maximum(readings, 1)))


class Prediction(NamedTuple):
    mean_db: Array
    variance: Array


class _Neighbours(NamedTuple):
    """The nearest readings of each of some places, ``[place, neighbour]``."""

    away_m: Array
    """From the place."""
    apart_m: Array
    """``[place, pair]``: from each other, for the pairs of `_PAIRS`."""
    values_db: Array
    precisions: Array
    cells: Array

    def krige(self, correlation: Correlation, roughness: Array | float = 1.0) -> Prediction:
        """``roughness`` multiplies the field's variance at each place."""
        toward = correlation.covariance(self.away_m)
        weights = self._solve(correlation, np.reshape(roughness, (-1, 1)), toward)
        variance = roughness * np.maximum(correlation.shadows - (weights * toward).sum(axis=1), 1e-6)
        return Prediction((weights * self.values_db).sum(axis=1), variance)

    def roughness(self, correlation: Correlation) -> Array:
        """Return the field's variance round each place over the usual one, from the readings' Mahalanobis distance."""
        squared = (self.values_db * self._solve(correlation, 1.0, self.values_db)).sum(axis=1)
        expected = (1 / (1 + 1 / (self.precisions * correlation.shadows))).sum(axis=1)
        return np.asarray(np.maximum(1 + (squared - expected) / (_FIELDS_SHARE * expected + 1), _SMOOTHEST))

    def _solve(self, correlation: Correlation, roughness: Array | float, wanted: Array) -> Array:
        between = np.take(correlation.covariance(self.apart_m), _PAIR_OF, axis=1)
        np.einsum("pnn->pn", between)[...] = correlation.shadows + 1 / (self.precisions * roughness)
        return np.asarray(np.linalg.solve(between, wanted[..., None])[..., 0])


@dataclass(frozen=True)
class Shadows:
    """What the readings say of each device's field. Arrays are ``[device, cell]``."""

    cells: Cells
    correlation: Correlation
    values_db: Array
    """The readings less the trend, or their stand-ins."""
    precisions: Array
    """One over their variances; 0 where nothing is known."""

    def predict(self, device: int, places_m: Array, without: Array | None = None) -> Prediction:
        """Return a device's field at some places, perhaps ``without`` the cells that are True there.

        A clear path's gain is smooth, and near the edge of a shadow it is rough. So each place has its own variance.
        It is that of the roughest neighbour, since an edge often reaches on between two rows.
        """
        neighbours = self._neighbours(device, places_m, without)
        cells, among = np.unique(neighbours.cells, return_inverse=True)
        roughness = self._neighbours(device, self.cells.places_m[cells], without).roughness(self.correlation)
        roughest = roughness[among.reshape(neighbours.cells.shape)].max(axis=1)
        likeness = self.correlation.covariance(neighbours.away_m[:, 0]) / self.correlation.shadows
        # Far from all readings, their roughness is no guide.
        return neighbours.krige(self.correlation, 1 + (roughest - 1) * likeness)

    def _neighbours(self, device: int, places_m: Array, without: Array | None = None, skip: int = 0) -> _Neighbours:
        """``skip`` is 1 for places that are cells themselves, whose own readings must not count."""
        is_known = self.precisions[device] > 0
        known = np.flatnonzero(is_known if without is None else is_known & ~without)
        ranks = np.arange(skip + 1, skip + _NEIGHBOURS + 1)
        nearest = KDTree(self.cells.places_m[known]).query(places_m, ranks)[1]
        cells, is_missing = np.append(known, 0)[nearest], nearest == len(known)
        east_m, north_m = self.cells.places_m.T[:, cells] - places_m.T[..., None]
        apart_m = np.sqrt(sum((each[:, _PAIRS[0]] - each[:, _PAIRS[1]]) ** 2 for each in (east_m, north_m)))
        precisions = np.where(is_missing, 1e-12, self.precisions[device, cells])
        return _Neighbours(np.hypot(east_m, north_m), apart_m, self.values_db[device, cells], precisions, cells)

    def with_stand_ins(self, trend_db: Array, loss_chances: Array, damping: float) -> Self:
        """Return the shadows after one round of expectation propagation over the cells that have lost packets."""
        cells, values_db = self.cells, cells_less(self.cells, trend_db)
        precisions = (cells.heard > 0) / self.correlation.noise_of(cells.heard)
        for device, lost in enumerate(cells.lost):
            own = np.flatnonzero(lost)
            others = self._neighbours(device, cells.places_m[own], skip=1).krige(self.correlation)
            heard_precision, heard_pull = precisions[device, own], (precisions * values_db)[device, own]
            variance = 1 / (1 / others.variance + heard_precision)
            but_for_losses = Prediction(variance * (others.mean_db / others.variance + heard_pull), variance)
            chance = loss_chances[device, own] ** np.where(heard_precision > 0, 1, lost[own])
            floor_db = (cells.floor_db[device] - trend_db[device])[own]
            value_db, precision = _stand_in(but_for_losses, floor_db, chance, self.correlation.noise)

            kept = (1 - damping) * self.precisions[device, own]
            pull = damping * (heard_pull + precision * value_db) + kept * self.values_db[device, own]
            precisions[device, own] = damping * (heard_precision + precision) + kept
            values_db[device, own] = pull / precisions[device, own]
        return replace(self, values_db=values_db, precisions=precisions)

    def with_likeliest_correlation(self, trend: Trend, trend_db: Array) -> Self:
        """Return the shadows with the correlation under which each reading best follows from the others."""
        cells, variance = self.cells, trend.scatter_db**2
        is_tried = cells.heard > 0
        is_tried &= np.random.default_rng(0).random(is_tried.shape) < _TRIED_CELLS / is_tried.sum()
        parts = [self._neighbours(device, cells.places_m[own], skip=1) for device, own in enumerate(is_tried)]
        neighbours = _Neighbours(*map(np.concatenate, zip(*parts, strict=True)))
        readings_db, floors_db = cells_less(cells, trend_db)[is_tried], (cells.floor_db - trend_db)[is_tried]

        def correlation_of(values: Array, power: float) -> Correlation:
            noise = variance * float(expit(values[1]))
            return Correlation(cells.size_m * float(np.exp(values[0])), variance - noise, noise, power)

        def cost(values: Array, power: float) -> float:
            tried = correlation_of(values, power)
            rescaled = neighbours._replace(precisions=neighbours.precisions * self.correlation.noise / tried.noise)
            mean_db, doubt = rescaled.krige(tried)
            deviation_db = np.sqrt(doubt + tried.noise_of(cells.heard[is_tried]))
            audible = log_ndtr((mean_db - floors_db) / deviation_db)  # Only what was heard can be tried.
            misfit = (_TAILS + 1) / 2 * np.log1p(((readings_db - mean_db) / deviation_db) ** 2 / (_TAILS - 2))
            return float((misfit + np.log(deviation_db) + audible).mean())

        rough, smooth = (
            minimize(cost, [2, -1.5], (power,), method="L-BFGS-B", bounds=[(0, 5), (-6, 4)], tol=1e-5)
            for power in (1.0, _SMOOTH_POWER)
        )
        if smooth.fun < rough.fun - _CLEARLY_LIKELIER:
            return replace(self, correlation=correlation_of(smooth.x, _SMOOTH_POWER))
        return replace(self, correlation=correlation_of(rough.x, 1.0))


def _stand_in(prior: Prediction, floor_db: Array, chance: Array, noise: float) -> tuple[Array, Array]:
    """Return the value and the precision of the reading that moves a prediction as an unheard packet does."""
    deviation_db = np.sqrt(prior.variance + noise)
    below = (floor_db - prior.mean_db) / deviation_db
    _, slope = unheard(chance, below)
    # Where the loss may as well be by chance, the exact stand-in lies very far off. A nearer one pulls just as much.
    deviations = np.minimum(1 / np.maximum(below + slope, 1e-9), np.abs(below) + 2)
    curvature = slope / (deviations * deviation_db**2)
    precision = np.maximum(curvature / (1 - prior.variance * curvature), _LEAST_PRECISION)
    return prior.mean_db - deviations * deviation_db, precision


def cells_less(cells: Cells, trend_db: Array) -> Array:
    """Return each cell's mean reading less the trend; 0 where none was heard."""
    return np.asarray((cells.mean_db - trend_db) * (cells.heard > 0))


def fit_shadows(cells: Cells, trend: Trend, trend_db: Array, loss_chances: Array) -> Shadows:
    variance = trend.scatter_db**2
    first = Correlation(8 * cells.size_m, 0.8 * variance, 0.2 * variance)
    shadows = Shadows(cells, first, cells_less(cells, trend_db), (cells.heard > 0) / first.noise_of(cells.heard))
    shadows = shadows.with_stand_ins(trend_db, loss_chances, damping=1).with_likeliest_correlation(trend, trend_db)
    for _ in range(_ROUNDS - 1):
        shadows = shadows.with_stand_ins(trend_db, loss_chances, _DAMPING)
    return shadows
