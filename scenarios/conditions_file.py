"""Conditions files and presets. The tables that a file names are read into the conditions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..models.conditions import Conditions
from ..models.errors import InputError
from ..models.scenario import Scenario
from .reading import PathLike, beside, locate, read_document
from .recordings import read_readings, read_requests, read_tracks
from .scenario_file import override
from .sheets import TableFile


def load_conditions(
    source: PathLike | None,
    overrides: Mapping[str, Any] | None = None,
    *,
    scenario: Scenario | None = None,
) -> Conditions:
    """Read a conditions file or a preset; None is the paper's world.

    ``overrides`` replaces keys, as in ``{"hardware.dropout": 0.01}``. A flight track in degrees needs
    the ``scenario``, for its origin.
    """
    path = Path("conditions") if source is None else locate(source, "presets", "a preset")
    document = override({} if source is None else read_document(path), overrides or {})
    if "mission" in document or "format" in document:
        raise InputError(f"{path}: is a scenario or a plan, not a conditions file")

    def named_file(key: str, entry: Any) -> tuple[Path, TableFile]:
        options = TableFile.from_dict({"file": entry} if isinstance(entry, str) else entry, f"{path}: {key}")
        return beside(path, options.file), options

    def names_file(entry: Any) -> bool:
        return isinstance(entry, str) or (isinstance(entry, dict) and not entry.keys() & {"rows", "points"})

    for name, key, read in (("data", "readings", read_readings), ("traffic", "requests", read_requests)):
        table = document.get(name)
        if isinstance(table, dict) and names_file(table.get(key)):
            table[key] = read(*named_file(f"{name}.{key}", table[key]))
    flight = document.get("flight")
    if isinstance(flight, dict) and "tracks" in flight:
        tracks: list[Any] = []
        for entry in flight["tracks"] if isinstance(flight["tracks"], list) else [flight["tracks"]]:
            is_file = names_file(entry)
            tracks += read_tracks(*named_file("flight.tracks", entry), scenario, len(tracks)) if is_file else [entry]
        flight["tracks"] = tracks
    return Conditions.from_dict(document, str(path))


def with_tracks(conditions: Conditions, paths: Sequence[PathLike], scenario: Scenario) -> Conditions:
    """Return the conditions with recorded flight tracks, given in the order of the UAVs."""
    tracks: list[Any] = []
    for path in map(Path, paths):
        tracks += read_tracks(path, TableFile(file="track"), scenario, len(tracks))
        if len(tracks) > scenario.fleet.count:
            raise InputError(
                f"{path}: makes {len(tracks)} tracks, and fleet.count is {scenario.fleet.count}; give one a UAV"
            )
    return Conditions.from_dict(override(conditions.to_dict(), {"flight.tracks": tracks}), str(paths[-1]))
