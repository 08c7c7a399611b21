"""A fit, worked out at the nodes of a gain map."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...models.scenario import Scenario
from ...models.site.power_log import PowerLog
from ...models.site.surface import Surface
from ...models.site.tables import MOST_DEVIATION_DB, GainMap, pack
from ...models.support.cores import usable_cores
from ...models.support.types import Array, Progress
from .cells import Cells
from .kriging import Shadows
from .trend import Terms, Trend

_MOST_GAINS, _FEWEST_NODES = 1e6, 2500
"""Of all devices together, which takes some seconds; and of one. A larger map gets coarser nodes."""
_NODES_AT_ONCE = 4096
_LEAST_CHANGE_DB = 1.0
"""What is assumed to change from one flight to the next, unless several flights show more."""
_FEWEST_PACKETS = 20
"""So many give a device's level on one flight."""


def mapped(
    scenario: Scenario, trend: Trend, shadows: Shadows, scale: float, logs: list[PowerLog], progress: Progress
) -> tuple[GainMap, float]:
    """Return the map, and the change between flights that its deviations include. ``scale`` calibrates the rest."""
    x_m, y_m = _axes_m(scenario, shadows.cells)
    nodes_m = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
    gains_db = trend.gain_db(Terms.at(scenario, nodes_m))
    variances = np.empty_like(gains_db)
    strips = [slice(first, first + _NODES_AT_ONCE) for first in range(0, len(nodes_m), _NODES_AT_ONCE)]
    parts = list(itertools.product(range(len(gains_db)), strips))
    with ThreadPoolExecutor(usable_cores()) as pool:
        fields = pool.map(lambda part: shadows.predict(part[0], nodes_m[part[1]]), parts)
        for (device, strip), (field_db, variances[device, strip]) in zip(parts, fields, strict=True):
            progress("Mapping", device, len(gains_db))
            gains_db[device, strip] += field_db

    def as_layers(values: Array) -> Array:
        return np.asarray(values.T.reshape(len(y_m), len(x_m), -1), dtype=np.float32)

    layers_db = as_layers(np.minimum(gains_db, 0))
    change_db = _change_db(Surface(x_m, y_m, layers_db), logs, len(gains_db))
    deviations_db = np.minimum(np.sqrt(scale**2 * variances + change_db**2), MOST_DEVIATION_DB)
    more = {
        "altitude_m": scenario.fleet.altitude_m,
        "devices_m": [place for cluster in scenario.clusters for place in cluster.devices_m],
        "packed_deviations": pack(as_layers(deviations_db)),
    }
    return GainMap.of(x_m, y_m, layers_db, "the fitted map", **more), change_db


def _change_db(gains_db: Surface, logs: list[PowerLog], devices: int) -> float:
    """Return the deviation of a device's level from log to log, against the map of them all."""
    variances = []
    for device in range(devices if len(logs) > 1 else 0):
        heard = (log.only((log.devices == device) & np.isfinite(log.rssi_dbm)) for log in logs)
        levels_db = [
            np.mean(own.gains_db - gains_db.at(own.places_m, np.array([device]))[:, 0])
            for own in heard
            if len(own.devices) >= _FEWEST_PACKETS
        ]
        variances += [float(np.var(levels_db, ddof=1))] if len(levels_db) > 1 else []
    return max(_LEAST_CHANGE_DB, math.sqrt(np.mean(variances or [0])))


def _axes_m(scenario: Scenario, cells: Cells) -> list[Array]:
    """Return the nodes of a map that covers the flights, the devices and the bases."""
    points_m = np.concatenate([cells.places_m, scenario.surroundings_m(scenario.fleet.altitude_m / 2)])
    low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
    nodes = max(_MOST_GAINS / len(cells.heard), _FEWEST_NODES)
    apart_m = max(cells.size_m, math.sqrt((high_m - low_m).prod() / nodes))
    return [
        np.linspace(low, high, math.ceil((high - low) / apart_m) + 1) for low, high in zip(low_m, high_m, strict=True)
    ]
