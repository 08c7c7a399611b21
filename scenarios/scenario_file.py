"""Scenario files: devices listed, drawn over discs, or read from a table."""

import copy
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from ..models.clusters import ClusterNeeds, PlannedSymbols
from ..models.conditions import Conditions, Data
from ..models.discs import Disc, rounded, with_devices
from ..models.errors import InputError, suggest
from ..models.flight.zones import Distance, Zone
from ..models.plans.file_format import PLAN_FORMAT
from ..models.scenario import Scenario
from ..models.setting import Setting
from ..models.site.tables import Place
from ..models.support import limits
from ..models.support.kmeans import kmeans
from ..models.support.schema import Count, Index, Name, Point, Positive, Table, dotted_keys
from ..models.support.units import like_dbm
from .data_table import with_readings
from .device_table import look_like_degrees, read_devices
from .maps.zones import read_zones
from .plan_file import load_plan, plan_file_of
from .reading import PathLike, beside, locate, read_document, warn
from .site.patterns import with_antenna_tables
from .site.site_table import SiteEntry, read_site
from .tables.sheets import TableFile
from .writing import write_file

ScenarioSource: TypeAlias = Scenario | PathLike

_NEEDS = set(ClusterNeeds.model_fields)

_OTHER_UNIT = {"peak_power_w": "peak_power_dbm", "mse_target": "max_error"}
_OTHER_UNIT |= {other: key for key, other in _OTHER_UNIT.items()}
"""Two ways to say one thing. A later one replaces an earlier one."""

_STRAYING_M = 500
"""Beyond half a lap's flight from the devices, zones are kept this far out for UAVs that leave their plan."""


class _ClusterEntry(ClusterNeeds, Disc):
    name: Name | None = None
    devices_m: tuple[Place, ...] | None = None
    device_ids: tuple[Name, ...] | None = None
    values_a_reading: Count | None = None
    symbols: PlannedSymbols | None = None


class _DevicesEntry(TableFile, ClusterNeeds):
    cluster_count: Annotated[Count, Field(le=limits.MAX_CLUSTERS)] | None = None


class _ZoneEntry(Table):
    name: Name | None = None
    margin_m: Distance | None = None
    polygon_m: tuple[Point, ...] | None = None
    center_m: Point | None = None
    radius_m: Positive | None = None
    file: Name | None = None


class _ScenarioFile(Setting):
    seed: Index = 0
    clusters: Annotated[tuple[_ClusterEntry, ...], Field(max_length=limits.MAX_CLUSTERS)] = ()
    devices: _DevicesEntry | None = None
    no_fly: tuple[_ZoneEntry, ...] = ()
    site: SiteEntry | None = None


def scenario_keys() -> list[str]:
    """Return every key of a scenario file, dotted."""
    return dotted_keys(_ScenarioFile)


def load_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, the built-in scenario of that name, or the scenario of a plan or a run folder.

    A `Scenario` will do as well, and is returned with the overrides.

    ``overrides`` replaces keys, as in ``{"fleet.count": 2}``; ``"clusters.mse_target"`` sets every cluster's.
    """
    if isinstance(source, Scenario):
        return _overridden(source, overrides or {}, source.name)
    path = locate(source, "builtin", "a built-in scenario")
    document = {} if path.suffix.lower() == ".mat" else read_document(plan_file_of(path))
    if path.suffix.lower() == ".mat" or document.get("format") == PLAN_FORMAT:
        made = load_plan(path)
        more = ", but its conditions only if you name them too" * bool(made.made_for.conditions)
        logging.getLogger("aircomp").info("%s: is a plan, so its scenario is taken%s", path, more)
        return _overridden(made.scenario, overrides or {}, str(path))
    if "format" in document:
        raise InputError(f"{path}: is an {document['format']!r:.40} file; give a scenario, as `aircomp init` writes")
    misplaced = [name for name in document if name in Conditions.model_fields and name != "data"]
    if misplaced:
        raise InputError(f"{path}: {misplaced[0]}: belongs to the conditions; move it to a file for --conditions")
    document = override({"name": path.stem[:200]} | document, overrides or {})
    data = document.pop("data", None)
    file = _ScenarioFile.from_dict(with_antenna_tables(path, document), str(path))
    setting = file.model_dump(include=set(Setting.model_fields))
    if file.devices is not None:
        setting |= _from_table(path, file, file.devices)
    else:
        setting["clusters"] = _listed_or_drawn(path, file)
    setting["no_fly"] = list(_zones(path, file.no_fly, setting))
    scenario = Scenario.from_dict(setting, str(path))
    if file.site or scenario.fleet.max_climb_mps:
        site = read_site(path, file.site or SiteEntry(), scenario)
        scenario = Scenario.from_dict(setting | {"site": site or None}, str(path))
    for cluster in (
        each for each in scenario.clusters if each.mse_target and each.max_error and not each.values_a_reading
    ):
        raise InputError(f"{path}: clusters: {cluster.name} has both mse_target and max_error; keep one")
    if data is not None:
        scenario = scenario.model_copy(update={"data": _read_data(path, data, scenario)})
    _warn_of_oddities(path, scenario)
    return scenario


def _read_data(path: Path, table: Any, scenario: Scenario) -> Data:
    return Data.from_dict(with_readings(table, path, scenario), f"{path}: data")


def _overridden(scenario: Scenario, overrides: Mapping[str, Any], source: str) -> Scenario:
    of_files = [key for key in overrides if key in set(scenario_keys()) - set(dotted_keys(Scenario))]
    if of_files:
        raise InputError(
            f"{source}: {of_files[0]}: only a scenario file has this key, and here its devices and site are already "
            "written out; give the file"
        )
    if overrides:
        return Scenario.from_dict(override(scenario.to_dict(), overrides), source)
    return scenario


def override(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy with dotted keys replaced. A key of a list of tables is set in each of them."""
    changed = copy.deepcopy(dict(document))
    for key, value in overrides.items():
        *parents, leaf = key.split(".")
        tables = [changed]
        if parents == ["clusters"] and leaf in _NEEDS and "devices" in changed:
            tables, parents = [changed["devices"], *changed.get("clusters", ())], []
        for parent in parents:
            inner = [table.setdefault(parent, {}) for table in tables if isinstance(table, dict)]
            tables = [table for entry in inner for table in (entry if isinstance(entry, list) else [entry])]
        for table in tables:
            if isinstance(table, dict):
                table[leaf] = value
                if key.split(".")[0] in ("clusters", "devices") and leaf in _OTHER_UNIT:
                    table.pop(_OTHER_UNIT[leaf], None)
    return changed


def write_template(path: PathLike) -> None:
    """Write a commented scenario to edit. An existing file is never replaced."""
    if Path(path).exists():
        raise InputError(f"{path}: already exists; choose another name")
    write_file(path, Path(__file__).with_name("template.toml").read_bytes())


def _listed_or_drawn(path: Path, file: _ScenarioFile) -> list[dict[str, Any]]:
    if not file.clusters:
        raise InputError(f"{path}: has no devices; add [[clusters]] tables, or a [devices] table with a file")
    clusters = [entry.model_dump(exclude_none=True) for entry in file.clusters]
    return list(with_devices({"seed": file.seed, "clusters": clusters}, str(path))["clusters"])


def _from_table(path: Path, file: _ScenarioFile, entry: _DevicesEntry) -> dict[str, Any]:
    table, count = beside(path, entry.file), entry.cluster_count
    devices = read_devices(table, entry, file.origin, grouped=count is None)
    if count is not None:
        if count > len(devices.xy_m):
            raise InputError(f"{path}: devices.cluster_count: {count} is more than the {len(devices.xy_m)} devices")
        names = [f"C{number + 1}" for number in range(count)]
        labels = [names[group] for group in kmeans(np.array(rounded(devices.xy_m)), count, file.seed)]
    elif devices.clusters is not None:
        names, labels = list(dict.fromkeys(devices.clusters)), devices.clusters
    else:
        raise InputError(f"{path}: devices.cluster_count: is missing, and {table} has no cluster column; add one")

    places_m = devices.xy_m if devices.heights_m is None else np.column_stack([devices.xy_m, devices.heights_m])
    needs = entry.model_dump(include=_NEEDS, exclude_none=True)
    clusters: dict[str, dict[str, Any]] = {name: needs | {"name": name, "devices_m": []} for name in names}
    for row, (label, point) in enumerate(zip(labels, rounded(places_m), strict=True)):
        clusters[label]["devices_m"].append(point)
        if devices.ids is not None:
            clusters[label].setdefault("device_ids", []).append(devices.ids[row])
    for index, own in enumerate(file.clusters):
        if own.model_fields_set - _NEEDS - {"name"}:
            raise InputError(f"{path}: clusters[{index}]: has devices, and so has [devices]; keep one of the two")
        if own.name not in clusters:
            raise InputError(f"{path}: clusters[{index}].name: no such cluster; {suggest(own.name or '', names)}")
        if own.mse_target or own.max_error:  # Either takes the place of the other.
            clusters[own.name] |= {"mse_target": None, "max_error": None}
        clusters[own.name] |= own.model_dump(exclude_none=True)
    return {"origin": devices.origin, "clusters": list(clusters.values())}


def _zones(path: Path, entries: Sequence[_ZoneEntry], setting: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for index, entry in enumerate(entries):
        given = entry.model_dump(exclude_none=True, exclude={"file"})
        if entry.file is None:
            yield given
            continue
        if given.keys() - {"name", "margin_m"}:
            raise InputError(f"{path}: no_fly[{index}]: has both a file and a shape; keep one")
        free = Scenario.from_dict(setting | {"no_fly": []}, str(path))
        half_a_lap_m = free.fleet.max_speed_mps * free.mission.duration_s / 2
        reach_m = free.surroundings_m(half_a_lap_m + (entry.margin_m or 0) + _STRAYING_M)
        source = beside(path, entry.file)
        zones = read_zones(source, free.origin, reach_m)
        for number, zone in enumerate(zones, start=1):
            name = (entry.name or source.stem)[:190]
            if len(zones) > 1:
                name = zone.get("name", f"{name} {number}")
            elif not entry.name:
                name = zone.get("name", name)
            yield Zone.from_dict(zone | given | {"name": name}, str(source)).to_dict()


def _warn_of_oddities(path: Path, scenario: Scenario) -> None:
    fleet, radio = scenario.fleet, scenario.radio
    if fleet.count > len(scenario.clusters):
        warn(f"{path}: fleet.count: {fleet.count} UAVs for {len(scenario.clusters)} clusters; some will be idle")
    if radio.noise_dbm > -20:
        warn(f"{path}: radio.noise_dbm: {radio.noise_dbm:g} dBm is very loud; is it in watts, or lacking its minus?")
    if radio.reference_gain_db > 0:
        warn(f"{path}: radio.reference_gain_db: {radio.reference_gain_db:g} dB amplifies; is it a ratio, or a loss?")
    for peak_w in {cluster.peak_power_w for cluster in scenario.clusters}:
        if doubt := like_dbm(peak_w):
            warn(f"{path}: clusters.peak_power_w: {doubt}; if so, write peak_power_dbm = {peak_w:g}")
    highest_m = max((place[2] for cluster in scenario.clusters for place in cluster.devices_m if place[2:]), default=0)
    if highest_m > fleet.altitude_m:
        warn(f"{path}: a device is {highest_m:g} m up, above the UAVs; heights count from the ground, not from the sea")
    if look_like_degrees(np.concatenate([cluster.xy_m for cluster in scenario.clusters])):
        warn(f"{path}: clusters.devices_m: are metres, but look like degrees; put those in a [devices] file")
