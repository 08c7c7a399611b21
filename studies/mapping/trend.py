"""The smooth part of a map: the scenario's own channel, with its level, its exponent and its site's weight fitted.

The fit is Tobin's, for censored data. A packet that was not heard was either below the floor or lost by chance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...models.scenario import Scenario
from ...models.support.types import Array
from .cells import Cells
from .losses import unheard

_CELLS_A_SHADOW = 10
"""Neighbouring cells err together, so about this many of them weigh as one reading against the priors."""
_PRIOR_DEVIATIONS = np.array([30.0, 1.0, 0.5])
"""Of the level in dB, of the exponent, and of the site's weight, round the scenario's own."""
_DEVICE_DEVIATION_DB = 4.0
"""Of one device's level: its antenna, its mounting and its transmitter."""
_LEAST_SCATTER_DB = 0.1


class Terms(NamedTuple):
    """The parts of the scenario's own gain in dB. Arrays are ``[device, place]``."""

    own_db: Array
    farness_db: Array
    """The distance over the altitude. One more in the exponent takes this off the gain."""
    site_db: Array
    """What roofs, terrain and antennas add to the distance law."""

    @classmethod
    def at(cls, scenario: Scenario, places_m: Array) -> "Terms":
        channel, clusters = scenario.channel, range(len(scenario.clusters))
        own_db = 10 * np.log10(np.concatenate([channel.gain(places_m, cluster).T for cluster in clusters]))
        ground_m2 = np.concatenate([channel.ground_squared_m2(places_m, cluster).T for cluster in clusters])
        farness_db = 5 * np.log10(1 + ground_m2 / scenario.fleet.altitude_m**2)
        return cls(own_db, farness_db, own_db - 10 * np.log10(channel.law.gain(ground_m2)))


@dataclass(frozen=True)
class Trend:
    changes: Array
    """What is added to the level in dB, to the exponent, and to the site's weight of 1."""
    offsets_db: Array
    """Each device's own level."""
    scatter_db: float
    """The deviation of one reading from the trend."""

    def gain_db(self, terms: Terms) -> Array:
        level_db, exponent, site = self.changes
        levels_db = level_db + self.offsets_db[:, None]
        return np.asarray(terms.own_db + levels_db - exponent * terms.farness_db + site * terms.site_db)


def fit_trend(cells: Cells, terms: Terms, loss_chances: Array) -> Trend:
    """Return the likeliest trend. Each cell of a device counts once, however many packets it had."""
    packets = np.maximum(cells.heard + cells.lost, 1) * _CELLS_A_SHADOW
    heard, lost = cells.heard / packets, cells.lost / packets

    def trend_of(values: Array) -> Trend:
        return Trend(values[:3], values[4:], float(np.exp(values[3])))

    def cost(values: Array) -> tuple[float, Array]:
        """Return minus the logarithm of the posterior, and its gradient."""
        trend = trend_of(values)
        gain_db, scatter = trend.gain_db(terms), trend.scatter_db
        error, below = (cells.mean_db - gain_db) / scatter, (cells.floor_db - gain_db) / scatter
        squared = error**2 + cells.variance / scatter**2
        log_unheard, slope = unheard(loss_chances, below)
        priors = np.concatenate([trend.changes / _PRIOR_DEVIATIONS, trend.offsets_db / _DEVICE_DEVIATION_DB])
        total = (heard * (squared / 2 + np.log(scatter)) - lost * log_unheard).sum() + (priors**2).sum() / 2

        pull = lost * slope
        if not lost.any():  # The log may leave out what was not heard, so its readings are those above the floor.
            log_heard, slope = unheard(np.zeros(1), -below)
            total, pull = total + (heard * log_heard).sum(), heard * slope

        by_gain = (pull - heard * error) / scatter
        by_changes = [by_gain.sum(), -(by_gain * terms.farness_db).sum(), (by_gain * terms.site_db).sum()]
        by_scatter = (heard * (1 - squared) + pull * below).sum()
        by_offsets = by_gain.sum(axis=1) + priors[3:] / _DEVICE_DEVIATION_DB
        return float(total), np.concatenate([by_changes + priors[:3] / _PRIOR_DEVIATIONS, [by_scatter], by_offsets])

    errors_db = (cells.mean_db - terms.own_db)[cells.heard > 0]
    start = np.concatenate([[np.median(errors_db), 0, 0, np.log(errors_db.std() + 1)], np.zeros(len(heard))])
    bounds = [(None, None)] * 3 + [(np.log(_LEAST_SCATTER_DB), 5)] + [(None, None)] * len(heard)
    return trend_of(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds).x)
