"""Conditions files and presets. The tables that a file names are read into the conditions, by readers loaded then."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from ..models.conditions import Conditions
from ..models.errors import InputError
from ..models.plans.file_format import migrated_conditions
from ..models.scenario import Scenario
from ..models.site.tables import Site
from .data_table import with_readings
from .plan_file import is_plan, load_plan
from .reading import PathLike, beside, locate, read_document
from .scenario_file import override
from .site.gain_maps import read_gain_map
from .tables.sheets import TableFile

Sources: TypeAlias = Conditions | PathLike | Sequence[Conditions | PathLike] | None

_File = TypeVar("_File", bound=TableFile)
TABLE_KEYS = ("data.readings", "traffic.requests", "flight.tracks", "channel.true_gain_map")
_LISTS_THAT_ADD_UP = ("events", "jammers")
_ONE_OF = {
    "channel": ({"rician_k_db"}, {"rician_k_db_by_elevation"}, {"rayleigh"}),
    "data": ({"readings"}, {"distribution", "correlation", "mean", "std"}),
    "traffic": ({"interval_s"}, {"requests"}),
}
"""Ways to say one thing, which rule each other out. A later one replaces an earlier one."""


def load_conditions(
    source: Sources,
    overrides: Mapping[str, Any] | None = None,
    *,
    scenario: Scenario | None = None,
) -> Conditions:
    """Read a conditions file, a preset, `Conditions`, what a plan was made for, or a list of any of these.

    None is the paper's world. In a list, later keys replace earlier ones, and events and jammers add up.
    ``overrides`` replaces keys last, as in ``{"hardware.dropout": 0.01}``.
    A flight track in degrees needs the ``scenario`` for its origin, and a true gain map needs it for its devices.
    """
    if isinstance(source, Conditions) and not overrides:
        return source
    if source is None:
        source = Conditions()
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    # An override may name another table file, and then the last source's own is never read.
    tables = {key: value for key, value in (overrides or {}).items() if key in TABLE_KEYS}
    rest = {key: value for key, value in (overrides or {}).items() if key not in TABLE_KEYS}
    layers = [_document_of(each) for each in sources or [Conditions()]]
    merged: dict[str, Any] = {}
    for number, (path, document) in enumerate(layers, start=1):
        merged = _layered(
            merged, _with_tables(override(document, tables if number == len(layers) else {}), path, scenario)
        )
    paths, merged = [path for path, _ in layers], _giving_way(merged, override({}, rest))
    return Conditions.from_dict(_with_tables(override(merged, rest), paths[-1], scenario), " + ".join(map(str, paths)))


def _document_of(source: Conditions | PathLike) -> tuple[Path, dict[str, Any]]:
    """Return the place that errors name and that table files are relative to, and the keys."""
    if isinstance(source, Conditions):
        return Path("conditions"), source.model_dump(mode="json", exclude_unset=True)
    path = locate(source, "presets", "a preset")
    if path.suffix.lower() in (".csv", ".xlsx"):
        raise InputError(
            f"{path}: is a table; name it in a conditions file, as data.readings, or as traffic.requests with "
            'arrivals = "recorded"'
        )
    if is_plan(path):
        return path, load_plan(path).made_for.world.to_dict()
    document, is_of_a_run = read_document(path), path.name == "conditions.json" and path.with_name("run.json").exists()
    return Path(source), migrated_conditions(document, str(source)) if is_of_a_run else document


def _layered(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    below = _giving_way(below, above)
    merged = below | above
    for name in below.keys() & above.keys():
        old, new = below[name], above[name]
        if name in _LISTS_THAT_ADD_UP and isinstance(old, list) and isinstance(new, list):
            merged[name] = old + new
        elif isinstance(old, dict) and isinstance(new, dict):
            merged[name] = old | new
    return merged


def _giving_way(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Return the earlier keys without those that later ones rule out."""
    kept = dict(below)
    for name, ways in _ONE_OF.items():
        old, new = below.get(name), above.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            given = {key for key, value in new.items() if value is not False}
            if any(way & given for way in ways):
                replaced = set().union(*(way for way in ways if not way & given))
                kept[name] = {key: value for key, value in old.items() if key not in replaced}
    return kept


def _with_tables(document: dict[str, Any], path: Path, scenario: Scenario | None) -> dict[str, Any]:
    """Return the document with the tables that it names, relative to ``path``, read in."""
    if "mission" in document or "format" in document:
        raise InputError(f"{path}: is a scenario or a plan, not a conditions file")

    def named_file(key: str, entry: Any, kind: type[_File]) -> tuple[Path, _File]:
        options = kind.from_dict({"file": entry} if isinstance(entry, str) else entry, f"{path}: {key}")
        return beside(path, options.file), options

    def names_file(entry: Any) -> bool:
        return isinstance(entry, str) or (isinstance(entry, dict) and "points" not in entry)

    channel, data, traffic, flight = (document.get(name) for name in ("channel", "data", "traffic", "flight"))
    if isinstance(channel, dict) and isinstance(channel.get("true_gain_map"), str | os.PathLike):
        if scenario is None:
            raise InputError(f"{path}: channel.true_gain_map: has a layer for each device; also pass scenario=")
        map_path, height_m = beside(path, str(channel["true_gain_map"])), (scenario.site or Site()).device_height_m
        channel["true_gain_map"] = read_gain_map(map_path, scenario, height_m)
    if data is not None:
        document["data"] = with_readings(data, path, scenario)
    if isinstance(traffic, dict) and names_file(traffic.get("requests")):
        from .requests import read_requests

        traffic["requests"] = read_requests(*named_file("traffic.requests", traffic["requests"], TableFile), scenario)
    if isinstance(flight, dict) and "tracks" in flight:
        from .logs.tracks import TrackFile, read_tracks

        entries = flight["tracks"] if isinstance(flight["tracks"], list) else [flight["tracks"]]
        files = [named_file("flight.tracks", entry, TrackFile) if names_file(entry) else entry for entry in entries]
        flight["tracks"] = read_tracks(files, scenario)
    return document


def with_tracks(
    conditions: Conditions, paths: Sequence[PathLike], scenario: Scenario, start_s: float | None = None
) -> Conditions:
    """Return the conditions with recorded flight tracks, given in the order of the UAVs."""
    from .logs.tracks import TrackFile, read_tracks

    options = TrackFile.from_dict({"file": "track", "start_s": "fit" if start_s is None else start_s}, "track")
    tracks = read_tracks([(Path(path), options) for path in paths], scenario)
    return Conditions.from_dict(override(conditions.to_dict(), {"flight.tracks": tracks}), str(paths[-1]))
