"""From logs of received power to a gain map that says how far it may be off."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, plural
from ...models.scenario import Scenario
from ...models.site.power_log import check_sent
from ...models.site.tables import MOST_DEVIATION_DB, GainMap, Site, pack
from ...models.support.types import Array, Progress, no_progress
from ...scenarios import load_scenario
from ...scenarios.logs.powers import read_power_logs
from ...scenarios.reading import PathLike, warn
from ...scenarios.scenario_file import ScenarioSource
from ...scenarios.site.gain_maps import save_gain_map
from .cells import Cells, gather
from .held_out import hold_out
from .kriging import Shadows, fit_shadows
from .losses import chances_of_loss
from .trend import Terms, Trend, fit_trend

_CELLS_AN_ALTITUDE = 30
"""Seen from the ground, a cell is then about 2 degrees wide."""
_MOST_GAINS, _FEWEST_NODES = 1e6, 2500
"""Of all devices together, which takes some seconds; and of one. A larger map gets coarser nodes."""
_ODD_LEVEL_DB, _LEAST_EXPONENT = 20, 0.5


@dataclass(frozen=True)
class FittedMap:
    """The outcome of `fit_gain_map`. Its held-out figures are None if the flight was too short for them."""

    scenario: Scenario = field(repr=False)
    """With the map as its ``site.gain_map``."""
    flown_m: Array = field(repr=False)
    """``[place, 2]``: where the readings were taken."""
    heard: int
    not_heard: int
    """Packets, as the one before. It includes those that a log lacks although they must have been sent."""
    path_loss_exponent: float
    shadowing_db: float
    shadowing_distance_m: float
    noise_db: float
    """The deviation of one reading round the gain at its place."""
    held_out_rms_db: float | None
    distance_law_rms_db: float | None
    coverage: float | None
    """The share of the held-out readings that lie within their 95 % intervals."""

    def save(self, path: PathLike) -> None:
        """Write the map as a .npz file, for ``site.gain_map``."""
        save_gain_map(self.scenario, Path(path))

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("scenario", "flown_m")}


def fit_gain_map(
    scenario: ScenarioSource,
    logs: PathLike | Sequence[PathLike],
    sent_dbm: float = 14.0,
    *,
    tracks: PathLike | Sequence[PathLike] = (),
    progress: Progress = no_progress,
) -> FittedMap:
    """Fit each device's gain over the site to logs of received power, starting from the scenario's own channel.

    The devices sent at ``sent_dbm``. A log with times in place of positions needs its flight among the ``tracks``.
    """
    scenario = _without_a_fitted_map(load_scenario(scenario))
    check_sent(sent_dbm)
    if not (paths := _paths(logs, "logs")):
        raise InputError("logs: there is none; give one or more tables of received power")
    if scenario.fleet.array:
        raise InputError(f"{scenario.name}: fleet.array: needs the phases of the paths, which powers do not tell")
    progress("Reading", 0, 1)
    read = read_power_logs(paths, _paths(tracks, "tracks"), scenario, sent_dbm)
    sizes, altitude_m = [cluster.size for cluster in scenario.clusters], scenario.fleet.altitude_m
    cells = gather(read, sizes, sent_dbm, altitude_m / _CELLS_AN_ALTITUDE)

    progress("Fitting", 0, 1)
    terms = Terms.at(scenario, cells.places_m)
    loss_chances = chances_of_loss(cells)
    trend = fit_trend(cells, terms, loss_chances)
    trend_db = trend.gain_db(terms)
    shadows = fit_shadows(cells, trend, trend_db, loss_chances)
    held_out = hold_out(shadows, trend_db, terms, altitude_m)
    _warn_of_oddities(scenario, cells, trend, sent_dbm)

    gain_map = _mapped(scenario, trend, shadows, held_out.scale if held_out else 1.0, progress)
    site = dict(scenario.site or Site()) | {"gain_map": gain_map}
    return FittedMap(
        scenario=Scenario.from_dict(dict(scenario) | {"site": site}, scenario.name),
        flown_m=cells.places_m,
        heard=int(cells.heard.sum()),
        not_heard=int(cells.lost.sum()),
        path_loss_exponent=scenario.distance_law.exponent + float(trend.changes[1]),
        shadowing_db=math.sqrt(shadows.correlation.shadows),
        shadowing_distance_m=shadows.correlation.distance_m,
        noise_db=math.sqrt(shadows.correlation.noise),
        held_out_rms_db=held_out and held_out.rms_db,
        distance_law_rms_db=held_out and held_out.distance_law_rms_db,
        coverage=held_out and held_out.coverage,
    )


def _paths(given: PathLike | Sequence[PathLike], key: str) -> list[Path]:
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, str | os.PathLike) for each in listed):
        raise InputError(f"{key}: should be the names of files, but is {given!r:.60}")
    paths = [Path(each) for each in listed]
    for index, path in enumerate(paths):
        if key == "logs" and path.resolve() in (earlier.resolve() for earlier in paths[:index]):
            raise InputError(f"{path}: is given twice, and its readings would count double; give it once")
    return paths


def _without_a_fitted_map(scenario: Scenario) -> Scenario:
    """An earlier fit has seen some of these readings, and they must not count twice."""
    if not (scenario.site and scenario.site.is_fitted):
        return scenario
    logging.getLogger("aircomp").info("%s: its fitted map is set aside, so give the earlier logs too", scenario.name)
    return scenario.model_copy(update={"site": scenario.site.model_copy(update={"gain_map": None})})


def _warn_of_oddities(scenario: Scenario, cells: Cells, trend: Trend, sent_dbm: float) -> None:
    names = [cluster.device_name(device) for cluster in scenario.clusters for device in range(cluster.size)]
    is_unheard, was_missed = ~cells.heard.any(axis=1), cells.lost.any(axis=1)
    for chosen, outcome in (
        (is_unheard & was_missed, "Its gains are taken to be too weak to hear, and it will hold its cluster back"),
        (is_unheard & ~was_missed, "Its gains are only a guess from the others'"),
    ):
        if chosen.any():
            more = f", nor {plural(int(chosen.sum()) - 1, 'other')}" if chosen.sum() > 1 else ""
            warn(f"{names[chosen.argmax()]} was never heard{more}. {outcome}; check that it was on, and its id")
    level_db, exponent = trend.changes[0], scenario.distance_law.exponent + trend.changes[1]
    if abs(level_db) > _ODD_LEVEL_DB:
        warn(
            f"the gains are {abs(level_db):.0f} dB {'above' if level_db > 0 else 'below'} the scenario's own; "
            f"check that the devices sent at {sent_dbm:g} dBm, and that the powers are in dBm"
        )
    if exponent < _LEAST_EXPONENT:
        warn("the powers hardly fall with distance; check the logs' positions, and that their devices are in order")


def _mapped(scenario: Scenario, trend: Trend, shadows: Shadows, scale: float, progress: Progress) -> GainMap:
    x_m, y_m = _axes_m(scenario, shadows.cells)
    nodes_m = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
    gains_db = trend.gain_db(Terms.at(scenario, nodes_m))
    deviations_db = np.empty_like(gains_db)
    for device in range(len(gains_db)):
        progress("Mapping", device, len(gains_db))
        field_db, variance = shadows.predict(device, nodes_m)
        gains_db[device] += field_db
        deviations_db[device] = np.minimum(scale * np.sqrt(variance), MOST_DEVIATION_DB)

    def as_layers(values: Array) -> Array:
        return np.asarray(values.T.reshape(len(y_m), len(x_m), -1), dtype=np.float32)

    # Devices that stand in one place share one layer of a map, so they get the gains of the first.
    places = [place for cluster in scenario.clusters for place in cluster.devices_m]
    first_at = {place: device for device, place in reversed(list(enumerate(places)))}
    layers = [first_at[place] for place in places]
    return GainMap.of(
        x_m,
        y_m,
        as_layers(np.minimum(gains_db[layers], 0)),
        "the fitted map",
        altitude_m=scenario.fleet.altitude_m,
        devices_m=places,
        packed_deviations=pack(as_layers(deviations_db[layers])),
    )


def _axes_m(scenario: Scenario, cells: Cells) -> list[Array]:
    """Return the nodes of a map that covers the flights, the devices and the bases."""
    points_m = np.concatenate([cells.places_m, scenario.surroundings_m(scenario.fleet.altitude_m / 2)])
    low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
    nodes = max(_MOST_GAINS / len(cells.heard), _FEWEST_NODES)
    apart_m = max(cells.size_m, math.sqrt((high_m - low_m).prod() / nodes))
    return [
        np.linspace(low, high, math.ceil((high - low) / apart_m) + 1) for low, high in zip(low_m, high_m, strict=True)
    ]
