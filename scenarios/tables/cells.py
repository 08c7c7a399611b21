"""Numbers and angles from a table's cells, in their usual spellings."""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from ...models.errors import InputError
from ...models.support.types import Array
from .sheets import BareFile, Sheet, is_gap

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PART = r"(\d+(?:\.\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW])? ?([+-])?{_PART} ?(?:[°º˚d: ] ?(?:{_PART} ?(?:['′’m: ] ?(?:{_PART} ?(?:\"|″|”|''|′′)?)?)?)?)?"
    r" ?([NSEWnsew])?"
)


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(re.sub("[.,]", "", ungrouped(cell))))


def plain_numbers(sheet: Sheet, column: int, *, gaps: bool = False) -> Array | None:
    """Return a column at once if its numbers are all written as programs write them, and else None."""
    cells = sheet.columns[column]
    if sheet.options.decimal != "," and "_" not in (joined := "".join(cells)) and joined.isascii():
        with contextlib.suppress(ValueError):
            values = np.array([cell or "nan" for cell in cells] if gaps else cells, dtype=float)
            return values if ((np.abs(values) < 1e30) | (gaps & np.isnan(values))).all() else None
    return None


def numbers(sheet: Sheet, columns: Sequence[int], *, gaps: bool = False) -> Array:
    """Return ``[row, column]``. With ``gaps``, an empty cell or an NA gives NaN instead of an error."""
    plain = [plain_numbers(sheet, column, gaps=gaps) for column in columns] if sheet.delimiter != ";" else [None]
    if all(each is not None for each in plain):
        return np.column_stack(plain)  # type: ignore[arg-type]
    cells = [list(map(ungrouped, row)) for row in zip(*(sheet.columns[column] for column in columns), strict=True)]
    decimal = _decimal_mark(sheet, columns, cells)
    thousands = "," if decimal == "." else "."
    values = np.full((len(cells), len(columns)), np.nan)
    for index, row in enumerate(cells):
        for place, cell in enumerate(row):
            if gaps and is_gap(cell):
                continue
            whole, mark, fraction = cell.partition(decimal)
            if _GROUPED[thousands].fullmatch(whole):
                whole = whole.replace(thousands, "")
            text = whole + ("." if mark else "") + fraction
            if thousands in whole or not _PLAIN.fullmatch(text) or not abs(float(text)) < 1e30:
                raise bad_cell(sheet, index, columns[place], f"a number such as 12{decimal}5")
            values[index, place] = float(text)
    return values


def angles(sheet: Sheet, column: int, role: str) -> Array:
    """Return degrees from decimal or degrees-minutes-seconds cells. ``role`` is "lat" or "lon"."""
    sides, most = ("NS", 90) if role == "lat" else ("EW", 180)
    sign = sheet.scale(column, role)
    plain = plain_numbers(sheet, column)
    if plain is not None and np.abs(plain * sign).max() <= most:
        return plain * sign if sign > 0 else -np.abs(plain)
    values = []
    for index, cell in enumerate(sheet.columns[column]):
        text = re.sub(r"\s+", " ", cell.replace("−", "-").replace(",", ".")).lstrip("'")
        value = float(text) if _PLAIN.fullmatch(text) else _sexagesimal(text[:60], sides)
        if value is None:
            raise bad_cell(sheet, index, column, f"degrees such as 46.78, 46.78°{sides[0]} or 46°46'48\"{sides[0]}")
        if abs(value) > most:
            hint = "are lat and lon swapped?" if abs(value) <= 180 else "if these are metres, call the columns x and y"
            raise InputError(f"{sheet.where(index, column)}: {cell} is past {most} degrees; {hint}")
        values.append(value if sign > 0 else -abs(value))
    return np.array(values)


def ungrouped(cell: str) -> str:
    """Drop the spaces and apostrophes that group thousands, and use a plain minus."""
    return re.sub(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))", "", cell.replace("−", "-")).lstrip("'")


def bad_cell(sheet: Sheet, index: int, column: int, wanted: str) -> InputError:
    cell = sheet.columns[column][index]
    found = f"is {cell!r:.60}" if cell else "is empty"
    return InputError(f"{sheet.where(index, column)}: should be {wanted}, but {found}; mend or remove the row")


def _decimal_mark(sheet: Sheet, columns: Sequence[int], cells: list[list[str]]) -> str:
    if sheet.options.decimal:
        return sheet.options.decimal
    unclear = None
    for index, row in enumerate(cells):
        for column, cell in zip(columns, row, strict=True):
            marks = re.findall("[.,]", cell) if is_number(cell) else []
            if len(marks) == 1 and _GROUPED[marks[0]].fullmatch(cell):
                if (marks[0] == ",") != (sheet.delimiter == ";"):
                    unclear = unclear or f"{sheet.where(index, column)}: {cell}"
            elif marks:
                repeated = len(marks) > 1 and len(set(marks)) == 1
                return str({".": ",", ",": "."}[marks[0]] if repeated else marks[-1])
    if unclear:
        mend = "write it without a comma" if isinstance(sheet.options, BareFile) else 'set the key decimal = "," or "."'
        raise InputError(f"{unclear} may hold decimals or thousands; {mend}")
    return "," if any("," in cell for row in cells for cell in row) else "."


def _sexagesimal(text: str, sides: str) -> float | None:
    found = _ANGLE.fullmatch(text)
    if not found or (found[1] and found[6]):
        return None
    side = (found[1] or found[6] or "").upper()
    parts = [float(part) for part in found.group(3, 4, 5) if part]
    if side not in sides or (side and found[2] == "-") or any(p >= 60 for p in parts[1:]):
        return None
    if any(part % 1 for part in parts[:-1]):
        return None
    size = math.fsum(part / 60**place for place, part in enumerate(parts))
    return -size if found[2] == "-" or side == sides[1] else size
