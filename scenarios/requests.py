"""Recorded requests."""

from pathlib import Path
from typing import Any

from ..models.errors import InputError, suggest
from ..models.scenario import Scenario
from .reading import note, warn
from .tables.layout import read_sheet
from .tables.sheets import Sheet, TableFile
from .tables.time_parts import part_columns
from .tables.times import seconds


def read_requests(path: Path, options: TableFile, scenario: Scenario | None) -> list[dict[str, Any]]:
    """Return a table of times, with or without a cluster column, as `Request` data."""
    sheet = read_sheet(path, options, [["time"], ["date"]])
    times_s, column = seconds(sheet), sheet.find("cluster")
    known = [cluster.name for cluster in scenario.clusters] if scenario else None
    requests = []
    for index, time_s in enumerate(times_s.tolist()):
        name = None if column is None else sheet.columns[column][index]
        if time_s < 0 or name == "":
            raise InputError(
                f"{sheet.where(index)}: needs a time of 0 or more{', and a cluster' if name == '' else ''}"
            )
        if name and known and name not in known:
            raise InputError(f"{sheet.where(index, column)}: there is no cluster {name!r}; {suggest(name, known)}")
        requests.append({"time_s": time_s, "cluster": name})
    if column is None:
        _warn_of_spare_columns(sheet)
    note(path, sheet.inferred)
    return requests


def _warn_of_spare_columns(sheet: Sheet) -> None:
    """Without a cluster column every request is for every cluster, which is wrong if another column names them."""
    of_time = {*sheet.candidates("time"), *sheet.candidates("date"), *part_columns(sheet.header).values()}
    spare = [heading for column, heading in enumerate(sheet.header) if column not in of_time and heading]
    if spare:
        warn(
            f"{sheet.path}: has no cluster column, so each request is for every cluster, and {spare[:6]!r:.200} are "
            f'not used; if one names the clusters, add columns = {{cluster = "{spare[0]}"}}'
        )
