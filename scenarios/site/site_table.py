"""The tables ``site`` and ``radio`` of a scenario file, with the files that they name read in."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...models.errors import InputError, per_cent, plural
from ...models.scenario import Scenario
from ...models.site.ground import Ground
from ...models.site.tables import Grid
from ...models.support.schema import Name, NonNegative, Table
from ...models.support.types import Array
from ..reading import beside, note, warn
from .footprints import holds_footprints, read_footprints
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
    default_height_m: Annotated[NonNegative, Field(le=1000)] | None = None
    caution: NonNegative | None = None


def read_site(path: Path, entry: SiteEntry, scenario: Scenario) -> dict[str, Any]:
    """Return the data of the site for a scenario that has none yet. Files are relative to the scenario's ``path``."""
    site: dict[str, Any] = entry.model_dump(exclude_none=True, exclude={"default_height_m"})
    area_m = scenario.surroundings_m(max(_LEAST_MARGIN_M, _MARGIN_ALTITUDES * scenario.fleet.altitude_m))
    devices_m = np.concatenate([cluster.xy_m for cluster in scenario.clusters])
    if entry.gain_map:
        site["gain_map"] = read_gain_map(beside(path, entry.gain_map), scenario, entry.device_height_m or 0)
        if scenario.radio.antennas or entry.blocked_loss_db is not None:
            warn(f"{path}: site.gain_map: holds the whole gain, so antennas and blocked_loss_db are not used")
    if entry.caution is not None and not (entry.gain_map and site["gain_map"].packed_deviations):
        warn(f"{path}: site.caution: has no effect without a fitted site.gain_map, which holds deviation_db")
    if entry.terrain:
        file = beside(path, entry.terrain)
        site["terrain"] = _grid(file, read_heights(file, area_m, scenario.origin, devices_m, smooth=True))
        _warn_if_rugged(file, site["terrain"], scenario)
        unknown = np.isnan(site["terrain"].values).mean()
        if unknown:
            note(file, [f"it has no data for {per_cent(unknown)} of the area round the devices; UAVs keep off that"])
    elif scenario.fleet.max_climb_mps:
        warn(f"{path}: fleet.max_climb_mps: has no effect without site.terrain")
    roofs_file = beside(path, entry.buildings) if entry.buildings else None
    if roofs_file and holds_footprints(roofs_file):
        roofs = read_footprints(roofs_file, area_m, scenario.origin, devices_m, entry.default_height_m)
        return site | _buildings(roofs_file, roofs, devices_m)
    if entry.default_height_m is not None:
        warn(f"{path}: site.default_height_m: has no effect without footprints as site.buildings")
    if roofs_file:
        roofs = read_heights(roofs_file, area_m, scenario.origin, devices_m, smooth=False)
        site |= _buildings(roofs_file, roofs, devices_m)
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


def _buildings(file: Path, roofs: Heights, devices_m: Array) -> dict[str, Any]:
    """Return the site's ``buildings``, and its ``obstacles_m``.

    A device that stands outside a building stays outside, however near it is: its cell gets the height at its very
    place. If something taller shares that cell, it becomes an obstacle, which UAVs still keep clear of.
    """
    cells, is_on_it = _grid(file, roofs).cell_of(devices_m)
    is_unknown, heights_m = np.isnan(roofs.heights_m), np.fmax(roofs.heights_m, 0)
    facts = [
        f"{plural(int(chosen.sum()), 'cell')} {words} count as open ground"
        for chosen, words in ((is_unknown, "without data"), (roofs.heights_m < 0, "below the ground"))
        if chosen.any()
    ]
    note(file, facts)
    for place_m in devices_m[is_on_it & np.isnan(roofs.under_devices_m)][:1].tolist():
        raise InputError(
            f"{file}: has no data under the device at {place_m}; if that means no building, fill it with 0"
        )
    cells, own_m = cells[is_on_it], heights_m.copy()
    own_m.flat[cells] = 0
    np.maximum.at(own_m.ravel(), cells, roofs.under_devices_m[is_on_it])
    rows, columns = np.nonzero(heights_m > own_m)
    obstacles_m = np.column_stack([roofs.x_m[columns], roofs.y_m[rows], heights_m[rows, columns]]).tolist()
    return {"buildings": _grid(file, roofs._replace(heights_m=own_m)), "obstacles_m": obstacles_m or None}


def _grid(file: Path, heights: Heights) -> Grid:
    is_impossible = (heights.heights_m < -500) | (heights.heights_m > 9000)
    if is_impossible.any():
        row, column = np.unravel_index(
            np.where(is_impossible, np.abs(heights.heights_m), 0).argmax(), is_impossible.shape
        )
        raise InputError(
            f"{file}: holds a height of {heights.heights_m[row, column]:g} m at x = {heights.x_m[column]:.0f} and "
            f"y = {heights.y_m[row]:.0f} m, which no ground has; declare it as the raster's no-data value, or name "
            "the unit of its heights"
        )
    return Grid.of(heights.x_m, heights.y_m, heights.heights_m[..., None], str(file))
