"""The table ``data``, which a scenario and a conditions file may both have."""

from pathlib import Path
from typing import Any

from ..models.scenario import Scenario
from .reading import beside


def with_readings(table: Any, path: Path, scenario: Scenario | None) -> Any:
    """Return the table with the file that it names for its readings, relative to ``path``, read in."""
    entry = table.get("readings") if isinstance(table, dict) else None
    if not (isinstance(entry, str) or (isinstance(entry, dict) and "rows" not in entry)):
        return table
    from .readings import ReadingsFile, read_readings

    options = ReadingsFile.from_dict({"file": entry} if isinstance(entry, str) else entry, f"{path}: data.readings")
    return table | {"readings": read_readings(beside(path, options.file), options, scenario)}
