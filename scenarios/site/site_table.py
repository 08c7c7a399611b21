"""The tables ``site`` and ``radio`` of a scenario file, with the files that they name read in."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, plural
from ...models.scenario import Scenario
from ...models.site.ground import Ground
from ...models.site.tables import Grid
from ...models.support.schema import Name, NonNegative, Table
from ...models.support.types import Array
from ..reading import beside, note, warn
from ..tables.cells import numbers
from ..tables.layout import read_sheet
from ..tables.sheets import TableFile
from .footprints import read_footprints
from .gain_maps import read_gain_map
from .rasters import Heights, read_heights

_LEAST_MARGIN_M, _MARGIN_ALTITUDES = 200.0, 3
"""Rasters are read this far round the devices and the bases, and UAVs stay within that."""
_RUGGED_SHARE, _RUGGED_NODES = 0.2, 100
"""Ground that bulges by this share of the altitude within a step gets a warning. So many nodes a side are tried."""


class SiteEntry(Table):
    gain_map: Name | None = None
    terrain: Name | None = None
    buildings: Name | None = None
    clearance_m: NonNegative | None = None
    blocked_loss_db: NonNegative | None = None
    device_height_m: NonNegative | None = None
    caution: NonNegative | None = None


def read_site(path: Path, entry: SiteEntry, scenario: Scenario) -> dict[str, Any]:
    """Return the data of the site for a scenario that has none yet. Files are relative to the scenario's ``path``."""
    site: dict[str, Any] = entry.model_dump(exclude_none=True)
    area_m = scenario.surroundings_m(max(_LEAST_MARGIN_M, _MARGIN_ALTITUDES * scenario.fleet.altitude_m))
    if entry.gain_map:
        site["gain_map"] = read_gain_map(beside(path, entry.gain_map), scenario, entry.device_height_m or 0)
        if scenario.radio.antennas or entry.blocked_loss_db is not None:
            warn(f"{path}: site.gain_map: holds the whole gain, so antennas and blocked_loss_db are not used")
    if entry.caution is not None and not (entry.gain_map and site["gain_map"].packed_deviations):
        warn(f"{path}: site.caution: has no effect without a fitted site.gain_map, which holds deviation_db")
    if entry.terrain:
        file = beside(path, entry.terrain)
        site["terrain"] = _grid(file, read_heights(file, area_m, scenario.origin, smooth=True))
        _warn_if_rugged(file, site["terrain"], scenario)
        unknown = np.isnan(site["terrain"].values).mean()
        if unknown:
            note(
                file, [f"it has no data for {100 * unknown:.2g}% of the area round the devices, and UAVs keep off that"]
            )
    elif scenario.fleet.max_climb_mps:
        warn(f"{path}: fleet.max_climb_mps: has no effect without site.terrain")
    if entry.buildings:
        site["buildings"] = _buildings(beside(path, entry.buildings), area_m, scenario)
    return site


def _warn_if_rugged(file: Path, terrain: Grid, scenario: Scenario) -> None:
    """A UAV flies straight from one slot's place to the next, so it follows only ground that is smooth over a step."""
    ground = Ground(terrain)
    x_m, y_m = (axis[:: math.ceil(len(axis) / _RUGGED_NODES)] for axis in (terrain.x_m, terrain.y_m))
    middles_m = np.stack(np.meshgrid(x_m, y_m), axis=-1)
    bulge_m = 0.0
    for half_step_m in np.eye(2) * scenario.max_step_m / 2:
        starts_m, ends_m = middles_m - half_step_m, middles_m + half_step_m
        is_flown = ~ground.is_unknown(np.array([starts_m, middles_m, ends_m])).any(axis=0)
        bulge_m = max(bulge_m, ground.bulges_m(starts_m, ends_m)[is_flown].max(initial=0))
    if bulge_m > _RUGGED_SHARE * scenario.fleet.altitude_m:
        warn(
            f"{file}: within one slot's flight the ground rises up to {bulge_m:.0f} m above a straight line, which "
            "the plan's heights and climb rates leave out; shorten mission.slot_s"
        )


def _buildings(file: Path, area_m: Array, scenario: Scenario) -> Grid:
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    if file.suffix.lower() in (".geojson", ".json"):
        return _grid(file, read_footprints(file, area_m, scenario.origin, devices_m))
    roofs = read_heights(file, area_m, scenario.origin, smooth=False)
    is_unknown, grid = np.isnan(roofs.heights_m), _grid(file, roofs)
    if is_unknown.any():
        stands_in_a_gap = _grid(file, roofs._replace(heights_m=is_unknown * 1.0)).in_cell(devices_m) > 0
        if stands_in_a_gap.any():
            raise InputError(
                f"{file}: has no data under the device at {devices_m[stands_in_a_gap.argmax()].tolist()}; "
                "where no data means no building, fill it with 0"
            )
    facts = [
        f"{plural(int(cells.sum()), 'cell')} {words} count as open ground"
        for cells, words in ((is_unknown, "without data"), (roofs.heights_m < 0, "below the ground"))
        if cells.any()
    ]
    note(file, facts)
    return _grid(file, roofs._replace(heights_m=np.fmax(roofs.heights_m, 0))) if facts else grid


def _grid(file: Path, heights: Heights) -> Grid:
    known_m = heights.heights_m[~np.isnan(heights.heights_m)]
    if ((known_m < -500) | (known_m > 9000)).any():
        raise InputError(
            f"{file}: holds a height of {known_m[np.abs(known_m).argmax()]:g} m, which no ground has; "
            "declare it as the raster's no-data value"
        )
    return Grid.of(heights.x_m, heights.y_m, heights.heights_m[..., None], str(file))


def with_antenna_tables(path: Path, document: dict[str, Any]) -> dict[str, Any]:
    """Return the document with each antenna that names a table replaced by that table's rows."""
    radio = document.get("radio")
    if not isinstance(radio, dict):
        return document
    antennas = {key: radio.get(key) for key in ("uav_antenna", "device_antenna")}
    files = {key: name for key, name in antennas.items() if isinstance(name, str) and Path(name).suffix}
    return document | {"radio": radio | {key: _pattern_rows(beside(path, name)) for key, name in files.items()}}


def _pattern_rows(file: Path) -> list[list[float]]:
    sheet = read_sheet(file, TableFile(file="pattern"), [["elevation", "gain"]])
    columns = {role: sheet.find(role) for role in ("elevation", "gain")}
    found = [column for column in columns.values() if column is not None]
    if len(sheet.header) > 2:
        unused = next(name for column, name in enumerate(sheet.header) if column not in found)
        note(file, [f"only the elevation and the gain are used, not {unused!r}"])
    scales = [sheet.scale(column, role) for role, column in zip(columns, found, strict=True)]
    rows: list[list[float]] = (numbers(sheet, found) * scales).tolist()
    return rows
