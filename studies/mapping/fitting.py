"""From logs of received power to a gain map that says how far it may be off."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...models.errors import InputError, plural
from ...models.scenario import Scenario
from ...models.site.power_log import sent_by_device_dbm
from ...models.site.tables import Site
from ...models.support.types import Array, Progress, no_progress
from ...scenarios import load_scenario
from ...scenarios.logs.powers import LogOptions, read_power_logs
from ...scenarios.reading import PathLike, warn
from ...scenarios.scenario_file import ScenarioSource
from ...scenarios.site.gain_maps import save_gain_map
from .cells import Cells, gather
from .grid import mapped
from .held_out import HeldOut, faults_of, hold_out
from .kriging import Shadows, fit_shadows
from .losses import chances_of_loss
from .survey import refuse_unmappable
from .trend import Terms, Trend, fit_trend

_CELLS_AN_ALTITUDE = 30
"""Seen from the ground, a cell is then about 2 degrees wide."""
_CLEARLY_BETTER = 0.95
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
    """Packets, as the one before. It includes those that a log's counters skip."""
    sent_dbm: tuple[float, float]
    """The least and the most at which they were sent."""
    path_loss_exponent: float
    shadowing_db: float
    shadowing_distance_m: float
    noise_db: float
    """The deviation of one reading round the gain at its place."""
    flight_change_db: float
    """The deviation of a gain from one flight to the next, which the map's deviations include."""
    held_out_rms_db: float | None
    distance_law_rms_db: float | None
    coverage: float | None
    """The share of the held-out readings that lie within their 95 % intervals."""
    faults: tuple[str, ...]
    """Why it is not a good map; none if it is one."""

    def save(self, path: PathLike) -> None:
        """Write the map as a .npz file, for ``site.gain_map``."""
        save_gain_map(self.scenario, Path(path))

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("scenario", "flown_m")}


def fit_gain_map(
    scenario: ScenarioSource,
    logs: PathLike | Sequence[PathLike],
    sent_dbm: float | None = None,
    *,
    tracks: PathLike | Sequence[PathLike] = (),
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    ignore: Sequence[str] = (),
    offset_db: float = 0.0,
    progress: Progress = no_progress,
) -> FittedMap:
    """Fit each device's gain over the site to logs of received power, starting from the scenario's own channel.

    Unless a log says, the devices sent at ``sent_dbm``: by default their peak power, or else 14. A log with times in
    place of positions needs its flight among the ``tracks``. ``columns`` gives the header for a key, ``where`` the
    values that a row must have under some headers, and ``ignore`` the headers to take no notice of. ``offset_db`` is
    added to every power.
    """
    scenario = _without_a_fitted_map(load_scenario(scenario))
    usual_dbm = sent_by_device_dbm(scenario, sent_dbm)
    chosen = {header: list(map(str, v if isinstance(v, list | tuple) else [v])) for header, v in (where or {}).items()}
    options = LogOptions.from_dict(
        {"columns": columns or {}, "where": chosen, "ignore": ignore, "offset_db": offset_db}
    )
    if not (paths := _paths(logs, "logs")):
        raise InputError("logs: there is none; give one or more tables of received power")
    refuse_unmappable(scenario)
    progress("Reading", 0, 1)
    read = read_power_logs(paths, _paths(tracks, "tracks"), scenario, usual_dbm, options)
    cells = gather(read, len(usual_dbm), scenario.fleet.altitude_m / _CELLS_AN_ALTITUDE)
    sent = min(float(log.sent_dbm.min()) for log in read), max(float(log.sent_dbm.max()) for log in read)

    progress("Fitting", 0, 1)
    prior, trend, shadows, held_out = _best_fit(scenario, cells)
    _warn_of_oddities(scenario, cells, trend, sent[1])

    gain_map, change_db = mapped(prior, trend, shadows, held_out.scale if held_out else 1.0, read, progress)
    absent = int((~(cells.heard + cells.lost).any(axis=1)).sum())
    if faults := (*faults_of(held_out), *([f"no log has a row of {plural(absent, 'device')}"] if absent else [])):
        warn(f"this is not a good map: {'; and '.join(faults)}")
    site = dict(scenario.site or Site()) | {"gain_map": gain_map}
    return FittedMap(
        scenario=Scenario.from_dict(dict(scenario) | {"site": site}, scenario.name),
        flown_m=cells.places_m,
        heard=int(cells.heard.sum()),
        not_heard=int(cells.lost.sum()),
        sent_dbm=sent,
        path_loss_exponent=scenario.distance_law.exponent + float(trend.changes[1]),
        shadowing_db=math.sqrt(shadows.correlation.shadows),
        shadowing_distance_m=shadows.correlation.distance_m,
        noise_db=math.sqrt(shadows.correlation.noise),
        flight_change_db=change_db,
        held_out_rms_db=held_out and held_out.rms_db,
        distance_law_rms_db=held_out and held_out.distance_law_rms_db,
        coverage=held_out and held_out.coverage,
        faults=faults,
    )


class _Fit(NamedTuple):
    prior: Scenario
    """The scenario whose channel the trend starts from."""
    trend: Trend
    shadows: Shadows
    held_out: HeldOut | None


def _best_fit(scenario: Scenario, cells: Cells) -> _Fit:
    """Roofs put sharp edges into a map. Where the true ones lie elsewhere, those are its worst errors, by 10 dB.

    So what blocks a path is part of the trend only if that clearly improves the held-out predictions.
    """
    loss_chances, site = chances_of_loss(cells), scenario.site

    def fit_from(prior: Scenario) -> _Fit:
        terms = Terms.at(prior, cells.places_m)
        trend = fit_trend(cells, terms, loss_chances)
        trend_db = trend.gain_db(terms)
        shadows = fit_shadows(cells, trend, trend_db, loss_chances)
        return _Fit(prior, trend, shadows, hold_out(shadows, trend_db, terms, scenario.fleet.altitude_m))

    whole = fit_from(scenario)
    if not (whole.held_out and site and (site.buildings or site.terrain)) or site.gain_map:
        return whole
    clear = fit_from(scenario.model_copy(update={"site": site.model_copy(update={"blocked_loss_db": 0.0})}))
    return clear if clear.held_out and whole.held_out.rms_db > _CLEARLY_BETTER * clear.held_out.rms_db else whole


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
