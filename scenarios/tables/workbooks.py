"""The rows of an .xlsx workbook."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...models.errors import InputError, suggest
from ...models.support import limits
from ..reading import read_bytes, unpacked
from .delimited import Row, too_many_cells

_ROWS_LOOKED_AT = 200
"""A sheet with nothing in so many is taken as empty."""


def workbook_rows(path: Path, name: str | None) -> Iterator[Row]:
    try:
        unpacked(path).close()
        values, formulas = (_sheet(path, name, data_only=data_only) for data_only in (True, False))
        cell_count = 0
        for number, (row, written) in enumerate(zip(values, formulas, strict=True), start=1):
            cell_count = cell_count + len(row) + 1
            if cell_count > limits.MAX_TABLE_CELLS:
                raise too_many_cells(path)
            for cell, source in zip(row, written, strict=True):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{path}: cell {source.coordinate}: has a formula, but no value stored with it; open the "
                        "workbook in a spreadsheet and save it, or write the values themselves"
                    )
            yield number, ["" if cell.value is None else str(cell.value) for cell in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' many errors through.
        raise InputError(f"{path}: is no readable workbook ({error!r:.100}); save it as .xlsx or CSV") from None


def _sheet(path: Path, name: str | None, *, data_only: bool) -> Iterator[tuple[Any, ...]]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # They are about styles, which we do not read.
        book = openpyxl.load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=data_only)
    if name is not None and name not in book.sheetnames:
        raise InputError(f"{path}: has no sheet {name!r}; {suggest(name, book.sheetnames)}")
    sheets = [book[name]] if name else book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some writers state them wrongly, which would hide rows.
    filled = [sheet for sheet in sheets if any(map(any, sheet.iter_rows(max_row=_ROWS_LOOKED_AT, values_only=True)))]
    if len(filled) > 1:
        raise InputError(f'{path}: has several sheets; choose one with the key sheet = "{filled[0].title}"')
    return iter(filled[0].iter_rows() if filled else ())
