"""Recorded requests."""

from pathlib import Path
from typing import Any

from ..models.errors import InputError
from .reading import note
from .tables.layout import read_sheet
from .tables.sheets import TableFile
from .tables.times import seconds


def read_requests(path: Path, options: TableFile) -> list[dict[str, Any]]:
    """Return a table of times, with or without a cluster column, as `Request` data."""
    sheet = read_sheet(path, options, [["time"], ["date"]])
    times_s, column = seconds(sheet), sheet.find("cluster")
    requests = []
    for index, time_s in enumerate(times_s.tolist()):
        name = None if column is None else sheet.columns[column][index]
        if time_s < 0 or name == "":
            raise InputError(
                f"{sheet.where(index)}: needs a time of 0 or more{', and a cluster' if name == '' else ''}"
            )
        requests.append({"time_s": time_s, "cluster": name})
    note(path, sheet.inferred)
    return requests
