"""Places from which a cluster is heard in its antennas' narrow lobes. A lattice would step over them."""

import numpy as np

from ....models.channel.antennas import sharp_peaks_deg
from ....models.support.points import as_points
from ....models.support.types import Array
from ...problem.problem import Problem

_MOST_RINGS, _POINTS_A_RING, _PLACES_A_CLUSTER = 24, 360, 12
_FARTHEST_ALTITUDES = 5
_ZOOMS = 6
_AROUND = np.stack(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2), axis=-1).reshape(-1, 2)


def places_in_lobes_m(problem: Problem) -> Array:
    """Return ``[place, 2]``: each cluster's cheapest places on the rings that its devices' lobes draw in the sky."""
    scenario, found = problem.scenario, [np.zeros((0, 2))]
    peaks = np.radians([peak for pattern in set(scenario.radio.antennas) for peak in sharp_peaks_deg(pattern)])
    if not len(peaks) or (scenario.site and scenario.site.gain_map):
        return found[0]
    for cluster in range(problem.clusters):
        devices_m = problem.channel.devices_m(cluster)
        up_m = np.diagonal(problem.channel.up_m(devices_m, cluster))
        radii_m = np.clip(up_m[:, None] / np.tan(np.maximum(peaks, 1e-3)), 0, _FARTHEST_ALTITUDES * problem.unit_m)
        rings = np.unique(np.linspace(0, radii_m.size - 1, _MOST_RINGS, dtype=int))
        circle = as_points(np.exp(2j * np.pi * np.arange(_POINTS_A_RING) / _POINTS_A_RING))
        places_m = devices_m[rings // len(peaks), None] + radii_m.ravel()[rings, None, None] * circle
        # The best point of each quarter of each ring, so that the places differ in which devices they favour.
        places_m = _cheapest(problem, cluster, places_m.reshape(-1, _POINTS_A_RING // 4, 2))
        reach_m = 2 * np.pi * radii_m.max() / _POINTS_A_RING
        for zoom in range(_ZOOMS):
            places_m = _cheapest(problem, cluster, places_m[:, None] + reach_m / 2**zoom * _AROUND)
        found.append(places_m[_costs(problem, cluster, places_m).argsort()[:_PLACES_A_CLUSTER]])
    return np.concatenate(found)


def _costs(problem: Problem, cluster: int, places_m: Array) -> Array:
    return problem.lone_cost(cluster, 1 / problem.channel.gain(places_m, cluster))


def _cheapest(problem: Problem, cluster: int, groups_m: Array) -> Array:
    """Return the cheapest place of each of ``[group, place, 2]``."""
    return np.asarray(groups_m[np.arange(len(groups_m)), _costs(problem, cluster, groups_m).argmin(axis=1)])
