"""Which device sent each row's packet."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from ....models.errors import InputError, suggest
from ....models.scenario import Scenario
from ....models.support.types import Array
from ...tables.sheets import Sheet
from ..table import last_word

STRANGER = -1
_AS_A_DEVICE = 0.25
"""A stranger with this share of a usual device's rows may be one of the devices that are missing, misspelt."""


def device_names(scenario: Scenario) -> list[str]:
    """Return each device's id, or else its place among all devices."""
    ids = [name for cluster in scenario.clusters for name in cluster.device_ids or [None] * cluster.size]
    return [name or str(place) for place, name in enumerate(ids)]


def senders(sheet: Sheet, scenario: Scenario, is_chosen: Array) -> tuple[Array, int]:
    """Return each row's device, or `STRANGER`; and the column that says so.

    That is the one which names the devices in most rows. Numbers count only under a heading that means a device.
    """
    names = device_names(scenario)
    likely = sorted(sheet.candidates("id"), key=lambda column: last_word(sheet.header[column]) == "id")
    has_words = not all(map(str.isdigit, names)) and "id" not in (sheet.options.columns or {})
    others = [column for column in range(len(sheet.header)) if column not in likely] if has_words else []
    best: tuple[Array, int] | None = None
    for column in (*likely, *others):
        places = _places(set(sheet.columns[column]), names, by_number=column in likely)
        devices = np.array([places[cell] for cell in sheet.columns[column]])
        if best is None or (devices != STRANGER).sum() > (best[0] != STRANGER).sum():
            best = devices, column
        if (devices != STRANGER).all():
            break
    if best is None or not (likely or (best[0] != STRANGER).mean() > 0.5):
        raise InputError(f"{sheet.path}: no column names the devices; say which does, with --column device=HEADER")
    _refuse_misspelt(sheet.only(np.flatnonzero(is_chosen).tolist()), best[0][is_chosen], best[1], names)
    sheet.inferred.extend([f"devices are {sheet.header[best[1]]!r}"] if likely != [best[1]] else [])
    return best


def _places(cells: set[str], names: list[str], *, by_number: bool) -> dict[str, int]:
    """A number stands for a device's place only in a column that has none of the ids."""
    by_name = {name.casefold(): place for place, name in enumerate(names)} | {n: p for p, n in enumerate(names)}

    def place_of(cell: str, known: dict[str, int]) -> int:
        text = cell.removeprefix("'")
        spellings = cell, text, text.casefold(), text.removesuffix(".0")
        return next((known[each] for each in spellings if each in known), STRANGER)

    places = {cell: place_of(cell, by_name) for cell in cells}
    has_numbered_ids = any(name.isdigit() and name != str(place) for place, name in enumerate(names))
    if not by_number or has_numbered_ids or any(p != STRANGER and not names[p].isdigit() for p in places.values()):
        return places
    by_place = {str(place): place for place in range(len(names))}
    return {cell: place_of(cell, by_place) for cell in cells}


def _refuse_misspelt(sheet: Sheet, devices: Array, column: int, names: list[str]) -> None:
    """Other networks' packets may be skipped. But not if they may be those of a device that the log lacks."""
    cells, rows = sheet.columns[column], np.bincount(devices[devices != STRANGER], minlength=len(names))
    strangers = Counter(cells[row] for row in np.flatnonzero(devices == STRANGER))
    if not strangers or rows.all():
        return
    (cell, count), *_ = strangers.most_common(1)
    if strangers.total() > rows.sum() or count >= _AS_A_DEVICE * np.median(rows[rows > 0]):
        mend = f"count the devices from 0 to {len(names) - 1}, cluster by cluster"
        if names != list(map(str, range(len(names)))):
            mend = suggest(cell, names)
        raise InputError(
            f"{sheet.where(cells.index(cell), column)}: the scenario has no device {cell!r:.60}; {mend} "
            "(another column may be named with --column device=HEADER, and rows chosen with --where)"
        )


def with_a_row_for_each_device(sheet: Sheet, scenario: Scenario) -> Sheet:
    """Return a wide table, whose headings name the devices, as a long one. Any other is returned as it is."""
    names = sorted(device_names(scenario), key=len, reverse=True)
    by_kind: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for column, heading in enumerate(sheet.header):
        for name in (each for each in names if each.casefold() in heading.casefold()):
            edge = r"\d" if name.isdigit() else r"[^\W_]"
            rest, found = re.subn(rf"(?i)(?<!{edge}){re.escape(name)}(?![^\W_])", "", heading, count=1)
            if found:
                by_kind[re.sub(r"[_ .:/-]+", " ", rest).strip()][name] = column
                break
    kinds = {kind: own for kind, own in by_kind.items() if len(own) >= min(2, len(names))}
    has_a_sender = any(not set(sheet.columns[n]).isdisjoint(names) for n in sheet.candidates("id"))
    if not kinds or (has_a_sender and sheet.candidates("rssi")):
        return sheet
    devices = list(dict.fromkeys(name for own in kinds.values() for name in own))
    shared = [n for n in range(len(sheet.header)) if not any(n in own.values() for own in kinds.values())]
    rows = range(len(sheet.numbers))
    columns = [[cell for cell in sheet.columns[n] for _ in devices] for n in shared] + [devices * len(rows)]
    columns += [
        [sheet.columns[own[name]][row] if name in own else "" for row in rows for name in devices]
        for own in kinds.values()
    ]
    header = [*(sheet.header[n] for n in shared), "device", *(["rssi"] if len(kinds) == 1 else kinds)]
    sheet.inferred.append("each device has a column")
    units = sheet.units and [sheet.units[n] for n in shared] + [""] * (1 + len(kinds))
    numbers = [number for number in sheet.numbers for _ in devices]
    return replace(sheet, header=header, columns=columns, units=units, numbers=numbers)
